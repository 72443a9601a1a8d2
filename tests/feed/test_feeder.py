"""The feeder against real station services in this process."""

import asyncio
import time
from contextlib import AsyncExitStack
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

from basestation import feed
from basestation.backlog import LiveFrames
from basestation.service import StationService
from dsisd.address import Address
from dsisd.errors import DsisdError, InputError, RunError
from dsisd.files.capture import ArrayFile, Capture
from dsisd.simulation import Setup, simulate
from dsisd.wire.codec import encode_array
from dsisd.wire.server import serving
from dsisd.wire.tls import Identity
from dsisd.wire.v1 import feed_pb2
from orchestrator.feeding import feeder as feeder_module
from orchestrator.feeding import outlet as outlet_module
from orchestrator.feeding.feeder import Feeder
from orchestrator.feeding.sources import Source, simulated
from orchestrator.scenario import Scenario
from orchestrator.tools.certs import Authority

MODEL = simulate(Setup(frames=1, stations=2)).model
SHARES = simulated(MODEL).take(range(1))


def copies(numbers):
    return [share.repeat(len(numbers), axis=0) for share in SHARES]


@pytest.fixture
async def start():
    """Serves the stations given, or two plain ones. Returns a feeder for them, and their buffers."""
    async with AsyncExitStack() as stack:

        async def start(*services, tls=None):
            services = services or [StationService(name, Capture()) for name in MODEL.names]
            bound = [await stack.enter_async_context(serving(each, Address("127.0.0.1", 0))) for each in services]
            scenario = Scenario(None, MODEL, {}, dict(zip(MODEL.names, map(str, bound), strict=True)), None)
            return lambda: Feeder(scenario, tls, print), [service.live for service in services]

        yield start


async def fed(feeder, frames, first=None, rate=500, source=None):
    await feeder.run(source or simulated(MODEL), rate, frames, first)
    return [dict(+outlet.counts) for outlet in feeder.outlets]


async def test_frames_arrive_whole_and_a_restart_goes_on_from_them(start):
    make, buffers = await start()
    assert await fed(make(), 5) == [{"accepted": 5}] * 2
    assert await fed(again := make(), 3) == [{"accepted": 3}] * 2
    assert again.numbers == range(5, 8)
    for index, buffer in enumerate(buffers):
        np.testing.assert_array_equal(buffer.read(np.arange(8))[1], simulated(MODEL).take(range(8))[index])


async def test_each_outcome_is_counted(start):
    make, buffers = await start(StationService("bs1", Capture(), buffer=4), StationService("bs2", Capture()))
    for buffer in buffers:
        buffer.attach("run", solved_before=2)
    assert await fed(make(), 2, first=2) == [{"accepted": 2}] * 2
    assert await fed(make(), 9, first=0) == [
        {"late": 2, "repeated": 2, "accepted": 2, "dropped": 3},
        {"late": 2, "repeated": 2, "accepted": 5},
    ]


async def test_it_skips_to_where_a_resumed_run_is(start):
    make, buffers = await start()

    def take(numbers):
        if 3 in numbers:
            buffers[0].attach("run", solved_before=1000)
        return simulated(MODEL).take(numbers)

    await fed(feeder := make(), 40, rate=100, source=Source(take))
    assert feeder.numbers.start == 0 and 1000 < feeder.numbers.stop < 1040


async def test_the_time_that_frames_take_does_not_slow_the_rate(start):
    make, _ = await start()
    await fed(feeder := make(), 21, rate=20, source=Source(lambda numbers: time.sleep(0.035) or copies(numbers)))
    assert 0.99 < feeder.seconds < 1.6  # sleeping a period after each frame would take 1.7 s


async def test_a_rate_beyond_all_stations_loses_nothing(start):
    make, _ = await start()
    assert await fed(make(), 500, rate=1e9, source=Source(copies)) == [{"accepted": 500}] * 2


async def test_a_station_that_stops_answering_holds_only_a_bounded_queue(start, monkeypatch):
    make, _ = await start()
    monkeypatch.setattr(outlet_module, "MOST_FRAMES", 16)
    monkeypatch.setattr(feeder_module, "DRAIN_SECONDS", 0.5)
    feeder, held = make(), []
    stuck = feeder.outlets[1]

    def take(numbers):
        monkeypatch.setattr(stuck, "_answer", lambda _: asyncio.Future())
        held.append(stuck.unanswered)
        return copies(numbers)

    healthy, counts = await fed(feeder, 100, source=Source(take))
    assert max(held) == 16
    assert healthy == {"accepted": 100} and counts == {"accepted": 1, "undelivered": 99}


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (lambda: StationService("bs7", Capture()), "station bs2: expected it at this address, found station 'bs7'"),
        (lambda: StationService("bs2", Capture(ArrayFile.parse("x.npy"))), "station bs2: it was started with a file"),
    ],
)
async def test_the_wrong_station_is_an_error(start, second, message):
    make, buffers = await start(StationService("bs1", Capture()), second())
    with pytest.raises(InputError, match=message):
        await fed(make(), 5)
    assert len(buffers[0]) == 0


async def test_a_shape_unlike_the_runs_is_an_error(start):
    make, buffers = await start()
    await fed(make(), 1)
    buffers[1].attach("run", 0)
    with pytest.raises(InputError, match=r"station bs2: expected samples of shape \(1, 8, 100\).*\(1, 8, 50\)"):
        await fed(make(), None, source=simulated(MODEL, symbols=50))


async def test_only_a_feeder_of_the_same_authority_is_let_in(start, monkeypatch):
    authority, as_feeder = Authority.create(), Identity("feeder", "feeder")

    async def feed_with(tls):
        stations = (StationService(n, Capture(), tls=authority.issue(Identity("station", n))) for n in MODEL.names)
        make, _ = await start(*stations, tls=tls)
        return await fed(make(), 2)

    assert await feed_with(authority.issue(as_feeder)) == [{"accepted": 2}] * 2
    with pytest.raises(InputError, match="expected a certificate for feeder, found one for orchestrator"):
        await feed_with(authority.issue(Identity("orchestrator", "orchestrator")))
    monkeypatch.setattr(feeder_module, "CONTACT_SECONDS", 1)
    with pytest.raises(RunError, match=r"no station answered.*bs1 at 127.0.0.1:\d+: the TLS handshake failed"):
        await feed_with(Authority.create().issue(as_feeder))


@pytest.mark.parametrize("most_frames", [3, 256])
async def test_frames_go_together_as_far_as_a_station_says(start, monkeypatch, most_frames):
    """A station of an earlier release says 0."""
    monkeypatch.setattr(feed, "MOST_FRAMES", most_frames)
    monkeypatch.setattr(feed, "_push", push := mock.Mock(wraps=feed._push))
    make, buffers = await start()
    source = replace(simulated(MODEL), time=lambda number, _: number / 8)
    assert await fed(make(), 40, rate=1e6, source=source) == [{"accepted": 40}] * 2
    assert max(call.args[2].count for call in push.call_args_list) == min(most_frames, 39)
    np.testing.assert_array_equal(buffers[1].read(np.arange(40))[1], source.take(range(40))[1])
    np.testing.assert_array_equal(buffers[1].advertise().times, np.arange(40) / 8)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"count": 3}, "expected 3 frames on the first axis"),
        ({"count": 2, "times_s": [1.0]}, "times_s: expected 2 or none"),
        ({"count": 2, "times_s": [1.0, np.nan]}, "expected finite seconds"),
        ({"count": 2, "place": 0}, "no time_s or place with a count"),
        ({"count": 2, "number": feed.HIGHEST_NUMBER}, "a frame's number: the limit"),
    ],
)
def test_a_malformed_run_of_frames_is_refused_whole(fields, words):
    request, live = feed_pb2.PushFramesRequest(samples=encode_array(copies(range(2))[0]), **fields), LiveFrames(8)
    with pytest.raises(DsisdError, match=words):
        feed._push(live, None, request, "samples")
    assert not len(live)
