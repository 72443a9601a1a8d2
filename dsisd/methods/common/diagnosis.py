"""Finds the faults of a capture that have a name: dead or flipped antennas, conjugated samples, a misplaced grid.

It searches a few of the frames that fit badly, and then tries what it has found on the whole batch. A fault that the
image points to is named only if undoing it makes the fit far likelier.

Swapped I and Q are found here only where a conjugated station still receives valid pilots, or gives channel estimates.
Otherwise its channel estimate is useless, and the station or its waveform finds the fault from the pilots.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from dsisd.arrays import Array, adjoint, squared
from dsisd.diagnostics.cures import CONJUGATE, CONJUGATE_BACKGROUND, conjugation
from dsisd.diagnostics.finding import FRAMES, Finding, found_in
from dsisd.geometry import LIGHT_SPEED
from dsisd.imaging.fit import EchoFit
from dsisd.imaging.outside import echo_from_outside, fits_outside
from dsisd.imaging.sparse import COARSE
from dsisd.imaging.verdict import judge
from dsisd.methods.common.stacked import StackedChannels

EXAMINED = 4  # frames that are searched for a fault
CLEAR_MISFIT = 3.0  # Noise and coarse cells keep `misfit_ratio` under about half of this.
LEAST_MISFIT_SHARE = 0.1  # A milder misfit is examined only if this share of the frames has it.
DEAD_BELOW = 0.01  # an antenna is dead below this share of the power at its station's median antenna
EVIDENCE = 10.0  # the gain in log-likelihood, for each frame, that undoing a fault must bring
MOST_UNEXPLAINED = 0.25  # the share of the echo that may be left once a fault is undone
MOST_FLIPS = 3
MOST_STATIONS = 16  # beyond this, stations are not tried one by one

Correction = Callable[[StackedChannels], StackedChannels]  # undoes a fault


def diagnose(stacked: StackedChannels) -> list[Finding]:
    heard = np.flatnonzero(stacked.heard.all(axis=1))
    if len(heard) == 0:
        return []
    some, dead, findings = heard[:EXAMINED], list[int](), list[Finding]()
    for (name, rows), variance in zip(stacked.antennas.items(), stacked.variance[some].T, strict=True):
        found = dead_antennas(name, stacked.estimate[some, :, rows], variance)
        dead += [rows.start + antenna for antenna in found]
        findings += found.values()
    if stacked.node.spectra is None:
        return findings
    ratio = stacked.fit.misfit_ratio[heard]
    if not len(suspects := heard[ratio > CLEAR_MISFIT]):
        suspects = heard[ratio > 1]
        if len(suspects) < max(min(2, len(heard) / 2), LEAST_MISFIT_SHARE * len(heard)):
            return findings
    spread = np.unique(np.linspace(0, len(suspects) - 1, EXAMINED).round().astype(int))
    return [*findings, *_image_faults(stacked, stacked.select(suspects[spread]), dead)]


def has_clear_misfit(stacked: StackedChannels) -> bool:
    """Whether some frame fits so badly that `diagnose` is worth its time."""
    if stacked.node.spectra is None:
        return False
    return bool((stacked.fit.misfit_ratio[stacked.heard.all(axis=1)] > CLEAR_MISFIT).any())


def _image_faults(stacked: StackedChannels, sample: StackedChannels, dead: list[int]) -> list[Finding]:
    faults = [*_conjugated(sample), *(() if _may_lie_between_cells(sample) else _rotated_stations(sample))]
    if faults:
        trials = ((finding, correct, correct(sample)) for finding, correct in faults)
        finding, correct, corrected = min(trials, key=lambda trial: trial[2].fit.cost.sum())
        if _far_better(corrected, sample):
            return [replace(finding, frames=_frames_with(correct, stacked))]
    flipped, correct = _flipped(sample, dead)
    fault = "seems to have its sign flipped. Give it −1 in the station's calibration."
    frames = _frames_with(correct, stacked) if flipped else ()
    findings = [replace(_antenna(stacked, row, "flipped_antenna", fault), frames=frames) for row in flipped if frames]
    return findings + _outside_grid(stacked, correct(sample))


def _frames_with(correct: Correction, stacked: StackedChannels) -> tuple[int, ...]:
    """Return the frames with a fault. A frame is cleared only if it fits as it is, and the correction harms it."""
    is_cleared = (stacked.fit.misfit_ratio <= CLEAR_MISFIT) & (correct(stacked).fit.cost - stacked.fit.cost > EVIDENCE)
    return tuple(stacked.numbers[stacked.heard.any(axis=1) & ~is_cleared].tolist())


def _outside_grid(stacked: StackedChannels, sample: StackedChannels) -> list[Finding]:
    model, fit = stacked.node.model, stacked.fit
    if (source := echo_from_outside(model, sample.fit.echo, sample.fit.noise)) is None:
        return []
    caveat = "; with no background, it may be the direct path" if stacked.backgrounds is None else ""
    place = f"x = {source[0]:z.1f} m, y = {source[1]:z.1f} m"
    sentence = (
        f"The image cannot be trusted in {FRAMES}: the echo fits a scene outside the grid better, near"
        f" {place}{caveat}. Widen or move [image]."
    )
    outside = fit.misfit_ratio > CLEAR_MISFIT
    outside[~outside] = fits_outside(model, fit.echo[~outside])
    return found_in(stacked.numbers[outside & stacked.heard.any(axis=1)], "outside_grid", sentence)


def _may_lie_between_cells(stacked: StackedChannels) -> bool:
    """Whether coarse cells explain the echo. Seen from its nearest cell, a scatterer has a phase at each station."""
    model = stacked.node.model
    assert model.grid is not None and model.frequencies is not None
    is_coarse = model.grid.pitch > COARSE * LIGHT_SPEED / model.frequencies.max()
    return is_coarse and _unexplained(stacked) <= MOST_UNEXPLAINED


def _antenna(stacked: StackedChannels, row: int, code: str, fault: str) -> Finding:
    name, rows = next((name, rows) for name, rows in stacked.antennas.items() if row < rows.stop)
    return _at_antenna(name, row - rows.start, code, fault)


def _at_antenna(name: str, number: int, code: str, fault: str) -> Finding:
    antenna = f"Antenna {number} (counting from 0) of station {name}"
    return Finding(code, f"{antenna} {fault}", subject=antenna)


def dead_antennas(name: str, estimate: Array, variance: Array) -> dict[int, Finding]:
    """Findings by antenna, from a few of one station's estimates and their `variance`, (frames,)."""
    power, noise = squared(estimate).mean(axis=(0, 1, 3)), variance.mean()
    typical = np.median(power)
    only_noise = (power < noise * (1 + 4 / np.sqrt(estimate[:, :, 0].size))) & (typical > 20 * noise)
    dead = np.flatnonzero((power < DEAD_BELOW * typical) | only_noise).tolist()
    fault = "seems dead: it hears next to nothing. Check its cable."
    return {antenna: _at_antenna(name, antenna, "dead_antenna", fault) for antenna in dead}


def _unexplained(stacked: StackedChannels) -> float:
    verdict = judge(stacked.fit)
    return float(np.mean(np.where(verdict.empty, 0, 1 - verdict.explained)))


def _likelier(changed: StackedChannels, stacked: StackedChannels) -> bool:
    return bool(np.median(stacked.fit.cost - changed.fit.cost) > EVIDENCE)


def _far_better(changed: StackedChannels, stacked: StackedChannels) -> bool:
    return _likelier(changed, stacked) and _unexplained(changed) <= min(0.6 * _unexplained(stacked), MOST_UNEXPLAINED)


def _conjugated(stacked: StackedChannels) -> Iterator[tuple[Finding, Correction]]:
    """Yield trials for swapped I and Q. The pilots' samples are ĥ X, so their conjugates give conj(ĥ X) X⁺."""
    model, pilots = stacked.node.model, stacked.layout.pilots
    mapping = (pilots.conj() @ np.linalg.pinv(pilots)).astype(np.complex64)
    if squared(stacked.estimate.conj() @ mapping).sum() < 0.9 * squared(stacked.estimate).sum():
        return  # these pilots do not survive conjugation, so the estimate says nothing of it
    every = stacked.antennas.items() if 1 < len(stacked.counts) <= MOST_STATIONS else ()
    for name, rows in (("", slice(None)), *every):
        whose, cure = f"station {name}'s" if name else "the", conjugation(model, name)
        sentence = (
            f"Conjugating {whose} samples would fit far better in {FRAMES}: check the order of I and Q. Set conjugate ="
            f" {cure.value} for {'that' if name else 'each'} station, and make any background again."
        )
        finding = Finding("swapped_iq", sentence, station=name, cures=(cure,))
        correct = partial(_conjugate, rows, mapping)
        yield finding, partial(correct, None)
        if stacked.backgrounds is not None:  # the same radio may have recorded the background
            finding = replace(finding, cures=(CONJUGATE_BACKGROUND,) if cure == CONJUGATE else ())
            swapped = stacked.backgrounds.conj()
            yield from ((finding, partial(correct, each)) for each in (swapped, swapped @ mapping[: len(swapped)]))


def _conjugate(antennas: slice, mapping: Array, backgrounds: Array | None, stacked: StackedChannels) -> StackedChannels:
    stacked = replace(stacked, estimate=_with_rows(stacked.estimate, stacked.estimate.conj() @ mapping, antennas))
    if backgrounds is None or stacked.backgrounds is None:
        return stacked
    return replace(stacked, backgrounds=_with_rows(stacked.backgrounds, backgrounds, antennas))


def _with_rows(channel: Array, other: Array, antennas: slice) -> Array:
    mixed = channel.copy()
    mixed[..., antennas, :] = other[..., antennas, :]
    return mixed


def _rotated_stations(stacked: StackedChannels) -> Iterator[tuple[Finding, Correction]]:
    """Yield trials of each station's phase, which nothing has aligned if there is no background."""
    if stacked.backgrounds is None and 1 < len(stacked.counts) <= MOST_STATIONS:
        for name, rows in stacked.antennas.items():
            sentence = (
                f"The phase of station {name} disagrees with the others', and with no background it stays so. Make one"
                " with `dsisd calibrate`."
            )
            for phase in (1j, -1, -1j):
                yield Finding("station_phase", sentence, subject=name), _dividing(stacked, rows, 1 / phase)


def _dividing(stacked: StackedChannels, rows: slice | list[int], gain: complex, background: bool = False) -> Correction:
    """The correction for one `gain` at these antennas, which may be in the `background` too."""
    gains = np.ones(sum(stacked.counts), complex)
    gains[rows] = gain
    return lambda channels: channels.without_gains(gains, background) if (gains != 1).any() else channels


def _flipped(stacked: StackedChannels, dead: list[int]) -> tuple[list[int], Correction]:
    """Return the rows of the antennas whose sign is flipped, and their correction."""
    rows: list[int] = []
    if stacked.background is not None:
        # Against a background, a flip shows directly.
        opposed = _correlations(stacked.echo[0] + stacked.background, stacked.background) < -0.5
        rows = [row for row in np.flatnonzero(opposed).tolist() if row not in dead]
    negate = _dividing(stacked, rows, -1)
    stacked = negate(stacked)
    more: list[int] = []
    corrected = stacked
    for _ in range(MOST_FLIPS + 1):
        correlations = _correlations(corrected.fit.in_band, _predicted_by_others(corrected.fit))
        correlations[dead] = 1
        suspects = [row for row in np.argsort(correlations)[:3].tolist() if correlations[row] < 0.3]
        trials = [(row, _dividing(stacked, [row], -1, background=True)(corrected)) for row in suspects]
        best = min(trials, key=lambda trial: trial[1].fit.cost.sum(), default=None)
        if best is None or not _likelier(best[1], corrected):
            break
        more.append(best[0])
        corrected = best[1]
    # Many flips that each help a little point to uncalibrated chains, and are not reported.
    if not (0 < len(more) <= MOST_FLIPS and _far_better(corrected, stacked)):
        more = []
    negate_more = _dividing(stacked, more, -1, background=True)
    return sorted({*rows, *more}), lambda channels: negate_more(negate(channels))


def _correlations(first: Array, second: Array) -> Array:
    """Each antenna's correlation coefficient, from −1 to 1."""
    sizes = np.sqrt(squared(first).sum(axis=(0, 1, 3), dtype=float) * squared(second).sum(axis=(0, 1, 3)))
    return (first * second.conj()).real.sum(axis=(0, 1, 3)) / np.maximum(sizes, 1e-30)


def _predicted_by_others(fit: EchoFit) -> Array:
    """What the fit would expect at each antenna had it been left out, shaped like `fit.in_band`."""
    residual = fit.in_band - fit.to_bands(fit.modelled())
    predicted = np.empty_like(residual)
    for frame in range(len(residual)):
        vectors = fit.weighting.spectra.at(fit.weighting.pattern(frame)).vectors.swapaxes(0, 1)
        blocks = vectors.reshape(len(vectors), -1, vectors.shape[-1])
        unexplained = (1 + 1e-6) * np.eye(blocks.shape[1]) - (blocks * fit.kept[frame]) @ adjoint(blocks)
        errors = np.linalg.solve(unexplained, residual[frame].swapaxes(0, 1).reshape(len(blocks), -1, 1))
        predicted[frame] = fit.in_band[frame] - errors.reshape(vectors.shape[:-1]).swapaxes(0, 1)
    return predicted
