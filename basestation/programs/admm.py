"""A station's part in `dsisd`: on the star it agrees with fusion, and on any other graph with its neighbours."""

import numpy as np

from basestation.programs.consensus import PeerConsensus, StarConsensus
from basestation.programs.local_fit import LocalFit
from dsisd.arrays import Array
from dsisd.methods.admm.root import Root
from dsisd.methods.admm.schedule import image_rounds, joint_rounds
from dsisd.methods.decisions import sent_symbols
from dsisd.methods.station import StationFrames
from dsisd.model import FUSION
from dsisd.protocol import tree
from dsisd.protocol.messages import ChannelStatistics, Decisions, SoftSymbols, StationTuning, Tunings
from dsisd.protocol.program import Batch, Plan, Steps
from dsisd.protocol.solution import Solution


def program(plan: Plan, batch: Batch, frames: StationFrames) -> Steps[Solution | None]:
    place = plan.place
    root = Root(plan, batch, on_star=False) if place.parent is None else None
    tuning = yield from _tune(plan, root, frames, None)
    local = LocalFit(plan, frames, tuning)
    symbols, decided = local.no_symbols(), None
    consensus = (StarConsensus if place.parent == FUSION else PeerConsensus)(plan, tuning, symbols)

    for number in joint_rounds(plan):
        image = local.image(symbols, consensus.image_penalty, consensus.image_anchor())
        symbols = local.symbols(consensus.symbol_penalty, consensus.symbol_anchor())
        yield (yield from consensus.agree(number, image, symbols))

    if frames.has_data:
        decisions = yield from _decide(plan, root, consensus.soft_symbols)
        decided = sent_symbols(plan.model, decisions, symbols.shape)
        if plan.model.ofdm is not None:
            frames.follow_drift(local.channel, decided)
        tuning = yield from _tune(plan, root, frames, decided)
        local = LocalFit(plan, frames, tuning)
        consensus.retune(tuning)

    result = consensus.image
    if result is not None:
        result, running = result.copy(), np.arange(len(result))
        step = local.image_only(decided, batch.frames, consensus.image_penalty)
        for number in image_rounds(plan):
            report = yield from consensus.agree(number, step(np.asarray(consensus.image_anchor()), running), None)
            result[running] = consensus.image
            if (mask := (yield report)) is not None:
                consensus.keep(mask)
                if len(running := running[mask]) == 0:
                    break
    return None if root is None else root.conclude(result)


def _tune(plan: Plan, root: Root | None, frames: StationFrames, decided: Array | None) -> Steps[StationTuning]:
    estimates, routes = yield from tree.gather(plan.place, ChannelStatistics, [frames.estimate(decided)])
    tunings = yield from tree.scatter(plan.place, Tunings, None if root is None else root.tune(estimates), routes)
    return tunings[frames.name]


def _decide(plan: Plan, root: Root | None, soft: Array | None) -> Steps[Decisions]:
    """Peers add up their soft symbols for the root. Fusion has them already, and `soft` is then None."""
    decisions = None
    if soft is not None:
        below = yield from tree.from_children(plan.place, SoftSymbols)
        total = SoftSymbols(sum((message.total for message in below.values()), soft))
        yield from tree.to_parent(plan.place, total)
        decisions = None if root is None else root.decide(total.total / plan.stations)
    return (yield from tree.broadcast(plan.place, Decisions, decisions))
