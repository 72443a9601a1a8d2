"""Reads a live stream into a station's buffer, on a thread of its own."""

import logging
import os
import struct
import threading
from pathlib import Path
from typing import Any

import numpy as np

from basestation.live_stream import LiveStream
from dsisd import limits
from dsisd.errors import InputError, require
from dsisd.files.pipes import widen
from dsisd.files.raw import sample_dtype
from dsisd.files.source import STDIN, Source
from dsisd.telemetry import log

READ_BYTES = 2**20
_TAGGED = struct.Struct("<HBQQ")  # what GNU Radio puts first with "Pass Tags": a mark, a version, the offset, the tags
_MARK = b"\xf0\x5f\x01"


class StreamReader:
    """Fills `live_stream` from a pipe or a ZeroMQ socket. `failure` says why the source can no longer be read."""

    def __init__(self, source: Source) -> None:
        self.live_stream = LiveStream(source.antennas, source.target)
        self.failure: str | None = None
        self._source, self._dtype = source, sample_dtype(source.format)
        self._size = self._dtype.itemsize * source.antennas
        self._socket = _connect(source) if source.is_zeromq else None
        if not source.is_zeromq and source.target != STDIN:
            path = Path(source.target)
            found = "a file, which is given as `samples`" if path.exists() else "none; `mkfifo` makes one"
            require(path.is_fifo(), f"stream {path}", "a named pipe", found)
        self._rest, self._items = b"", _Items(self._size)
        threading.Thread(target=self._read, name="stream", daemon=True).start()

    def _read(self) -> None:
        try:
            if self._socket is None:
                self._read_pipe()
            while self._socket is not None:
                self._take_message(self._socket.recv_multipart()[-1])  # a key may come first
        except (OSError, InputError) as error:
            self.failure = f"stream {self._source.target}: {error}"
            log("stream failed", logging.ERROR, reason=self.failure)

    def _read_pipe(self) -> None:
        """A named pipe is opened again once its writer has left, for the next run."""
        is_stdin = self._source.target == STDIN
        while True:
            with os.fdopen(0 if is_stdin else os.open(self._source.target, os.O_RDONLY), "rb", buffering=0) as pipe:
                widen(pipe.fileno())  # the usual 64 KB holds under a millisecond of samples
                while data := pipe.read(READ_BYTES):
                    self._push(data, waits=True)
            self._rest = b""
            self.live_stream.end()
            if is_stdin:
                return

    def _take_message(self, data: bytes) -> None:
        if data.startswith(_MARK) and len(data) >= _TAGGED.size:
            *_, offset, tags = _TAGGED.unpack_from(data)
            if offset < 2**56 and tags < len(data):  # or they are samples that happen to begin so
                return self._take_items(offset, data[_after_tags(data, tags) :])
        self._push(data)

    def _take_items(self, offset: int, data: bytes) -> None:
        """A message may begin and end in the middle of a sample, and the one before it may have been lost."""
        lost = self._items.lost_before(offset, len(data))
        into_sample, index = offset * self._items.size % self._size, None
        if lost != 0 or into_sample != len(self._rest):
            skipped = -into_sample % self._size
            gap = 0 if lost is None else round((len(self._rest) + lost + skipped) / self._size)
            index = 0 if lost is None else self.live_stream.extent().end + gap
            self._rest, data = b"", data[skipped:]
        self._push(data, index)

    def _push(self, data: bytes, index: int | None = None, waits: bool = False) -> None:
        data = self._rest + data
        count, self._rest = len(data) // self._size, data[len(data) - len(data) % self._size :]
        if count or index is not None:
            values = np.frombuffer(data, self._dtype, count * self._source.antennas)
            self.live_stream.push(values.reshape(count, self._source.antennas), index, waits=waits)


class _Items:
    """GNU Radio's offsets count items, whose size its messages do not give.

    An item may be I or Q alone, a sample, or a vector of samples. Two messages in a row show its size, as the first
    one's bytes over the step in their offsets. A lost message can only make that ratio smaller, so the largest holds.
    """

    def __init__(self, sample_bytes: int) -> None:
        self._sample_bytes, self._largest, self._ratio = sample_bytes, 0, 0
        self._last: tuple[int, int] | None = None  # the offset and the bytes of the latest message

    @property
    def size(self) -> int:
        return self._largest or self._sample_bytes

    def lost_before(self, offset: int, length: int) -> int | None:
        """The bytes that are missing before this message. None if it is the first, or the flow graph has restarted."""
        last, self._last = self._last, (offset, length)
        if last is None or offset < last[0] + (last[1] > 0):
            self._largest = 0
            return None
        step, before = offset - last[0], last[1]
        ratio = before // step if before and before % step == 0 else 0
        if ratio and (ratio % self._sample_bytes == 0 or self._sample_bytes % ratio == 0):
            self._largest = max(self._largest, ratio)
        elif ratio and ratio == self._ratio and not self._largest:
            expected = f"items that fit samples of {self._sample_bytes} bytes, as format= and antennas= give them"
            raise InputError(f"expected {expected}, found items of {ratio:,} bytes")
        self._ratio = ratio
        return max(step * self.size - before, 0)


# The bytes of a plain value, by its kind: true, false, int32, double, complex, null, uint64 and int64.
_PMT_BYTES = {0: 0, 1: 0, 3: 4, 4: 8, 5: 16, 6: 0, 11: 8, 13: 8}
_UNIFORM_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)


def _after_tags(data: bytes, tags: int) -> int:
    """The offset of a message's samples. Each tag is an item offset and three values that do not give their lengths."""
    at = _TAGGED.size
    try:
        for _ in range(tags):
            at, left = at + 8, 3
            while left:
                kind, at, left = data[at], at + 1, left - 1
                if kind == 2:  # a symbol
                    at += 2 + int.from_bytes(data[at : at + 2])
                elif kind in (7, 9):  # a pair, or a dictionary
                    left += 2
                elif kind in (8, 12):  # a vector or a tuple
                    at, left = at + 4, left + int.from_bytes(data[at : at + 4])
                elif kind == 10:  # a vector of numbers, with padding
                    at += 6 + data[at + 5] + _UNIFORM_BYTES[data[at] & 127] * int.from_bytes(data[at + 1 : at + 5])
                else:
                    at += _PMT_BYTES[kind]
    except LookupError:
        raise InputError('expected tags that can be skipped, found others. Set the sink\'s "Pass Tags" to No') from None
    return at


def _connect(source: Source) -> Any:
    try:
        import zmq
    except ImportError:
        raise InputError(
            f"stream {source.target} needs pyzmq, which is not installed: pip install 'dsisd[zmq]'"
        ) from None
    socket: Any = zmq.Context.instance().socket(zmq.SUB if source.socket == "sub" else zmq.PULL)
    socket.setsockopt(zmq.MAXMSGSIZE, limits.BATCH_BYTES // 4)
    socket.setsockopt(zmq.IPV6, "[" in source.target)
    if source.socket == "sub":
        socket.subscribe(b"")
    try:
        socket.connect(source.target)
    except zmq.ZMQError as error:
        raise InputError(f"stream {source.target}: expected an address that ZeroMQ can dial: {error}") from None
    return socket
