"""A congestion window for one stream, so that a slow link's queue stays short and heartbeats get through."""

import time
from collections import deque

LEAST_BYTES = 4 * 2**10
MOST_BYTES = 4 * 2**20
FAST_BYTES, FAST_SECONDS = 512 * 2**10, 5.0  # a window this large outlasts pauses this long, as between rounds
QUEUE_SECONDS = 0.25
LONGEST_TRIP = 0.75  # seconds; anything longer is taken for a queue, and not for distance


class Window:
    """Allows as much as was acknowledged in the last round trip plus QUEUE_SECONDS.

    That doubles with each round trip until the link is full, and then keeps its queue that long, however many
    streams share it.
    """

    def __init__(self) -> None:
        self._in_flight: deque[tuple[float, int]] = deque()  # when each piece was sent, and its size
        self._delivered: deque[tuple[float, int]] = deque()  # when each was acknowledged
        self._in_flight_bytes = self._delivered_bytes = self._acknowledged = 0
        self._round_trip = LONGEST_TRIP
        self._fast_size, self._fast_until = 0, 0.0

    def room(self, most: int) -> int:
        """The bytes that the next piece may hold. Zero means that it must wait for an acknowledgement."""
        size = self._size()
        piece = min(size // 2, most)
        return piece if self._in_flight_bytes + piece <= size else 0

    @property
    def half_full(self) -> bool:
        return 2 * self._in_flight_bytes >= self._size()

    def send(self, size: int) -> None:
        self._in_flight.append((time.monotonic(), size))
        self._in_flight_bytes += size

    def acknowledge(self, pieces: int) -> None:
        now = time.monotonic()
        while self._in_flight and self._acknowledged < pieces:
            sent_at, size = self._in_flight.popleft()
            self._round_trip = min(self._round_trip, now - sent_at)
            self._delivered.append((now, size))
            self._in_flight_bytes -= size
            self._delivered_bytes += size
            self._acknowledged += 1
        self._size()  # to note a fast link before it pauses

    def _size(self) -> int:
        now = time.monotonic()
        while self._delivered and self._delivered[0][0] < now - self._round_trip - QUEUE_SECONDS:
            self._delivered_bytes -= self._delivered.popleft()[1]
        size = min(LEAST_BYTES + self._delivered_bytes, MOST_BYTES)
        if size >= FAST_BYTES:
            self._fast_size, self._fast_until = size, now + FAST_SECONDS
        return self._fast_size if now < self._fast_until else size
