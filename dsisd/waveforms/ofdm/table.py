"""The keys of the [ofdm] table as a file has them, and the checks on a burst's layout."""

from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from dsisd import limits
from dsisd.arrays import Array
from dsisd.errors import require, require_distinct
from dsisd.schema import Table

if TYPE_CHECKING:
    from dsisd.waveforms.ofdm.config import Ofdm

LARGEST_FFT = 65_536
LONGEST_BURST = limits.BATCH_BYTES // 8


def _as_complex(value: object) -> object:
    """TOML has no complex numbers, so one is a plain number, [real, imaginary] or text such as "1-1j"."""
    try:
        if isinstance(value, str):
            number = complex(value.replace(" ", "").replace("i", "j"))
            return [number.real, number.imag]
    except ValueError:
        raise ValueError(f'expected a number, [real, imaginary] or text such as "1-1j", found {value!r}') from None
    return [value, 0] if isinstance(value, int | float) else value


Complex = Annotated[list[float], Field(min_length=2, max_length=2), BeforeValidator(_as_complex)]


class OfdmTable(Table):
    fft: int
    prefix: int
    pilot_starts: list[int]
    data_start: int
    data_symbols: int
    data_tones: list[int]
    tracking_tones: list[int] = Field(default_factory=list)
    tracking_values: list[Complex] = Field(default_factory=list)
    tracking_sequence: list[list[Complex]] = Field(default_factory=list)
    stream: bool = False
    sample_rate_hz: float | None = None

    @property
    def tracking(self) -> Array | None:
        """The values that either key gives, as `Ofdm.tracking_values` holds them."""
        key, tones, rows = "ofdm.tracking_sequence", len(self.tracking_tones), self.tracking_sequence
        require(not (rows and self.tracking_values), key, "this or ofdm.tracking_values", "both")
        for row in rows:
            expected = f"rows with a value for each of {tones} tracking tones"
            require(len(row) == tones > 0, key, expected, f"one with {len(row)}")
        pairs = np.array(rows or self.tracking_values, float)
        return pairs.view(complex)[..., 0] if pairs.size else None


def tracking_keys(rows: Array) -> dict[str, Any]:
    """The inverse of `OfdmTable.tracking`, from complex (rows, tracking tones)."""
    listed = [[[value.real, value.imag] if value.imag else value.real for value in map(complex, row)] for row in rows]
    return {"tracking_values": listed[0]} if len(listed) == 1 else {"tracking_sequence": listed}


def check_layout(ofdm: "Ofdm") -> None:
    require(ofdm.fft >= 2, "ofdm.fft", "2 or more bins", ofdm.fft)
    limits.require_within("ofdm.fft", ofdm.fft, LARGEST_FFT)
    require(0 <= ofdm.prefix <= ofdm.fft, "ofdm.prefix", f"0 to {ofdm.fft} samples", ofdm.prefix)
    require(ofdm.data_symbols >= 1, "ofdm.data_symbols", "1 or more", ofdm.data_symbols)
    require(ofdm.data_start >= 0, "ofdm.data_start", "0 or more", ofdm.data_start)
    require(ofdm.data_tones, "ofdm.data_tones", "one or more tones", "none")
    for key, tones in (("ofdm.data_tones", ofdm.data_tones), ("ofdm.tracking_tones", ofdm.tracking_tones)):
        for tone in tones:
            hint = f" (tone {tone} is bin {tone + ofdm.fft})" if -ofdm.fft <= tone < 0 else ""
            require(0 <= tone < ofdm.fft, key, f"FFT bins from 0 to {ofdm.fft - 1}", f"{tone}{hint}")
    require_distinct(ofdm.tones, "ofdm.data_tones and ofdm.tracking_tones", "tones")
    limits.require_within("ofdm.data_tones", len(ofdm.tones), limits.SUBCARRIERS)

    values = np.zeros(0) if ofdm.tracking_values is None else ofdm.tracking_values
    count = len(ofdm.tracking_tones)
    shaped = values.shape[-1:] == (count,) and values.ndim <= 2 and (values.size or not count)
    require(shaped, "ofdm.tracking_values", f"one for each of {count} tracking tones", np.atleast_1d(values).shape[-1])
    require(np.isfinite(values).all() and values.all(), "ofdm.tracking_values", "finite values other than 0", values)

    key, starts = "ofdm.pilot_starts", sorted(ofdm.pilot_starts)
    require(starts and starts[0] >= 0, key, "one or more starts, each 0 or more", starts)
    data_end = ofdm.data_start + ofdm.data_symbols * (ofdm.fft + ofdm.prefix)
    limits.require_within("ofdm: samples in a burst", max(data_end, starts[-1] + ofdm.fft), LONGEST_BURST)
    require((np.diff(starts) >= ofdm.fft).all(), key, f"windows at least {ofdm.fft} samples apart", starts)
    for start in starts:
        clear = start + ofdm.fft <= ofdm.data_start or start >= data_end
        require(clear, key, f"windows clear of the data at samples {ofdm.data_start} to {data_end - 1}", start)
