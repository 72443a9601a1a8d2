"""How much one stream may have on its way, so that a slow link's queue stays short and heartbeats get through."""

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
        self._flying: deque[tuple[float, int]] = deque()  # when each piece was sent, and its size
        self._landed: deque[tuple[float, int]] = deque()  # when each was acknowledged
        self._flying_bytes = self._landed_bytes = self._acknowledged = 0
        self._round_trip = LONGEST_TRIP
        self._fast_size, self._fast_until = 0, 0.0

    def room(self, most: int) -> int:
        """The bytes that the next piece may hold. With none, it must wait for an acknowledgement."""
        size = self._size()
        piece = min(size // 2, most)
        return piece if self._flying_bytes + piece <= size else 0

    @property
    def half_full(self) -> bool:
        return 2 * self._flying_bytes >= self._size()

    def send(self, size: int) -> None:
        self._flying.append((time.monotonic(), size))
        self._flying_bytes += size

    def acknowledge(self, pieces: int) -> None:
        now = time.monotonic()
        while self._flying and self._acknowledged < pieces:
            sent_at, size = self._flying.popleft()
            self._round_trip = min(self._round_trip, now - sent_at)
            self._landed.append((now, size))
            self._flying_bytes -= size
            self._landed_bytes += size
            self._acknowledged += 1
        self._size()  # to note a fast link before it pauses

    def _size(self) -> int:
        now = time.monotonic()
        while self._landed and self._landed[0][0] < now - self._round_trip - QUEUE_SECONDS:
            self._landed_bytes -= self._landed.popleft()[1]
        size = min(LEAST_BYTES + self._landed_bytes, MOST_BYTES)
        if size >= FAST_BYTES:
            self._fast_size, self._fast_until = size, now + FAST_SECONDS
        return self._fast_size if now < self._fast_until else size
