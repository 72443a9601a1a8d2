"""Finds quarter turns and gain steps that a strong echo hides from their station, by fitting the image again.

`dsisd.diagnostics.chains` finds the plainer cases at the station, with no solve, which `dsisd check` relies on.
"""

import numpy as np

from dsisd.arrays import Array, squared
from dsisd.diagnostics.chains import LEAST_STEP, gain_steps, is_rotated, nearest_quarters, quarter_turns
from dsisd.diagnostics.finding import Finding
from dsisd.methods.common.stacked import StackedChannels

MISFIT = 2.0  # a frame is examined if its residual exceeds this multiple of the noise
MISFIT_LEFT = 0.4  # the share of the misfit that undoing a fault may leave
STANDS_OUT = 1.3  # a stepped antenna's misfit over its station's median
PASSES = 3


def refit_chains(stacked: StackedChannels, known: list[Finding]) -> list[Finding]:
    """Examine the frames that fit badly, and in which no cause is `known` yet."""
    if stacked.backgrounds is None or stacked.node.spectra is None or any(not each.frames for each in known):
        return []
    fit, named = stacked.fit, [frame for each in known for frame in each.frames]
    is_suspect = ~np.isin(stacked.numbers, named) & stacked.heard.all(axis=1) & (fit.floor > MISFIT * fit.noise)
    if not len(frames := np.flatnonzero(is_suspect)):
        return []
    residual = squared(fit.echo[frames] - fit.modelled()[frames]).sum(axis=(1, 3))
    floors, findings = fit.floor / fit.noise, []
    background = np.asarray(stacked.background)[frames]
    gains = ((stacked.echo[0][frames] + background) * background.conj()).sum(axis=(1, 3))
    for name, rows in stacked.antennas.items():
        if rows.stop - rows.start < 3 or not stacked.backgrounds[:, rows].any():
            continue
        quarters = np.ones(residual.shape, np.complex64)
        quarters[:, rows] = nearest_quarters(gains[:, rows])
        if (rotated := is_rotated(quarters)).any():
            trial = stacked.select(frames[rotated]).without_gains(quarters[rotated])
            rotated[rotated] = _removes_misfit(trial, floors[frames[rotated]])
            findings += quarter_turns(name, stacked.numbers[frames[rotated]])
        odd = ~rotated & (residual[:, rows].max(axis=1) > STANDS_OUT * np.median(residual[:, rows], axis=1))
        if odd.any():
            findings += _steps(stacked.select(frames[odd]), name, rows, floors[frames[odd]])
    return findings


def _removes_misfit(trial: StackedChannels, floors: Array) -> Array:
    return trial.fit.floor / trial.fit.noise - 1 < MISFIT_LEFT * (floors - 1)


def _steps(stacked: StackedChannels, name: str, rows: slice, floors: Array) -> list[Finding]:
    """Fit a real gain to each frame's most suspect antenna, and name those whose gain removes the misfit."""
    gains, trial = np.ones((len(floors), sum(stacked.counts))), stacked
    sizes = gains[:, rows]  # a view
    errors, evidence = _gain_errors(stacked, rows)
    suspect = np.arange(len(floors)), evidence.argmax(axis=1)
    for done in range(PASSES):
        errors = _gain_errors(trial, rows)[0] if done else errors
        sizes[suspect] /= (1 - errors[suspect]).clip(0.25, 4)
        trial = stacked.without_gains(gains)
    # Past tenfold either way, the antenna is dead or flipped.
    is_step = (abs(np.log(sizes)) > np.log1p(LEAST_STEP)) & (abs(np.log10(sizes)) < 1)
    return gain_steps(name, stacked.numbers, is_step & _removes_misfit(trial, floors)[:, None], sizes)


def _gain_errors(stacked: StackedChannels, rows: slice) -> tuple[Array, Array]:
    """Return each antenna's relative gain error and the energy that it explains, jointly with any image."""
    fit = stacked.fit
    channel = (fit.echo + fit.weighting.weigh(np.asarray(stacked.background)))[:, :, rows]
    gradient = (channel.conj() * (fit.echo - fit.modelled())[:, :, rows]).real.sum(axis=(1, 3))
    size, banded = squared(channel).sum(axis=(1, 3)), fit.to_bands(channel)
    for spectrum, group in fit.weighting:
        imaged = squared(np.einsum("fqak,qakr->far", banded[group], spectrum.vectors[:, rows].conj()))
        size[group] -= (imaged * fit.kept[group, None]).sum(axis=2)
    size = np.maximum(size, 1e-30)
    return gradient / size, gradient**2 / size
