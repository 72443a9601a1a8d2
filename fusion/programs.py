"""Fusion's part in each method."""

import numpy as np

from dsisd.arrays import Array
from dsisd.detection.detectors import zero_forcing
from dsisd.errors import InputError
from dsisd.methods import weighted
from dsisd.methods.admm.projection import project
from dsisd.methods.admm.root import Root
from dsisd.methods.admm.schedule import image_rounds, joint_rounds, report
from dsisd.methods.station import StationFrames
from dsisd.protocol import tree
from dsisd.protocol.messages import ChannelStatistics, Consensus, Decisions, Iterate, RawSamples, Tunings
from dsisd.protocol.program import Batch, Place, Plan, Steps
from dsisd.protocol.solution import Solution
from dsisd.recording import Recording


def program(plan: Plan, batch: Batch) -> Steps[Solution]:
    method = plan.settings.method
    if method == "dsisd":
        return _consensus(plan, batch)
    if method == "weighted":
        return weighted.lead(plan, batch, [])
    if method == "central":
        return _decode_and_image(plan, batch)
    raise InputError(f"fusion has no part in the method {method!r}")


def _consensus(plan: Plan, batch: Batch) -> Steps[Solution]:
    """Average what the stations send: shrink the image by the ridge, and project the symbols."""
    place, root = plan.place, Root(plan, batch, on_star=True)
    shrink = yield from _tune(plan, root)
    image = soft = None
    for number in joint_rounds(plan):
        iterates = (yield from tree.from_children(place, Iterate)).values()
        image = None if plan.basis is None else shrink * _mean([iterate.image for iterate in iterates])
        soft = _mean([iterate.symbols for iterate in iterates])
        yield from tree.broadcast(place, Consensus, Consensus(image, project(plan, soft)))
        yield report(plan, number)

    if soft is not None:
        yield from tree.broadcast(place, Decisions, root.decide(soft))
        shrink = yield from _tune(plan, root)

    running = np.arange(len(batch.frames))
    if plan.basis is None:
        return root.conclude(None)
    # The last consensus has been sent, and must not change under its readers.
    image = np.zeros((len(running), plan.basis.rank), np.complex64) if image is None else image.copy()
    for number in image_rounds(plan):
        iterates = (yield from tree.from_children(place, Iterate)).values()
        image[running] = shrink[running] * _mean([iterate.image for iterate in iterates])
        yield from tree.broadcast(place, Consensus, Consensus(image[running]))
        if (mask := (yield report(plan, number))) is not None and len(running := running[mask]) == 0:
            break
    return root.conclude(image)


def _tune(plan: Plan, root: Root) -> Steps[Array]:
    """Set the stations' penalties, and return Nρ/(Nρ + μ) as (frames, 1)."""
    estimates, routes = yield from tree.gather(plan.place, ChannelStatistics, [])
    tunings = root.tune(estimates)
    yield from tree.scatter(plan.place, Tunings, tunings, routes)
    return 1 / (1 + tunings[0].ridge / tunings[0].rho_f / plan.stations)[:, None]


def _mean(parts: list[Array | None]) -> Array:
    return sum((np.asarray(part) for part in parts[1:]), np.asarray(parts[0])) / len(parts)


def _decode_and_image(plan: Plan, batch: Batch) -> Steps[Solution]:
    """The paper's baseline: all samples in one place, the channel from the pilots, zero-forcing, then the image."""
    held = [
        StationFrames(name, plan.model, plan.settings, Recording(**vars(raw)))
        for name, raw in (yield from tree.from_children(plan.place, RawSamples)).items()
    ]
    return (yield from weighted.lead(plan, batch, held, zero_forcing, Place(plan.place.name)))
