"""The root's last step in every method: from the pooled estimates to the image's coefficients and their verdict."""

from dataclasses import replace

import numpy as np

from dsisd.arrays import Array
from dsisd.imaging.fit import EchoFit, fit_echo
from dsisd.imaging.trust import judge
from dsisd.methods.common.diagnosis import diagnose
from dsisd.methods.common.pool import Pool, group_mean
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
        echo, variance = pool.echo
        _, members = np.unique(pool.numbers // settings.average, return_counts=True)
        heard = np.maximum(group_mean((pool.rms > 0).astype(float), pool.numbers, settings.average), 1e-9)
        # Frames in which a station was silent add nothing to its mean.
        share = np.repeat(heard, pool.counts, axis=1)[:, None, :, None].astype(np.float32)
        spread = group_mean(np.where(pool.rms > 0, variance, 0), pool.numbers, settings.average) / heard**2
        spread = np.where(spread > 0, spread, group_mean(variance, pool.numbers, settings.average))
        mean = group_mean(echo, pool.numbers, settings.average) / share
        fit = fit_echo(spectra, mean, spread / np.repeat(members, members)[:, None])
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
    return Solution(pool.rms, pool.noise, decoding, imaging, diagnose(pool) if batch.diagnose else ())
