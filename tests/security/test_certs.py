import re
import shutil
from contextlib import asynccontextmanager
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import grpc
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dsisd.errors import InputError
from dsisd.wire.tls import Identity, Tls, caller, folder_name, server_name
from orchestrator.tools.certs import Authority, make_certificates, write_node
from tests.support import SHARED, dsisd, needs_shared

BS1, BS2 = Identity("station", "bs1"), Identity("station", "bs2")
ORCHESTRATOR = Identity("orchestrator", "orchestrator")
ODD_NAMES = ["<script>", "North Mast", "../up", "基站", "*", "a,OU=orchestrator", "x" * 64]


def days_ago(days):
    return datetime.now(UTC) - timedelta(days=days)


@pytest.fixture
def out(tmp_path):
    make_certificates(tmp_path / "certs", ["bs1", "bs2"])
    return tmp_path / "certs"


@pytest.fixture(scope="module")
def authority():
    return Authority.create()


@asynccontextmanager
async def serving(tls):
    """A server that answers with who it believes is calling."""

    async def who(request, context):
        return repr(caller(context)).encode()

    handler = grpc.method_handlers_generic_handler("test", {"Who": grpc.unary_unary_rpc_method_handler(who)})
    server = grpc.aio.server(handlers=[handler])
    if tls is None:
        port = server.add_insecure_port("127.0.0.1:0")
    else:
        port = server.add_secure_port("127.0.0.1:0", tls.server_credentials())
    await server.start()
    try:
        yield f"127.0.0.1:{port}"
    finally:
        await server.stop(None)


async def ask(target, credentials=None, options=()):
    options = [("grpc.enable_http_proxy", 0), *options]
    if credentials is None:
        channel = grpc.aio.insecure_channel(target, options)
    else:
        channel = grpc.aio.secure_channel(target, credentials, options)
    async with channel:
        try:
            return (await channel.unary_unary("/test/Who")(b"", timeout=10)).decode()
        except grpc.aio.AioRpcError as error:
            return error.code()


async def ask_as(client, target, peer):
    return await ask(target, client.channel_credentials(), client.channel_options(peer))


@pytest.mark.parametrize("name", ["bs1", *ODD_NAMES])
async def test_both_ends_learn_who_the_other_is(tmp_path, name):
    make_certificates(tmp_path, [name])
    station = Identity("station", name)
    async with serving(Tls.load(tmp_path, station)) as target:
        for client in (ORCHESTRATOR, Identity("feeder", "feeder"), Identity("fusion", "fusion"), station):
            assert await ask_as(Tls.load(tmp_path, client), target, station) == repr(client)


async def test_there_is_no_caller_without_tls():
    async with serving(None) as target:
        assert await ask(target) == "None"


async def test_a_server_refuses_bad_clients_and_lives_on(authority):
    good = authority.issue(ORCHESTRATOR)
    foreign = replace(Authority.create().issue(ORCHESTRATOR), ca=authority.pem)
    expired = authority.issue(ORCHESTRATOR, days=1, start=days_ago(2))
    async with serving(authority.issue(BS1)) as target:
        answers = {
            "no TLS": await ask(target),
            "no certificate": await ask(target, grpc.ssl_channel_credentials(good.ca), good.channel_options(BS1)),
            "another CA": await ask_as(foreign, target, BS1),
            "expired": await ask_as(expired, target, BS1),
        }
        assert answers == dict.fromkeys(answers, grpc.StatusCode.UNAVAILABLE)
        assert await ask_as(good, target, BS1) == repr(ORCHESTRATOR)


async def test_a_client_refuses_a_server_that_is_not_the_node_it_dialled(authority):
    impostors = {
        "another station": authority.issue(BS2),
        "another case": authority.issue(Identity("station", "BS1")),
        "a name like the target's": authority.issue(Identity("station", server_name(BS1))),
        "another role": authority.issue(Identity("fusion", "bs1")),
        "another CA": replace(Authority.create().issue(BS1), ca=authority.pem),
        "expired": authority.issue(BS1, days=1, start=days_ago(2)),
    }
    for what, impostor in impostors.items():
        async with serving(impostor) as target:
            assert await ask_as(authority.issue(ORCHESTRATOR), target, BS1) == grpc.StatusCode.UNAVAILABLE, what


@given(st.text(min_size=1, max_size=64))
def test_spellings_are_safe_and_cannot_be_taken_by_another_name(name):
    node = Identity("station", name)
    assert re.fullmatch(r"[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?\.station\.dsisd", server_name(node))
    assert re.fullmatch(r"station-[\w-]+", folder_name(node), re.ASCII)
    for other in {name.swapcase(), server_name(node).split(".")[0]} - {name}:
        assert server_name(Identity("station", other)) != server_name(node)


def test_each_folder_holds_only_that_nodes_files(out):
    nodes = {"orchestrator", "fusion", "feeder", "subscriber", "station-bs1", "station-bs2"}
    assert {path.name for path in out.iterdir()} == nodes | {"authority"}
    for node in nodes:
        assert {path.name for path in (out / node).glob("[!.]*")} == {"ca.pem", "cert.pem", "key.pem"}
    keys = list(out.glob("*/*key.pem"))
    assert len({key.read_bytes() for key in keys}) == 7
    assert {key.stat().st_mode & 0o777 for key in keys} == {0o600}
    assert Tls.load(out / "station-bs1", BS1) == Tls.load(out, BS1)
    assert "KEY" not in repr(Tls.load(out, BS1))


def test_a_second_run_keeps_adds_and_renews(out):
    before, authority = Tls.load(out, ORCHESTRATOR), Authority.load(out)
    write_node(out / "station-bs1", authority.issue(BS1, days=30, start=days_ago(25)))
    write_node(out / "station-bs2", Authority.create().issue(BS2))
    (out / "feeder" / "key.pem").unlink()
    actions = {node.identity.name: node.action for node in make_certificates(out, ["bs3"])}
    renewed = dict.fromkeys(["bs1", "bs2", "feeder"], "renewed")
    assert actions == {"orchestrator": "kept", "fusion": "kept", "subscriber": "kept", "bs3": "new", **renewed}
    assert Tls.load(out, ORCHESTRATOR) == before
    assert Tls.load(out, BS2).ca == before.ca


def test_a_set_with_no_manifest_keeps_its_ca_and_its_good_certificates(out):
    write_node(out / "station-bs1", Authority.load(out).issue(BS1, days=30, start=days_ago(25)))
    before, key = Tls.load(out, ORCHESTRATOR), (out / "station-bs1/key.pem").read_bytes()
    for manifest in out.glob("*/.dsisd-manifest.json"):
        manifest.unlink()
    with pytest.warns(UserWarning, match="moved_aside"):
        make_certificates(out, [])
    assert Tls.load(out, ORCHESTRATOR) == before and Tls.load(out, BS1).ca == before.ca
    assert (out / "station-bs1/key.old-1.pem").read_bytes() == key


def test_a_missing_ca_is_not_silently_replaced(out):
    shutil.rmtree(out / "authority")
    with pytest.raises(InputError, match="expected the CA that signed"):
        make_certificates(out, ["bs3"])


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda own: shutil.rmtree(own.parent), "expected a folder made by"),
        (lambda own: shutil.rmtree(own), "station-bs1 for station 'bs1', found neither"),
        (lambda own: (own / "key.pem").unlink(), "key.pem: .*No such file"),
        (lambda own: (own / "ca.pem").write_text("cut"), "ca.pem: expected a certificate in PEM form"),
        (lambda own: shutil.copy(own.parent / "fusion/key.pem", own), "key.pem: .*does not match"),
        (lambda own: shutil.copy(own.parent / "fusion/cert.pem", own), "for station 'bs1', found one for fusion"),
        (lambda own: shutil.copy(own.parent / "station-bs2/cert.pem", own), "found one for station 'bs2'"),
        (lambda own: (own / "ca.pem").write_bytes(Authority.create().pem), "another CA"),
        (lambda own: write_node(own, Authority.load(own.parent).issue(BS1, 1, days_ago(2))), "expired on"),
        (lambda own: write_node(own, Authority.load(own.parent).issue(BS1, 1, days_ago(-2))), "clock"),
    ],
)
def test_loading_names_the_cause(out, spoil, message):
    spoil(out / "station-bs1")
    with pytest.raises(InputError, match=message):
        Tls.load(out, BS1)


def test_an_orchestrator_may_have_any_name(tmp_path, authority):
    laptop = Identity("orchestrator", "laptop")
    assert Tls.load(write_node(tmp_path, authority.issue(laptop)), ORCHESTRATOR).identity == laptop


@pytest.mark.parametrize(
    ("names", "days"), [([], 1), ([""], 1), (["fusion"], 1), (["a\nb"], 1), (["é" * 33], 1), (["a"], 0), (["a"], 10**9)]
)
def test_bad_requests_write_nothing(tmp_path, names, days):
    with pytest.raises(InputError):
        make_certificates(tmp_path / "certs", names, days)
    assert not list(tmp_path.iterdir())


def test_the_command_takes_names_from_flags(tmp_path):
    assert "[/bold]" in dsisd("certs", "--out", tmp_path, "--station", "[/bold]", "--days", 2).stdout
    assert Tls.load(tmp_path, Identity("station", "[/bold]")).identity.name == "[/bold]"


@needs_shared
def test_the_command_takes_names_from_a_scenario(tmp_path):
    dsisd("certs", SHARED / "cases/paper/scenario.toml", "--out", tmp_path, "--station", "extra")
    found = {path.name for path in tmp_path.glob("station-*")}
    assert found == {"station-bs1", "station-bs2", "station-bs3", "station-extra"}
