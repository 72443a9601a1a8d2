"""One end of a call, which tells a slow link from a dead one as `piece.proto` describes."""

import asyncio
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import asynccontextmanager, suppress
from typing import Any

import grpc
from google.protobuf.message import DecodeError

from dsisd import limits
from dsisd.protocol.program import ProtocolError
from dsisd.wire import options
from dsisd.wire.status import STREAM_ERRORS, Silent
from dsisd.wire.window import Window

TICK_SECONDS = 0.1
LARGEST_PIECE = 64 * 2**10  # half a second at 1 Mbit/s, should a fast link slow down at once
FRAMING = 32  # about the bytes that surround a piece, so that a flood of empty messages counts for something


async def race(*work: Coroutine[Any, Any, object]) -> list[BaseException]:
    """Run these until the first one ends, and cancel the rest. Returns the errors of those that ended."""
    tasks = [asyncio.create_task(each) for each in work]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        return [error for task in done if not task.cancelled() and (error := task.exception()) is not None]
    finally:
        for task in tasks:
            task.cancel()


class Stream:
    """Read and write only inside `running`. `sends` is the type of this end's messages.

    Only a user's own client, which takes no pieces, may stay silent.
    """

    def __init__(
        self,
        call: Any,
        sends: Any,
        lost_after: float,
        in_pieces: bool = False,
        on_alive: Callable[[], None] = lambda: None,
    ) -> None:
        self.lost_after, self.in_pieces = lost_after, in_pieces
        self._call, self._sends, self._on_alive = call, sends, on_alive
        self._calling = isinstance(call, grpc.aio.Call)
        self._window = Window()
        self._inbox: asyncio.Queue[tuple[Any, int]] = asyncio.Queue()  # a message, EOF or an error, and its size
        self._parts: list[bytes] = []
        self._received = self._unread_bytes = 0
        self._ticks_since_read = self._ticks_since_write = 0
        self._write_lock = asyncio.Lock()  # two writes at once would kill the call
        self._acknowledged, self._reply_due = asyncio.Event(), asyncio.Event()

    @classmethod
    async def accept(cls, context: Any, sends: Any, *metadata: tuple[str, str]) -> "Stream":
        """The server's end of a call. It uses pieces if the caller offers them, which a user's feeder need not."""
        offer = dict(context.invocation_metadata()).get(options.LOST_AFTER_KEY)
        lost_after = options.LOST_AFTER if offer is None else options.check_lost_after(offer, options.LOST_AFTER_KEY)
        if offer is not None:
            metadata += options.offer(lost_after)
        if metadata:
            await context.send_initial_metadata(metadata)
        return cls(context, sends, lost_after, offer is not None)

    @asynccontextmanager
    async def running(self) -> AsyncIterator["Stream"]:
        """Ends the block with Silent, wherever it waits, once the other end has been silent for too long."""
        deadline = asyncio.timeout(None)
        tasks = [asyncio.create_task(work) for work in (self._receive(), self._reply(), self._watchdog(deadline))]
        try:
            async with deadline:
                yield self
        except TimeoutError:
            if not deadline.expired():
                raise
            raise Silent(f"nothing came from it for {self._patience:g} s") from None
        finally:
            for task in tasks:
                task.cancel()

    async def read(self) -> Any:
        """The next whole message, or EOF."""
        message, size = await self._inbox.get()
        self._inbox.task_done()
        self._unread_bytes -= size
        if isinstance(message, Exception):
            raise message
        return message

    async def write(self, message: Any, largest_piece: int = LARGEST_PIECE) -> None:
        """Send a message, in pieces if the peer takes them. Only one write may be under way at a time."""
        if not self.in_pieces:
            return await self._send(message)
        data, start, last = message.SerializeToString(), 0, False
        while not last:
            while not (room := self._window.room(largest_piece)):
                self._acknowledged.clear()
                await self._acknowledged.wait()
            carrier, part = self._sends(), data[start : start + room]
            start += room
            last = start >= len(data)
            carrier.piece.data, carrier.piece.last = part, last
            carrier.piece.urgent = self._window.send(len(part) + FRAMING)
            await self._send(carrier)

    def cancel(self) -> None:
        self._call.cancel()

    def mark_alive(self) -> None:
        self._ticks_since_read = 0
        self._on_alive()

    @property
    def _patience(self) -> float:
        """Seconds of silence that end the call. A server waits twice as long, so that the caller decides first."""
        return self.lost_after if self._calling else 2 * self.lost_after

    async def _send(self, message: Any) -> None:
        async with self._write_lock:
            if message.HasField("piece"):
                message.piece.received, self._ticks_since_write = self._received, 0
            await self._call.write(message)

    async def _receive(self) -> None:
        try:
            if self._calling:
                self.in_pieces = options.LOST_AFTER_KEY in await self._call.initial_metadata()
            while (message := await self._call.read()) is not grpc.aio.EOF:
                self.mark_alive()
                if message.HasField("piece"):
                    self._take(message.piece, type(message))
                else:
                    await self._inbox.join()  # nothing else holds back a sender of whole messages
                    self._inbox.put_nowait((message, 0))
            self._inbox.put_nowait((grpc.aio.EOF, 0))
        except Exception as error:
            self._inbox.put_nowait((error, 0))

    def _take(self, piece: Any, kind: Any) -> None:
        self._window.acknowledge(piece.received)
        self._acknowledged.set()
        if (part := piece.data) or piece.last:
            self._received += 1
            self._unread_bytes += len(part) + FRAMING
            limits.require_within("bytes of messages in pieces", self._unread_bytes, limits.MESSAGE_BYTES)
            self._parts.append(part)
        if piece.urgent:
            self._reply_due.set()
        if piece.last:
            parts, self._parts = self._parts, []
            data = b"".join(parts)
            try:
                self._inbox.put_nowait((kind.FromString(data), len(data) + FRAMING * len(parts)))
            except DecodeError:
                raise ProtocolError(f"expected the pieces of a {kind.__name__}, found other bytes") from None

    async def _reply(self) -> None:
        with suppress(*STREAM_ERRORS):  # `read` reports the call's status, which says more.
            while True:
                await self._reply_due.wait()
                self._reply_due.clear()
                await self._send(self._sends(piece={}))

    async def _watchdog(self, deadline: asyncio.Timeout) -> None:
        # Ticks are counted, not seconds, so that a stall of this process is not blamed on the other end.
        while self._ticks_since_read * TICK_SECONDS < self._patience:
            await asyncio.sleep(TICK_SECONDS)
            self._ticks_since_read = self._ticks_since_read + 1 if self.in_pieces or self._calling else 0
            self._ticks_since_write += 1
            if self.in_pieces and self._ticks_since_write * TICK_SECONDS > options.HEARTBEAT_SECONDS:
                self._reply_due.set()
        deadline.reschedule(0)
