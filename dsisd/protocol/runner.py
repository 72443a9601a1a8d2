"""Steps one node's program through one batch. Both networks use it, so neither knows any method."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dsisd.arrays import Array
from dsisd.protocol.mailbox import Mailbox
from dsisd.protocol.messages import Envelope
from dsisd.protocol.program import Exchange, ProtocolError, Report, Steps
from dsisd.protocol.solution import Solution

MOST_REPORTS = 8  # in one step, so that a node with no neighbours still reports progress and can be stopped


@dataclass(eq=False)
class Output:
    """What one step asks of the network."""

    sends: list[tuple[str, Envelope]] = field(default_factory=list)
    reports: list[Report] = field(default_factory=list)
    finished: bool = False
    solution: Solution | None = None


class Runner:
    """Use as: while not finished, wait until `ready`, then act on `step(take())`.

    Only `step` computes, and it leaves the mailbox alone, so it may run on another thread.
    """

    def __init__(self, steps: Steps[Solution | None], mailbox: Mailbox) -> None:
        self._steps = steps
        self._mailbox = mailbox
        self._batch = mailbox.batch
        self._sent: Counter[str] = Counter()
        self._asked: Exchange | Report | None = None
        self._granted: Array | None = None

    @property
    def at_checkpoint(self) -> bool:
        return isinstance(self._asked, Report) and self._granted is None

    @property
    def waiting_for(self) -> list[str]:
        if not isinstance(asked := self._asked, Exchange):
            return []
        missing = self._mailbox.missing(asked.expect or asked.optional)
        return missing if asked.expect or len(missing) == len(asked.optional) else []

    @property
    def ready(self) -> bool:
        return not self.at_checkpoint and not self.waiting_for

    def grant(self, running: Array) -> None:
        if not self.at_checkpoint:
            raise ProtocolError("rounds were granted to a node that was not waiting for any")
        assert isinstance(self._asked, Report)
        count = np.count_nonzero(self._asked.rounds)
        if running.dtype != bool or running.shape != (count,):
            found = f"{running.dtype} {running.shape}"
            raise ProtocolError(f"Grant.running: expected one truth value for each of {count} frames, found {found}")
        self._granted = running

    def take(self) -> Any:
        """The reply to what the program last asked."""
        asked, granted, self._asked, self._granted = self._asked, self._granted, None, None
        if not isinstance(asked, Exchange):
            return granted
        late = self._mailbox.missing(asked.optional)
        messages = self._mailbox.take([*asked.expect, *(name for name in asked.optional if name not in late)])
        for sender, message in messages.items():
            if asked.kind is not None and type(message) is not asked.kind:
                raise ProtocolError(f"expected {asked.kind.__name__} from {sender}, found {type(message).__name__}")
        return messages

    def step(self, reply: Any) -> Output:
        """Compute up to the next exchange or checkpoint, to the end, or through a few rounds that have neither."""
        output = Output()
        try:
            while isinstance(asked := self._steps.send(reply), Report) and not asked.checkpoint:
                output.reports.append(asked)
                if len(output.reports) == MOST_REPORTS:
                    return output
                reply = None
        except StopIteration as end:
            output.finished, output.solution = True, end.value
            return output
        if isinstance(asked, Report):
            output.reports.append(asked)
        else:
            for peer, message in asked.send.items():
                output.sends.append((peer, Envelope(self._batch, self._sent[peer], message)))
                self._sent[peer] += 1
        self._asked = asked
        return output
