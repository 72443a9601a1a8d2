"""What the real services let each certificate do."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import grpc
import pytest

from dsisd.errors import InputError, RunError
from dsisd.protocol.control import Dial, Open, Wire
from dsisd.settings import Settings
from dsisd.wire import options
from dsisd.wire.codec import decode
from dsisd.wire.tls import Identity
from dsisd.wire.v1 import feed_pb2, feed_pb2_grpc, node_pb2, node_pb2_grpc
from orchestrator.network import membership
from orchestrator.scenario import write_scenario
from orchestrator.tools.certs import Authority, make_certificates
from tests.cluster import Cluster
from tests.network.nodes import MADE, control, link, plan_for, refusal, served, session
from tests.network.support import assert_solved_as_served, run
from tests.support import dsisd

AUTHORITY = Authority.create()
TLS = {name: AUTHORITY.issue(options.node_identity(name)) for name in ("bs1", "bs2", "fusion")}
TLS |= {role: AUTHORITY.issue(Identity(role, role)) for role in ("orchestrator", "feeder")}


# A call that is to be refused sends nothing, since gRPC may report a failed write in place of the refusal.
def watch(channel, *requests):
    return node_pb2_grpc.NodeServiceStub(channel).Watch(iter(requests) if requests else None)


def push(channel, *requests):
    return feed_pb2_grpc.FeedServiceStub(channel).PushFrames(iter(requests) if requests else None)


@pytest.fixture
async def address():
    async with served("bs1", TLS["bs1"]) as (_, address):
        yield address


async def test_no_certificate_another_ca_and_an_expired_one_get_no_connection(address):
    good = TLS["orchestrator"]
    foreign = replace(Authority.create().issue(good.identity), ca=good.ca)
    expired = AUTHORITY.issue(good.identity, 1, datetime.now(UTC) - timedelta(days=2))
    anonymous = grpc.ssl_channel_credentials(good.ca), [*options.CLIENT, *good.channel_options(TLS["bs1"].identity)]
    channels = [options.dial(address, "bs1", tls) for tls in (None, foreign, expired)]
    for channel in (*channels, grpc.aio.secure_channel(address, *anonymous)):
        async with channel:
            assert (await refusal(watch(channel))).startswith("UNAVAILABLE")
    async with options.dial(address, "bs1", good) as channel:
        assert (await watch(channel, node_pb2.WatchRequest(node="bs1")).read()).version


@pytest.mark.parametrize("name", TLS)
async def test_only_an_orchestrator_configures_and_only_a_feeder_pushes(address, name):
    async with options.dial(address, "bs1", TLS[name]) as channel:
        if name == "orchestrator":
            await session(channel, plan_for("bs1"))
        else:
            for call in (watch(channel), await control(channel)):
                assert (await refusal(call)).startswith("PERMISSION_DENIED: expected a certificate for orchestrator")
        if name == "feeder":
            assert (await push(channel, feed_pb2.PushFramesRequest()).read()).next_number == 0
        else:
            assert (await refusal(push(channel))).startswith("PERMISSION_DENIED: expected a certificate for feeder")


@pytest.mark.parametrize(("neighbour", "topology"), [("fusion", "star"), ("bs2", "line")])
async def test_nobody_links_under_a_borrowed_name(address, neighbour, topology):
    async with options.dial(address, "bs1", TLS["orchestrator"]) as own:
        held = await session(own, plan_for("bs1", topology=topology))
        for tls in (*(TLS[name] for name in TLS.keys() - {neighbour}), AUTHORITY.issue(Identity("feeder", neighbour))):
            async with options.dial(address, "bs1", tls) as channel:
                assert (await refusal(link(channel, neighbour))).startswith("PERMISSION_DENIED")
        async with options.dial(address, "bs1", TLS[neighbour]) as channel:
            assert options.SESSION_KEY in await link(channel, neighbour).initial_metadata()
        held.cancel()


async def test_fusion_does_not_take_one_station_for_another(address):
    async with served("fusion", TLS["fusion"]) as (_, own), options.dial(own, "fusion", TLS["orchestrator"]) as channel:
        call = await control(channel, Open("key", plan_for("fusion")), Wire((Dial("bs2", address),)))
        await call.read()
        broken = decode(await call.read()).body
    assert broken.peer == "bs2" and "TLS handshake failed" in broken.reason


def test_a_run_with_mutual_tls_and_one_without(tmp_path, monkeypatch):
    monkeypatch.setattr(membership, "FLOOR_GRACE", 0)
    make_certificates(certs := tmp_path / "certs", MADE.model.names)
    with Cluster(tmp_path) as cluster:
        cluster.start_on_files(MADE, "--tls", certs, fusion=False)
        scenario = cluster.scenario(MADE.model)
        for topology in ("star", "line"):
            result = run(scenario, tmp_path / "out", topology=topology, tls=certs)
            assert result.served.all()
            assert_solved_as_served(result, MADE, Settings(), topology)
        with pytest.raises(RunError, match=r"station bs1 at .*--tls"):
            run(scenario, tmp_path / "out", topology="line")
        with pytest.raises(InputError, match="fusion has no address and would run here"):
            run(
                write_scenario(tmp_path, MADE.model, {}, addresses=cluster.addresses),
                tmp_path,
                tls=certs / "orchestrator",
            )


@pytest.mark.parametrize(
    ("arguments", "cure"),
    [
        (["fusion", "--listen", "0.0.0.0:0"], "--tls"),
        (["station", "--name", "bs1", "--listen", "[::]:0"], "--insecure"),
        (["fusion", "--listen", "127.0.0.1:0", "--metrics", "0.0.0.0:0"], "--expose-http"),
    ],
)
def test_nothing_listens_beyond_loopback_unasked(arguments, cure):
    assert cure in dsisd(*arguments, expect=2).stderr
