"""A station's part in each method."""

from basestation.programs import admm
from dsisd.errors import InputError
from dsisd.methods import weighted
from dsisd.methods.station import StationFrames
from dsisd.protocol import tree
from dsisd.protocol.messages import RawSamples
from dsisd.protocol.program import Batch, Plan, Steps
from dsisd.protocol.solution import Solution

MOVES_SAMPLES = ("central",)


def program(plan: Plan, batch: Batch) -> Steps[Solution | None]:
    held, method = batch.held, plan.settings.method
    assert held is not None
    if method == "central":
        yield from tree.to_parent(plan.place, RawSamples(**vars(held)))
        return None
    frames = StationFrames(plan.place.name, plan.model, plan.settings, held)
    if method == "dsisd":
        return (yield from admm.program(plan, batch, frames))
    if method not in ("weighted", "local"):
        raise InputError(f"a station has no part in the method {method!r}")
    # Under `local`, every station is a root with no children.
    if plan.place.parent is None:
        return (yield from weighted.lead(plan, batch, [frames]))
    yield from weighted.follow(plan, frames)
    return None
