"""Where slots begin, in samples."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from dsisd.arrays import Array, squared
from dsisd.waveforms.nr.grants import Slot
from dsisd.waveforms.nr.ofdm import bodies, held_bins
from dsisd.waveforms.nr.sync.demodulator import Demodulator, Samples
from dsisd.waveforms.nr.sync.memory import Memory
from dsisd.waveforms.nr.sync.pilots import COVERS, Pilots

# The mean delay is left alone between the first two, and is otherwise brought to the third. All are in cyclic prefixes.
EARLIEST, LATEST, TARGET = -0.15, 0.7, 0.2
REACH = 0.9  # the FFT lengths, either way, over which `mean_delay` looks
LOYALTY = 1.1  # how much stronger than the present timing another must be, since the combs have aliases
MOST_DRIFT = 1e-4


@dataclass
class Timing(Memory):
    """A slot that nominally begins at sample t begins at t + offset + fraction + drift · (t − at)."""

    offset: int = 0
    fraction: float = 0.0
    drift: float = 0.0
    at: int = 0

    def of(self, nominal: int) -> tuple[int, float]:
        """The nearest sample, and the rest."""
        late = self.fraction + self.drift * (nominal - self.at)
        return nominal + self.offset + round(late), late - round(late)

    def steer(self, nominal: int, error: float, settling: int) -> None:
        """One step of a critically damped loop, which takes `settling` samples. It is slow, to keep delays steady."""
        if (elapsed := nominal - self.at) > 0:
            gain, (start, rest) = min(2 * elapsed / settling, 0.5), self.of(nominal)
            self.offset, self.fraction, self.at = start - nominal, rest + gain * error, nominal
            self.drift = min(max(self.drift + gain**2 / 4 * error / elapsed, -MOST_DRIFT), MOST_DRIFT)


def mean_delay(ofdm: Demodulator, pilots: Pilots, source: Samples, slots: Iterable[tuple[Slot, int]]) -> float:
    """The delay of the DMRS in these slots, each given with its supposed start, by correlation in time."""
    fft, prefix, reach = ofdm.fft, ofdm.prefix, int(REACH * ofdm.fft)
    profiles = np.zeros((3, 2 * reach))
    for slot, start in slots:
        symbols = pilots.symbols(slot.grants)
        ends, sequence = bodies(ofdm.nr, fft, slot.number), pilots.sequence(slot.number, symbols)
        for symbol, granted, sent in zip(symbols, pilots.granted(slot, symbols, 1), sequence, strict=True):
            first = start + int(ends[symbol]) - prefix - reach
            samples = source.read(first, first + prefix + fft + 2 * reach).T.astype(complex)
            heard = np.fft.fft(samples - samples.mean(axis=1, keepdims=True), 3 * fft)
            for group, cover in np.argwhere(granted.any(axis=2)):
                spectrum = np.zeros(fft, complex)
                spectrum[held_bins(ofdm.nr)[pilots.tones[group]]] = sent * np.outer(
                    granted[group, cover], COVERS[cover]
                )
                replica = np.fft.fft(np.fft.ifft(spectrum)[np.arange(-prefix, fft)], 3 * fft).conj()
                for profile, thirds in zip(profiles, (-1, 0, 1), strict=True):  # CFOs a third of a subcarrier apart
                    power = squared(np.fft.ifft(heard * np.roll(replica, thirds))).sum(axis=0)
                    profile += power[: 2 * reach] / (power.mean() or 1)
    return _centroid(profiles - np.median(profiles), np.arange(-reach, reach), prefix)


def _centroid(profiles: Array, delays: Array, prefix: int) -> float:
    """The mean delay round the strongest half of a cyclic prefix."""
    sums = np.stack([np.convolve(profile, np.ones(prefix // 2 | 1), "same") for profile in profiles])
    sums[:, (EARLIEST * prefix <= delays) & (delays <= LATEST * prefix)] *= LOYALTY
    row, peak = divmod(int(sums.argmax()), len(delays))
    weights = profiles[row].clip(0) * (abs(delays - delays[peak]) <= 0.75 * prefix)
    return float(weights @ delays / (weights.sum() or 1))
