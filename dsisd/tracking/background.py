"""One station's static room, which is the reference for every packet's gain, phase and delay.

Channels are (packets, tones, antennas, user antennas), and a background is one such packet.
"""

import numpy as np

from dsisd.arrays import Array, energy, squared
from dsisd.geometry import LIGHT_SPEED, distances
from dsisd.phy.delay import best_delays

NEAREST = 0.05  # metres; the path gain 1/r has no meaning closer than this


def aligned(channels: Array, background: Array, offsets: Array) -> tuple[Array, Array, Array]:
    """Undo the radios' drift in each packet. Also give that drift's complex gain and its delay, (packets,) each.

    The gain may be linear in frequency. An error in the real-valued delay would otherwise mirror each Doppler shift.
    """
    match = np.vecdot(background.reshape(len(offsets), -1), channels.reshape(len(channels), len(offsets), -1))
    delays = best_delays(match, offsets)
    undo = np.exp(1j * np.outer(delays, offsets))
    # With fewer tones, a slope would take most of the echo with it.
    lines = np.vander(offsets, 2 if len(offsets) > 4 else 1, increasing=True)
    weights = squared(background).sum(axis=(1, 2))
    coefficients = (match * undo) @ lines @ np.linalg.pinv(lines.T @ (lines * weights[:, None]), hermitian=True)
    gains = coefficients @ lines.T
    # A packet that is nothing like the background must not be amplified without bound.
    least = 0.1 * np.sqrt(energy(channels.astype(complex)) / weights.sum())[:, None]
    gains = np.where(abs(gains) > least, gains, least)
    return channels * (undo / gains).astype(np.complex64)[..., None, None], gains.mean(axis=1), delays


def self_reference(background: Array) -> Array:
    """The factors that stand in for calibration: they give the background no phase, and each antenna equal power."""
    powers = squared(background).mean(axis=(0, 2), keepdims=True)
    return np.exp(-1j * np.angle(background)) * np.sqrt(powers.mean() / np.maximum(powers, 1e-2 * powers.mean()))


class DirectPath:
    """The free-space path from the user to a calibrated array, against which its echoes are timed."""

    def __init__(self, antennas: Array, user: Array, frequencies: Array, offsets: Array) -> None:
        lengths, self._offsets = distances(antennas, user), offsets
        self._path = np.exp(-2j * np.pi / LIGHT_SPEED * frequencies[:, None, None] * lengths) / lengths.clip(NEAREST)
        between = np.linalg.norm(antennas.mean(axis=0) - user.mean(axis=0))
        self._to_zero_delay = np.exp(2j * np.pi / LIGHT_SPEED * (frequencies - frequencies.mean()) * between)

    def reference(self, background: Array) -> tuple[Array, float]:
        """The factors that move the background's direct path to zero delay, and that path's share of its power."""
        # A card's streams need not be the listed antennas, and are then all taken to come from the first.
        path = self._path if self._path.shape == background.shape else self._path[..., :1]
        match = (background * path.conj()).sum(axis=1)
        # The strongest of the user's antennas gives the delay, since their phases are unknown.
        strongest = match.T[[squared(match).sum(axis=0).argmax()]]
        undo = np.exp(1j * self._offsets * best_delays(strongest, self._offsets))
        explained = (squared(undo @ match) / squared(path).sum(axis=(0, 1))).sum()
        return (undo * self._to_zero_delay)[:, None, None], float(explained / squared(background).sum())
