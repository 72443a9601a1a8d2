"""A bounded queue for one reader of a run's results. When it is full, the oldest items are dropped and counted."""

from collections import deque
from threading import Condition
from typing import Generic, TypeVar

T = TypeVar("T")
MOST_BYTES = 16 * 2**20
ITEM_BYTES = 1024  # that an item is reckoned to cost besides its size
DRAIN_SECONDS = 2.0  # for which a live run that has ended waits for its readers


class Outbox(Generic[T]):
    """`put` waits for room, until the reader has taken nothing for `patience` seconds."""

    def __init__(self, patience: float = 0.0) -> None:
        self.missed = 0  # rows
        self._items: deque[tuple[T, int, int]] = deque()
        self._size, self._closed, self._changed = 0, False, Condition()
        self._patience, self._is_stalled = patience, False

    def put(self, item: T, size: int, rows: int) -> None:
        with self._changed:
            self._wait_until(MOST_BYTES - size - ITEM_BYTES)
            self._items.append((item, size + ITEM_BYTES, rows))
            self._size += size + ITEM_BYTES
            while self._size > MOST_BYTES and len(self._items) > 1:
                _, size, rows = self._items.popleft()
                self._size, self.missed = self._size - size, self.missed + rows
            self._changed.notify_all()

    def take(self) -> T | None:
        """Wait for the next item. Returns None once the queue is closed and empty."""
        with self._changed:
            self._changed.wait_for(lambda: self._items or self._closed)
            if not self._items:
                return None
            item, size, _ = self._items.popleft()
            self._size, self._is_stalled = self._size - size, False
            self._changed.notify_all()
            return item

    def flush(self) -> None:
        """Wait until the reader has taken everything, as far as `patience` allows."""
        with self._changed:
            self._wait_until(0)

    def stop_waiting(self) -> None:
        """Never wait for room again, since the reader has left."""
        with self._changed:
            self._patience = 0.0
            self._changed.notify_all()

    def close(self) -> None:
        with self._changed:
            self._closed, self._patience = True, 0.0
            self._changed.notify_all()

    def _wait_until(self, size: int) -> None:
        while self._size > max(size, 0) and self._patience and not self._is_stalled:
            self._is_stalled = not self._changed.wait(self._patience)
