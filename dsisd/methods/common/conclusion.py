"""The root's last step in every method: from the pooled estimates to the image's coefficients and their verdict."""

from dataclasses import replace

import numpy as np

from dsisd.arrays import Array, each, energy
from dsisd.imaging.fit import EchoFit, fit_echo
from dsisd.imaging.trust import judge
from dsisd.methods.common.chain_refit import refit_chains
from dsisd.methods.common.diagnosis import diagnose, has_clear_misfit
from dsisd.methods.common.pool import Pool
from dsisd.methods.common.relay import Relay
from dsisd.protocol.messages import Signal, StationChannel
from dsisd.protocol.solution import Assurance, Decoding, Imaging, Solution
from dsisd.trust.evidence import Decoded, Imaged, Review, Site
from dsisd.trust.finding import Finding
from dsisd.trust.outcome import COARSE, too_few_bits
from dsisd.trust.table import cause_of, examine
from dsisd.trust.verdict import doubtful_symbols

FAINT_ECHO = 0.02  # of a room's power: what a person adds


def image_fit(pool: Pool) -> EchoFit:
    """The fit that is drawn: of frames averaged if that is asked for, and with the user's ridge if there is one.

    The frame's energy turns μ in Σ‖Y − HX‖² + μ‖f‖² into the loading r on ĥ.
    """
    settings, spectra = pool.node.settings, pool.node.spectra
    assert spectra is not None
    fit = pool.fit
    if settings.average > 1:
        (echo, variance), heard = pool.echo, pool.heard
        _, group, members = np.unique(pool.numbers // settings.average, return_inverse=True, return_counts=True)
        counts = pool.averaged(heard.astype(float), np.ones_like(heard)) * members[group, None]
        antennas = np.broadcast_to(np.repeat(heard, pool.counts, axis=1)[:, None], echo.shape[:3])
        fit = fit_echo(spectra, pool.averaged(echo, antennas), pool.averaged(variance, heard) / np.maximum(counts, 1))
    if settings.ridge is not None:
        fit = replace(
            fit, loading=np.full(len(pool.numbers), settings.ridge / spectra.basis.unit**2 / pool.layout.energy)
        )
    return fit


def describe_image(pool: Pool, fit: EchoFit, coefficients: Array) -> Imaging:
    """`coefficients` are in the pool's scale; the result's are in the samples' unit."""
    unit = fit.weighting.spectra.basis.unit
    units = pool.scale / unit
    verdict, sparse = judge(fit), pool.node.imager.image(fit, units)
    gain, delay = (None, None) if pool.alignment is None else (pool.alignment.gain, pool.alignment.delay)
    return Imaging(
        coefficients=(coefficients * units[:, None]).astype(np.complex64),
        ridge=fit.loading,
        levels=fit.weighting.halvings,
        penalty=fit.loading * pool.layout.energy * unit**2,
        explained=verdict.explained * (1 if sparse is None or sparse.explained is None else sparse.explained),
        doubt=verdict.doubt,
        empty=verdict.empty,
        gain=gain,
        delay=delay,
        sparse=sparse,
    )


def conclude(
    relay: Relay,
    decoding: Decoding | None,
    review: Review | None,
    imaging: Imaging | None,
    distance: Array | None = None,
) -> Solution:
    """An iterative method gives the `distance` of its images from those that it converges to, as `Imaged` has it."""
    pool, opening, assurance = relay.pool, relay.opening, None
    site = pool.node.once("site", lambda: _site_findings(pool))
    findings = [*opening.findings, *site, *(diagnose(pool) if relay.batch.diagnose else ())]
    if review is not None:
        review = replace(review, misfit=review.misfit | opening.contested)
        assurance = Assurance(review.expected.astype(np.float32), review.misfit, opening.left_out)
        doubtful = doubtful_symbols(review.expected, review.misfit) & pool.heard.max(axis=1)
        snr_db = 10 * np.log10(np.maximum((1 / pool.noise - 1).max(axis=1), 1e-3))
        findings += examine(Decoded(pool.node.model, pool.numbers, review, doubtful, opening.pool.whitened, snr_db))
    frames, bits = len(pool.numbers), pool.node.settings.bits
    if imaging is not None:
        findings += refit_chains(pool, [each for each in opening.findings if cause_of(each.code).spoils])
        sparse, fit = imaging.sparse, (imaging.explained, imaging.doubt, imaging.empty)
        unlisted = np.zeros(frames) if sparse is None or sparse.unlisted is None else sparse.unlisted
        distance = np.zeros(frames) if distance is None or sparse is not None else distance
        findings += examine(Imaged(pool.numbers, *fit, bits, _coarseness(pool), unlisted, distance))
    elif pool.node.model.learns_background and bits is not None:
        error = (pool.variance * pool.heard).sum(axis=1) / np.maximum(pool.heard.sum(axis=1), 1)
        lost = (_coarseness(pool) > COARSE) & (error * pool.estimate[0].size > FAINT_ECHO * energy(pool.estimate))
        findings += too_few_bits(bits, pool.numbers[lost])
    channels, misfit = _kept_channels(pool), has_clear_misfit(pool)
    return Solution(pool.rms, pool.noise, decoding, imaging, channels, assurance, tuple(findings), has_misfit=misfit)


def _coarseness(pool: Pool) -> Array:
    unquantised = pool.noise * (pool.rms / pool.scale[:, None]) ** 2 / pool.layout.energy
    return np.where(pool.heard, pool.variance / np.where(pool.heard, unquantised, 1), 0).max(axis=1)


def _site_findings(pool: Pool) -> list[Finding]:
    model, backgrounds = pool.node.model, pool.backgrounds
    parts = () if backgrounds is None else zip(model.names, (backgrounds[:, own] for own in pool.antennas), strict=True)
    return examine(Site(model, {name: part for name, part in parts if part.any()}))


def _kept_channels(pool: Pool) -> tuple[StationChannel, ...]:
    if not pool.node.settings.keep_channels:
        return ()
    estimates, owners = (
        pool.imaged * each(pool.scale, pool.imaged),
        zip(pool.node.model.names, pool.antennas, strict=True),
    )
    return tuple(StationChannel(name, Signal(estimates[:, :, own])) for name, own in owners)
