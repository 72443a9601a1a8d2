"""What the root does besides averaging: it sets the penalties from the pooled statistics, and decides the symbols."""

from collections.abc import Sequence

import numpy as np

from dsisd.arrays import Array, squared
from dsisd.constellation import constellation
from dsisd.imaging.fit import EchoFit
from dsisd.imaging.spectrum import level_weights, noise_levels
from dsisd.methods.admm.projection import straighten
from dsisd.methods.decisions import announce
from dsisd.methods.imaging import conclude, describe_image, image_fit
from dsisd.methods.pool import Pool, group_mean
from dsisd.protocol.messages import ChannelEstimate, Decisions, StationTuning
from dsisd.protocol.program import Batch, Plan
from dsisd.protocol.solution import Decoding, Solution

IMAGE_PENALTY = 0.25  # ρ_f over the geometric mean of the ridge and the data's curvature
SYMBOL_PENALTY = 1.5  # ρ_X over the noise deviation
DENSE = ("16qam", "64qam")  # these need weak directions to converge, and so half of that


class Root:
    def __init__(self, plan: Plan, batch: Batch, on_star: bool) -> None:
        self._plan, self._batch, self._on_star = plan, batch, on_star
        self._pool: Pool | None = None
        self._scale: Array | None = None
        self._fit: EchoFit | None = None
        self._decoding: Decoding | None = None
        self._symbols = plan.model.pilot_energy

    def tune(self, estimates: Sequence[ChannelEstimate]) -> list[StationTuning]:
        """Called on the pilots' estimates, and again on the decisions'."""
        plan, settings = self._plan, self._plan.settings
        self._pool = pool = Pool.of(plan, self._batch.frames, estimates, self._pool)
        frames, stations = pool.rms.shape
        length = self._batch.symbols
        decided = self._decoding is not None or plan.model.modulation is None
        gain, delay = np.ones((frames, stations), complex), np.zeros((frames, stations))
        if pool.alignment is not None:
            gain, delay = pool.alignment.gain, pool.alignment.delay
        ridge, slack = np.ones(frames), np.zeros(frames)
        if plan.spectra is None:
            weights = level_weights(noise_levels(pool.variance), pool.counts)
        elif decided:
            self._symbols = length
            self._fit = image_fit(pool, length)
            weights, ridge = self._fit.weighting.weights, length * self._fit.ridge
        else:
            # Until the decision, misfit goes into each station's slack and the ridge answers to the noise alone.
            fit = pool.fit
            weights, ridge = fit.weighting.weights, self._symbols * fit.ridge * fit.noise / fit.floor
            slack = (np.maximum(fit.floor, fit.outer_floor) / fit.noise - 1) / self._symbols
            if settings.ridge is not None:
                ridge = np.full(frames, settings.ridge / plan.spectra.basis.unit**2)

        power = weights * pool.rms**2 / squared(gain)
        if self._scale is None:
            scale = np.sqrt(np.average(power, axis=1, weights=pool.counts))
            self._scale = self._common(np.where(scale > 0, scale, 1))
        deviation = np.sqrt(np.average(power * pool.noise, axis=1, weights=pool.counts)) / self._scale
        rho_f, rho_x = self._penalties(ridge, deviation.clip(1e-3, None), length, decided)
        gain = gain * self._scale[:, None] / np.where(pool.rms > 0, pool.rms, self._scale[:, None])
        return [
            StationTuning(name, gain[:, n], delay[:, n], weights[:, n], slack, ridge, rho_f, rho_x, self._scale)
            for n, name in enumerate(plan.model.names)
        ]

    def _common(self, scale: Array) -> Array:
        settings = self._plan.settings
        if settings.scale is not None:
            return np.full(len(scale), settings.scale)
        return group_mean(scale, self._batch.frames, settings.average)

    def _penalties(self, ridge: Array, deviation: Array, length: int, decided: bool) -> tuple[Array, Array]:
        settings = self._plan.settings
        subcarriers = self._plan.model.subcarriers or 1
        share = 1 if self._on_star or decided else 0.5
        rho_f = np.maximum(share * IMAGE_PENALTY * np.sqrt(ridge * length * subcarriers), 2 * ridge)
        rho_x = share * SYMBOL_PENALTY * deviation * (0.5 if self._plan.model.modulation in DENSE else 1)
        if settings.rho_f is not None:
            rho_f = np.full_like(rho_f, settings.rho_f)
        return rho_f, rho_x if settings.rho_x is None else np.full_like(rho_x, settings.rho_x)

    def decide(self, soft: Array) -> Decisions:
        model = self._plan.model
        soft, phases = straighten(model, soft)
        self._decoding = Decoding(constellation(model.modulation).nearest(soft), soft)
        return announce(model, self._decoding.labels, phases)

    def conclude(self, image: Array | None) -> Solution:
        pool, imaging = self._pool, None
        assert pool is not None and self._scale is not None
        if self._fit is not None and image is not None:
            imaging = describe_image(pool, self._fit, self._symbols, image * (self._scale / pool.scale)[:, None])
        return conclude(pool, self._batch, self._decoding, imaging)
