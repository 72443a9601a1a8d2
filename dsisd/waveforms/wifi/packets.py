"""Decoded packets (PSDUs), as objects and as the arrays that cross a link."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from dsisd.arrays import Array
from dsisd.errors import InputError
from dsisd.waveforms.wifi.mpdu import split
from dsisd.waveforms.wifi.standard import EXTRA_TRAINING, LONGEST, RATES, PpduFormat

# What a burst can be, besides a packet or a kind that its headers name.
NO_HEADER, TOO_WEAK, BAD_FCS = "no header", "too weak", "wrong check sequence"
OTHER_SENDER, CUT_AGGREGATE = "other sender", "aggregate with frames missing"
REPEAT = "heard apart"


@dataclass(frozen=True, eq=False)
class Psdu:
    """A decoded packet's bytes, in which at least one MAC frame (MPDU) has a good frame check sequence (FCS)."""

    burst: int
    form: PpduFormat
    state: int  # the scrambler's initial state
    body: bytes

    @cached_property
    def mpdus(self) -> tuple[list[tuple[int, bytes]], bool]:
        """The good MPDUs with their byte offsets, and whether the packet holds nothing else."""
        return split(self.body, self.form.aggregated)


def to_arrays(packets: Sequence[Psdu]) -> dict[str, Array]:
    """A row of `formats` has the burst, the format's fields and the scrambler's state. `bodies` lie end to end."""
    formats = [(packet.burst, *_fields(packet.form), packet.state) for packet in packets]
    bodies = np.frombuffer(b"".join(packet.body for packet in packets), np.uint8)
    return {"formats": np.array(formats, np.int64).reshape(-1, 7), "bodies": bodies}


def from_arrays(arrays: Mapping[str, Array]) -> list[Psdu]:
    formats, data = arrays.get("formats", np.zeros(0)), arrays.get("bodies", np.zeros(0)).tobytes()
    if formats.shape[1:] != (7,) or formats.dtype != np.int64 or formats[:, 2].sum() != len(data):
        raise InputError("packets: expected a format for each, whose lengths add up to the bodies'")
    packets, at = [], 0
    for burst, *fields, state in formats.tolist():
        form = _form(*fields)
        packets.append(Psdu(burst, form, state & 127, data[at : at + form.length]))
        at += form.length
    return packets


@lru_cache(1024)
def _fields(form: PpduFormat) -> tuple[int, ...]:
    return RATES.index(form.rate), form.length, form.short_guard, form.aggregated, form.extra_training


@lru_cache(1024)
def _form(rate: int, length: int, short_guard: int, aggregated: int, extra_training: int) -> PpduFormat:
    form = PpduFormat(RATES[rate % len(RATES)], length, bool(short_guard), bool(aggregated), extra_training)
    if not 0 <= rate < len(RATES) or length < 1 or extra_training not in EXTRA_TRAINING or form.duration > LONGEST:
        raise InputError("packets: expected formats that can be sent")
    return form
