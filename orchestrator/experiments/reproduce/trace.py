"""Every iterate of `dsisd` on the star, worked back from the messages between the stations and fusion.

A station sends its relaxed fit plus its dual, and fusion answers with the consensus. Duals start at zero, so those
two messages give away both the fit and the next dual.
"""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from dsisd.arrays import Array
from dsisd.diagnostics.cures import SIMULATED
from dsisd.imaging.basis import make_basis
from dsisd.methods.admm.duals import RELAXATION
from dsisd.model import FUSION
from dsisd.protocol.messages import Consensus, Envelope, Iterate, StationTuning, Tunings
from dsisd.settings import Settings
from dsisd.simulation import Simulation
from orchestrator.running.solve import solve_in_process


@dataclass(frozen=True, eq=False)
class Block:
    """The image, or the symbols, after a round. Arrays run (frames, stations, ...); `agreed` has one station."""

    local: Array
    agreed: Array
    dual: Array  # scaled, and from before the round


@dataclass(frozen=True, eq=False)
class Round:
    """The image is in the basis's coefficients, which have the same norms as the cells."""

    image: Block
    symbols: Block | None  # None once they are decided
    tunings: tuple[StationTuning, ...]


class _Unwinder:
    def __init__(self) -> None:
        self.agreed: Array = np.zeros(())
        self.dual: Array = np.zeros(())

    def step(self, sent: list[Array | None], reply: Array) -> Block:
        stacked = np.stack([np.asarray(part) for part in sent], axis=1)
        stacked = stacked.astype(np.result_type(stacked, float))
        local = (stacked - self.dual - (1 - RELAXATION) * self.agreed) / RELAXATION
        block = Block(local, reply[:, None].astype(stacked.dtype), self.dual + np.zeros_like(local))
        self.agreed, self.dual = block.agreed, stacked - block.agreed
        return block


class Trace:
    """Solves the frames in one batch. They need one subcarrier, and stations with equal numbers of antennas."""

    def __init__(self, simulation: Simulation, settings: Settings) -> None:
        self.simulation, model = simulation, simulation.model
        self._sent: dict[str, list[Iterate]] = {name: [] for name in model.names}
        self._replies: list[Consensus] = []
        self._tunings: dict[int, dict[str, StationTuning]] = {}  # by the rounds that came before
        frames = len(simulation.truth["symbols"])
        self.result = solve_in_process(
            model, simulation.recordings, settings, batch=frames, observer=self._record, stated=SIMULATED
        )
        factor = make_basis(model).factor[0]
        # (stations, antennas, user antennas, rank): from coefficients to each station's channel.
        self.factor = factor.reshape(len(model.names), -1, *factor.shape[1:])

    def _record(self, sender: str, receiver: str, envelope: Envelope) -> None:
        body = envelope.body
        if isinstance(body, Iterate):
            self._sent[sender].append(body)
        elif isinstance(body, Consensus) and receiver == self.simulation.model.names[0]:
            self._replies.append(deepcopy(body))  # fusion goes on to write into the array that it sent
        elif isinstance(body, Tunings) and sender == FUSION:
            self._tunings.setdefault(len(self._replies), {}).update({entry.station: entry for entry in body.entries})

    def rounds(self) -> Iterator[Round]:
        image, symbols = _Unwinder(), _Unwinder()
        tunings: tuple[StationTuning, ...] = ()
        for number, reply in enumerate(self._replies):
            if number in self._tunings:
                before, tunings = tunings, tuple(self._tunings[number][name] for name in self._sent)
                if before:
                    image.dual = image.dual * (before[0].rho_f.astype(float) / tunings[0].rho_f)[:, None, None]
            sent = [iterates[number] for iterates in self._sent.values()]
            yield Round(
                image.step([iterate.image for iterate in sent], np.asarray(reply.image)),
                None if reply.symbols is None else symbols.step([it.symbols for it in sent], reply.symbols),
                tunings,
            )
