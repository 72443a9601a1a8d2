"""The live samples that wait at a station. They are bounded, and those that find no room are counted."""

import secrets
import threading
import time
from bisect import bisect_left, bisect_right
from collections import deque
from typing import NamedTuple

import numpy as np

from dsisd.arrays import Array
from dsisd.errors import InputError
from dsisd.streams.samples import Extent, SampleStream, lay_out

MOST_BYTES = 256 * 2**20
PIECE_BYTES = 512  # the memory that a piece takes besides its samples
QUIET_SECONDS = 0.5  # after this much silence, a burst at the stream's end is not waited for


class _Piece(NamedTuple):
    start: int
    stop: int
    values: Array  # (time, antennas), as they came
    total: int  # the bytes of all pieces before it


class LiveStream(SampleStream):
    """Three quarters of the capacity are for samples that a run has yet to release. The rest holds older samples."""

    def __init__(self, antennas: int = 0, name: str = "", capacity: int = MOST_BYTES) -> None:
        self.antennas, self.file_name, self._capacity = antennas, name, capacity
        self.run: str | None = None
        self._changed = threading.Condition()
        self._begin()

    def _begin(self) -> None:
        self._pieces: deque[_Piece] = deque()
        self._epoch, self._sample_bytes = 1 + secrets.randbits(48), 0.0
        self._end = self._released = self._total = self._held = self._shed = 0
        self._whole = self._ended = self._shedding = False
        self._pushed_at = time.monotonic()

    def push(self, values: Array, index: int | None = None, whole: bool = False, waits: bool = False) -> bool:
        """Append (time, antennas) at this sample index, or after the last. True if the samples were kept.

        `whole` says that no burst runs on past them. A source that `waits` is held up while there is no room. Any other
        loses what comes, until half of the room is free.
        """
        with self._changed:
            if values.shape[1] != self.antennas and (self.run is not None and self.antennas):
                raise InputError(f"expected {self.antennas} antennas like those before, found {values.shape[1]}")
            if self._ended or values.shape[1] != self.antennas or (index is not None and index < self._end):
                self._begin()  # the radio has begun again
            self.antennas, start = values.shape[1], self._end if index is None else index
            if waits:
                self._changed.wait_for(lambda: self._waiting() < 0.75 * self._capacity)
            elif self.run is not None:
                self._shedding = self._waiting() >= (0.4 if self._shedding else 0.75) * self._capacity
            self._end, self._pushed_at = start + len(values), time.monotonic()
            self._whole, self._sample_bytes = whole, values.itemsize * self.antennas
            if self._shedding and self.run is not None:
                self._shed += len(values)
                return False
            self._pieces.append(_Piece(start, self._end, values, self._total))
            self._total, self._held = self._total + values.nbytes + PIECE_BYTES, self._held + len(values)
            room = self._capacity if waits or self.run is not None else self._capacity // 4
            while len(self._pieces) > 1 and self._total - self._pieces[0].total > room:
                self._pieces.popleft()
            return True

    def end(self) -> None:
        self._ended = True

    def extent(self) -> Extent:
        with self._changed:
            first = self._pieces[0].start if self._pieces else self._end
            settled = self._whole or self._ended or time.monotonic() - self._pushed_at > QUIET_SECONDS
            counts = self._sample_bytes, self._held, self._shed
            return Extent(first, self._end, settled, self._ended, self._epoch, None, *counts)

    def release(self, before: int) -> None:
        with self._changed:
            self._released = before
            self._changed.notify_all()

    def runs(self, start: int, stop: int) -> Array:
        edges = np.array([piece[:2] for piece in self._between(start, stop)], np.int64).reshape(-1, 2)
        joined = np.flatnonzero(edges[1:, 0] == edges[:-1, 1])
        return np.column_stack([np.delete(edges[:, 0], joined + 1), np.delete(edges[:, 1], joined)]).clip(start, stop)

    def fill(self, start: int, samples: Array) -> Array:
        stop = start + len(samples)
        pieces = [piece for piece in self._between(start, stop) if piece.values.shape[1] == samples.shape[1]]
        within = ((max(first, start), values[max(start - first, 0) : stop - first]) for first, _, values, _ in pieces)
        return lay_out(within, start, samples)

    def _between(self, start: int, stop: int) -> list[_Piece]:
        with self._changed:
            first = bisect_right(self._pieces, start, key=lambda piece: piece.stop)
            last = bisect_left(self._pieces, stop, key=lambda piece: piece.start)
            return [self._pieces[index] for index in range(first, last)]

    def _waiting(self) -> int:
        first = bisect_right(self._pieces, self._released, key=lambda piece: piece.stop)
        return self._total - self._pieces[first].total if first < len(self._pieces) else 0
