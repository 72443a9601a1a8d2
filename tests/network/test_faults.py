"""Stations, links and fusion fail in the middle of a run, or before it."""

import signal
import sys
import threading
from contextlib import ExitStack

import pytest

from dsisd.errors import RunError
from dsisd.settings import Settings
from orchestrator.network import membership
from orchestrator.network.remote import GrpcNetwork
from orchestrator.running import deployment
from orchestrator.running.solve import solve_in_process
from tests.cluster import Cluster
from tests.network.proxy import Proxy
from tests.network.support import (
    Script,
    assert_close,
    assert_solved_as_served,
    contents,
    read_result,
    run,
    small,
    wait_until,
)
from tests.support import dsisd

MADE = small(stations=4)
DSISD, WEIGHTED = Settings("dsisd", rounds=9), Settings("weighted")
# Fusion, made to spend longer inside one LAPACK call than a node may be silent.
SLOW_FUSION = """
import time, numpy as np, orchestrator.cli
from dsisd.methods.common.node import Node
def slowly(*arguments, solve=Node.solve):
    size, seconds = 400, 3.5
    for _ in range(6):
        began = time.monotonic()
        np.linalg.eigh(np.random.default_rng(0).normal(size=(size, size)))
        if (seconds := time.monotonic() - began) > 3:
            return (yield from solve(*arguments))
        size = int(size * (4.5 / seconds) ** (1 / 3))
Node.solve = slowly
orchestrator.cli.main()
"""


@pytest.fixture(scope="module")
def nodes(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster")) as cluster:
        cluster.start_on_files(MADE)
        yield cluster


@pytest.fixture
def cluster(nodes):
    """Whole again, whatever the last test did to it."""
    for name, process in nodes.processes.items():
        if process.poll() is None:
            process.send_signal(signal.SIGCONT)
        else:
            nodes.restart(name)
    return nodes


@pytest.fixture
def networks(monkeypatch):
    """Those that runs make, to see what they have noticed."""
    made = []
    monkeypatch.setattr(deployment, "GrpcNetwork", lambda *parts: made.append(GrpcNetwork(*parts)) or made[-1])
    return made


def kill(cluster, *names):
    for name in names:
        cluster.processes[name].kill()
        cluster.processes[name].wait()


def serving(result):
    return ["".join(str(n + 1) for n in range(4) if row[n]) for row in result.served[::4]]


@pytest.mark.parametrize(
    ("fault", "settings", "topology", "left"),
    [("kill", DSISD, "line", "34"), ("freeze", WEIGHTED, "ring", "134"), ("cut", DSISD, "star", "134")],
)
def test_a_lost_station_is_left_out_and_rejoins(cluster, networks, tmp_path, fault, settings, topology, left):
    def strike():
        proxy.cut = "all" if fault == "cut" else None
        if fault != "cut":
            cluster.processes["bs2"].send_signal(signal.SIGKILL if fault == "kill" else signal.SIGSTOP)

    def heal():
        proxy.cut = None
        cluster.restart("bs2") if fault == "kill" else cluster.processes["bs2"].send_signal(signal.SIGCONT)
        wait_until(lambda: networks[0].watches["bs2"].status.description)

    with Proxy(cluster.addresses["bs2"]) as proxy:
        listener = Script({4: strike, 8: heal})
        scenario = cluster.scenario(MADE.model, {"bs2": proxy.address})
        result = run(scenario, tmp_path, settings, topology, batch=4, listener=listener)
    assert serving(result) == ["1234", left, "1234"]
    assert result.summary["stations_lost"] == sorted({"bs1", "bs2"} - {f"bs{n}" for n in left})
    assert any(note.startswith("station bs2 is lost: ") for note in listener.notes)
    assert "station bs2 is back" in listener.notes
    assert_solved_as_served(result, MADE, settings, topology)


@pytest.mark.long
def test_lost_after_bears_a_longer_stall_at_both_ends(cluster, tmp_path):
    def stall():
        proxy.cut = "all"
        threading.Timer(6, setattr, [proxy, "cut", None]).start()

    with Proxy(cluster.addresses["bs2"]) as proxy:
        scenario, listener = cluster.scenario(MADE.model, {"bs2": proxy.address}), Script({4: stall})
        opened = len(cluster.events("bs2"))
        result = run(scenario, tmp_path, WEIGHTED, batch=4, listener=listener, lost_after=30)
    assert result.served.all() and listener.notes == []
    assert [event["event"] for event in cluster.events("bs2")[opened:]].count("session opened") == 1
    assert "--lost-after: expected" in dsisd("run", scenario, "--out", tmp_path, "--lost-after", 0, expect=2).stderr


def test_a_station_lost_from_the_start_gives_code_3_and_every_frame(cluster, tmp_path):
    kill(cluster, "bs3")
    done = dsisd("run", cluster.scenario(MADE.model), "--out", tmp_path, "--method", "weighted", expect=3)
    assert "station bs3 is lost: connection refused" in done.stderr
    result = read_result(tmp_path)
    assert result.summary["stations_lost"] == ["bs3"] and serving(result) == ["124"] * 3
    assert_solved_as_served(result, MADE, WEIGHTED)

    status = dsisd("status", cluster.scenario(MADE.model), expect=1).stdout
    assert [line.split()[1] for line in status.splitlines()] == ["up", "up", "DOWN", "up", "up"]


@pytest.mark.long
def test_a_link_that_fails_between_living_stations_is_routed_round(cluster, tmp_path):
    with Proxy(cluster.addresses["bs2"]) as proxy:  # on the ring, only bs1 dials bs2
        listener = Script({6: lambda: setattr(proxy, "cut", "links")})
        scenario = cluster.scenario(MADE.model, {"bs2": proxy.address})
        result = run(scenario, tmp_path, DSISD, "ring", batch=6, listener=listener)
    assert result.served.all() and result.summary["stations_lost"] == []
    assert "The link between bs1 and bs2 failed" in " ".join(result.summary["warnings"])
    line = [("bs2", "bs3"), ("bs3", "bs4"), ("bs4", "bs1")]
    later = {name: held.select(result.frame_numbers[6:]) for name, held in MADE.recordings.items()}
    assert_close(result, solve_in_process(MADE.model, later, DSISD, line), slice(6, None))


@pytest.mark.long
def test_fusion_that_can_reach_no_station_ends_the_run(cluster, tmp_path):
    with ExitStack() as stack:
        proxies = {name: stack.enter_context(Proxy(cluster.addresses[name])) for name in MADE.model.names}
        for proxy in proxies.values():
            proxy.cut = "links"
        scenario = cluster.scenario(MADE.model, {name: proxy.address for name, proxy in proxies.items()})
        with pytest.raises(RunError, match=r"fusion at .*none of its links works"):
            run(scenario, tmp_path, fusion_wait=0.5)


def test_too_few_stations_stop_the_run_which_spares_an_earlier_result_and_resumes(cluster, tmp_path, monkeypatch):
    monkeypatch.setattr(membership, "FLOOR_GRACE", 0.3)
    scenario = cluster.scenario(MADE.model)
    run(scenario, tmp_path, DSISD)
    earlier = contents(tmp_path)
    with pytest.raises(RunError, match=r"station bs4 at .* needs 4 of its stations and has 3. The 4 frames .*partial"):
        run(scenario, tmp_path, WEIGHTED, batch=4, min_stations=4, listener=Script({4: lambda: kill(cluster, "bs4")}))
    assert earlier.items() <= contents(tmp_path).items()
    assert_solved_as_served(read_result(tmp_path / "partial"), MADE, WEIGHTED, frames=range(4))

    with pytest.raises(RunError, match="station bs4 at "):  # a baseline needs every station
        run(scenario, tmp_path / "local", Settings("local"))
    cluster.restart("bs4")
    assert_solved_as_served(run(scenario, tmp_path, WEIGHTED, resume=True), MADE, WEIGHTED)
    assert not (tmp_path / "partial").exists() and not (tmp_path / "batches").exists()


def test_the_run_waits_for_fusion_to_return(cluster, tmp_path):
    def strike():
        kill(cluster, "fusion")
        restart.start()

    restart, listener = threading.Thread(target=cluster.restart, args=["fusion"]), Script({4: strike})
    result = run(cluster.scenario(MADE.model), tmp_path, DSISD, batch=4, listener=listener, fusion_wait=60)
    restart.join()
    assert [note.split(":")[0] for note in listener.notes] == ["fusion is lost", "fusion is back"]
    assert result.served.all()
    assert_solved_as_served(result, MADE, DSISD)


def test_fusion_that_stays_away_gives_code_1_and_what_was_finished(cluster, tmp_path):
    scenario, listener = cluster.scenario(MADE.model), Script({8: lambda: kill(cluster, "fusion")})
    with pytest.raises(RunError, match=r"fusion at .* did not return within 0.3 s. The 8 frames"):
        run(scenario, tmp_path, DSISD, batch=4, listener=listener, fusion_wait=0.3)
    assert read_result(tmp_path).summary["complete"] is False
    assert_solved_as_served(read_result(tmp_path), MADE, DSISD, frames=range(8))
    done = dsisd("run", scenario, "--out", tmp_path / "other", "--fusion-wait", 0, expect=1)
    assert f"error: fusion at {cluster.addresses['fusion']} is lost (connection refused)" in done.stderr


@pytest.mark.parametrize(
    ("failure", "expected"),
    [("1 / 0", "fusion: unexpected ZeroDivisionError"), ("os._exit(1)", "fusion at .* did not return")],
    ids=["raises", "dies"],
)
def test_fusion_that_fails_at_every_batch_ends_the_run(cluster, tmp_path, failure, expected):
    script = f"import os, orchestrator.cli, dsisd.methods.common.node as n; n.Node.solve = lambda *_: {failure}"
    with Cluster(tmp_path) as broken:
        broken.start({"fusion": []}, [sys.executable, "-c", f"{script}; orchestrator.cli.main()"])
        listener = Script()
        listener.note = lambda sentence: "is lost" in sentence and broken.restart("fusion")
        with pytest.raises(RunError, match=expected):
            run(cluster.scenario(MADE.model, broken.addresses), tmp_path / "out", listener=listener, fusion_wait=1)


@pytest.mark.long
def test_a_long_solve_is_not_taken_for_a_death(cluster, tmp_path):
    with Cluster(tmp_path) as slow:
        slow.start({"fusion": []}, [sys.executable, "-c", SLOW_FUSION])
        listener = Script()
        result = run(cluster.scenario(MADE.model, slow.addresses), tmp_path / "out", WEIGHTED, listener=listener)
        assert [event["event"] for event in slow.events("fusion")].count("session opened") == 1
    assert listener.notes == [] and result.served.all()
