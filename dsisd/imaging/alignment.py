"""Each station's gain, phase and delay in each frame, found against its background.

Station n sees g_n · exp(−j2π(f − f̄)τ_n) · (B_n + A_n f), with f̄ the mean frequency. The fit makes what is left
after B_n as likely an echo as it can, so a strong echo does not bias the phases.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from dsisd.arrays import Array, adjoint, plus_diagonal, squared
from dsisd.imaging.fit import EchoFit, fit_echo
from dsisd.imaging.spectrum import Spectra

STEPS = 6
SETTLED = 0.05  # a step that gains less log-likelihood is well within the estimate's own error, and is the last
LARGEST_STEP = 0.5  # nepers or radians


def drift(gain: Array, delay: Array, frequencies: Array) -> Array:
    """g · exp(−j2π(f − f̄)τ), with subcarriers on a new second axis."""
    offsets = (frequencies - frequencies.mean()).reshape(-1, *(1,) * (gain.ndim - 1))
    return gain[:, None] * np.exp(-2j * np.pi * offsets * delay[:, None])


@dataclass(frozen=True, eq=False)
class Alignment:
    gain: Array  # complex (frames, stations)
    delay: Array  # seconds, (frames, stations)

    def factors(self, frequencies: Array, counts: list[int]) -> Array:
        """What multiplies the channel, (frames, subcarriers, antennas, 1)."""
        return np.repeat(drift(self.gain, self.delay, frequencies).astype(np.complex64), counts, axis=2)[..., None]


def align(spectra: Spectra, frequencies: Array, estimate: Array, background: Array, variance: Array) -> Alignment:
    """`estimate` and `background` are (frames, subcarriers, antennas, user antennas), `variance` (frames, stations).

    A station whose background is zero is left as it is.
    """
    products, sizes = (_by_station(np.vecdot(background, each), spectra) for each in (estimate, background))
    found = _match(frequencies, products, sizes.real.sum(axis=1))
    free = _by_station(np.count_nonzero(estimate * background, axis=(1, 3)), spectra) > 0
    offsets = 2 * np.pi * (frequencies - frequencies.mean())
    spread, moving = max(float(offsets.std()), 1.0), np.ones(len(estimate), bool)
    for _ in range(STEPS):
        undo = Alignment(1 / found.gain, -found.delay).factors(frequencies, spectra.counts)
        fit = fit_echo(spectra, estimate * undo - background, variance / squared(found.gain))
        step, evidence = _gauss_newton(fit, background, offsets / spread, free)
        step = step.clip(-LARGEST_STEP, LARGEST_STEP) * moving[:, None, None]
        found = Alignment(found.gain * np.exp(step[..., 0] + 1j * step[..., 1]), found.delay + step[..., 2] / spread)
        if not (moving := moving & (evidence > SETTLED)).any():
            break
    return found


def _by_station(values: Array, spectra: Spectra) -> Array:
    """Sums over each station's antennas, which are the last axis, in double precision."""
    starts = [rows.start for rows in spectra.antennas]
    return np.add.reduceat(values, starts, axis=-1, dtype=np.result_type(values, float))


def _match(frequencies: Array, products: Array, sizes: Array) -> Alignment:
    """Fit with no echo, from Σ ĥ B* as (frames, subcarriers, stations), and Σ |B|² as (frames, stations)."""
    delays, waves = _trials(frequencies.astype(float).tobytes())
    matches = products.swapaxes(1, 2) @ waves
    best = squared(matches).argmax(axis=2)
    gain = np.take_along_axis(matches, best[..., None], axis=2)[..., 0] / np.where(sizes > 0, sizes, 1)
    return Alignment(np.where(gain == 0, 1, gain), delays[best])


@lru_cache(maxsize=1)
def _trials(packed_frequencies: bytes) -> tuple[Array, Array]:
    frequencies, delays = np.frombuffer(packed_frequencies), np.zeros(1)
    if len(frequencies) > 1:
        # Delays repeat at one over the tone spacing. Nearest to zero comes first, and so wins a tie.
        span = np.ptp(frequencies)
        reach = min(int(4 * span / np.diff(np.sort(frequencies)).min()), 2048)
        delays = np.array(sorted(range(-reach, reach), key=abs)) / (8 * span)
    return delays, drift(np.ones_like(delays), delays, frequencies).conj().T


def _gauss_newton(fit: EchoFit, background: Array, offsets: Array, free: Array) -> tuple[Array, Array]:
    """The change of (log gain, phase, delay) that best explains what the image leaves, (frames, stations, 3).

    The second result is the log-likelihood that each frame would gain by that step.
    """
    weighting, spectra = fit.weighting, fit.weighting.spectra
    (frames, stations), modelled = free.shape, fit.modelled()
    # The modelled channel is the regressor: the noisy estimate would bias the gain.
    channel = (weighting.weigh(background) + modelled).astype(complex)
    channel *= np.repeat(free, spectra.counts, axis=1)[:, None, :, None]
    shapes = np.stack([np.ones_like(offsets), 1j * np.ones_like(offsets), -1j * offsets])
    power, residual = (_by_station(np.vecdot(channel, each), spectra) for each in (channel, fit.echo - modelled))
    gradient = (shapes.conj() @ residual).real.swapaxes(1, 2).reshape(frames, -1, 1)
    normal = np.zeros((frames, stations, 3, stations, 3))
    station_terms = (shapes.conj()[:, None] * shapes).real.reshape(9, -1) @ power.real
    np.einsum("fnanb->fabn", normal)[...] = station_terms.reshape(frames, 3, 3, stations)
    bands = (adjoint(spectra.basis.mixing) * shapes[:, None]).reshape(-1, len(offsets))
    banded = (bands @ channel.reshape(frames, len(offsets), -1)).conj().reshape(frames, 3, -1, *channel.shape[2:])
    projections = np.empty((frames, stations, 3, spectra.basis.rank), complex)  # conjugated
    for spectrum, group in weighting:
        for n, rows in enumerate(spectra.antennas):
            vectors = spectrum.vectors[:, rows].reshape(-1, spectra.basis.rank)
            projected = banded[group, :, :, rows].reshape(-1, len(vectors)) @ vectors
            projections[group, n] = projected.reshape(-1, 3, spectra.basis.rank)
    flat = projections.reshape(frames, 3 * stations, -1)
    matrix = normal.reshape(frames, 3 * stations, -1) - ((flat * fit.kept[:, None]) @ adjoint(flat)).real
    # A step of one radian costs as much as one entry's noise, which keeps unobservable ones at zero.
    step = np.linalg.solve(plus_diagonal(matrix, fit.floor[:, None]), gradient)
    return step.reshape(frames, stations, 3), (step * gradient).sum(axis=(1, 2)) / fit.floor
