"""Each station's gain, phase and delay in each frame, found against its background.

Station n sees g_n · exp(−j2π(f − f̄)τ_n) · (B_n + A_n f), with f̄ the mean frequency. The fit makes what is left
after B_n as likely an echo as it can, so a strong echo does not drag the phases with it.
"""

from dataclasses import dataclass

import numpy as np

from dsisd.arrays import Array, adjoint, plus_diagonal, squared
from dsisd.imaging.fit import EchoFit, fit_echo, mix
from dsisd.imaging.spectrum import Spectra

STEPS = 6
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
    starts = [_match(frequencies, estimate[:, :, own], background[:, :, own]) for own in spectra.antennas]
    found = Alignment(*(np.stack(values, axis=1) for values in zip(*starts, strict=True)))
    free = np.stack([(estimate[:, :, own] * background[:, :, own]).any(axis=(1, 2, 3)) for own in spectra.antennas], 1)
    offsets = 2 * np.pi * (frequencies - frequencies.mean())
    spread = max(float(offsets.std()), 1.0)
    for _ in range(STEPS):
        aligned = estimate / found.factors(frequencies, spectra.counts)
        fit = fit_echo(spectra, aligned - background, variance / squared(found.gain))
        step = _gauss_newton(fit, background, offsets / spread, free).clip(-LARGEST_STEP, LARGEST_STEP)
        found = Alignment(found.gain * np.exp(step[..., 0] + 1j * step[..., 1]), found.delay + step[..., 2] / spread)
    return found


def _match(frequencies: Array, estimate: Array, background: Array) -> tuple[Array, Array]:
    """One station's gain and delay, as if there were no echo."""
    correlation = (estimate * background.conj()).sum(axis=(2, 3)).astype(complex)
    delays = np.zeros(1)
    if len(frequencies) > 1:
        # Delays repeat at one over the tone spacing. Nearest to zero comes first, and so wins a tie.
        span = np.ptp(frequencies)
        reach = min(int(4 * span / np.diff(np.sort(frequencies)).min()), 2048)
        delays = np.array(sorted(range(-reach, reach), key=abs)) / (8 * span)
    matches = correlation @ drift(np.ones_like(delays), delays, frequencies).conj().T
    best = abs(matches).argmax(axis=1)
    size = squared(background).sum(axis=(1, 2, 3), dtype=float)
    gain = matches[np.arange(len(best)), best] / np.where(size > 0, size, 1)
    return np.where(gain == 0, 1, gain), delays[best]


def _gauss_newton(fit: EchoFit, background: Array, offsets: Array, free: Array) -> Array:
    """The change of (log gain, phase, delay) that best explains what the image leaves, (frames, stations, 3)."""
    weighting, spectra = fit.weighting, fit.weighting.spectra
    modelled = fit.modelled()
    # The modelled channel is the regressor: the noisy estimate would bias the gain.
    channel, left = weighting.weigh(background) + modelled, fit.echo - modelled
    shapes = np.stack([np.ones_like(offsets), 1j * np.ones_like(offsets), -1j * offsets])
    frames, stations = free.shape
    normal = np.zeros((frames, stations, 3, stations, 3))
    gradient = np.zeros((frames, stations, 3))
    projections = np.zeros((frames, stations, 3, spectra.basis.rank), complex)
    for n, own in enumerate(spectra.antennas):
        part = (channel[:, :, own] * free[:, n, None, None, None]).astype(complex)
        normal[:, n, :, n] = np.einsum("as,bs,fs->fab", shapes.conj(), shapes, squared(part).sum(axis=(2, 3))).real
        gradient[:, n] = ((part.conj() * left[:, :, own]).sum(axis=(2, 3)) @ adjoint(shapes)).real
        banded = np.stack([mix(adjoint(spectra.basis.mixing) * shape, part) for shape in shapes], axis=1)
        for spectrum, group in weighting:
            vectors = spectrum.vectors[:, own].reshape(-1, spectra.basis.rank)
            projections[group, n] = banded[group].reshape(-1, 3, len(vectors)) @ vectors.conj()
    flat = projections.reshape(frames, 3 * stations, -1)
    matrix = normal.reshape(frames, 3 * stations, -1) - ((flat.conj() * fit.kept[:, None]) @ flat.swapaxes(1, 2)).real
    # A step of one radian costs as much as one entry's noise, which keeps unobservable ones at zero.
    step = np.linalg.solve(plus_diagonal(matrix, fit.floor[:, None]), gradient.reshape(frames, -1, 1))
    return step.reshape(frames, stations, 3)
