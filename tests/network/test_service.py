"""Each bad request gets the status that fits it, and the service lives on."""

import re
from dataclasses import replace

import grpc
import numpy as np
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection_pb2, reflection_pb2_grpc

from dsisd import limits
from dsisd.files.capture import ArrayFile, Capture
from dsisd.model import Grid
from dsisd.phy.codec import Signal
from dsisd.protocol.control import Dial, Finished, Grant, Open, Start, Wire
from dsisd.protocol.messages import ChannelEstimate, ChannelStatistics, Envelope, SoftSymbols
from dsisd.settings import Settings
from dsisd.wire import options
from dsisd.wire.codec import decode, encode_array
from dsisd.wire.status import as_error
from dsisd.wire.v1 import array_pb2, feed_pb2, feed_pb2_grpc, node_pb2, node_pb2_grpc
from tests.network.nodes import MADE, control, link, plan_for, refusal, send, served, session, tell, until

PLAN = plan_for("fusion")
OPEN, START = Open("key", PLAN), Start(np.arange(2), 24)
BODY = SoftSymbols(np.zeros(1))
AXIS = np.linspace(-0.4, 0.4, 3000)
WIDE = replace(PLAN.basis, factor=np.ones((*PLAN.basis.factor.shape[:-1], 5000), np.complex64))
FRAME = MADE.recordings["bs1"].samples[0]


# gRPC's client says INTERNAL instead if the refusal overtakes its own write.
NOT_TAKEN = ("UNIMPLEMENTED", "RESOURCE_EXHAUSTED", "INTERNAL: Internal error from Core")


def opening(**changes):
    return [Open("key", replace(PLAN, **changes))]


BAD_CONTROL = {
    "INVALID_ARGUMENT: expected Open first": [START],
    "INVALID_ARGUMENT: Open.session": [Open("../key", PLAN)],
    "INVALID_ARGUMENT: the session is open already": [OPEN, OPEN],
    "INVALID_ARGUMENT: the session is wired already": [OPEN, Wire(()), Wire(())],
    "INVALID_ARGUMENT: the address of bs1": [OPEN, Wire((Dial("bs1", "no port"),))],
    "INVALID_ARGUMENT: expected a neighbour": [OPEN, Wire((Dial("bs9", "127.0.0.1:1"),))],
    "INVALID_ARGUMENT: Start.frames": [OPEN, Start(np.array([1, 1]), 24)],
    "INVALID_ARGUMENT: a batch was started while": [OPEN, START, START],
    "INVALID_ARGUMENT: rounds were granted with no batch": [OPEN, Grant(np.ones(2, bool))],
    "INVALID_ARGUMENT: rounds were granted to a node that was not waiting": [
        OPEN,
        START,
        Grant(np.zeros(10**5, np.uint8)),
    ],
    "INVALID_ARGUMENT: Plan.basis": opening(basis=PLAN.basis.for_antennas(slice(3))),
    "INVALID_ARGUMENT: --rounds": opening(settings=replace(PLAN.settings, rounds=limits.ROUNDS + 1)),
    "FAILED_PRECONDITION: expected it at this address, found fusion": [Open("key", plan_for("bs1"))],
    "RESOURCE_EXHAUSTED: frames in a batch": [OPEN, Start(np.arange(limits.BATCH_FRAMES + 1), 24)],
    "RESOURCE_EXHAUSTED: bytes of symbols": [OPEN, Start(np.arange(2), 2**31)],
    "RESOURCE_EXHAUSTED: image: cells": opening(model=replace(PLAN.model, grid=Grid(AXIS, AXIS))),
    "RESOURCE_EXHAUSTED: user.antennas": opening(model=replace(PLAN.model, user=np.ones((17, 3)))),
    "RESOURCE_EXHAUSTED: stations": opening(stations=limits.STATIONS + 1),
    "RESOURCE_EXHAUSTED: Plan.basis: rank": opening(basis=WIDE),
}
BAD_FRAMES = {
    "INVALID_ARGUMENT: .*finite": encode_array(FRAME * np.float32("nan")),
    "INVALID_ARGUMENT: .*expected complex": encode_array(FRAME.real),
    "INVALID_ARGUMENT: .*the shape": encode_array(FRAME.ravel()),
    "INVALID_ARGUMENT: .*single precision": encode_array(FRAME.astype(complex) * 1e100),
    "INVALID_ARGUMENT: .*bytes": array_pb2.Array(type=1, shape=[8000, 1000, 2**31], data=b"12345678"),
    "RESOURCE_EXHAUSTED: .*antennas": encode_array(np.zeros((1, limits.STATION_ANTENNAS + 1, 2), np.complex64)),
}


@pytest.fixture
async def fusion():
    async with served("fusion") as (service, address), options.dial(address, "fusion", None) as channel:
        yield service, channel


@pytest.fixture
async def station(tmp_path):
    np.save(tmp_path / "bs1.npy", MADE.recordings["bs1"].samples)
    capture = Capture(ArrayFile.parse(str(tmp_path / "bs1.npy")))
    async with served("bs1", capture=capture) as (service, address), options.dial(address, "bs1", None) as channel:
        yield service, channel


def pushing(channel, **fields):
    return feed_pb2_grpc.FeedServiceStub(channel).PushFrames(iter([feed_pb2.PushFramesRequest(**fields)]))


async def test_health_and_reflection(fusion, station):
    for (_, channel), own in ((fusion, ["NodeService"]), (station, ["FeedService", "NodeService"])):
        request = reflection_pb2.ServerReflectionRequest(list_services="")
        answer = await reflection_pb2_grpc.ServerReflectionStub(channel).ServerReflectionInfo(iter([request])).read()
        names = sorted(service.name for service in answer.list_services_response.service)
        assert [name.rpartition(".")[2] for name in names] == [*own, "Health", "ServerReflection"]
        for name in ("", *names[: len(own)]):
            answer = await health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest(service=name))
            assert answer.status == health_pb2.HealthCheckResponse.SERVING


async def test_bad_control_requests(fusion):
    service, channel = fusion
    for expected, requests in BAD_CONTROL.items():
        assert (await refusal(await control(channel, *requests))).startswith(expected)
        assert service.sessions == {}
    assert service.metrics.registry.get_sample_value("dsisd_refusals_total", {"code": "RESOURCE_EXHAUSTED"}) == 6
    await session(channel, PLAN)


async def test_runs_at_once_are_limited_and_a_closed_one_is_freed(fusion):
    service, channel = fusion
    calls = [await session(channel, PLAN, f"key{number}") for number in range(limits.RUNS_AT_ONCE)]
    assert (await refusal(await control(channel))).startswith("RESOURCE_EXHAUSTED: runs at once")
    calls.pop().cancel()
    await until(lambda: len(service.sessions) == len(calls))
    assert (await refusal(await control(channel, Open("key0", PLAN)))).startswith("ALREADY_EXISTS")
    await session(channel, PLAN)


async def test_bad_links(fusion):
    _, channel = fusion
    held = await session(channel, PLAN)
    assert (await refusal(link(channel, "bs1", "other"))).startswith("NOT_FOUND")
    assert (await refusal(link(channel, "bs9"))).startswith("PERMISSION_DENIED")
    await (first := link(channel, "bs1")).initial_metadata()
    assert (await refusal(link(channel, "bs1"))).startswith("ALREADY_EXISTS")
    assert not first.done() and not held.done()


@pytest.mark.parametrize(
    ("envelopes", "expected"),
    [
        ([Envelope(0, 0, BODY)] * 2, "ALREADY_EXISTS"),
        ([Envelope(0, 1000, BODY)], "OUT_OF_RANGE"),
        ([Envelope(0, 0, SoftSymbols(np.array([np.nan])))], "INVALID_ARGUMENT: SoftSymbols.total: expected finite"),
        ([Envelope(0, 0, SoftSymbols(np.zeros((0, 2**31))))], "INVALID_ARGUMENT: SoftSymbols.total: expected an empty"),
    ],
)
async def test_a_bad_message_ends_its_link_and_the_orchestrator_is_told(fusion, envelopes, expected):
    _, channel = fusion
    call, peer = await session(channel, PLAN), link(channel, "bs1")
    for envelope in envelopes:
        await send(peer, envelope)
    assert (await refusal(peer)).startswith(expected)
    assert decode(await call.read()).body.peer == "bs1"


async def test_a_message_of_a_finished_batch_is_stale(fusion):
    service, channel = fusion
    call, peer = await session(channel, PLAN), link(channel, "bs1")
    service.sessions["key"]._mailbox.next_batch()
    await send(peer, Envelope(0, 0, BODY))
    assert (await refusal(peer)).startswith("FAILED_PRECONDITION: batch 0, step 0 from bs1 is stale")
    call.cancel()


async def test_arrays_that_would_broadcast_into_a_huge_one_are_refused(fusion):
    _, channel = fusion
    call, peers = await session(channel, PLAN), {name: link(channel, name) for name in MADE.model.names}
    await tell(call, START)
    for name, peer in peers.items():
        estimate = ChannelEstimate(name, Signal(np.ones((2, 1, 8, 10**4), np.complex64)), np.ones((2, 3)))
        await send(peer, Envelope(0, 0, ChannelStatistics((estimate,))))
    assert (await refusal(call)).startswith("INVALID_ARGUMENT: channel from bs1: expected (2, 1, antennas, 4)")


async def test_a_compressed_request_is_not_unpacked():
    async with served("fusion") as (_, address):
        plain = [("grpc.enable_http_proxy", 0)]
        async with grpc.aio.insecure_channel(address, plain, grpc.Compression.Gzip) as channel:
            call = node_pb2_grpc.NodeServiceStub(channel).Watch(iter([node_pb2.WatchRequest(node="fusion")]))
            assert (await refusal(call)).startswith(NOT_TAKEN)


async def test_a_message_past_the_size_limit_is_refused(monkeypatch):
    assert ("grpc.max_receive_message_length", limits.MESSAGE_BYTES) in options.SERVER
    smaller = dict(options.SERVER) | {"grpc.max_receive_message_length": 1000}
    monkeypatch.setattr(options, "SERVER", list(smaller.items()))
    async with served("bs1") as (_, address), options.dial(address, "bs1", None) as channel:
        assert (await refusal(pushing(channel, samples=encode_array(FRAME)))).startswith(NOT_TAKEN)
        assert (await pushing(channel).read()).next_number == 0


async def test_a_long_solve_stops_when_its_orchestrator_leaves(station):
    service, channel = station
    call = await session(channel, plan_for("bs1", Settings(rounds=limits.ROUNDS), "ring", MADE.model.only(["bs1"])))
    await tell(call, START)
    assert not isinstance(decode(await call.read()).body, Finished)
    (worker,) = service.sessions["key"]._worker._threads
    call.cancel()
    await until(lambda: not worker.is_alive())
    assert service.metrics.registry.get_sample_value("dsisd_frames_total") == 0


async def test_a_station_keeps_its_samples_and_reads_only_frames_that_it_has(station):
    _, channel = station
    call = await control(channel, Open("key", plan_for("bs1", Settings("central"))))
    assert re.match("PERMISSION_DENIED: .*--share-samples", await refusal(call))
    call = await control(channel, Open("key", plan_for("bs1")), Start(np.array([1, 2]), 24))
    assert re.match("INVALID_ARGUMENT: .*frame numbers from 0 to 1", await refusal(call))
    call = feed_pb2_grpc.FeedServiceStub(channel).PushFrames()
    assert (await refusal(call)).startswith("FAILED_PRECONDITION: it was started with a file")


def test_a_failed_write_is_a_lost_node_and_a_crash_is_not():
    def internal(details):
        error = grpc.aio.AioRpcError(grpc.StatusCode.INTERNAL, grpc.aio.Metadata(), grpc.aio.Metadata(), details)
        return as_error("fusion", error)

    assert internal("Internal error from Core") is None
    assert str(internal("unexpected KeyError: 1")) == "fusion: unexpected KeyError: 1"


async def test_bad_frames():
    async with served("bs1") as (service, address), options.dial(address, "bs1", None) as channel:
        for expected, samples in BAD_FRAMES.items():
            assert re.match(expected, await refusal(pushing(channel, samples=samples)))
        good = {"samples": encode_array(FRAME)}
        assert (await refusal(pushing(channel, number=2**63, **good))).startswith("RESOURCE_EXHAUSTED")
        assert (await refusal(pushing(channel, station="bs2", **good))).startswith("FAILED_PRECONDITION")
        assert len(service.live) == 0
        assert (await pushing(channel, number=7, **good).read()).next_number == 8


async def test_live_frames_go_to_one_run_at_a_time():
    async with served("bs1") as (service, address), options.dial(address, "bs1", None) as channel:

        async def watch(run):
            call = node_pb2_grpc.NodeServiceStub(channel).Watch()
            await call.write(node_pb2.WatchRequest(node="bs1", live_run=run))
            return call

        await (first := await watch("one")).read()
        assert "taken by another run" in await refusal(await watch("two"))
        await (again := await watch("one")).read()  # as after a cut that the station has not yet seen
        assert (await again.read()).HasField("backlog") and service.live.run == "one"
        again.cancel()
        await until(lambda: service.live.run is None)
        first.cancel()
