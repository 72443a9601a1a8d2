"""When the symbols are decided, and what each round reports."""

import numpy as np

from dsisd.arrays import Array, energy
from dsisd.protocol.program import Plan, Report

RELAXATION = 1.6  # α
DECISION_ROUND = 20
CHECK_EVERY = 5
RESIDUALS = ("image_consensus", "image_change", "symbol_consensus")

Pair = tuple[Array, Array]  # a difference, and what it is measured against


def decision_round(plan: Plan) -> int:
    """Soft symbols bias the image, so a third of a short run, and the rest of a long one, follow the decision."""
    assert plan.settings.rounds is not None
    if plan.model.modulation is None:
        return 0
    if plan.basis is None:
        return plan.settings.rounds
    return min(DECISION_ROUND, max(2 * plan.settings.rounds // 3, 1))


def joint_rounds(plan: Plan) -> range:
    return range(1, decision_round(plan) + 1)


def image_rounds(plan: Plan) -> range:
    assert plan.settings.rounds is not None
    return range(decision_round(plan) + 1, plan.settings.rounds + 1)


def report(plan: Plan, number: int, *pairs: Pair | None) -> Report:
    """`pairs` follow RESIDUALS. A node with nothing to add gives none."""
    since = number - decision_round(plan)
    checkpoint = plan.settings.tolerance is not None and since > 0 and since % CHECK_EVERY == 0
    frames = next((len(pair[0]) for pair in pairs if pair is not None), 0)
    if not frames:
        return Report(number, checkpoint=checkpoint)
    errors, sizes = np.zeros((2, frames, len(RESIDUALS)), np.float32)
    for kind, pair in enumerate(pairs):
        if pair is not None:
            errors[:, kind], sizes[:, kind] = energy(pair[0]), energy(pair[1])
    return Report(number, errors, sizes, checkpoint)


def relax(local: Array, agreed: Array) -> Array:
    return RELAXATION * local + (1 - RELAXATION) * agreed
