"""Learn a slot's noise, delay profiles and Dopplers from its demodulation reference signal (DMRS).

The DMRS of one code-division multiplexing (CDM) group is modelled as a Gaussian process.

The covariance is C = σ²I + Σ_layers (cover coverᴴ) ∘ (T ⊗ R), where T is a user's correlation in time and R that in
frequency. Once the sequence is divided out, every window of a few resource blocks has the same C. So the windows and
the antennas are all snapshots of one small process, and the work grows only linearly with the band.
Times are in symbols, frequencies in subcarriers, and delays in parts of a symbol without its cyclic prefix.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack
from scipy.special import j0
from threadpoolctl import ThreadpoolController

from dsisd.arrays import Array, adjoint, squared
from dsisd.waveforms.nr.tables import PREFIX

DELAYS = (-0.4 * PREFIX, 1.2 * PREFIX)
DOPPLERS = 2 * np.pi * np.array([0, *(0.0009 * 2.0 ** np.arange(7))])  # radians a symbol: up to 1.6 kHz at 30 kHz
USUAL_DOPPLER = 3  # an index into DOPPLERS
STEPS_BEFORE, STEPS_AFTER = 3, 3  # fixed-point steps before and after the Dopplers are chosen
LEAST_NOISE = 1e-7  # of the slot's power, which is 1
SHIFT_GAIN = 4.0  # the gain in log-likelihood that a frequency shift must bring


@dataclass(frozen=True, eq=False)
class Profile:
    """One user's channel."""

    powers: Array  # at each delay
    doppler: int
    shift: float = 0.0  # radians a symbol, as from a carrier offset

    def in_time(self, gaps: Array) -> Array:
        return j0(DOPPLERS[self.doppler] * gaps) * np.exp(1j * self.shift * gaps)


@dataclass(frozen=True, eq=False)
class Fit:
    noise: float
    profiles: tuple[Profile, ...]
    inverse: Array  # of C
    likelihood: float


class Process:
    """`covers` is each user's (layers, DMRS symbols, tones). A snapshot runs through the tones of each symbol."""

    def __init__(self, times: Array, tones: Array, width: int, covers: list[Array], can_move: bool) -> None:
        self.times, self.covers, self._can_move = times, covers, can_move
        self.delays = np.linspace(*DELAYS, max(int(3 * width * np.ptp(DELAYS)) + 1, 9))
        self.waves = np.exp(-2j * np.pi * np.outer(np.arange(width), self.delays))  # (subcarriers, delays)
        self.at_tones, self._gaps = self.waves[tones], np.subtract.outer(times, times)
        self.shape = (len(times), len(tones)) * 2
        self._masks = [np.einsum("lsk,ltm->sktm", each, each) for each in covers]

    # NumPy and SciPy each bring a pool of threads, and alternating between them is 20 times slower than one thread.
    @ThreadpoolController().wrap(limits=1)
    def learn(self, snapshots: Array) -> Fit:
        """Fit the process to `snapshots`, (DMRS symbols × tones, snapshots), by maximum likelihood."""
        count = snapshots.shape[1]
        shifts = self._shifts(snapshots) if self._can_move else []
        if count > len(snapshots):
            snapshots = adjoint(np.asarray(np.linalg.qr(adjoint(snapshots), mode="r")))
        root, power = snapshots / count**0.5, float(squared(snapshots).sum()) / (count * len(snapshots))
        flat = np.full(len(self.delays), power / len(self.delays) / sum(mask[0, 0, 0, 0] for mask in self._masks))
        doppler = USUAL_DOPPLER * self._can_move
        profiles = tuple(Profile(flat, doppler, shift) for shift in shifts or [0.0] * len(self.covers))
        fit = self._fit(root, 0.05 * power, profiles)
        for _ in range(STEPS_BEFORE):
            fit = self._improved(root, fit)
        for user in range(len(shifts)):
            fit = self._with_motion(root, fit, user, SHIFT_GAIN / count)
        for _ in range(STEPS_AFTER):
            fit = self._improved(root, fit)
        return fit

    def _shifts(self, snapshots: Array) -> list[float]:
        """Each user's frequency shift, from the phase advance between DMRS positions with the cover codes undone."""
        positions = np.flatnonzero(np.diff(self.times, prepend=-2) > 1)
        values, shifts = snapshots.reshape(*self.shape[:2], -1), []
        for covers in self.covers:
            shape = len(covers), len(positions), -1, self.shape[1] // 2, 2, values.shape[2]
            despread = (covers[..., None] * values).reshape(shape).sum(axis=(2, 4))
            advance = np.angle(np.vdot(despread[:, :-1], despread[:, 1:]))
            shifts.append(float(advance / np.diff(self.times[positions]).mean()))
        return shifts

    def _fit(self, root: Array, noise: float, profiles: tuple[Profile, ...]) -> Fit:
        """`root` is a square root of the snapshots' covariance."""
        noise, signal = max(noise, LEAST_NOISE), np.zeros(self.shape, complex)
        for mask, profile in zip(self._masks, profiles, strict=True):
            in_frequency = (self.at_tones * profile.powers) @ adjoint(self.at_tones)
            signal += mask * (profile.in_time(self._gaps)[:, None, :, None] * in_frequency[:, None])
        covariance = signal.reshape(len(root), -1)
        covariance.flat[:: len(root) + 1] += noise
        factor = lapack.zpotrf(covariance, lower=True)[0]
        whitening = lapack.ztrtri(factor, lower=True)[0]
        likelihood = -2 * np.log(factor.diagonal().real).sum() - squared(whitening @ root).sum()
        return Fit(noise, profiles, adjoint(whitening) @ whitening, float(likelihood))

    def _improved(self, root: Array, fit: Fit) -> Fit:
        """One fixed-point step: multiply each power by yᴴC⁻¹QC⁻¹y / tr(C⁻¹Q), where Q is its part of C."""
        weighted = fit.inverse @ root
        both, profiles = np.stack([weighted @ adjoint(weighted), fit.inverse]).reshape(2, *self.shape), []
        for mask, profile in zip(self._masks, fit.profiles, strict=True):
            folded = (both * (mask * profile.in_time(self._gaps).conj()[:, None, :, None])).sum(axis=(1, 3))
            seen, expected = (self.at_tones.conj() * (folded @ self.at_tones)).sum(axis=1).real
            profiles.append(replace(profile, powers=profile.powers * seen.clip(0) / np.maximum(expected, 1e-30)))
        noise = fit.noise * squared(weighted).sum() / fit.inverse.trace().real
        return self._fit(root, float(noise), tuple(profiles))

    def _with_motion(self, root: Array, fit: Fit, user: int, shift_gain: float) -> Fit:
        """Keep a user's shift only if it raises the likelihood enough, then step its Doppler while that rises."""

        def changed(**change: float) -> Fit:
            profile = replace(fit.profiles[user], **change)  # type: ignore[arg-type]
            return self._fit(root, fit.noise, (*fit.profiles[:user], profile, *fit.profiles[user + 1 :]))

        if (unshifted := changed(shift=0.0)).likelihood > fit.likelihood - shift_gain:
            fit = unshifted
        for step in (1, -1):
            before = fit
            while 0 <= (doppler := fit.profiles[user].doppler + step) < len(DOPPLERS):
                if (tried := changed(doppler=doppler)).likelihood <= fit.likelihood:
                    break
                fit = tried
            if fit is not before:
                break
        return fit
