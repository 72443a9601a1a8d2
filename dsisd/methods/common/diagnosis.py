"""Finds the faults of a capture that have a name: dead or flipped antennas, conjugated samples, a misplaced grid.

It looks at a few frames, which speak for their batch. A fault that the image points to is named only if undoing it
makes the fit far likelier.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dsisd.arrays import Array, adjoint, squared
from dsisd.geometry import LIGHT_SPEED
from dsisd.imaging.fit import EchoFit, mix
from dsisd.imaging.outside import echo_from_outside
from dsisd.imaging.sparse import COARSE
from dsisd.imaging.trust import judge
from dsisd.methods.common.pool import Pool
from dsisd.trust.cures import CONJUGATE, CONJUGATE_BACKGROUND
from dsisd.trust.finding import FRAMES, Finding

EXAMINED = 4  # frames
DEAD_BELOW = 0.01  # of the power at the station's median antenna
EVIDENCE = 10.0  # the gain in log-likelihood, for each frame, that undoing a fault must bring
MOST_UNEXPLAINED = 0.25  # and the share of the echo that may then be left
MOST_FLIPS = 3
MOST_TURNED = 16


def diagnose(pool: Pool) -> list[Finding]:
    heard = np.flatnonzero(pool.heard.all(axis=1))
    if len(heard) == 0:
        return []
    frames, pool = tuple(pool.numbers[pool.heard.any(axis=1)].tolist()), pool.select(heard[:EXAMINED])
    dead = _dead(pool)
    findings = [
        _antenna(pool, row, "dead_antenna", "seems dead: it hears next to nothing. Check its cable.") for row in dead
    ]
    if pool.node.spectra is None or not _is_strained(pool.fit):
        return findings
    return [*findings, *(replace(finding, frames=frames) for finding in _image_faults(pool, dead))]


def _image_faults(pool: Pool, dead: list[int]) -> list[Finding]:
    trials = [*_conjugated(pool), *(() if _may_lie_between_cells(pool) else _turned_stations(pool))]
    if trials and _far_better((best := min(trials, key=lambda trial: trial[1].fit.cost.sum()))[1], pool):
        return [best[0]]
    flipped, pool = _flipped(pool, dead)
    fault = "seems to have its sign flipped. Give it −1 in the station's calibration."
    findings = [_antenna(pool, row, "flipped_antenna", fault) for row in flipped]
    if (source := echo_from_outside(pool.node.model, pool.fit.echo, pool.fit.noise, pool.antennas)) is not None:
        doubt = "; with no background, it may be the direct path" if pool.backgrounds is None else ""
        place = f"x = {source[0]:z.1f} m, y = {source[1]:z.1f} m"
        sentence = (
            f"The image cannot be trusted in {FRAMES}: the echo fits a scene outside the grid better, near"
            f" {place}{doubt}. Widen or move [image]."
        )
        findings.append(Finding("outside_grid", sentence))
    return findings


def _may_lie_between_cells(pool: Pool) -> bool:
    """Whether coarse cells explain the echo. Seen from its nearest cell, a scatterer has a phase at each station."""
    model = pool.node.model
    assert model.grid is not None and model.frequencies is not None
    is_coarse = model.grid.pitch > COARSE * LIGHT_SPEED / model.frequencies.max()
    return is_coarse and _unexplained(pool) <= MOST_UNEXPLAINED


def _antenna(pool: Pool, row: int, code: str, fault: str) -> Finding:
    name, own = next(pair for pair in zip(pool.node.model.names, pool.antennas, strict=True) if row < pair[1].stop)
    antenna = f"Antenna {row - own.start} (counting from 0) of station {name}"
    return Finding(code, f"{antenna} {fault}", subject=antenna)


def _dead(pool: Pool) -> list[int]:
    power = squared(pool.estimate).mean(axis=(0, 1, 3))
    entries = pool.estimate[:, :, 0].size
    rows = []
    for own, noise in zip(pool.antennas, pool.variance.mean(axis=0), strict=True):
        typical = np.median(power[own])
        only_noise = (power[own] < noise * (1 + 4 / np.sqrt(entries))) & (typical > 20 * noise)
        rows += (own.start + np.flatnonzero((power[own] < DEAD_BELOW * typical) | only_noise)).tolist()
    return rows


def _is_strained(fit: EchoFit) -> bool:
    """Whether the fit shows misfit, or needs a scene stronger than the echo suggests."""
    modelled = fit.floor / fit.loading * fit.weighting.power.sum(axis=1)
    strained = (
        (fit.misfit_share > 0) | (fit.outer_floor > fit.noise) | (modelled > 2 * squared(fit.echo).sum(axis=(1, 2, 3)))
    )
    return bool(strained.mean() >= 0.5)


def _unexplained(pool: Pool) -> float:
    verdict = judge(pool.fit)
    return float(np.mean(np.where(verdict.empty, 0, 1 - verdict.explained)))


def _likelier(changed: Pool, pool: Pool) -> bool:
    return bool(np.median(pool.fit.cost - changed.fit.cost) > EVIDENCE)


def _far_better(changed: Pool, pool: Pool) -> bool:
    return _likelier(changed, pool) and _unexplained(changed) <= min(0.6 * _unexplained(pool), MOST_UNEXPLAINED)


def _conjugated(pool: Pool) -> Iterator[tuple[Finding, Pool]]:
    """The pilots' samples are ĥ X, so their conjugates would have given conj(ĥ X) X⁺."""
    pilots = pool.layout.pilots
    turn = (pilots.conj() @ np.linalg.pinv(pilots)).astype(np.complex64)
    estimate = pool.estimate.conj() @ turn
    if squared(estimate).sum() < 0.9 * squared(pool.estimate).sum():
        return  # these pilots do not survive conjugation, so the estimate says nothing of it
    backgrounds = [(pool.backgrounds, CONJUGATE)]
    if pool.backgrounds is not None:  # the same radio may have recorded them
        mirrored = pool.backgrounds.conj()
        backgrounds += [(each, CONJUGATE_BACKGROUND) for each in (mirrored, mirrored @ turn[: len(mirrored)])]
    every = zip(pool.node.model.names, pool.antennas, strict=True) if 1 < len(pool.counts) <= MOST_TURNED else ()
    for name, rows in (("", slice(None)), *every):
        whose = f"station {name}'s" if name else "the"
        sentence = (
            f"Conjugating {whose} samples would fit far better: check the order of I and Q. Set conjugate = true for"
            f" {'that' if name else 'each'} station, and make any background again."
        )
        for each, cure in backgrounds:
            mended = replace(pool, estimate=_with_rows(pool.estimate, estimate, rows))
            if each is not None and pool.backgrounds is not None:
                mended = replace(mended, backgrounds=_with_rows(pool.backgrounds, each, rows))
            yield Finding("swapped_iq", sentence, station=name, cures=(cure,)), mended


def _with_rows(channel: Array, other: Array, antennas: slice) -> Array:
    mixed = channel.copy()
    mixed[..., antennas, :] = other[..., antennas, :]
    return mixed


def _turned_stations(pool: Pool) -> Iterator[tuple[Finding, Pool]]:
    """With no background, nothing has aligned the stations' phases."""
    if pool.backgrounds is None and 1 < len(pool.counts) <= MOST_TURNED:
        for name, own in zip(pool.node.model.names, pool.antennas, strict=True):
            for turn in (1j, -1, -1j):
                estimate = pool.estimate.copy()
                estimate[:, :, own] *= turn
                sentence = (
                    f"The phase of station {name} disagrees with the others', and with no background it stays so."
                )
                yield (
                    Finding("station_phase", f"{sentence} Make one with `dsisd calibrate`.", subject=name),
                    replace(pool, estimate=estimate),
                )


def _flipped(pool: Pool, dead: list[int]) -> tuple[list[int], Pool]:
    """The flipped antennas, and the pool with them put right."""
    rows: list[int] = []
    if pool.background is not None:
        # Against a background, a flip shows directly.
        whole = pool.echo[0] + pool.background
        rows = [row for row in np.flatnonzero(_agreement(whole, pool.background) < -0.5).tolist() if row not in dead]
        pool = _negated(pool, rows, background_too=False)
    more, mended = [], pool
    for _ in range(MOST_FLIPS + 1):
        agreement = _agreement(mended.fit.in_band, _predicted_by_others(mended.fit))
        agreement[dead] = 1
        suspects = [row for row in np.argsort(agreement)[:3].tolist() if agreement[row] < 0.3]
        trials = [(row, _negated(mended, [row], background_too=True)) for row in suspects]
        best = min(trials, key=lambda trial: trial[1].fit.cost.sum(), default=None)
        if best is None or not _likelier(best[1], mended):
            break
        more.append(best[0])
        mended = best[1]
    # Many flips that only help in part are chains with no calibration.
    if 0 < len(more) <= MOST_FLIPS and _far_better(mended, pool):
        return sorted({*rows, *more}), mended
    return rows, pool


def _agreement(first: Array, second: Array) -> Array:
    """Each antenna's correlation coefficient, from −1 to 1."""
    sizes = np.sqrt(squared(first).sum(axis=(0, 1, 3), dtype=float) * squared(second).sum(axis=(0, 1, 3)))
    return (first * second.conj()).real.sum(axis=(0, 1, 3)) / np.maximum(sizes, 1e-30)


def _predicted_by_others(fit: EchoFit) -> Array:
    """What the fit would expect at each antenna had it been left out, shaped like `fit.in_band`."""
    left = fit.in_band - mix(adjoint(fit.weighting.spectra.basis.mixing), fit.modelled())
    predicted = np.empty_like(left)
    for frame, halvings in enumerate(fit.weighting.halvings.tolist()):
        vectors = fit.weighting.spectra.at(tuple(halvings)).vectors.swapaxes(0, 1)
        blocks = vectors.reshape(len(vectors), -1, vectors.shape[-1])
        unexplained = (1 + 1e-6) * np.eye(blocks.shape[1]) - (blocks * fit.kept[frame]) @ adjoint(blocks)
        errors = np.linalg.solve(unexplained, left[frame].swapaxes(0, 1).reshape(len(blocks), -1, 1))
        predicted[frame] = fit.in_band[frame] - errors.reshape(vectors.shape[:-1]).swapaxes(0, 1)
    return predicted


def _negated(pool: Pool, rows: list[int], background_too: bool) -> Pool:
    if not rows:
        return pool
    signs = np.ones((pool.estimate.shape[2], 1), np.float32)
    signs[rows] = -1
    backgrounds = pool.backgrounds * signs if background_too and pool.backgrounds is not None else pool.backgrounds
    return replace(pool, estimate=pool.estimate * signs, backgrounds=backgrounds)
