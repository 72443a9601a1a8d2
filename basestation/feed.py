"""FeedService: where a radio hands in its frames."""

from typing import Any

import grpc
import numpy as np
from grpc import StatusCode

from basestation.backlog import LiveFrames
from basestation.live_stream import LiveStream
from dsisd import limits
from dsisd.arrays import Array
from dsisd.errors import InputError, require
from dsisd.wire.codec import decode_array
from dsisd.wire.service import NodeService
from dsisd.wire.status import Refusal, refusing, require_caller
from dsisd.wire.stream import Stream
from dsisd.wire.v1 import feed_pb2, feed_pb2_grpc

HIGHEST_NUMBER = 2**62 - 1
MOST_FRAMES = 256  # frames in one request
_OUTCOMES: dict[str, Any] = {name.removeprefix("OUTCOME_").lower(): number for name, number in feed_pb2.Outcome.items()}


class FeedService(feed_pb2_grpc.FeedServiceServicer):
    def __init__(self, station: NodeService, live: LiveFrames | None, live_stream: LiveStream | None) -> None:
        self._station, self._live, self._live_stream = station, live, live_stream

    def register(self, server: grpc.aio.Server) -> str:
        feed_pb2_grpc.add_FeedServiceServicer_to_server(self, server)
        return feed_pb2.DESCRIPTOR.services_by_name["FeedService"].full_name

    async def PushFrames(self, _: Any, context: Any) -> None:
        async with refusing(context, self._station.metrics):
            require_caller(context, "feeder")
            if self._live is None or self._live_stream is None:
                reason = "it was started with a file or a stream, and takes no live frames"
                raise Refusal(StatusCode.FAILED_PRECONDITION, reason)
            stream = await Stream.accept(context, feed_pb2.PushFramesResponse)
            async with stream.running():
                while (request := await stream.read()) is not grpc.aio.EOF:
                    self._station.require_name(request.station or self._station.name)
                    response = feed_pb2.PushFramesResponse(number=request.number, most_frames=MOST_FRAMES)
                    if (kind := request.WhichOneof("data")) is not None:
                        outcomes = [_OUTCOMES[each] for each in _push(self._live, self._live_stream, request, kind)]
                        if request.count:
                            response.outcomes.extend(outcomes)
                        else:
                            (response.outcome,) = outcomes
                    response.next_number = self._live.next_number
                    await stream.write(response)


def _push(live: LiveFrames, live_stream: LiveStream, request: Any, kind: str) -> list[str]:
    frames, times = _frames(request, kind), _times(request)
    if request.HasField("place"):
        return [_push_stretch(live_stream, request, frames[0])]
    return [live.push(request.number + row, kind, frames[row], time) for row, time in enumerate(times)]


def _push_stretch(live_stream: LiveStream, request: Any, values: Array) -> str:
    if values.ndim != 2:
        raise InputError(f"frame {request.number}: expected samples of (antennas, time) with a place")
    limits.require_within("a frame's place", request.place, 2**60)
    return "accepted" if live_stream.push(values.T, request.place, request.whole) else "dropped"


def _times(request: Any) -> list[float | None]:
    where, count, single = f"frame {request.number}", request.count, request.HasField("time_s")
    if count and (single or request.HasField("place")):
        raise InputError(f"{where}: expected no time_s or place with a count")
    given = len(request.times_s)
    require(given in (0, count), f"{where}: times_s", f"{count} or none, as its count says", given)
    times = [request.time_s] if single else list(request.times_s)
    for time in times:
        require(abs(time) < limits.SECONDS, f"{where}: time_s", "finite seconds", time)
    return times or [None] * max(count, 1)


def _frames(request: Any, kind: str) -> Array:
    where, message, count = f"frame {request.number}", getattr(request, kind), request.count
    shape = tuple(message.shape)
    limits.require_within(f"{where}: count", count, MOST_FRAMES)
    require(not count or shape[:1] == (count,), where, f"{count} frames on the first axis", f"the shape {shape}")
    shape = shape[bool(count) :]
    limits.require_within("a frame's number", request.number + max(count - 1, 0), HIGHEST_NUMBER)
    if len(shape) not in ((2, 3) if kind == "samples" else (3,)) or 0 in shape:
        axes = "symbols), or (antennas, time)" if kind == "samples" else "user antennas)"
        raise InputError(f"{where}: expected {kind} of (subcarriers, antennas, {axes}, found the shape {shape}")
    limits.require_within(f"{where}: antennas", shape[-2], limits.STATION_ANTENNAS)
    limits.require_within(f"{where}: subcarriers", shape[0] if len(shape) == 3 else 1, limits.SUBCARRIERS)
    values = decode_array(message, where)
    limits.require_within(f"{where}: bytes", 8 * values.size, limits.BATCH_BYTES)
    require(np.iscomplexobj(values), where, "complex values", values.dtype)
    with np.errstate(over="ignore"):
        single = values.astype(np.complex64, copy=False)
    require(single is values or np.isfinite(single).all(), where, "values that fit single precision", "larger ones")
    return single.reshape(-1, *shape)
