"""The one place that meets early, repeated and stale messages."""

from collections.abc import Collection

from dsisd.protocol.messages import Envelope, Message
from dsisd.protocol.program import ProtocolError

MOST_WAITING = 8  # from one sender; no method runs more than two steps ahead


class StaleMessage(ProtocolError):
    """It belongs to a batch that is over."""


class RepeatedMessage(ProtocolError):
    """Its step has arrived before."""


class TooEarly(ProtocolError):
    """It is further ahead than any method can be."""


class Mailbox:
    """Hands out each neighbour's messages in order. A refused message changes nothing."""

    def __init__(self, neighbours: Collection[str]) -> None:
        self._batch = 0
        self._next = dict.fromkeys(neighbours, 0)
        self._waiting: dict[str, dict[tuple[int, int], Message]] = {name: {} for name in neighbours}

    def put(self, sender: str, envelope: Envelope) -> None:
        waiting, key = self._waiting[sender], (envelope.batch, envelope.step)
        label = f"batch {envelope.batch}, step {envelope.step} from {sender}"
        if envelope.batch < self._batch:
            raise StaleMessage(f"{label} is stale: batch {self._batch} is under way")
        if key in waiting or key < (self._batch, self._next[sender]):
            raise RepeatedMessage(f"{label} has arrived before")
        expected = self._next[sender] if envelope.batch == self._batch else 0
        if envelope.batch > self._batch + 1 or envelope.step >= expected + MOST_WAITING:
            raise TooEarly(f"{label} is too far ahead of batch {self._batch}, step {self._next[sender]}")
        waiting[key] = envelope.body

    def missing(self, senders: Collection[str]) -> list[str]:
        return [name for name in senders if (self._batch, self._next[name]) not in self._waiting[name]]

    def take(self, senders: Collection[str]) -> dict[str, Message]:
        messages = {name: self._waiting[name].pop((self._batch, self._next[name])) for name in senders}
        for name in senders:
            self._next[name] += 1
        return messages

    def next_batch(self) -> None:
        self._batch += 1
        for name, waiting in self._waiting.items():
            self._next[name] = 0
            self._waiting[name] = {key: body for key, body in waiting.items() if key[0] >= self._batch}

    @property
    def batch(self) -> int:
        return self._batch
