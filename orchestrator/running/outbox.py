"""What waits for one reader of a run's results. When it is full, the oldest makes room, and is counted."""

from collections import deque
from threading import Condition
from typing import Generic, TypeVar

T = TypeVar("T")
MOST_BYTES = 16 * 2**20
ITEM_BYTES = 1024  # that an item is reckoned to cost besides its size
DRAIN_SECONDS = 2.0  # for which a run that has ended waits for its readers


class Outbox(Generic[T]):
    def __init__(self) -> None:
        self.missed = 0  # rows
        self._items: deque[tuple[T, int, int]] = deque()
        self._size, self._closed, self._changed = 0, False, Condition()

    @property
    def undelivered(self) -> int:
        with self._changed:
            return self.missed + sum(rows for _, _, rows in self._items)

    def put(self, item: T, size: int, rows: int) -> None:
        with self._changed:
            self._items.append((item, size + ITEM_BYTES, rows))
            self._size += size + ITEM_BYTES
            while self._size > MOST_BYTES and len(self._items) > 1:
                _, size, rows = self._items.popleft()
                self._size, self.missed = self._size - size, self.missed + rows
            self._changed.notify()

    def take(self) -> T | None:
        """Waits for the next. None once it is closed and empty."""
        with self._changed:
            self._changed.wait_for(lambda: self._items or self._closed)
            if not self._items:
                return None
            item, size, _ = self._items.popleft()
            self._size -= size
            return item

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify()
