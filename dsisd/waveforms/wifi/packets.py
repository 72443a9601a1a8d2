"""Decoded packets, one by one and as they travel."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from dsisd.arrays import Array
from dsisd.errors import InputError
from dsisd.waveforms.wifi.mpdu import split
from dsisd.waveforms.wifi.standard import EXTRA_TRAINING, LONGEST, RATES, PpduFormat

# What a burst can be, besides a packet or a kind that its headers name.
NO_HEADER, TOO_WEAK, WRONG_CHECK = "no header", "too weak", "wrong check sequence"
OTHER_SENDER, CUT_AGGREGATE = "other sender", "aggregate with frames missing"


@dataclass(frozen=True, eq=False)
class Psdu:
    burst: int
    form: PpduFormat
    state: int  # the scrambler's
    body: bytes
    heard: Array  # (stations,)
    levels: Array  # (stations, 2): power and SNR

    @cached_property
    def frames(self) -> tuple[list[tuple[int, bytes]], bool]:
        """As `split` gives them."""
        return split(self.body, self.form.aggregated)


@dataclass(frozen=True, eq=False)
class Packets:
    """It mirrors the message of its name in `stream.proto`."""

    bursts: Array
    forms: Array
    bodies: Array
    heard: Array
    levels: Array
    others: tuple[str, ...] = ()

    @classmethod
    def of(cls, packets: Sequence[Psdu], stations: int, others: Sequence[str] = ()) -> "Packets":
        return cls(
            np.array([packet.burst for packet in packets], np.int64),
            np.array([(*_fields(packet.form), packet.state) for packet in packets], np.int64).reshape(-1, 6),
            np.frombuffer(b"".join(packet.body for packet in packets), np.uint8),
            np.array([packet.heard for packet in packets], bool).reshape(len(packets), stations),
            np.array([packet.levels for packet in packets], np.float32).reshape(len(packets), stations, 2),
            tuple(others),
        )

    def __iter__(self) -> Iterator[Psdu]:
        count, data, at = len(self.bursts), self.bodies.tobytes(), 0
        if self.forms.shape != (count, 6) or self.forms.dtype != np.int64 or self.forms[:, 1].sum() != len(data):
            raise InputError("Packets: expected a form for each, whose lengths add up to the bodies'")
        for burst, (*fields, state), *rest in zip(
            self.bursts.tolist(), self.forms.tolist(), self.heard, self.levels, strict=True
        ):
            form = _form(*fields)
            yield Psdu(int(burst), form, state & 127, data[at : at + form.length], *rest)
            at += form.length


@lru_cache(1024)
def _fields(form: PpduFormat) -> tuple[int, ...]:
    return RATES.index(form.rate), form.length, form.short_guard, form.aggregated, form.extra_training


@lru_cache(1024)
def _form(rate: int, length: int, short_guard: int, aggregated: int, extra_training: int) -> PpduFormat:
    form = PpduFormat(RATES[rate % len(RATES)], length, bool(short_guard), bool(aggregated), extra_training)
    if not 0 <= rate < len(RATES) or length < 1 or extra_training not in EXTRA_TRAINING or form.duration > LONGEST:
        raise InputError("Packets.forms: expected those of packets that can be sent")
    return form
