"""Faulty receive chains that a strong echo hides from their own station, found by fitting the image again."""

from dataclasses import replace

import numpy as np

from dsisd.arrays import Array, adjoint, squared
from dsisd.diagnostics.chains import LEAST_STEP, gain_step, nearest_quarters, quarter_turns
from dsisd.diagnostics.finding import Finding
from dsisd.imaging.fit import mix
from dsisd.methods.common.stacked import StackedChannels

MISFIT = 2.0  # times the noise
MENDED = 0.4  # the share of the misfit that undoing a fault may leave
STANDS_OUT = 1.3  # a stepped antenna's misfit over its station's median
PASSES = 3


def refit_chains(stacked: StackedChannels, known: list[Finding]) -> list[Finding]:
    """In the frames that show misfit, and in which no cause is `known` yet."""
    if stacked.backgrounds is None or stacked.node.spectra is None or any(not each.frames for each in known):
        return []
    open_frames = ~np.isin(stacked.numbers, [frame for each in known for frame in each.frames]) & stacked.heard.all(
        axis=1
    )
    if not len(frames := np.flatnonzero(open_frames & (stacked.fit.floor > MISFIT * stacked.fit.noise))):
        return []
    left = squared(stacked.fit.echo[frames] - stacked.fit.modelled()[frames]).sum(axis=(1, 3))
    floors, findings = stacked.fit.floor / stacked.fit.noise, []
    background = np.asarray(stacked.background)[frames]
    seen = ((stacked.echo[0][frames] + background) * background.conj()).sum(axis=(1, 3))
    for name, own in zip(stacked.node.model.names, stacked.antennas, strict=True):
        if own.stop - own.start < 3 or not stacked.backgrounds[:, own].any():
            continue
        turns = np.ones(left.shape, np.complex64)
        turns[:, own] = nearest_quarters(seen[:, own])
        turned = (turns.imag != 0).any(axis=1) | ((turns != 1).sum(axis=1) > 1)
        if turned.any():
            trial = _undone(stacked.select(frames[turned]), turns[turned])
            turned[turned] = _is_mended(trial, floors[frames[turned]])
            findings += quarter_turns(name, stacked.numbers[frames[turned]])
        odd = ~turned & (left[:, own].max(axis=1) > STANDS_OUT * np.median(left[:, own], axis=1))
        if odd.any():
            findings += _steps(stacked.select(frames[odd]), name, own, floors[frames[odd]])
    return findings


def _undone(stacked: StackedChannels, gains: Array) -> StackedChannels:
    return replace(stacked, estimate=stacked.estimate / gains.astype(np.complex64)[:, None, :, None])


def _is_mended(trial: StackedChannels, floors: Array) -> Array:
    return trial.fit.floor / trial.fit.noise - 1 < MENDED * (floors - 1)


def _steps(stacked: StackedChannels, name: str, own: slice, floors: Array) -> list[Finding]:
    frames = np.arange(len(floors))
    gains, trial = np.ones((len(frames), sum(stacked.counts))), stacked
    errors, evidence = _gain_errors(stacked, own)
    antennas = evidence.argmax(axis=1)
    for done in range(PASSES):
        errors = _gain_errors(trial, own)[0] if done else errors
        gains[frames, own.start + antennas] /= (1 - errors[frames, antennas]).clip(0.25, 4)
        trial = _undone(stacked, gains)
    sizes = gains[frames, own.start + antennas]
    # Past tenfold either way, the antenna is dead or flipped.
    stepped = _is_mended(trial, floors) & (abs(np.log(sizes)) > np.log1p(LEAST_STEP)) & (abs(np.log10(sizes)) < 1)
    return [
        gain_step(name, antenna, stacked.numbers[chosen], sizes[chosen])
        for antenna in np.unique(antennas[stepped]).tolist()
        for chosen in [stepped & (antennas == antenna)]
    ]


def _gain_errors(stacked: StackedChannels, own: slice) -> tuple[Array, Array]:
    """The share of each antenna's channel that is best taken off it, allowing for any image, and what that gains."""
    fit, spectra = stacked.fit, stacked.fit.weighting.spectra
    channel = (fit.echo + fit.weighting.weigh(np.asarray(stacked.background)))[:, :, own]
    pull = (channel.conj() * (fit.echo - fit.modelled())[:, :, own]).real.sum(axis=(1, 3))
    size, banded = squared(channel).sum(axis=(1, 3)), mix(adjoint(spectra.basis.mixing), channel)
    for spectrum, group in fit.weighting:
        imaged = squared(np.einsum("fqak,qakr->far", banded[group], spectrum.vectors[:, own].conj()))
        size[group] -= (imaged * fit.kept[group, None]).sum(axis=2)
    size = np.maximum(size, 1e-30)
    return pull / size, pull**2 / size
