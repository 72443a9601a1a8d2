"""Which neighbours a node of the `dsisd` method writes to and waits for, in each round.

With `--stale K`, a node goes on for up to K rounds without a neighbour's message, and uses the last one. It writes
to a neighbour only once that has answered, and a node that falls behind skips to its neighbours' round. This is the
asynchronous ADMM with bounded delay of Zhang and Kwok (2014). With K = 0, every node waits for all its neighbours.

Rounds come in stretches. Each link carries the last round of a stretch both ways, so no message outlives it.
"""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from dsisd.arrays import Array
from dsisd.protocol.messages import Iterate
from dsisd.protocol.program import Exchange, ProtocolError, Steps


class Links:
    """`round` is the one that the node is working on, and `last` ends the stretch."""

    def __init__(self, neighbours: tuple[str, ...], stale: int) -> None:
        self._neighbours, self._stale = neighbours, stale
        self.round = self.last = self._newest = 0
        self._unanswered: dict[str, int] = {}  # the round in which each of those neighbours was written to
        self._finished: set[str] = set()  # the neighbours whose last round has come
        self._delays = defaultdict[str, list[int]](list)

    def begin(self, last: int) -> None:
        self.round, self.last, self._unanswered, self._finished = self.last, last, {}, set()

    @property
    def recipients(self) -> list[str]:
        """The neighbours that this round's messages go to."""
        waiting = () if self.round == self.last else {*self._unanswered, *self._finished}
        return [name for name in self._neighbours if name not in waiting]

    @property
    def staleness(self) -> dict[str, Array]:
        """For each neighbour: its messages, the rounds that passed without them, and the most for one message."""
        return {name: np.array([len(late), sum(late), max(late)]) for name, late in self._delays.items()}

    def _exchange(self, send: Mapping[str, Iterate], stale: int) -> Steps[list[tuple[str, Iterate]]]:
        """Send, and then wait for every overdue answer, or else for any one."""
        self._unanswered = {name: self.round for name in send if name not in self._finished} | self._unanswered
        overdue = tuple(name for name, asked in self._unanswered.items() if self.round - asked >= stale)
        others = tuple(name for name in self._unanswered if name not in overdue)
        received = list((yield Exchange(send, overdue, Iterate, others)).items())
        for name, message in received:
            if message.round > self.last:
                raise ProtocolError(f"Iterate from {name}: expected a round up to {self.last}, found {message.round}")
            self._delays[name].append(self.round - self._unanswered.pop(name))
            self._newest = max(self._newest, message.round)
            if message.round == self.last:
                self._finished.add(name)
        return received


class StationLinks(Links):
    def next_round(self) -> None:
        limit = min([self.last, *(asked + self._stale for asked in self._unanswered.values())])
        self.round = min(max(self.round, self._newest) + 1, limit)

    def exchange(self, send: Mapping[str, Iterate]) -> Steps[list[tuple[str, Iterate]]]:
        """Send this round's messages, and return those that the next round is to use, in order."""
        received = yield from self._exchange(send, 0 if self.round == self.last else self._stale)
        while self.round == self.last and len(self._finished) < len(self._neighbours):
            self._unanswered = {name: self.round for name in self._neighbours if name not in self._finished}
            received += yield from self._exchange({}, 0)
        return received


class FusionLinks(Links):
    """Fusion's round is that of its fastest station."""

    def begin(self, last: int) -> None:
        super().begin(last)
        self._unanswered = dict.fromkeys(self._neighbours, self.round)

    def receive(self) -> Steps[list[tuple[str, Iterate]]]:
        received = yield from self._exchange({}, self._stale)
        self.round = min(max(self.round, self._newest), self.last - (len(self._finished) < len(self._neighbours)))
        return received

    def answer(self, send: Mapping[str, Iterate]) -> Steps[None]:
        self._unanswered |= dict.fromkeys(send, self.round)
        yield Exchange(send)
