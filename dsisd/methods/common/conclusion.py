"""The root's last step in every method: from the stacked channel estimates to the image and its verdict."""

from dataclasses import replace

import numpy as np

from dsisd.arrays import Array, each
from dsisd.diagnostics.evidence import Detected, Imaged, Review, Site
from dsisd.diagnostics.finding import Finding
from dsisd.diagnostics.table import cause_of, examine
from dsisd.diagnostics.verdict import unreliable_symbols
from dsisd.imaging.fit import EchoFit, fit_echo
from dsisd.imaging.verdict import judge
from dsisd.methods.common.chain_refit import refit_chains
from dsisd.methods.common.diagnosis import diagnose, has_clear_misfit
from dsisd.methods.common.reduction import TreeReduction
from dsisd.methods.common.stacked import StackedChannels
from dsisd.phy.codec import Signal
from dsisd.protocol.messages import StationChannel
from dsisd.protocol.solution import Decoding, Imaging, Reliability, Solution


def image_fit(stacked: StackedChannels) -> EchoFit:
    """Return the fit for the image, which allows for --average and --ridge.

    The frame's energy turns μ in Σ‖Y − HX‖² + μ‖f‖² into the loading r on ĥ.
    """
    settings, spectra = stacked.node.settings, stacked.node.spectra
    assert spectra is not None
    fit = stacked.fit
    if settings.average > 1:
        (echo, variance), heard = stacked.echo, stacked.heard
        _, group, members = np.unique(stacked.numbers // settings.average, return_inverse=True, return_counts=True)
        counts = stacked.averaged(heard.astype(float), np.ones_like(heard)) * members[group, None]
        antennas = np.broadcast_to(np.repeat(heard, stacked.counts, axis=1)[:, None], echo.shape[:3])
        variance = stacked.averaged(variance, heard) / np.maximum(counts, 1)
        fit = fit_echo(spectra, stacked.averaged(echo, antennas), variance)
    if settings.ridge is not None:
        loading = settings.ridge / spectra.basis.unit**2 / stacked.layout.energy
        fit = replace(fit, loading=np.full(len(stacked.numbers), loading))
    return fit


def describe_image(stacked: StackedChannels, fit: EchoFit, coefficients: Array) -> Imaging:
    """Build the image's message. `coefficients`, (frames, rank), go from `stacked.scale` to the samples' unit."""
    unit = fit.weighting.spectra.basis.unit
    units = stacked.scale / unit
    verdict, sparse = judge(fit), stacked.node.imager.image(fit, units)
    gain, delay = (None, None) if stacked.alignment is None else (stacked.alignment.gain, stacked.alignment.delay)
    return Imaging(
        coefficients=(coefficients * units[:, None]).astype(np.complex64),
        ridge=fit.loading,
        levels=fit.weighting.exponents,
        penalty=fit.loading * stacked.layout.energy * unit**2,
        explained=verdict.explained * (1 if sparse is None or sparse.explained is None else sparse.explained),
        standard_error=verdict.standard_error,
        empty=verdict.empty,
        gain=gain,
        delay=delay,
        sparse=sparse,
    )


def conclude(
    reduction: TreeReduction,
    decoding: Decoding | None,
    review: Review | None,
    imaging: Imaging | None,
    distance: Array | None = None,
) -> Solution:
    """Run the root's checks, and build the solution. An iterative method gives the `distance` that `Imaged` defines."""
    stacked, pilot_estimates, reliability = reduction.stacked, reduction.pilot_estimates, None
    site = stacked.node.once("site", lambda: _site_findings(stacked))
    findings = [*pilot_estimates.findings, *site, *(diagnose(stacked) if reduction.batch.diagnose else ())]
    if review is not None:
        review = replace(review, misfit=review.misfit | pilot_estimates.contested)
        reliability = Reliability(review.expected.astype(np.float32), review.misfit, pilot_estimates.left_out)
        unreliable = unreliable_symbols(review.expected, review.misfit) & stacked.heard.max(axis=1)
        snr_db = 10 * np.log10(np.maximum((1 / stacked.noise - 1).max(axis=1), 1e-3))
        channel = pilot_estimates.stacked.whitened
        findings += examine(Detected(stacked.node.model, stacked.numbers, review, unreliable, channel, snr_db))
    frames, bits = len(stacked.numbers), stacked.node.settings.bits
    if imaging is not None:
        findings += refit_chains(stacked, [each for each in pilot_estimates.findings if cause_of(each.code).spoils])
        sparse, fit = imaging.sparse, (imaging.explained, imaging.standard_error, imaging.empty)
        unlisted = np.zeros(frames) if sparse is None or sparse.unlisted is None else sparse.unlisted
        distance = np.zeros(frames) if distance is None or sparse is not None else distance
        findings += examine(Imaged(stacked.numbers, *fit, bits, _coarseness(stacked), unlisted, distance))
    channels, misfit = _kept_channels(stacked), has_clear_misfit(stacked)
    return Solution(
        stacked.rms, stacked.noise, decoding, imaging, channels, reliability, tuple(findings), has_misfit=misfit
    )


def _coarseness(stacked: StackedChannels) -> Array:
    """Each frame's greatest ratio of a station's estimate variance to what its noise alone would give."""
    unquantised = stacked.noise * (stacked.rms / stacked.scale[:, None]) ** 2 / stacked.layout.energy
    return np.where(stacked.heard, stacked.variance / np.where(stacked.heard, unquantised, 1), 0).max(axis=1)


def _site_findings(stacked: StackedChannels) -> list[Finding]:
    backgrounds = stacked.backgrounds
    parts = {} if backgrounds is None else {name: backgrounds[:, rows] for name, rows in stacked.antennas.items()}
    return examine(Site(stacked.node.model, {name: part for name, part in parts.items() if part.any()}))


def _kept_channels(stacked: StackedChannels) -> tuple[StationChannel, ...]:
    if not stacked.node.settings.keep_channels:
        return ()
    estimates = stacked.imaged * each(stacked.scale, stacked.imaged)
    return tuple(StationChannel(name, Signal(estimates[:, :, rows])) for name, rows in stacked.antennas.items())
