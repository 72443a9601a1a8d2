"""Checks on the geometry, which need no frames."""

import numpy as np

from dsisd.arrays import Array, squared
from dsisd.diagnostics.evidence import Site
from dsisd.diagnostics.finding import Cure, Finding
from dsisd.geometry import LIGHT_SPEED, distances, path_matrix
from dsisd.model import Grid, Model
from dsisd.phy.delay import best_delays, tone_offsets

SPACING = (0.01, 50.0)  # wavelengths between neighbouring antennas
FAR_APART = 2.0  # metres; sparse arrays at millimetre waves are wide in wavelengths alone
NEAR = 10  # a distributed array has an antenna within this multiple of the scene's size
COARSEST = 10  # wavelengths between cells
USUAL_CARRIER = 2.4e9
FREQUENCY_UNITS = {"GHz": 1e9, "MHz": 1e6, "kHz": 1e3}
LENGTH_UNITS = {"millimetres": 1e3, "centimetres": 1e2}
REACH, STEP, MOVED = 0.4, 0.02, 0.06  # metres: the search's reach and step, and the least shift that is reported


def _spacings(antennas: Array | None) -> Array:
    """The distance from each antenna to its nearest neighbour in the same array."""
    if antennas is None or len(antennas) < 2:
        return np.zeros(0)
    return np.sort(distances(antennas, antennas), axis=1)[:, 1]


def wrong_units(site: Site) -> list[Finding]:
    model = site.model
    if model.grid is None or model.frequencies is None:
        return []
    arrays = {f"station {each.name}: antennas": each.antennas for each in model.stations}
    arrays["user.antennas"] = model.user
    highest, gaps = float(model.frequencies.max()), np.concatenate([_spacings(each) for each in arrays.values()])
    wavelength, spacing = LIGHT_SPEED / highest, float(np.median(gaps)) if len(gaps) else 0.0
    if highest < 1e5 or 0 < spacing < SPACING[0] * wavelength:
        likely = LIGHT_SPEED / (2 * spacing) if spacing else USUAL_CARRIER
        unit, factor = _nearest(FREQUENCY_UNITS, likely / highest)
        sentence = (
            f"signal.frequencies_hz reaches only {highest:g} Hz, whose wavelength of {wavelength:,.0f} m these antennas"
            f" cannot image with. Give the frequencies in hertz: {highest:g} {unit} is {highest * factor:.0f}."
        )
        return [Finding("ghz", sentence, cures=(Cure.of("signal.frequencies_hz", highest * factor),))]
    for key, antennas in arrays.items():
        spacing = float(np.median(gaps)) if len(gaps := _spacings(antennas)) else 0.0
        is_wide = spacing > max(SPACING[1] * wavelength, FAR_APART)
        if antennas is not None and is_wide and not _surrounds(antennas, model.grid, wavelength):
            unit, factor = _nearest(LENGTH_UNITS, 2 * spacing / wavelength)
            sentence = (
                f"{key} are {spacing:.3g} m apart, or {spacing / wavelength:,.0f} wavelengths, so their positions seem"
                f" to be in {unit}. Give all positions in metres: divided by {factor:g}, these are"
                f" {spacing / factor:.3g} m apart."
            )
            return [Finding("millimetres", sentence, cures=(Cure.of(key, (antennas / factor).tolist()),))]
    return []


def _nearest(units: dict[str, float], factor: float) -> tuple[str, float]:
    return min(units.items(), key=lambda unit: abs(np.log(unit[1] / factor)))


def _surrounds(antennas: Array, grid: Grid, wavelength: float) -> bool:
    """Whether widely spaced antennas make sense as a distributed array: they are near a scene whose cells are fine."""
    corners = grid.points if grid.points is not None else grid.positions(np.array([0, grid.cells - 1]))
    size = np.linalg.norm(np.ptp(corners, axis=0))
    is_near = distances(antennas, corners).min() < NEAR * max(float(size), 1.0)
    return bool(is_near and grid.pitch < COARSEST * wavelength)


def moved_user(site: Site) -> list[Finding]:
    """Check the user's position by the angles of the direct path, which is most of each background."""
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
    direct_phase = np.exp(1j * np.angle(path_matrix(antennas, user, middle)[0]))
    path = np.tensordot(np.exp(1j * delay * offsets), seen, 1) * direct_phase
    moved = np.stack([path_matrix(antennas, each + shifts, middle)[0] for each in user], axis=1)
    return squared(np.tensordot(path.conj(), moved)) / (squared(path).sum() * squared(moved).sum(axis=(0, 1)))
