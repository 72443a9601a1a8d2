"""The root's work on stations' outputs: which of them are of one packet, and what that packet says."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dsisd.arrays import Array
from dsisd.wifi import coding, kernels
from dsisd.wifi.standard import Form

TRUSTED_GAIN = 5.0  # past this SNR, two stations differ more by their radios' faults than by noise
APART = -6.0  # the log-likelihood under which outputs are of different packets, though they came at one time
HOPELESS = 0.6  # of the bits that a rate needs, under which a channel's capacity rules a packet out


@dataclass(frozen=True, eq=False)
class Heard:
    """Z and G, each (symbols, data tones), added up over these stations."""

    stations: tuple[int, ...]
    matched: Array
    gains: Array

    def __add__(self, other: "Heard") -> "Heard":
        return Heard(self.stations + other.stations, self.matched + other.matched, self.gains + other.gains)

    def can_carry(self, form: Form) -> bool:
        rate = form.rate
        return bool(kernels.capacity(self.gains[0], rate.bits) > HOPELESS * rate.data_bits / len(rate.tones.data))


def _likeness(first: Heard, second: Heard) -> float:
    """The log-likelihood that both heard the same symbols, taken as Gaussian, against unrelated ones."""
    assert first.matched.shape == second.matched.shape
    return kernels.likeness(first.matched, first.gains, second.matched, second.gains, TRUSTED_GAIN)


def pooled(parts: Sequence[Heard]) -> list[Heard]:
    """The sum for each packet among these. There are two where stations heard different senders at once."""
    groups: list[Heard] = []
    for part in sorted(parts, key=lambda part: -part.gains[0].sum()) if len(parts) > 1 else parts:
        scores = [_likeness(group, part) for group in groups]
        if max(scores, default=APART) > APART:
            groups[int(np.argmax(scores))] += part
        else:
            groups.append(part)
    return groups


def decode(form: Form, heard: Heard) -> tuple[int, bytes]:
    """The scrambler's state and the likeliest bytes, which only a check sequence can vouch for."""
    soft = coding.soft_bits(form.rate, heard.matched, heard.gains)
    return coding.descrambled(form, coding.decode(soft, np.zeros(1, int), np.array([form.bits])))
