"""The root's last step in every method: from the pooled estimates to the image's coefficients and their verdict."""

from dataclasses import replace

import numpy as np

from dsisd.arrays import Array, each
from dsisd.imaging.fit import EchoFit, fit_echo
from dsisd.imaging.trust import judge
from dsisd.methods.common.diagnosis import diagnose
from dsisd.methods.common.pool import Pool
from dsisd.protocol.messages import Signal, StationChannel
from dsisd.protocol.program import Batch
from dsisd.protocol.solution import Decoding, Imaging, Solution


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
    verdict = judge(fit)
    gain, delay = (None, None) if pool.alignment is None else (pool.alignment.gain, pool.alignment.delay)
    return Imaging(
        coefficients=(coefficients * units[:, None]).astype(np.complex64),
        ridge=fit.loading,
        levels=fit.weighting.halvings,
        penalty=fit.loading * pool.layout.energy * unit**2,
        explained=verdict.explained,
        doubt=verdict.doubt,
        empty=verdict.empty,
        gain=gain,
        delay=delay,
        sparse=pool.node.imager.image(fit, units),
    )


def conclude(pool: Pool, batch: Batch, decoding: Decoding | None, imaging: Imaging | None) -> Solution:
    channels: tuple[StationChannel, ...] = ()
    if pool.node.settings.keep_channels:
        estimates, owners = (
            pool.imaged * each(pool.scale, pool.imaged),
            zip(pool.node.model.names, pool.antennas, strict=True),
        )
        channels = tuple(StationChannel(name, Signal(estimates[:, :, own])) for name, own in owners)
    return Solution(pool.rms, pool.noise, decoding, imaging, diagnose(pool) if batch.diagnose else (), channels)
