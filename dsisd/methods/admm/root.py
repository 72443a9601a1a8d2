"""What the root does besides averaging: it sets the penalties from all stations' statistics, and decides X."""

from dataclasses import replace

import numpy as np

from dsisd.arrays import Array, energy, squared
from dsisd.constellation import BITS_PER_SYMBOL
from dsisd.detection.detectors import ML, NEAREST
from dsisd.diagnostics.evidence import Review
from dsisd.imaging.fit import EchoFit
from dsisd.imaging.spectrum import noise_exponents, weights_from_log2
from dsisd.methods.admm.links import Links
from dsisd.methods.admm.schedule import Schedule
from dsisd.methods.admm.trace import Trace
from dsisd.methods.common.conclusion import conclude, describe_image, image_fit
from dsisd.methods.common.decisions import decide, pack_decisions
from dsisd.methods.common.receiver import receive
from dsisd.methods.common.reduction import TreeReduction
from dsisd.methods.common.review import review
from dsisd.model import FUSION
from dsisd.protocol import tree
from dsisd.protocol.messages import Decisions, StationTuning, Tunings
from dsisd.protocol.program import Steps
from dsisd.protocol.solution import NO_FRAMES, Decoding, Iterations, Solution

IMAGE_PENALTY = 0.25  # ρ_f over the geometric mean of the ridge and the data's curvature
SYMBOL_PENALTY = 1.5  # ρ_X over the noise deviation
DENSE_FROM = 4  # bits a symbol from which ρ_X is halved, since QAM needs its weak directions to converge
PEER_RIDGES = 7  # the least total ρ_f of a peer's links before the decision, over μ
MOST_PASSES = 3  # of the detector, each on a channel estimate from the last decisions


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
        rho_f, rho_x, edge_rho_x = self._penalties(ridge, deviation.clip(1e-3, None), decided)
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
                edge_rho_x,
                self._scale,
                pilot_estimates.left_out_of(name),
            )
            for n, name in enumerate(node.model.names)
        ]

    def _penalties(self, ridge: Array, deviation: Array, decided: bool) -> tuple[Array, Array, Array]:
        """ρ_f on each link, ρ_X of the projection, and ρ_X on each link."""
        settings, layout = self._node.settings, self._batch.layout
        is_dense = BITS_PER_SYMBOL.get(layout.modulation or "", 0) >= DENSE_FROM
        rho_x = SYMBOL_PENALTY * deviation * (0.5 if is_dense else 1)
        curvature = IMAGE_PENALTY * np.sqrt(ridge * layout.energy * (self._node.model.subcarriers or 1))
        rho_f, edge_rho_x = np.maximum(curvature, 2 * ridge), rho_x
        if self._node.place.name != FUSION:
            # A peer's links share one penalty, or on a dense graph it would hardly move.
            links = self._node.plan.mean_degree
            if not decided:
                # At a low SNR, a weak pull would let each peer fit its symbols to its own noise.
                rho_f = np.maximum(curvature, PEER_RIDGES * ridge)
            rho_f, edge_rho_x = rho_f / links, rho_x / 2 / links
        if settings.rho_f is not None:
            rho_f = np.full_like(rho_f, settings.rho_f)
        if settings.rho_x is not None:
            rho_x = edge_rho_x = np.full_like(rho_x, settings.rho_x)
        return rho_f, rho_x, edge_rho_x

    def round_to_nearest(self, soft: Array) -> Decisions:
        self._decoding, decisions = decide(self._batch.layout, soft)
        return decisions

    def detect(self, statistics: tuple[Array, Array], last: bool) -> Decisions:
        """Project onto the constellation in the metric G, which is maximum likelihood with the default detector."""
        reception = receive(self._batch.layout, self._node.detector, *statistics, soft=last)
        self._decoding = reception.decoding or self._decoding
        return pack_decisions(self._batch.layout, reception.labels, reception.phases)

    def review(self, statistics: tuple[Array, Array] | None) -> None:
        assert self._decoding is not None
        best = self._decoding if self._node.detector is ML else None
        self._review = review(self._reduction, statistics, self._decoding.labels, best)

    def image_unit(self) -> dict[str, Array]:
        """The factor from the nodes' f to the result's, in each frame."""
        spectra = self._node.spectra
        return {} if spectra is None or self._scale is None else {"unit": self._scale / spectra.basis.unit}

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
    """A node's part in gathering the channel estimates, and in sending down the penalties."""
    yield from reduction.estimate()
    tunings = yield from tree.scatter(reduction.place, Tunings, None if root is None else root.tune(), reduction.routes)
    for station in reduction.stations:
        station.leave_out(tunings[station.name].left_out)
    return tunings


def adopt_decisions(
    reduction: TreeReduction, root: Root | None, soft: Array | None, channel: Array | None = None
) -> Steps[dict[str, StationTuning]]:
    """Every node's part in the last projection of the root's `soft` symbols. Returns the tunings for the image.

    The nearest points give a data-aided channel estimate, and that gives the Z and G which the detector needs.
    """
    yield from reduction.adopt(root.round_to_nearest(soft) if root and soft is not None else None, channel)
    # Rounding leaves more errors in a denser constellation, and those spoil the first estimates.
    passes = min(1 + reduction.batch.layout.constellation.bits_per_symbol // 2, MOST_PASSES)
    statistics, passes = None, 0 if reduction.node.detector is NEAREST else passes
    for left in reversed(range(passes)):
        yield from reduction.estimate()
        statistics = yield from reduction.match(with_prior=not left)
        yield from reduction.adopt(root.detect(statistics, last=not left) if root and statistics else None)
    tunings = yield from tune(reduction, root)
    if not passes:
        statistics = yield from reduction.match()
    if root is not None:
        root.review(statistics)
    return tunings


def finish(root: Root | None, image: Array, schedule: Schedule, links: Links, trace: Trace | None) -> Solution:
    """A node's result. Only the root's holds the symbols and the image."""
    solution = NO_FRAMES if root is None else root.conclude(image)
    arrays = {} if trace is None else trace.arrays() | ({} if root is None else root.image_unit())
    return replace(solution, iterations=Iterations(schedule.decision_rounds, links.staleness, arrays))
