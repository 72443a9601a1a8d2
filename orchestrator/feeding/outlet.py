"""The feeder's stream to one station. It is dialled again whenever it ends, and never makes its caller wait."""

import asyncio
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import grpc
from grpc import StatusCode

from dsisd.arrays import Array
from dsisd.errors import InputError
from dsisd.wire import options
from dsisd.wire.codec import encode_array
from dsisd.wire.status import STREAM_ERRORS, as_error, reason_for
from dsisd.wire.stream import Stream
from dsisd.wire.tls import Tls
from dsisd.wire.v1 import feed_pb2, feed_pb2_grpc

OUTCOMES = ("accepted", "late", "repeated", "dropped", "undelivered")
MOST_FRAMES = 256  # frames that may await a station's answer
MOST_BYTES = 32 * 2**20
REDIAL_SECONDS = 0.25


class Outlet:
    """Every frame offered ends up in `counts` once. One that got no answer is undelivered, though it may have come."""

    def __init__(self, name: str, address: str, kind: str, tls: Tls | None, note: Callable[[str], None]) -> None:
        self.name, self.address = name, address
        self.counts = Counter[str]()
        self.up = False
        self.reason: str | None = None  # why it was last lost; None if it never was
        self.next_number = 0
        self.unanswered = 0
        self._kind, self._tls, self._note = kind, tls, note
        self._queue: asyncio.Queue[Any] = asyncio.Queue()
        self._room, self._most_frames = MOST_FRAMES, 1

    @property
    def crowded(self) -> bool:
        return 4 * self.unanswered >= self._room

    def offer(self, number: int, frames: Array, times: Sequence[float | None], place: int | None = None) -> None:
        """Queue frames that are numbered on from `number`. `place` is the sample index of a stretch of a stream."""
        self._room = min(MOST_FRAMES, max(MOST_BYTES // frames[0].nbytes, 2))
        kept = min(max(self._room - self.unanswered, 0), len(frames)) * self.up
        self.counts["undelivered"] += len(frames) - kept
        self.unanswered += kept
        step = self._most_frames
        for row in range(0, kept, step):
            some, request = frames[row:kept][:step], feed_pb2.PushFramesRequest(number=number + row)
            if len(some) == 1:
                request.MergeFrom(type(request)(time_s=times[row], place=place, whole=place is not None))
            else:
                request.count = len(some)
                request.times_s.extend(time for time in times[row:kept][:step] if time is not None)
            encode_array(some if request.count else some[0], getattr(request, self._kind))
            self._queue.put_nowait(request)

    async def run(self) -> None:
        """Keep the stream open until the task is cancelled or the station refuses it."""
        while True:
            # A new channel looks the host's name up again: a station may come back at another IP address.
            async with options.dial(self.address, self.name, self._tls) as channel:
                call = feed_pb2_grpc.FeedServiceStub(channel).PushFrames(metadata=options.offer(options.LOST_AFTER))
                stream = Stream(call, feed_pb2.PushFramesRequest, options.LOST_AFTER)
                writer = asyncio.create_task(self._write(stream))
                try:
                    async with stream.running():
                        await self._read(stream)
                except (*STREAM_ERRORS, EOFError) as error:
                    self._lose(error)
                finally:
                    writer.cancel()
                    self.counts["undelivered"] += self.unanswered
                    self.up, self.unanswered, self._queue = False, 0, asyncio.Queue()
            await asyncio.sleep(REDIAL_SECONDS)

    async def _write(self, stream: Stream) -> None:
        with suppress(*STREAM_ERRORS):  # the reader gets the status, which says more
            await stream.write(feed_pb2.PushFramesRequest(station=self.name))
            while True:
                await stream.write(await self._queue.get())

    async def _read(self, stream: Stream) -> None:
        await self._answer(stream)
        self.up = True
        if self.reason is not None:
            self._note(f"{self.name} is back")
        while True:
            for outcome in map(feed_pb2.Outcome.Name, await self._answer(stream)):
                self.counts[outcome.removeprefix("OUTCOME_").lower()] += 1
                self.unanswered -= 1

    async def _answer(self, stream: Stream) -> Sequence[int]:
        if (response := await stream.read()) is grpc.aio.EOF:
            raise EOFError
        self.next_number, self._most_frames = response.next_number, response.most_frames
        return response.outcomes or [response.outcome]

    def _lose(self, error: BaseException) -> None:
        code = error.code() if isinstance(error, grpc.aio.AioRpcError) else None
        if code is StatusCode.UNIMPLEMENTED:
            raise InputError(f"station {self.name}: expected a station at {self.address}, found another service")
        # gRPC also reports a write to a broken connection as INTERNAL.
        if code is not StatusCode.INTERNAL and (refusal := as_error(f"station {self.name}", error)):
            raise refusal from None
        if self.up or self.reason is None:
            self._note(f"{self.name} is lost: {reason_for(error)}")
        self.reason = reason_for(error)
