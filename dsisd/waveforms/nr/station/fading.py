"""Learn the noise, and each user's delay profile and Doppler, from a slot's demodulation reference signal (DMRS).

The DMRS of one code-division multiplexing (CDM) group is modelled as a Gaussian process.

The covariance is C = σ²I + Σ_layers (cover coverᴴ) ∘ (T ⊗ R), where T is a user's correlation in time and R that in
frequency. Once the sequence is divided out, every window of a few resource blocks has the same C. So the windows and
the antennas are all snapshots of one small process, and the work grows only linearly with the band.
Times are in symbols, frequencies in subcarriers, and delays in parts of a symbol without its cyclic prefix.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack
from scipy.special import j0

from dsisd.arrays import Array, adjoint, squared
from dsisd.waveforms.nr.tables import PREFIX, TONES

WINDOW_BLOCKS = 6
DELAYS = np.linspace(-0.4 * PREFIX, 1.2 * PREFIX, 25)  # three to each that a window can resolve
WAVES = np.exp(-2j * np.pi * np.outer(np.arange(TONES * WINDOW_BLOCKS), DELAYS))  # (subcarriers, delays)
DOPPLERS = 2 * np.pi * np.array([0, *(0.0009 * 2.0 ** np.arange(7))])  # radians a symbol: up to 1.6 kHz at 30 kHz
USUAL_DOPPLER = DOPPLERS[3]
STEPS_BEFORE, STEPS_AFTER = 3, 3  # fixed-point steps before and after the Dopplers are chosen
LEAST_NOISE = 1e-6  # of the pilots' power, since they are filtered in single precision
SHIFT_GAIN = 4.0  # the gain in log-likelihood that a frequency shift must bring


@dataclass(frozen=True, eq=False)
class Profile:
    """One user's channel. Its powers are those of one layer at one antenna, over the noise's."""

    powers: Array  # at each of DELAYS
    doppler: float
    shift: float = 0.0  # radians a symbol, as from a carrier offset

    def __eq__(self, other: object) -> bool:
        """Profiles are equal by value, so that one that is read back from a state finds its filters again."""
        return isinstance(other, Profile) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    @cached_property
    def _key(self) -> tuple[bytes, float, float]:
        return self.powers.tobytes(), self.doppler, self.shift

    @cached_property
    def snr(self) -> float:
        return float(self.powers.sum())

    @property
    def delay(self) -> float:
        """The mean."""
        return float(self.powers @ DELAYS) / max(self.snr, 1e-30)

    def in_time(self, gaps: Array) -> Array:
        return j0(self.doppler * gaps) * np.exp(1j * self.shift * gaps)

    def scaled(self, factor: float) -> "Profile":
        return Profile(self.powers * factor, self.doppler, self.shift)

    def towards(self, other: "Profile", share: float) -> "Profile":
        """The blend with this share of `other`."""
        doppler = ((1 - share) * self.doppler**2 + share * other.doppler**2) ** 0.5
        return Profile(
            self.powers + share * (other.powers - self.powers), doppler, self.shift + share * (other.shift - self.shift)
        )


def flat(snr: float, doppler: float) -> Profile:
    return Profile(np.full(len(DELAYS), snr / len(DELAYS)), doppler)


@dataclass(frozen=True, eq=False)
class Fit:
    """Here the profiles' powers are in the snapshots' unit."""

    noise: float
    profiles: tuple[Profile, ...]
    factor: Array  # Cholesky's, of C
    root: Array  # a square root of the snapshots' covariance

    @cached_property
    def likelihood(self) -> float:
        whitened = blas.ztrsm(1, self.factor, self.root, lower=True)
        return float(-2 * np.log(self.factor.diagonal().real).sum() - np.vdot(whitened.T, whitened.T).real)


class Process:
    """`covers` is each user's (layers, DMRS symbols, tones). A snapshot runs through the tones of each symbol."""

    def __init__(self, times: Array, tones: Array, covers: list[Array], can_move: bool) -> None:
        self.times, self.covers, self.can_move = times, covers, can_move
        self._waves, self._gaps = WAVES[tones], np.subtract.outer(times, times)
        self._shape = (len(times), len(tones)) * 2
        self._masks = [np.einsum("lsk,ltm->sktm", each, each) for each in covers]

    def learn(self, snapshots: Array) -> list[Profile]:
        """The profiles that fit `snapshots`, (DMRS symbols × tones, snapshots), by maximum likelihood."""
        root, shifts = _root(snapshots), self._shifts(snapshots)
        power = float(squared(root).sum()) / len(root)
        start = flat(power / sum(mask[0, 0, 0, 0] for mask in self._masks), USUAL_DOPPLER * self.can_move)
        fit = self._fit(root, 0.05 * power, tuple(replace(start, shift=shift) for shift in shifts))
        for _ in range(STEPS_BEFORE):
            fit = self._fit(root, *self._improved(fit))
        fit = self._with_motion(fit, shifts, SHIFT_GAIN / snapshots.shape[1])
        for _ in range(STEPS_AFTER - 1):
            fit = self._fit(root, *self._improved(fit))
        return _over_noise(*self._improved(fit))

    def refine(self, snapshots: Array, noise: float, profiles: Sequence[Profile]) -> list[Profile]:
        """As `learn`, in one step from what earlier slots gave."""
        fit = self._fit(_root(snapshots), noise, tuple(each.scaled(noise) for each in profiles))
        return _over_noise(
            *self._improved(self._with_motion(fit, self._shifts(snapshots), SHIFT_GAIN / snapshots.shape[1]))
        )

    def _shifts(self, snapshots: Array) -> list[float]:
        """Each user's frequency shift, from the phase advance between DMRS positions with the cover codes undone."""
        if not self.can_move:
            return [0.0] * len(self.covers)
        positions = np.flatnonzero(np.diff(self.times, prepend=-2) > 1)
        values, shifts = snapshots.reshape(*self._shape[:2], -1), []
        for covers in self.covers:
            shape = len(covers), len(positions), -1, self._shape[1] // 2, 2, values.shape[2]
            despread = (covers[..., None] * values).reshape(shape).sum(axis=(2, 4))
            advance = np.angle(np.vdot(despread[:, :-1], despread[:, 1:]))
            shifts.append(float(advance / np.diff(self.times[positions]).mean()))
        return shifts

    def _fit(self, root: Array, noise: float, profiles: tuple[Profile, ...]) -> Fit:
        signal = np.zeros(self._shape, complex)
        for mask, profile in zip(self._masks, profiles, strict=True):
            in_frequency = (self._waves * profile.powers) @ adjoint(self._waves)
            signal += mask * (profile.in_time(self._gaps)[:, None, :, None] * in_frequency[:, None])
        covariance = signal.reshape(len(root), -1)
        noise = max(noise, LEAST_NOISE * covariance[0, 0].real, 1e-30)
        covariance.flat[:: len(root) + 1] += noise
        return Fit(noise, profiles, lapack.zpotrf(covariance, lower=True)[0], root)

    def _improved(self, fit: Fit) -> tuple[float, tuple[Profile, ...]]:
        """One fixed-point step: multiply each power by yᴴC⁻¹QC⁻¹y / tr(C⁻¹Q), where Q is its part of C."""
        lower = lapack.zpotri(fit.factor, lower=True)[0]
        weighted = (inverse := lower + adjoint(np.tril(lower, -1))) @ fit.root
        both, profiles = np.stack([weighted @ adjoint(weighted), inverse]).reshape(2, *self._shape), []
        for mask, profile in zip(self._masks, fit.profiles, strict=True):
            folded = (both * (mask * profile.in_time(self._gaps).conj()[:, None, :, None])).sum(axis=(1, 3))
            seen, expected = (self._waves.conj() * (folded @ self._waves)).sum(axis=1).real
            profiles.append(replace(profile, powers=profile.powers * seen.clip(0) / np.maximum(expected, 1e-30)))
        return float(fit.noise * np.vdot(weighted, weighted).real / inverse.trace().real), tuple(profiles)

    def _with_motion(self, fit: Fit, shifts: list[float], shift_gain: float) -> Fit:
        """Give each user its shift only if that is much likelier, then step its Doppler while that is likelier."""

        def changed(user: int, **change: float) -> Fit:
            if all(getattr(fit.profiles[user], key) == value for key, value in change.items()):
                return fit
            profile = replace(fit.profiles[user], **change)  # type: ignore[arg-type]
            return self._fit(fit.root, fit.noise, (*fit.profiles[:user], profile, *fit.profiles[user + 1 :]))

        for user, shift in enumerate(shifts if self.can_move else ()):
            shifted, unshifted = changed(user, shift=shift), changed(user, shift=0.0)
            fit = shifted if shifted.likelihood > unshifted.likelihood + shift_gain else unshifted
            doppler = fit.profiles[user].doppler
            for choices in (DOPPLERS[1.2 * doppler < DOPPLERS], DOPPLERS[doppler / 1.2 > DOPPLERS][::-1]):
                before = fit
                for choice in choices.tolist():
                    if (tried := changed(user, doppler=choice)).likelihood <= fit.likelihood:
                        break
                    fit = tried
                if fit is not before:
                    break
        return fit


def _root(snapshots: Array) -> Array:
    count, snapshots = snapshots.shape[1], snapshots.astype(complex)
    if count > len(snapshots):
        snapshots = adjoint(np.asarray(np.linalg.qr(adjoint(snapshots), mode="r")))
    return np.asfortranarray(snapshots / count**0.5)


def _over_noise(noise: float, profiles: Sequence[Profile]) -> list[Profile]:
    noise = max(noise, LEAST_NOISE * sum(each.snr for each in profiles), 1e-30)
    return [each.scaled(1 / noise) for each in profiles]
