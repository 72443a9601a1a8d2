"""A congestion window for one stream. It fills a long link, and keeps a slow link's queue short for heartbeats."""

import math
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

LEAST_BYTES = 4 * 2**10
MOST_BYTES = 4 * 2**20
QUEUE_SECONDS = 0.25
CLEAR_SECONDS = 0.04  # A shorter queue counts as none.
LONGEST_TRIP = 1.0  # seconds; anything longer is taken for a queue, and not for distance
MEMORY_SECONDS = 10.0  # This outlasts the pauses between rounds and between batches.
SLOW_START_GROWTH = 3  # More would overrun a traffic shaper, which lets a short burst through at full speed.
CONGESTED_GROWTH = 1.25  # A stream must not claim a shared link just because the others pause.


class _Piece(NamedTuple):
    size: int
    sent_at: float
    flight: int  # the bytes that were in flight once it was sent
    urgent: bool
    trip_before: float  # the latest round trip that had been measured by then


class Window:
    """Aims at a queue of QUEUE_SECONDS, however long the link is and however many streams share it.

    Each acknowledgement gives an estimate: the bytes that were in flight, scaled by the target delay over the measured
    one, as in FAST TCP. A sender with little to send makes that too low. So the window is the largest recent estimate,
    as in BBR, and a pause does not close it. Congestion voids the earlier estimates.
    """

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._in_flight: deque[_Piece] = deque()
        self._in_flight_bytes = self._acknowledged = 0
        self._shortest_trip, self._latest_trip, self._congested_at = math.inf, 0.0, -math.inf
        self._estimates: deque[tuple[float, int]] = deque()  # when each was made, and its bytes, largest first

    def room(self, most: int) -> int:
        """The bytes that the next piece may hold. Zero means that it must wait for an acknowledgement."""
        size = self._size()
        free = size - self._in_flight_bytes
        return min(free, size // 2, most) if free >= min(size // 4, most) else 0

    def send(self, size: int) -> bool:
        """Record a piece. Returns whether it is urgent, which it is once the window is half full."""
        self._in_flight_bytes += size
        urgent = 2 * self._in_flight_bytes >= self._size()
        self._in_flight.append(_Piece(size, self._clock(), self._in_flight_bytes, urgent, self._latest_trip))
        return urgent

    def acknowledge(self, pieces: int) -> None:
        """Record that so many pieces have arrived in all."""
        newest = None
        while self._in_flight and self._acknowledged < pieces:
            newest = self._in_flight.popleft()
            self._in_flight_bytes -= newest.size
            self._acknowledged += 1
        if newest is not None:
            self._estimate(newest)

    def _estimate(self, piece: _Piece) -> None:
        now = self._clock()
        trip = max(now - piece.sent_at, 1e-6)  # A coarse clock may not have moved.
        self._shortest_trip = min(self._shortest_trip, trip)
        target = min(self._shortest_trip + QUEUE_SECONDS, LONGEST_TRIP)
        if not piece.urgent:
            # Its acknowledgement may have been put off, so it only renews twice what it used, as in RFC 7661.
            estimate = min(2 * piece.flight, self._size())
        elif trip > target:
            # One late answer may come from a stalled process, but a queue has also delayed the one before.
            if piece.trip_before - self._shortest_trip > CLEAR_SECONDS:
                self._congested_at = now
            self._estimates.clear()
            estimate = int(piece.flight * target / trip)
        else:
            # A queue may empty for a moment, so the window grows only after two short trips in a row.
            longer = min(max(trip, piece.trip_before), target)
            estimate = int(piece.flight * self._growth(longer, target))
        if piece.urgent:
            self._latest_trip = trip
        while self._estimates and self._estimates[-1][1] <= estimate:
            self._estimates.pop()
        self._estimates.append((now, estimate))

    def _growth(self, trip: float, target: float) -> float:
        if self._clock() - self._congested_at < MEMORY_SECONDS:
            return min(target / trip, CONGESTED_GROWTH)
        # While there is hardly a queue, distance need not slow the growth.
        is_clear = trip - self._shortest_trip < CLEAR_SECONDS
        return min((LONGEST_TRIP if is_clear else target) / trip, SLOW_START_GROWTH)

    def _size(self) -> int:
        while self._estimates and self._estimates[0][0] < self._clock() - MEMORY_SECONDS:
            self._estimates.popleft()
        return min(max(self._estimates[0][1], LEAST_BYTES), MOST_BYTES) if self._estimates else LEAST_BYTES
