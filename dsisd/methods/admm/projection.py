"""What is done to the symbols in each round, and at the decision."""

import numpy as np

from dsisd.arrays import Array
from dsisd.constellation import constellation
from dsisd.methods.decisions import turned, with_tracking
from dsisd.methods.receiver import works_on_real_parts
from dsisd.model import Model
from dsisd.protocol.program import Plan

STRETCH = 1.15  # pushes BPSK and QPSK towards their corners; it would bias the inner points of QAM
TRACKING_PASSES = 2


def has_real_symbols(plan: Plan) -> bool:
    """Constrained BPSK has no imaginary part to solve for or to send."""
    return plan.settings.projection != "none" and works_on_real_parts(plan.model)


def project(plan: Plan, symbols: Array) -> Array:
    """Π, on (frames, tones, user antennas, symbols). Tracking tones are left free, so that they show the phases."""
    if plan.settings.projection == "none":
        return symbols
    if plan.model.ofdm is None:
        return _constrain(plan, symbols)
    data, phases = straighten(plan.model, symbols)
    return np.concatenate([turned(_constrain(plan, data), phases), symbols[:, data.shape[1] :]], axis=1)


def _constrain(plan: Plan, symbols: Array) -> Array:
    points = constellation(plan.model.modulation)
    if plan.settings.projection == "hull":
        return points.clip(symbols * STRETCH if points.bits_per_symbol <= 2 else symbols)
    nearest = points.symbols(points.nearest(symbols))
    return nearest if np.iscomplexobj(symbols) else nearest.real


def straighten(model: Model, symbols: Array) -> tuple[Array, Array | None]:
    """The data tones with each user antenna's phase taken out, and those phases."""
    if model.ofdm is None:
        return symbols, None
    from dsisd.radio.phase import follow_phase

    points, data = constellation(model.modulation), symbols[:, : model.subcarriers]
    decided = np.zeros_like(data)
    for _ in range(TRACKING_PASSES):
        correlations = (with_tracking(model, decided).conj() * symbols).sum(axis=1)
        phases = follow_phase(correlations, np.arange(symbols.shape[-1])).astype(np.float32)
        straight = turned(data, -phases)
        decided = points.symbols(points.nearest(straight))
    return straight, phases
