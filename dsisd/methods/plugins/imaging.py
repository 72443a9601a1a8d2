"""The imaging model that a plugin's stations share, and the verdict on the image that they return."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from dsisd.arrays import Array, adjoint, each, energy, squared
from dsisd.errors import require
from dsisd.imaging.alignment import drift
from dsisd.imaging.basis import Basis
from dsisd.imaging.fit import mix
from dsisd.memory import require_memory
from dsisd.methods.common.conclusion import describe_image, image_fit
from dsisd.methods.common.node import Node
from dsisd.methods.common.reduction import TreeReduction
from dsisd.methods.common.stacked import StackedChannels
from dsisd.methods.common.station import StationFrames
from dsisd.protocol.messages import StationTuning
from dsisd.protocol.solution import Imaging


def tunings(reduction: TreeReduction) -> list[StationTuning]:
    """Each station's gain and delay, and the ridge, from the pilots. The fields that only ADMM needs are zero."""
    stacked = reduction.stacked
    gain, delay = np.ones(stacked.rms.shape, complex), np.zeros(stacked.rms.shape)
    if stacked.alignment is not None:
        gain, delay = stacked.alignment.gain, stacked.alignment.delay
    unused = dict.fromkeys(("weight", "slack", "rho_f", "rho_x", "edge_rho_x"), np.zeros(len(gain)))
    shared = unused | {"ridge": _ridge(stacked, gain), "scale": stacked.scale}
    left_out_of = reduction.pilot_estimates.left_out_of
    return [
        StationTuning(name, gain[:, n], delay[:, n], left_out=left_out_of(name), **shared)
        for n, name in enumerate(stacked.node.model.names)
    ]


def _ridge(stacked: StackedChannels, gain: Array) -> Array:
    """μ over the noise variance, (frames,), for an image in units of `stacked.scale` and a normalised operator."""
    fit, layout, given = stacked.fit, stacked.layout, stacked.node.settings.ridge
    if given is None:
        # The data symbols will average the noise down, but not the misfit, so the misfit counts for more.
        return fit.loading / fit.floor * (1 + (fit.floor / fit.noise - 1) * layout.energy / layout.pilot_energy)
    noise = fit.weighting.weights * stacked.noise * squared(stacked.rms / stacked.scale[:, None] / gain)
    variance = np.average(noise, axis=1, weights=stacked.counts)
    return given / fit.weighting.spectra.basis.unit**2 / np.where(variance > 0, variance, 1)


class ChannelModel:
    """A station's channel at unit noise variance, as background + operator · f.

    f is (frames, rank), in the unit of the result's reflectivity. The station's gain and delay are part of the model.
    `estimate` is its channel from the pilots, (frames, tones, antennas, user antennas).
    """

    def __init__(self, node: Node, station: StationFrames, tuning: StationTuning, estimate: Array) -> None:
        assert node.spectra is not None and node.model.frequencies is not None
        self._basis = node.spectra.basis.for_antennas(node.spectra.antennas[node.model.names.index(station.name)])
        self._source, self._shape, self._tones = (
            f"--method {node.method.name}",
            estimate.shape,
            station.layout.data_tones,
        )
        deviation = np.where(station.rms > 0, station.rms.astype(float) * np.sqrt(station.noise), np.inf)
        self._factor = drift(tuning.gain / deviation, tuning.delay, node.model.frequencies)[..., None, None]
        self.rank = self._basis.rank
        self.ridge = tuning.ridge * (self._basis.unit / tuning.scale.astype(float)) ** 2
        # The geometry says nothing of tracking tones, so their channel stays the station's own estimate.
        self.background = estimate.astype(complex)
        self.background[:, self._tones] = 0 if station.background is None else station.background * self._factor

    @cached_property
    def dense(self) -> Array:
        """(frames, tones, antennas, user antennas, rank)."""
        size, advice = 16 * math.prod(self._shape) * self.rank, "Give a smaller --batch, or use station.forward"
        require_memory(f"{self._source}: station.operator", 2 * size, advice)
        rows = np.tensordot(self._basis.mixing, self._basis.factor, 1) * self._basis.unit
        operator = np.zeros((*self._shape, self.rank), complex)
        np.multiply(self._factor[..., None], rows, out=operator[:, self._tones])
        return operator

    def forward(self, image: ArrayLike) -> Array:
        image = self._checked("forward", image, (self._shape[0], self.rank))
        channel = np.zeros(self._shape, complex)
        channel[:, self._tones] = _echo(self._basis, image * self._basis.unit) * self._factor
        return channel

    def adjoint(self, channel: ArrayLike) -> Array:
        channel = self._checked("adjoint", channel, self._shape)[:, self._tones] * self._factor.conj()
        bands = mix(adjoint(self._basis.mixing), channel)
        return np.tensordot(bands.conj(), self._basis.factor, 3).conj() * self._basis.unit

    def _checked(self, call: str, values: ArrayLike, shape: tuple[int, ...]) -> Array:
        found = np.shape(values)
        require(found == shape, f"{self._source}: station.{call}", f"an array of shape {shape}", str(found))
        return np.asarray(values)


def _echo(basis: Basis, coefficients: Array) -> Array:
    """From (frames, rank) to (frames, subcarriers, antennas, user antennas), by the normalised operator."""
    return mix(basis.mixing, np.tensordot(coefficients.astype(complex), basis.factor, (1, 3)))


def judge_image(stacked: StackedChannels, image: Array) -> tuple[Imaging, Array]:
    """Describe a plugin's f, (frames, rank), and give its relative distance from the ridge image, (frames,)."""
    fit = image_fit(stacked)
    basis, best = fit.weighting.spectra.basis, fit.coefficients()
    coefficients = image * each(basis.unit / stacked.scale, best)
    imaging = describe_image(stacked, fit, coefficients)
    # That share is the ridge image's. The plugin's image loses whatever more it leaves of the echo.
    left, least = (energy(fit.echo - fit.weighting.weigh(_echo(basis, z))) for z in (coefficients, best))
    echo = np.maximum(energy(fit.echo) - fit.noise * fit.echo[0].size, 1e-30)
    explained = (imaging.explained - np.maximum(left - least, 0) / echo).clip(0, 1)
    distance = np.sqrt(energy(coefficients - best) / np.maximum(energy(best), 1e-60))
    return replace(imaging, explained=explained), distance
