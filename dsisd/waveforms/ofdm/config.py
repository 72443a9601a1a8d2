"""The [ofdm] waveform."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from dsisd import validation
from dsisd.arrays import Array
from dsisd.errors import require
from dsisd.model import Model
from dsisd.schema import read_table
from dsisd.waveforms.interface import FrameSpec, StreamSpec, Waveform, as_plain
from dsisd.waveforms.ofdm.table import OfdmTable, check_layout, tracking_keys

if TYPE_CHECKING:
    from dsisd.diagnostics.evidence import AtStation
    from dsisd.diagnostics.finding import Finding
    from dsisd.simulation.link import Link
    from dsisd.streams.search import BurstSearch


@dataclass(frozen=True, eq=False)
class Ofdm(Waveform):
    """The layout of a burst. Tones are FFT bins from 0, and times are samples from the burst's start."""

    name = "ofdm"
    kernels = ("dsisd.waveforms.ofdm.kernels", "dsisd.phy.phase_kernels")

    fft: int
    prefix: int  # the samples in a cyclic prefix
    pilot_starts: tuple[int, ...]  # each pilot symbol's FFT window
    data_start: int  # the first data symbol's cyclic prefix
    data_symbols: int
    data_tones: tuple[int, ...]
    tracking_tones: tuple[int, ...] = ()
    tracking_values: Array | None = None  # complex (tracking tones,), or rows of such that symbols take in turn
    sample_rate_hz: float | None = None  # given where stations hold streams

    @classmethod
    def from_table(cls, table: Any) -> Self:
        given = read_table(OfdmTable, table, cls.name)
        rate, key = given.sample_rate_hz, "ofdm.sample_rate_hz"
        require(given.stream or rate is None, key, "none without ofdm.stream = true", "one")
        require(not given.stream or rate is not None, key, "the burst's samples a second, for a stream", "none")
        keys = given.model_dump(exclude={"stream", "tracking_values", "tracking_sequence"})
        keys = {key: tuple(value) if isinstance(value, list) else value for key, value in keys.items()}
        check_layout(ofdm := cls(**keys, tracking_values=given.tracking))
        return ofdm

    @classmethod
    def from_arguments(cls, table: Any) -> Self:
        """In Python, `tracking_values` is a complex array, which may have a row for each symbol of a sequence."""
        if isinstance(table, Mapping) and "tracking_values" in table:
            rows = validation.numbers("ofdm.tracking_values", table["tracking_values"], complex, 2, least=1)
            table = {key: table[key] for key in table if key != "tracking_values"} | tracking_keys(rows)
        return super().from_arguments(table)

    def to_table(self) -> dict[str, Any]:
        table = as_plain(replace(self, tracking_values=None))
        table |= {} if self.tracking_values is None else tracking_keys(np.atleast_2d(self.tracking_values))
        return table if self.sample_rate_hz is None else table | {"stream": True}

    @property
    def tones(self) -> tuple[int, ...]:
        """The tones that a station keeps after its FFT: data first, then tracking."""
        return self.data_tones + self.tracking_tones

    @property
    def tracking(self) -> Array:
        """What every user antenna sends on the tracking tones, (tracking tones, data symbols)."""
        if self.tracking_values is None or not self.tracking_values.size:
            return np.zeros((0, self.data_symbols))
        rows = np.atleast_2d(self.tracking_values)
        return rows[np.arange(self.data_symbols) % len(rows)].T

    @property
    def bins(self) -> Array:
        """Each tone's signed distance from the carrier, in tone spacings."""
        return (np.array(self.tones) + self.fft // 2) % self.fft - self.fft // 2

    @property
    def windows(self) -> Array:
        """The start of each symbol's FFT window: pilots, then data."""
        return _windows(self)

    @property
    def length(self) -> int:
        return int(self.windows.max()) + self.fft

    @property
    def stream(self) -> StreamSpec | None:
        if (rate := self.sample_rate_hz) is None:
            return None
        from dsisd.waveforms.ofdm.search import frame_span, tolerance

        share = min((2 * int(abs(self.bins).max()) + 1) / self.fft, 1)
        return StreamSpec(rate, share * rate, tolerance(self), frame_span(self))

    @property
    def pilot_axes(self) -> tuple[int, int]:
        return self.fft, len(self.pilot_starts)

    def frame_spec(self, model: Model) -> FrameSpec:
        return FrameSpec(
            len(np.asarray(model.user)) if model.pilots is None else model.pilots.shape[1],
            len(self.data_tones),
            time_samples=True,
            symbols=len(self.windows),
            tones=self.tones,
            bins=self.bins,
            tracking=self.tracking,
            drifts=True,
        )

    def complete(self, model: Model) -> Model:
        """One row of pilots serves every bin. Frequencies that are listed for every bin are cut to the data tones."""
        pilots, frequencies = model.pilots, model.frequencies
        if pilots is not None and len(pilots) == 1:
            pilots = np.repeat(pilots, self.fft, axis=0)
        # Where every bin carries data the two lists have one length, and the list follows data_tones as in a result.
        if frequencies is not None and len(frequencies) == self.fft != len(self.data_tones):
            frequencies = frequencies[list(self.data_tones)]
        return replace(model, pilots=pilots, frequencies=frequencies)

    def check(self, model: Model) -> None:
        check_layout(self)
        require(model.pilots is not None, "signal.pilots", "pilots, which [ofdm] needs", "none")
        (rows, _, symbols), starts, tones = np.asarray(model.pilots).shape, len(self.pilot_starts), len(self.data_tones)
        require(rows == self.fft, "signal.pilots", f"a row for each of {self.fft} FFT bins", rows)
        require(symbols == starts, "signal.pilots", f"{starts} pilot symbols, as ofdm.pilot_starts has", symbols)
        count = tones if model.frequencies is None else len(model.frequencies)
        expected = f"one for each of {tones} data tones, or for each of {self.fft} FFT bins"
        require(count == tones, "signal.frequencies_hz", expected, count)

    def check_frames(self, model: Model, shape: tuple[int, ...]) -> None:
        require(shape[-1] >= self.length, "", f"{self.length} time samples or more, for one burst", shape[-1])

    def demodulate(self, frames: Array, model: Model) -> Array:
        from dsisd.waveforms.ofdm.receiver import demodulate

        return demodulate(frames, model)

    def examine(self, at: "AtStation") -> list["Finding"]:
        from dsisd.waveforms.ofdm.checks import burst_faults

        return burst_faults(at, self)

    def search(self, model: Model) -> "BurstSearch":
        from dsisd.waveforms.ofdm.search import PrefixSearch

        return PrefixSearch(self, model)

    def in_frames(self) -> "Ofdm":
        return replace(self, sample_rate_hz=None)

    @classmethod
    def transmitter(cls) -> type["Link"]:
        from dsisd.waveforms.ofdm.transmitter import BurstLink

        return BurstLink


@lru_cache(maxsize=4)
def _windows(ofdm: Ofdm) -> Array:
    data = ofdm.data_start + ofdm.prefix + (ofdm.fft + ofdm.prefix) * np.arange(ofdm.data_symbols)
    windows = np.concatenate([ofdm.pilot_starts, data]).astype(int)
    windows.flags.writeable = False
    return windows
