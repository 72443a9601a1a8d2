"""A base station as a gRPC service, on recorded data or live."""

import asyncio
from collections.abc import AsyncGenerator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import grpc
from grpc import StatusCode

from basestation import admm
from basestation.backlog import LiveFrames
from basestation.feed import FeedService
from basestation.live_stream import LiveStream
from basestation.stream_reader import StreamReader
from dsisd import limits
from dsisd.checks import check_name
from dsisd.errors import InputError, require
from dsisd.files.capture import Capture
from dsisd.files.source import Source
from dsisd.methods.common.node import Node
from dsisd.protocol.control import ADVERTISED, Start, WatchRequest, WatchResponse
from dsisd.recording import STREAM, Description, Layout, Recording
from dsisd.waveforms.registry import STREAM_KEYS
from dsisd.wire import options
from dsisd.wire.codec import decode
from dsisd.wire.server import Hosting, host
from dsisd.wire.service import NodeService
from dsisd.wire.session import Reader
from dsisd.wire.status import Refusal
from dsisd.wire.stream import Stream
from dsisd.wire.tls import Tls

LEAST_GAP = 0.002  # seconds between heartbeats that new frames set off


class StationService(NodeService):
    def __init__(
        self,
        name: str,
        capture: Capture,
        share_samples: bool = False,
        buffer: int = limits.BUFFER_FRAMES,
        tls: Tls | None = None,
        learns: bool = False,
    ) -> None:
        super().__init__(name, admm.program, tls)
        self._capture, self._share_samples, self._learns = capture, share_samples, learns
        self._arrival = asyncio.Event()
        self._watcher: asyncio.Task[Any] | None = None
        self.live: LiveFrames | None = None
        self._input = None if capture.stream is None else StreamReader(Source.parse(capture.stream))
        self.live_stream = self._input.live_stream if self._input else LiveStream() if capture.is_live else None
        if capture.is_live:
            self.live = LiveFrames(buffer, self._count_frame)
            self.metrics.buffered_frames.set_function(self.live.__len__)

    def register(self, server: grpc.aio.Server) -> list[str]:
        feed = FeedService(self, self.live, self.live_stream) if self._input is None else FeedService(self, None, None)
        return [*super().register(server), feed.register(server)]

    def reader(self, node: Node) -> Reader:
        if node.method.moves_samples and not self._share_samples:
            reason = f"--method {node.method.name} moves samples, and it was not started with --share-samples"
            raise Refusal(StatusCode.PERMISSION_DENIED, reason)
        if self.name not in node.model.names:
            raise InputError(f"Plan.model: expected the station {self.name} in it")
        layout = Layout.of(node.model, self.name)
        recording = self._open_files(layout)

        def read(start: Start) -> Recording:
            if self._input is not None and self._input.failure:
                raise InputError(self._input.failure)
            if recording.stream is not None or self.live is None:
                return start.select(recording)
            try:
                kind, values = self.live.read(start.frames)
            except LookupError as error:
                raise Refusal(StatusCode.ABORTED, str(error)) from None
            if kind == "samples":
                return replace(recording, samples=layout.kept(values))
            return replace(recording, channels=layout.kept(values))

        return read

    async def heartbeats(self, request: WatchRequest, stream: Stream) -> AsyncGenerator[WatchResponse]:
        """Files are read on a thread, and heartbeats go on meanwhile."""
        live, layout = self.live, request.layout
        attached = self._attach(request, stream)
        described: object = None
        describing: asyncio.Future[Description] | None = None
        try:
            while True:
                form = "files" if live is None else (live.form, self.live_stream and self.live_stream.antennas)
                if layout is not None and describing is None and form != described:
                    described, describing = form, asyncio.ensure_future(asyncio.to_thread(self._describe, layout))
                if describing is not None:
                    await asyncio.wait([describing], timeout=options.HEARTBEAT_SECONDS)
                description = None
                if describing is not None and describing.done():
                    description, describing = describing.result(), None
                self._arrival.clear()
                backlog = live.advertise() if live is not None and attached is not None else None
                yield self.heartbeat(description=description, backlog=backlog)
                if describing is None:
                    await asyncio.sleep(LEAST_GAP)
                    with suppress(TimeoutError):
                        async with asyncio.timeout(options.HEARTBEAT_SECONDS):
                            await self._arrival.wait()
                            for session in list(self.sessions.values()):
                                await session.idle.wait()  # a run has no use for news until its batch is done
        finally:
            if attached is not None and live is not None:
                attached.cancel()
                if self._watcher is asyncio.current_task():
                    live.detach()
                    self._set_stream_run(None)

    def _attach(self, request: WatchRequest, stream: Stream) -> asyncio.Task[None] | None:
        """Give the live frames to this run, and follow what it has stored."""
        live = self.live
        if request.live_run is None or live is None:
            return None
        if live.run not in (None, request.live_run):
            raise Refusal(StatusCode.FAILED_PRECONDITION, "its live frames are being taken by another run")
        if live.run is not None and self._watcher is not None:
            self._watcher.cancel()  # the same run has come back before its old stream was seen to end
        self._watcher = asyncio.current_task()
        live.attach(request.live_run, request.solved_before)
        self._set_stream_run(request.live_run)

        async def follow() -> None:
            while (message := await stream.read()) is not grpc.aio.EOF:
                if len(live) > ADVERTISED:  # some frames have not been advertised yet
                    self._arrival.set()
                live.release(decode(message).solved_before)

        task = asyncio.create_task(follow())
        task.add_done_callback(lambda done: done.cancelled() or done.exception())
        return task

    def _set_stream_run(self, run: str | None) -> None:
        assert self.live_stream is not None
        self.live_stream.run = run

    def _count_frame(self, outcome: str) -> None:
        self.metrics.live_frames.labels(outcome).inc()
        self._arrival.set()

    def _open_files(self, layout: Layout) -> Recording:
        if layout.stream is None and self._input is not None:
            raise InputError(f"expected a scenario with {STREAM_KEYS}, since it was started with a stream")
        if layout.stream is None and self.live is not None and self.live.form is not None:
            # A background must fit the frames that came, where the scenario does not say.
            shape = self.live.form[1]
            subcarriers = layout.subcarriers or (shape[0] if len(shape) == 3 else None)
            layout = replace(layout, antennas=layout.antennas or shape[-2], subcarriers=subcarriers)
        return self._capture.open(layout, self.live_stream)

    def _describe(self, layout: Layout) -> Description:
        recording, capture = self._open_files(layout), self._capture
        if self.live is None:
            description = recording.describe(with_checksum=True)
        elif (live_stream := recording.stream) is not None:
            shape: tuple[int, ...] = (0, live_stream.antennas, 0) if live_stream.antennas else (0,)
            kind = STREAM if live_stream.antennas else ""
            description = Description(kind, shape, live=True, source=live_stream.file_name)
        else:
            kind, shape = self.live.form or ("", ())
            description = Description(kind, layout.kept_shape((0, *shape)) if shape else (0,), live=True)
        return replace(
            description,
            shares_samples=self._share_samples,
            has_background=capture.background is not None,
            has_calibration=capture.calibration is not None,
            learns_background=self._learns,
        )


def serve(
    name: str, capture: Capture, hosting: Hosting, share_samples: bool, buffer: int, learns: bool = False
) -> None:
    check_name(name)
    require(1 <= buffer <= limits.BATCH_FRAMES, "--buffer", f"1 to {limits.BATCH_FRAMES:,} frames", buffer)
    capture.check_readable(name)
    host(name, hosting, lambda tls: StationService(name, capture, share_samples, buffer, tls, learns))
