"""Puts each neighbour's messages in order, and refuses those that are stale, repeated or too early."""

from collections.abc import Collection

from dsisd.protocol.messages import Envelope, Message
from dsisd.protocol.program import ProtocolError

MOST_WAITING = 8  # from one sender; no method runs more than two steps ahead


class StaleMessage(ProtocolError):
    """The message belongs to a batch that is over."""


class RepeatedMessage(ProtocolError):
    """A message for the same step has arrived before."""


class TooEarly(ProtocolError):
    """The message is further ahead than any method can run."""


class Mailbox:
    """Hands out each neighbour's messages in order. A refused message changes nothing."""

    def __init__(self, neighbours: Collection[str]) -> None:
        self.batch = 0
        self._next = dict.fromkeys(neighbours, 0)
        self._waiting: dict[str, dict[tuple[int, int], Message]] = {name: {} for name in neighbours}

    def put(self, sender: str, envelope: Envelope) -> None:
        waiting, key = self._waiting[sender], (envelope.batch, envelope.step)
        label = f"batch {envelope.batch}, step {envelope.step} from {sender}"
        if envelope.batch < self.batch:
            raise StaleMessage(f"{label} is stale: batch {self.batch} is under way")
        if key in waiting or key < (self.batch, self._next[sender]):
            raise RepeatedMessage(f"{label} has arrived before")
        expected = self._next[sender] if envelope.batch == self.batch else 0
        if envelope.batch > self.batch + 1 or envelope.step >= expected + MOST_WAITING:
            raise TooEarly(f"{label} is too far ahead of batch {self.batch}, step {self._next[sender]}")
        waiting[key] = envelope.body

    def missing(self, senders: Collection[str]) -> list[str]:
        return [name for name in senders if (self.batch, self._next[name]) not in self._waiting[name]]

    def take(self, senders: Collection[str]) -> dict[str, Message]:
        messages = {name: self._waiting[name].pop((self.batch, self._next[name])) for name in senders}
        for name in senders:
            self._next[name] += 1
        return messages

    def next_batch(self) -> None:
        self.batch += 1
        for name, waiting in self._waiting.items():
            self._next[name] = 0
            self._waiting[name] = {key: body for key, body in waiting.items() if key[0] >= self.batch}
