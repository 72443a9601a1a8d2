"""Maximum-ratio combining (MRC) over the stations that heard the same packet."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dsisd.arrays import Array
from dsisd.waveforms.wifi import root_kernels
from dsisd.waveforms.wifi.standard import PpduFormat

TRUSTED_GAIN = 5.0  # past this SNR, two stations differ more by their radios' faults than by noise
APART = -6.0  # the log-likelihood under which outputs are of different packets, though they came at one time
HOPELESS = 0.6  # of the bits that a rate needs, under which a channel's capacity rules a packet out


@dataclass(frozen=True, eq=False)
class MrcOutput:
    """Z and G, each (symbols, data tones), added up over these stations."""

    stations: tuple[int, ...]
    matched: Array
    gains: Array

    def __add__(self, other: "MrcOutput") -> "MrcOutput":
        return MrcOutput(self.stations + other.stations, self.matched + other.matched, self.gains + other.gains)

    def can_carry(self, form: PpduFormat) -> bool:
        rate = form.rate
        capacity = math.log2(math.prod(np.minimum(1 + self.gains[0], 1 << rate.bits).tolist()))  # bits in a symbol
        return capacity > HOPELESS * rate.data_bits


def _likeness(first: MrcOutput, second: MrcOutput) -> float:
    """The log-likelihood that both heard the same symbols, taken as Gaussian, against unrelated ones."""
    assert first.matched.shape == second.matched.shape == first.gains.shape == second.gains.shape
    given, room = (first.matched, first.gains, second.matched, second.gains), np.empty(first.gains.shape[1])
    root_kernels.likeness(*given, TRUSTED_GAIN, room)
    return float(room[0])


def combine(parts: Sequence[MrcOutput]) -> list[MrcOutput]:
    """The sum for each packet among these. There are two where stations heard different senders at once."""
    groups: list[MrcOutput] = []
    for part in sorted(parts, key=lambda part: -sum(part.gains[0].tolist())) if len(parts) > 1 else parts:
        scores = [_likeness(group, part) for group in groups]
        if max(scores, default=APART) > APART:
            groups[scores.index(max(scores))] += part
        else:
            groups.append(part)
    return groups
