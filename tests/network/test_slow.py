"""Slow is not dead."""

import asyncio
from unittest import mock

import numpy as np
import pytest

from dsisd import limits
from dsisd.methods.table import kernel_modules
from dsisd.protocol.control import Open, WatchRequest
from dsisd.simd import load_modules
from dsisd.telemetry import Metrics
from dsisd.wire import options
from dsisd.wire.stream import Stream
from dsisd.wire.v1 import node_pb2, node_pb2_grpc
from orchestrator.feeding.outlet import Outlet
from orchestrator.network.watch import Watch
from tests.network.nodes import plan_for, refusal, served, tell, until
from tests.network.relay import Line, Relay


@pytest.mark.parametrize(
    ("released", "antennas"),
    [pytest.param(False, 40, id="in pieces"), pytest.param(True, 1, id="released station", marks=pytest.mark.long)],
)
@pytest.mark.long
async def test_a_frame_may_take_longer_than_silence_may_but_a_cut_is_noticed(monkeypatch, released, antennas):
    frame, notes = np.ones((1, antennas, 1000), np.complex64), []  # with 40, it is 2.6 s on its way
    if released:
        monkeypatch.setattr(Stream, "accept", mock.AsyncMock(side_effect=lambda call, sends: Stream(call, sends, 60)))
    async with served("bs1") as (service, address):
        with Relay(address, Line()) as relay:
            outlet = Outlet("bs1", relay.address, "samples", None, notes.append)
            watch = Watch(WatchRequest("bs1"), relay.address, None, Metrics("test"), mock.Mock(), options.LOST_AFTER)
            tasks = [asyncio.create_task(end.run()) for end in (outlet, watch)]
            await until(lambda: outlet.up and watch.status.up)
            outlet.offer(0, frame[None], [None])
            await until(lambda: not outlet.unanswered)
            assert +outlet.counts == {"accepted": 1} and notes == []
            assert np.array_equal(service.live.read(np.array([0]))[1][0], frame)
            relay.cut = "all"
            outlet.offer(1, frame[None], [None])
            await until(lambda: notes and not watch.status.up)
            assert notes == [f"bs1 is lost: {watch.status.reason}"] and "2.2 s" in notes[0]
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)


async def test_a_node_frees_the_session_of_a_silent_caller():
    load_modules(*kernel_modules())  # or opening the session could take longer than the node waits
    async with served("fusion") as (service, address), options.dial(address, "fusion", None) as channel:
        call = node_pb2_grpc.NodeServiceStub(channel).Control(metadata=options.offer(0.5))
        await tell(call, Open("key", plan_for("fusion")))
        await until(lambda: service.sessions)
        await until(lambda: not service.sessions)


@pytest.mark.parametrize(
    ("seconds", "pieces", "expected"),
    [
        ("nan", [], "INVALID_ARGUMENT: dsisd-lost-after: expected 0.5 to 60"),
        (60, [{"data": b"\xff", "last": True}], "INVALID_ARGUMENT: expected the pieces of a ControlRequest"),
        (60, [{"data": bytes(600)}] * 2, "RESOURCE_EXHAUSTED: bytes of messages in pieces"),
    ],
)
async def test_bad_pieces(monkeypatch, seconds, pieces, expected):
    monkeypatch.setattr(limits, "MESSAGE_BYTES", 1000)
    async with served("fusion") as (_, address), options.dial(address, "fusion", None) as channel:
        call = node_pb2_grpc.NodeServiceStub(channel).Control(metadata=options.offer(seconds))
        for piece in pieces:
            await call.write(node_pb2.ControlRequest(piece=piece))
        assert (await refusal(call)).startswith(expected)
