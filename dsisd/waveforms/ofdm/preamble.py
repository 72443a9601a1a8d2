"""What the pilots of a burst look like through an unknown channel, and the test for whether they are there."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from dsisd.arrays import Array, adjoint, plus_diagonal, squared
from dsisd.model import Model
from dsisd.waveforms.ofdm.config import Ofdm

FALSE_ALARM = 1e-6  # a bound on the chance that a frame of Gaussian noise passes for a burst
OVERSAMPLING = 8  # delays that are tried in each sample
GROUP = 8  # antennas whose noise may be correlated


def span(columns: Array) -> Array:
    """An orthonormal basis, (n, rank), of the columns of (n, m)."""
    basis, sizes, _ = np.linalg.svd(columns.astype(complex), full_matrices=False)
    return basis[:, sizes > 1e-5 * sizes[0]]


@dataclass(frozen=True, eq=False)
class Band:
    """Tones over which the channel is taken as flat. `basis` (tones, pilots, rank) spans what can arrive there."""

    tones: Array
    basis: Array


class Preamble:
    """What the receiver works out once from the layout and `pilots` (FFT bins, user antennas, pilot symbols).

    bins       (tones,): each kept tone's signed distance from the carrier
    shapes     for each distinct pilot symbol, its possible waveforms (rank, fft) and the windows that hold it
    room       (symbols,): how many samples early each window may open and still see only its own symbol
    repeated   the pilot windows that the next one repeats with no gap
    """

    def __init__(self, ofdm: Ofdm, pilots: Array) -> None:
        self.ofdm = ofdm
        self.bins = ofdm.bins
        self.dc_is_null = 0 not in ofdm.tones and not pilots[0].any()
        self.shapes: list[tuple[Array, list[int]]] = []
        for index, start in enumerate(ofdm.pilot_starts):
            self._add_shape(np.fft.ifft(span(pilots[..., index]).T, norm="ortho"), start)

        self.room = np.full(len(ofdm.windows), ofdm.prefix)
        self.repeated: list[int] = []
        end, previous = 0, None
        for index in np.argsort(ofdm.windows):
            if index < len(ofdm.pilot_starts):
                gap = ofdm.windows[index] - end
                if gap == 0 and previous is not None and np.allclose(pilots[..., index], pilots[..., previous]):
                    self.repeated.append(int(previous))
                else:
                    self.room[index] = np.clip(gap, 0, ofdm.prefix)
            end, previous = ofdm.windows[index] + ofdm.fft, index if index < len(ofdm.pilot_starts) else None

        kept = pilots[list(ofdm.tones)]
        ascending = np.argsort(self.bins)
        self.whole = _band(kept, np.arange(len(kept)))
        # Echoes anywhere in the prefix leave the channel roughly flat over fft/prefix tones.
        count = max(1, len(kept) * ofdm.prefix // ofdm.fft)
        self.narrow = [_band(kept, tones) for tones in np.array_split(ascending, min(count, len(kept)))]

    def _add_shape(self, waveforms: Array, start: int) -> None:
        for known, starts in self.shapes:
            if len(known) == len(waveforms) and np.isclose(squared(known @ adjoint(waveforms)).sum(), len(known)):
                starts.append(start)
                return
        if len(waveforms):
            self.shapes.append((waveforms, [start]))

    def delay(self, received: Array) -> float:
        """The strongest path's delay in samples, within half a prefix, from pilots (tones, antennas, pilot symbols)."""
        size = 2 * self.ofdm.fft
        matched = received @ self.whole.basis.conj()
        spectrum = np.zeros((matched[0].size, size), np.complex64)
        spectrum[:, self.bins] = matched.reshape(len(matched), -1).T
        # Twice as many points as tones fix the whole profile, so only the sum need be sampled finely.
        coarse = squared(np.fft.ifft(spectrum, norm="ortho")).sum(axis=0, dtype=float)
        profile = np.fft.irfft(np.fft.rfft(coarse), OVERSAMPLING * self.ofdm.fft)
        reach = OVERSAMPLING * max(self.ofdm.prefix // 2, 1)
        return (peak(profile.take(np.arange(-reach, reach + 1), mode="wrap")) - reach) / OVERSAMPLING

    def is_present(self, received: Array, starts_tried: int) -> bool:
        """Whether (tones, antennas, pilot symbols), with the delay taken out, holds more of the pilots than noise can.

        One test suits a single strong path, and the other a channel with many. The chance of a false alarm is shared
        between them and among all the starts, delays and carrier offsets that could have been picked.
        """
        offsets_tried = len(self.ofdm.pilot_starts)
        threshold = np.log(2 * starts_tried * 2 * offsets_tried / FALSE_ALARM)
        received = received.astype(complex)
        return any(_surprisal(received, bands) > threshold for bands in ([self.whole], self.narrow))


def preamble_of(model: Model) -> Preamble:
    """The model's preamble, which all the stations of a process share."""
    assert isinstance(model.waveform, Ofdm) and model.pilots is not None
    return _preamble(model.waveform, model.pilots.astype(complex).tobytes(), model.pilots.shape)


@lru_cache(maxsize=1)
def _preamble(ofdm: Ofdm, packed_pilots: bytes, shape: tuple[int, ...]) -> Preamble:
    return Preamble(ofdm, np.frombuffer(packed_pilots, complex).reshape(shape))


def _band(pilots: Array, tones: Array) -> Band:
    basis = span(pilots[tones].swapaxes(1, 2).reshape(-1, pilots.shape[1]))
    return Band(tones, basis.reshape(len(tones), pilots.shape[2], basis.shape[1]))


def _surprisal(received: Array, bands: list[Band]) -> float:
    """At most −log of the chance that noise alone puts this much of its energy in the bands' bases.

    With N values an antenna, r basis vectors and A antennas, x = (N − r − A + 1)·log(det YYᴴ / det(YYᴴ − CCᴴ)) is
    Wilks' statistic. Whatever the noise's level and its correlation between antennas, x is no larger than a Gamma(rA)
    variable.
    """
    values = received.swapaxes(0, 1).reshape(received.shape[1], -1)
    inside = np.concatenate([(received[band.tones] @ band.basis.conj()).sum(axis=0) for band in bands], axis=1)
    spare = values.shape[1] - inside.shape[1]
    if spare < 1 or inside.size == 0:
        return 0.0
    step = min(GROUP, max(spare // 4, 1))
    statistic = 0.0
    for first in range(0, len(values), step):
        whole, part = values[first : first + step], inside[first : first + step]
        total = plus_diagonal(whole @ adjoint(whole), 1e-9 * squared(whole).sum() + 1e-20)
        logs = np.linalg.slogdet(np.stack([total, total - part @ adjoint(part)])).logabsdet
        statistic += (spare - len(whole) + 1) * (logs[0] - logs[1])
    return gamma_surprisal(statistic, inside.size)


def gamma_surprisal(value: float, shape: int) -> float:
    """At most −log of the chance that a Gamma(`shape`) variable reaches `value`, by Chernoff's bound."""
    ratio = max(value / shape, 1.0)
    return float(shape * (ratio - 1 - np.log(ratio)))


def peak(values: Array) -> float:
    """The index of the largest value, refined by a parabola through it and its neighbours."""
    index = int(values.argmax())
    if index in (0, len(values) - 1):
        return index
    before, top, after = map(float, values[index - 1 : index + 2])
    return index + (after - before) / (2 * (top - before) + 2 * (top - after))
