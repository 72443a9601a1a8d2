"""Checks on the geometry, which need no frames."""

import numpy as np

from dsisd.arrays import Array, squared
from dsisd.geometry import LIGHT_SPEED, distances, path_matrix
from dsisd.model import Model
from dsisd.radio.delay import best_delays, tone_offsets
from dsisd.trust.evidence import Site
from dsisd.trust.finding import Finding

SPACING = (0.01, 50.0)  # wavelengths between neighbouring antennas
FAR_APART = 2.0  # metres; sparse arrays at millimetre waves are wide in wavelengths alone
REACH, STEP, MOVED = 0.4, 0.02, 0.06  # metres


def _spacing(model: Model) -> float | None:
    """The usual distance from an antenna to its nearest neighbour in the same array."""
    arrays = [each for each in (model.user, *(station.antennas for station in model.stations)) if each is not None]
    gaps = [np.sort(distances(each, each), axis=1)[:, 1] for each in arrays if len(each) > 1]
    return float(np.median(np.concatenate(gaps))) if gaps else None


def wrong_units(site: Site) -> list[Finding]:
    model = site.model
    if model.grid is None or model.frequencies is None:
        return []
    highest, spacing = float(model.frequencies.max()), _spacing(model)
    wavelengths = None if not spacing else spacing * highest / LIGHT_SPEED
    if highest < 1e5 or (wavelengths is not None and wavelengths < SPACING[0]):
        sentence = (
            f"signal.frequencies_hz reaches only {highest:g} Hz, whose wavelength of {LIGHT_SPEED / highest:,.0f} m"
            " these antennas cannot image with. Give the carrier's frequencies in hertz, such as 2.4e9."
        )
        return [Finding("ghz", sentence)]
    if spacing is not None and wavelengths is not None and wavelengths > SPACING[1] and spacing > FAR_APART:
        sentence = (
            f"Neighbouring antennas are {spacing:.3g} m apart, or {wavelengths:,.0f} wavelengths, so their positions"
            " seem to be in millimetres or centimetres. Give all positions in metres."
        )
        return [Finding("millimetres", sentence)]
    return []


def moved_user(site: Site) -> list[Finding]:
    """The empty scene is mostly the direct path, and the angles at which that leaves and arrives place the user."""
    model = site.model
    if model.user is None or model.frequencies is None or model.grid is None or len(site.backgrounds) < 2:
        return []
    axis = np.arange(-REACH, REACH + STEP / 2, STEP)
    shifts = np.stack([*(part.ravel() for part in np.meshgrid(axis, axis)), np.zeros(len(axis) ** 2)], axis=1)
    with np.errstate(all="ignore"):  # a shift may put the user on an antenna
        fits = [_direct_fit(model, name, background, shifts) for name, background in site.backgrounds.items()]
    misfit = 1 - np.nan_to_num(np.mean(fits, axis=0))
    best, surveyed = int(misfit.argmin()), len(shifts) // 2
    x, y, _ = shifts[best]
    if np.hypot(x, y) < MOVED or misfit[best] > min(0.25, 0.6 * misfit[surveyed] - 0.002):
        return []
    sentence = (
        f"The backgrounds' direct path comes from about {100 * np.hypot(x, y):.0f} cm beside user.antennas, which puts"
        f" the image off. Survey the user again: moving it by x {x:+z.2f} m, y {y:+z.2f} m fits best."
    )
    return [Finding("moved_user", sentence)]


def _direct_fit(model: Model, name: str, background: Array, shifts: Array) -> Array:
    """For each shift of the user, the share of the background's first path that free space explains."""
    antennas, user, frequencies = np.asarray(model.station(name).antennas), np.asarray(model.user), model.frequencies
    assert frequencies is not None
    middle, offsets = frequencies.mean(keepdims=True), tone_offsets(model, len(frequencies))
    direct = path_matrix(antennas, user, frequencies)
    seen = np.nan_to_num(background * direct.conj() / abs(direct))
    seen /= abs(seen).max() or 1
    delay = best_delays(seen.sum(axis=(1, 2))[None], offsets)
    path = np.tensordot(np.exp(1j * delay * offsets), seen, 1) * np.exp(
        1j * np.angle(path_matrix(antennas, user, middle)[0])
    )
    moved = np.stack([path_matrix(antennas, each + shifts, middle)[0] for each in user], axis=1)
    return squared(np.tensordot(path.conj(), moved)) / (squared(path).sum() * squared(moved).sum(axis=(0, 1)))
