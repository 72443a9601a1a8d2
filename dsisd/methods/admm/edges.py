"""What the two ends of a link have told each other of one variable, f or X. Arrays have frames first."""

from collections.abc import Callable

import numpy as np

from dsisd.arrays import Array, each
from dsisd.phy.codec import Signal
from dsisd.protocol.program import ProtocolError


class PerFrame:
    """An array for a whole batch. Its `value` is that of the running frames, and is replaced and never written into."""

    def __init__(self, whole: Array) -> None:
        self.value, self._whole, self._running = whole, whole, np.ones(len(whole), bool)

    @property
    def whole(self) -> Array:
        """With each stopped frame as it was when it stopped."""
        if self._running.all():
            return self.value
        whole = self._whole.copy()
        whole[self._running] = self.value
        return whole

    def select(self, running: Array) -> None:
        self._whole, self._running = self.whole, running
        self.value = self._whole if running.all() else self._whole[running]


class Edge:
    """The last message in each direction, exactly as both ends hold it. `agree` gives their consensus value z.

    With `bits`, only the quantised change of a message is sent. Both ends add up those changes, so the quantiser's
    error goes out again with the next one.
    """

    def __init__(self, zero: Array, bits: int | None, agree: Callable[[Array, Array], Array]) -> None:
        self._sent, self._received, self._bits, self._agree = PerFrame(zero), PerFrame(zero), bits, agree
        self._consensus: Array | None = None

    @property
    def sent(self) -> Array:
        return self._sent.value

    @property
    def received(self) -> Array:
        return self._received.value

    @property
    def consensus(self) -> Array:
        if self._consensus is None:
            self._consensus = self._agree(self.sent, self.received)
        return self._consensus

    def send(self, values: Array) -> Signal:
        signal = Signal.encode(values if self._bits is None else values - self.sent, self._bits, scaled_axes=1)
        self._sent.value, self._consensus = _applied(self.sent, signal), None
        return signal

    def receive(self, signal: Signal | None, sender: str) -> None:
        if signal is None or signal.shape != self.received.shape:
            found = None if signal is None else signal.shape
            raise ProtocolError(f"Iterate from {sender}: expected the shape {self.received.shape}, found {found}")
        self._received.value, self._consensus = _applied(self.received, signal), None

    def select(self, running: Array) -> None:
        self._sent.select(running)
        self._received.select(running)
        self._consensus = None

    def rescale_duals(self, ratio: Array) -> None:
        """Both ends call this when the penalty changes, with the old one over the new.

        A message is z plus a scaled dual variable. That part shrinks under a larger penalty, which keeps the
        multiplier. It never grows, since the next rounds would then overshoot.
        """
        consensus, ratio = self.consensus, np.minimum(ratio, 1)
        for message in (self._sent, self._received):
            message.value = consensus + (message.value - consensus) * each(ratio, consensus)
        self._consensus = None


def _applied(held: Array, signal: Signal) -> Array:
    return signal.decode() if signal.change is None else held + signal.decode()


def as_received(sent: Array, received: Array) -> Array:
    """At a station of the star, z is fusion's answer."""
    return received


def as_sent(sent: Array, received: Array) -> Array:
    """At fusion, z is its own answer."""
    return sent


def halfway(sent: Array, received: Array) -> Array:
    """Between two peers, z is the mean of their messages."""
    return (sent + received) / 2
