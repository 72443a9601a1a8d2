"""Maximum-ratio combining (MRC) over the stations that heard the same packet."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dsisd.arrays import Array
from dsisd.waveforms.wifi import root_kernels
from dsisd.waveforms.wifi.standard import PpduFormat

TRUSTED_GAIN = 5.0  # past this SNR, two stations differ more by their radios' faults than by noise
LEAST_LLR = -6.0  # the log-likelihood ratio (LLR) under which simultaneous outputs are of different packets
LEAST_CAPACITY = 0.6  # the share of a rate's bits that the channel must carry, for decoding to be tried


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
        return capacity > LEAST_CAPACITY * rate.data_bits


def same_packet_llr(first: MrcOutput, second: MrcOutput) -> float:
    """The LLR that both outputs hold the same symbols, taken as Gaussian, against unrelated ones."""
    assert first.matched.shape == second.matched.shape == first.gains.shape == second.gains.shape
    given, work = (first.matched, first.gains, second.matched, second.gains), np.empty(first.gains.shape[1])
    root_kernels.same_packet_llr(*given, TRUSTED_GAIN, work)
    return float(work[0])


def combine(parts: Sequence[MrcOutput]) -> list[MrcOutput]:
    """The MRC sum for each packet among these outputs. There are two where stations heard different senders at once."""
    groups: list[MrcOutput] = []
    for part in sorted(parts, key=lambda part: -sum(part.gains[0].tolist())) if len(parts) > 1 else parts:
        scores = [same_packet_llr(group, part) for group in groups]
        if max(scores, default=LEAST_LLR) > LEAST_LLR:
            groups[scores.index(max(scores))] += part
        else:
            groups.append(part)
    return groups
