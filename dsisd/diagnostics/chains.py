"""Checks on one station's receive chains, against its background."""

import numpy as np

from dsisd.arrays import Array, squared
from dsisd.diagnostics.cures import QUARTER_TURNS
from dsisd.diagnostics.evidence import AtStation
from dsisd.diagnostics.finding import FRAMES, Finding, found_in
from dsisd.model import Model
from dsisd.phy.delay import best_delays, tone_offsets

LEAST_STEP = 0.16  # the least relative change of gain that is reported: about 1.5 dB
QUARTER_WITHIN = np.deg2rad(15)


def chain_faults(at: AtStation) -> list[Finding]:
    """Find quarter turns and gain steps. An echo changes every antenna's gain a little, and a fault changes one far."""
    if at.background is None or at.background.shape[1] < 3 or not at.background.any(axis=0).all() or not at.heard.any():
        return []
    matches = _matches(at.model, at.channel[:, at.layout.data_tones], at.background)
    gains = matches[at.heard] / squared(at.background).sum(axis=0, dtype=float)
    size = np.median(abs(gains), axis=(1, 2), keepdims=True)
    gains = gains / np.where(size > 0, size, 1)
    numbers = at.numbers[at.heard]
    return [*quarter_turns(at.name, numbers[_has_quarter_turns(gains)]), *_gain_steps(at.name, numbers, gains)]


def _matches(model: Model, channel: Array, background: Array) -> Array:
    """The channel's correlation with the background, less each frame's delay, (frames, antennas, user antennas)."""
    correlation = channel * background.conj()
    offsets = tone_offsets(model, correlation.shape[1])
    # Each antenna's own phase is removed first, or a rotated chain would cancel the others in the delay's fit.
    aligned = correlation * np.exp(-1j * np.angle(correlation[:, correlation.shape[1] // 2]))[:, None]
    undo = np.exp(1j * np.outer(best_delays(aligned.sum(axis=(2, 3)).astype(complex), offsets), offsets))
    return np.einsum("fsak,fs->fak", correlation, undo)


def nearest_quarters(gains: Array) -> Array:
    """Each gain's phase against most antennas', rounded to 1, j, −1 or −j. The gains are (frames, antennas)."""
    angles = np.angle(gains)
    quarters = np.round((angles - np.angle(np.exp(4j * angles).sum(axis=1, keepdims=True)) / 4) / (np.pi / 2)) % 4
    usual = (quarters[..., None] == np.arange(4)).sum(axis=1).argmax(axis=1)
    return np.array([1, 1j, -1, -1j], np.complex64)[(quarters.astype(int) - usual[:, None]) % 4]


def quarters_from(model: Model, channel: Array, background: Array) -> Array:
    """The quarter turn of each antenna against the background, (frames, antennas)."""
    return nearest_quarters(_matches(model, channel, background).sum(axis=2))


def is_rotated(quarters: Array) -> Array:
    """Which frames of `nearest_quarters` show the fault. One antenna at −1 is a flipped sign, which the root names."""
    return (quarters.imag != 0).any(axis=1) | ((quarters != 1).sum(axis=1) > 1)


def _has_quarter_turns(gains: Array) -> Array:
    """Which frames' gains, (frames, antennas, user antennas), differ by multiples of 90° and by little else."""
    fourth = np.exp(4j * np.angle(gains))  # the fourth power removes the quarter turns, and leaves the phase errors
    errors = np.angle(fourth * fourth.sum(axis=(1, 2), keepdims=True).conj()) / 4
    is_close = (abs(errors) < QUARTER_WITHIN * min(gains[0].size / 12, 1)) & (abs(abs(gains) - 1) < 0.3)
    is_close &= abs(np.angle(gains * gains[..., :1].conj())) < np.pi / 4  # a chain rotates all user antennas alike
    return is_close.all(axis=(1, 2)) & is_rotated(nearest_quarters(gains[..., 0]))


def quarter_turns(station: str, frames: Array) -> list[Finding]:
    sentence = (
        f"The antennas of station {station} jump against each other by multiples of 90° in {FRAMES}, as receive chains"
        " with their own dividers do. Turn each back against the background before imaging."
    )
    return found_in(frames, "quarter_turns", sentence, station, cures=(QUARTER_TURNS,))


def _gain_steps(station: str, numbers: Array, gains: Array) -> list[Finding]:
    gains = gains * np.exp(-1j * np.angle(gains.sum(axis=(1, 2), keepdims=True)))
    usual = np.median(abs(gains - 1), axis=(1, 2))[:, None]
    sizes, excess = abs(gains).mean(axis=2), abs(abs(gains) - 1).min(axis=2)
    # Few antennas say little of what is usual, and an echo alone may then move one that far.
    sure = (excess > np.maximum((3 + 36 / ((gains.shape[1] - 1) * gains.shape[2])) * usual, LEAST_STEP)) & (sizes > 0.1)
    return gain_steps(station, numbers, sure, sizes)


def gain_steps(station: str, numbers: Array, stepped: Array, sizes: Array) -> list[Finding]:
    """One finding for each antenna that has `stepped`. That mask and the gains' `sizes` are (frames, antennas)."""
    findings = []
    for antenna in np.flatnonzero(stepped.any(axis=0)).tolist():
        frames = stepped[:, antenna]
        sentence = (
            f"The gain of antenna {antenna} (counting from 0) of station {station} is"
            f" {20 * np.log10(np.median(sizes[frames, antenna])):+.1f} dB from its background's in {FRAMES}. Turn off"
            " automatic gain control, or scale those frames back."
        )
        findings += found_in(numbers[frames], "gain_steps", sentence, station, str(antenna))
    return findings
