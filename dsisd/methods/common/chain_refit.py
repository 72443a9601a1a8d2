"""Faulty receive chains that a strong echo hides from their own station, found by fitting the image again."""

from dataclasses import replace

import numpy as np

from dsisd.arrays import Array, adjoint, squared
from dsisd.imaging.fit import mix
from dsisd.methods.common.pool import Pool
from dsisd.trust.chains import LEAST_STEP, gain_step, nearest_quarters, quarter_turns
from dsisd.trust.finding import Finding

MISFIT = 2.0  # times the noise
MENDED = 0.4  # the share of the misfit that undoing a fault may leave
STANDS_OUT = 1.3  # a stepped antenna's misfit over its station's median
PASSES = 3


def refit_chains(pool: Pool, known: list[Finding]) -> list[Finding]:
    """In the frames that show misfit, and in which no cause is `known` yet."""
    if pool.backgrounds is None or pool.node.spectra is None or any(not each.frames for each in known):
        return []
    open_frames = ~np.isin(pool.numbers, [frame for each in known for frame in each.frames]) & pool.heard.all(axis=1)
    if not len(frames := np.flatnonzero(open_frames & (pool.fit.floor > MISFIT * pool.fit.noise))):
        return []
    left = squared(pool.fit.echo[frames] - pool.fit.modelled()[frames]).sum(axis=(1, 3))
    floors, findings = pool.fit.floor / pool.fit.noise, []
    background = np.asarray(pool.background)[frames]
    seen = ((pool.echo[0][frames] + background) * background.conj()).sum(axis=(1, 3))
    for name, own in zip(pool.node.model.names, pool.antennas, strict=True):
        if own.stop - own.start < 3 or not pool.backgrounds[:, own].any():
            continue
        turns = np.ones(left.shape, np.complex64)
        turns[:, own] = nearest_quarters(seen[:, own])
        turned = (turns.imag != 0).any(axis=1) | ((turns != 1).sum(axis=1) > 1)
        if turned.any():
            trial = _undone(pool.select(frames[turned]), turns[turned])
            turned[turned] = _is_mended(trial, floors[frames[turned]])
            findings += quarter_turns(name, pool.numbers[frames[turned]])
        odd = ~turned & (left[:, own].max(axis=1) > STANDS_OUT * np.median(left[:, own], axis=1))
        if odd.any():
            findings += _steps(pool.select(frames[odd]), name, own, floors[frames[odd]])
    return findings


def _undone(pool: Pool, gains: Array) -> Pool:
    return replace(pool, estimate=pool.estimate / gains.astype(np.complex64)[:, None, :, None])


def _is_mended(trial: Pool, floors: Array) -> Array:
    return trial.fit.floor / trial.fit.noise - 1 < MENDED * (floors - 1)


def _steps(pool: Pool, name: str, own: slice, floors: Array) -> list[Finding]:
    frames = np.arange(len(floors))
    gains, trial = np.ones((len(frames), sum(pool.counts))), pool
    errors, evidence = _gain_errors(pool, own)
    antennas = evidence.argmax(axis=1)
    for done in range(PASSES):
        errors = _gain_errors(trial, own)[0] if done else errors
        gains[frames, own.start + antennas] /= (1 - errors[frames, antennas]).clip(0.25, 4)
        trial = _undone(pool, gains)
    sizes = gains[frames, own.start + antennas]
    # Past tenfold either way, the antenna is dead or flipped.
    stepped = _is_mended(trial, floors) & (abs(np.log(sizes)) > np.log1p(LEAST_STEP)) & (abs(np.log10(sizes)) < 1)
    return [
        gain_step(name, antenna, pool.numbers[chosen], sizes[chosen])
        for antenna in np.unique(antennas[stepped]).tolist()
        for chosen in [stepped & (antennas == antenna)]
    ]


def _gain_errors(pool: Pool, own: slice) -> tuple[Array, Array]:
    """The share of each antenna's channel that is best taken off it, allowing for any image, and what that gains."""
    fit, spectra = pool.fit, pool.fit.weighting.spectra
    channel = (fit.echo + fit.weighting.weigh(np.asarray(pool.background)))[:, :, own]
    pull = (channel.conj() * (fit.echo - fit.modelled())[:, :, own]).real.sum(axis=(1, 3))
    size, banded = squared(channel).sum(axis=(1, 3)), mix(adjoint(spectra.basis.mixing), channel)
    for spectrum, group in fit.weighting:
        imaged = squared(np.einsum("fqak,qakr->far", banded[group], spectrum.vectors[:, own].conj()))
        size[group] -= (imaged * fit.kept[group, None]).sum(axis=2)
    size = np.maximum(size, 1e-30)
    return pull / size, pull**2 / size
