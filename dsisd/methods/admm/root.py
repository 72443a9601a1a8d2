"""What the root does besides averaging: it sets the penalties from all stations' statistics, and decides X."""

import numpy as np

from dsisd.arrays import Array, energy, squared
from dsisd.constellation import BITS_PER_SYMBOL
from dsisd.diagnostics.evidence import Review
from dsisd.imaging.fit import EchoFit
from dsisd.imaging.spectrum import noise_exponents, weights_from_log2
from dsisd.methods.common.conclusion import conclude, describe_image, image_fit
from dsisd.methods.common.decisions import decide
from dsisd.methods.common.reduction import TreeReduction
from dsisd.methods.common.review import review
from dsisd.model import FUSION
from dsisd.protocol import tree
from dsisd.protocol.messages import Decisions, StationTuning, Tunings
from dsisd.protocol.program import Steps
from dsisd.protocol.solution import Decoding, Solution

IMAGE_PENALTY = 0.25  # ρ_f over the geometric mean of the ridge and the data's curvature
SYMBOL_PENALTY = 1.5  # ρ_X over the noise deviation
DENSE_FROM = 4  # bits a symbol from which ρ_X is halved, since QAM needs its weak directions to converge


class Root:
    def __init__(self, reduction: TreeReduction) -> None:
        self._reduction, self._node, self._batch = reduction, reduction.node, reduction.batch
        self._review: Review | None = None
        self._scale: Array | None = None
        self._fit: EchoFit | None = None
        self._decoding: Decoding | None = None

    def tune(self) -> list[StationTuning]:
        """Set each station's weight and penalties: once from the pilots' estimates, and again from the decisions'."""
        node, settings, layout = self._node, self._node.settings, self._batch.layout
        stacked, pilot_estimates = self._reduction.stacked, self._reduction.pilot_estimates
        frames, stations = stacked.rms.shape
        decided = self._decoding is not None or not layout.data_symbols
        gain, delay = np.ones((frames, stations), complex), np.zeros((frames, stations))
        if stacked.alignment is not None:
            gain, delay = stacked.alignment.gain, stacked.alignment.delay
        ridge, slack = np.ones(frames), np.zeros(frames)
        if node.spectra is None:
            weights = weights_from_log2(noise_exponents(stacked.variance), stacked.counts)
        elif decided:
            self._fit = image_fit(stacked)
            weights, ridge = self._fit.weighting.weights, layout.energy * self._fit.loading
        else:
            # Until the decision, misfit goes into each station's slack and the ridge answers to the noise alone.
            fit = stacked.fit
            weights, ridge = fit.weighting.weights, layout.pilot_energy * fit.loading * fit.noise / fit.floor
            slack = (np.maximum(fit.floor, fit.outer_floor) / fit.noise - 1) / layout.pilot_energy
            if settings.ridge is not None:
                ridge = np.full(frames, settings.ridge / node.spectra.basis.unit**2)

        power = weights * stacked.rms**2 / squared(gain)
        if self._scale is None:
            scale = np.sqrt(np.average(power, axis=1, weights=stacked.counts))
            scale = stacked.averaged(np.where(scale > 0, scale, 1), scale > 0)
            self._scale = scale if settings.scale is None else np.full(frames, settings.scale)
        deviation = np.sqrt(np.average(power * stacked.noise, axis=1, weights=stacked.counts)) / self._scale
        rho_f, rho_x = self._penalties(ridge, deviation.clip(1e-3, None), decided)
        gain = gain * self._scale[:, None] / np.where(stacked.rms > 0, stacked.rms, self._scale[:, None])
        return [
            StationTuning(
                name,
                gain[:, n],
                delay[:, n],
                weights[:, n],
                slack,
                ridge,
                rho_f,
                rho_x,
                self._scale,
                pilot_estimates.left_out_of(name),
                self._decoding is not None,
            )
            for n, name in enumerate(node.model.names)
        ]

    def _penalties(self, ridge: Array, deviation: Array, decided: bool) -> tuple[Array, Array]:
        settings = self._node.settings
        subcarriers = self._node.model.subcarriers or 1
        share = 1 if self._node.place.name == FUSION or decided else 0.5
        rho_f = np.maximum(share * IMAGE_PENALTY * np.sqrt(ridge * self._batch.layout.energy * subcarriers), 2 * ridge)
        dense = BITS_PER_SYMBOL.get(self._batch.layout.modulation or "", 0) >= DENSE_FROM
        rho_x = share * SYMBOL_PENALTY * deviation * (0.5 if dense else 1)
        if settings.rho_f is not None:
            rho_f = np.full_like(rho_f, settings.rho_f)
        return rho_f, rho_x if settings.rho_x is None else np.full_like(rho_x, settings.rho_x)

    def decide(self, soft: Array) -> Decisions:
        self._decoding, decisions = decide(self._batch.layout, soft)
        return decisions

    def review(self, statistics: tuple[Array, Array] | None) -> None:
        assert self._decoding is not None
        self._review = review(self._reduction, statistics, self._decoding.labels)

    def conclude(self, image: Array) -> Solution:
        stacked, imaging, distance = self._reduction.stacked, None, None
        assert self._scale is not None
        if self._fit is not None:
            # Frames that are averaged solve one problem from different starts, so their results are averaged too.
            image = stacked.averaged(image, stacked.heard.max(axis=1)) * (self._scale / stacked.scale)[:, None]
            imaging, limit = describe_image(stacked, self._fit, image), self._fit.coefficients()
            distance = np.sqrt(energy(image - limit) / np.maximum(energy(limit), 1e-60))
        return conclude(self._reduction, self._decoding, self._review, imaging, distance)


def tune(reduction: TreeReduction, root: Root | None) -> Steps[dict[str, StationTuning]]:
    """A node's part in gathering the estimates, sending down the penalties, and reviewing any decisions."""
    yield from reduction.estimate()
    tunings = yield from tree.scatter(reduction.place, Tunings, None if root is None else root.tune(), reduction.routes)
    for station in reduction.stations:
        station.leave_out(tunings[station.name].left_out)
    if any(tuning.review for tuning in tunings.values()):
        statistics = yield from reduction.match()
        if root is not None:
            root.review(statistics)
    return tunings
