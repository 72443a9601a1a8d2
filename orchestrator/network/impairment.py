"""Seeded message loss and slow stations for a run in one process, which make asynchronous rounds repeatable."""

from collections import defaultdict, deque
from collections.abc import Iterator, Mapping

import numpy as np

from dsisd.model import FUSION
from dsisd.protocol.messages import Envelope, Iterate
from dsisd.protocol.program import Plan

Transit = tuple[str, str, Envelope]  # sender, receiver, message


class DelayedLinks:
    """Holds one batch's messages back. Time counts the network's turns, in each of which every ready node steps once.

    As over TCP, a lost message is sent again, which takes a round, and later ones on its link wait behind it.
    """

    def __init__(self, plans: Mapping[str, Plan], stations: tuple[str, ...], first_frame: int) -> None:
        self._settings = settings = next(iter(plans.values())).settings
        self._factors = dict(zip(stations, settings.slow, strict=False))
        self._random = np.random.default_rng([settings.seed, first_frame]) if settings.loss else None
        self._turns_per_round, self._now = 1 + (FUSION in plans), 0
        self._links = defaultdict[tuple[str, str], deque[tuple[float, Envelope]]](deque)

    def __bool__(self) -> bool:
        return any(self._links.values())

    def send(self, sender: str, receiver: str, envelope: Envelope) -> int:
        """Returns how many times the message has to be sent."""
        rounds, attempts = 0.0, 1
        if isinstance(envelope.body, Iterate):
            attempts = int(self._random.geometric(1 - self._settings.loss)) if self._random else 1
            rounds = self._factors.get(sender, 1) - 1 + attempts - 1
        self._links[sender, receiver].append((self._now + rounds * self._turns_per_round, envelope))
        return attempts

    def end_turn(self) -> Iterator[Transit]:
        """Yields the messages that arrive."""
        for ends, queue in self._links.items():
            while queue and queue[0][0] <= self._now:
                yield *ends, queue.popleft()[1]
        self._now += 1
