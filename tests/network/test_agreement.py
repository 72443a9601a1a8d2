"""Real services give what one process gives, however the work is cut up or delayed."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from dsisd.settings import Settings
from orchestrator.running.solve import solve_in_process
from orchestrator.scenario import load_scenario, write_scenario
from orchestrator.tools.inspection import node_statuses
from tests.cluster import Cluster
from tests.network.proxy import Proxy
from tests.network.relay import Line
from tests.network.support import Script, assert_close, run, small, wait_until
from tests.slow_links import scenario_behind

MADE = small(stations=4, antennas=(8, 6, 3, 8), modulation="qpsk")
KITE = [("bs1", "bs2"), ("bs2", "bs3"), ("bs3", "bs1"), ("bs3", "bs4")]
ON_ANY_GRAPH = [
    Settings("dsisd"),
    Settings("dsisd", tolerance=3e-3),
    Settings("weighted"),
    Settings("weighted", tolerance=1e-3),
    Settings("weighted", bits=4),
]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster")) as cluster:
        cluster.start_on_files(MADE, "--share-samples")
        yield cluster


def in_process(settings, topology="star", batch=None):
    return solve_in_process(MADE.model, MADE.recordings, settings, topology, batch)


@pytest.mark.parametrize(
    "topology",
    ["star", KITE, *(pytest.param(name, marks=pytest.mark.long) for name in ("ring", "line", "complete"))],
    ids=str,
)
def test_each_graph_equals_the_in_process_solve_byte_counts_included(cluster, tmp_path, topology):
    extra = [Settings("central"), Settings("local"), Settings(average=3)] if topology == "star" else []
    for settings in ON_ANY_GRAPH + extra:
        result, expected = (
            run(cluster.scenario(MADE.model), tmp_path, settings, topology),
            in_process(settings, topology),
        )
        assert_close(result, expected)
        assert result.rounds.tolist() == expected.rounds.tolist()
        assert result.summary["backhaul_links"] == expected.summary["backhaul_links"]
        assert result.summary["stations_lost"] == [] and result.served.all()


@pytest.mark.parametrize("topology", [pytest.param("star", marks=pytest.mark.long), "ring"])
@pytest.mark.long
def test_the_batch_size_does_not_matter(cluster, tmp_path, topology):
    # Not with --bits, where a difference in rounding can tip a value into the next code.
    for settings, batch in zip(ON_ANY_GRAPH[:-1], (5, 5, 1, 1), strict=True):
        result = run(cluster.scenario(MADE.model), tmp_path, settings, topology, batch)
        assert_close(result, in_process(settings, topology))


@pytest.mark.parametrize(("slow", "topology"), [("bs1", "star"), ("bs3", "complete")])
def test_a_slow_link_and_so_the_order_of_replies_does_not_matter(cluster, tmp_path, slow, topology):
    with Proxy(cluster.addresses[slow], delay=0.015) as proxy:
        for settings in (Settings(rounds=9), Settings("weighted")):
            result = run(cluster.scenario(MADE.model, {slow: proxy.address}), tmp_path, settings, topology)
            assert_close(result, in_process(settings, topology))


def test_a_sample_of_the_slow_links(cluster, tmp_path):
    line, listener = Line(), Script()
    with scenario_behind(line, ["fusion"], cluster, MADE.model) as scenario:
        result = run(scenario, tmp_path, Settings("weighted"), listener=listener)
    assert_close(result, in_process(Settings("weighted")))
    assert listener.notes == [] and line.carried > result.summary["backhaul_bytes"]


@pytest.mark.parametrize(("method", "topology"), [("weighted", "star"), ("dsisd", "ring")])
def test_backhaul_bytes_are_those_seen_at_the_sockets(cluster, tmp_path, method, topology):
    with ExitStack() as stack:
        proxies = {name: stack.enter_context(Proxy(cluster.addresses[name], record=True)) for name in MADE.model.names}
        scenario = cluster.scenario(MADE.model, {name: proxy.address for name, proxy in proxies.items()})
        summary = run(scenario, tmp_path, Settings(method), topology).summary
    links = [link for proxy in proxies.values() for link in proxy.connections if link.is_link]
    seen = sorted(size for link in links for size in link.message_bytes())
    assert seen == sorted(link["bytes"] for link in summary["backhaul_links"])
    assert sum(seen) == summary["backhaul_bytes"]
    assert summary["backhaul_bytes"] > 0.85 * sum(len(link.sent) + len(link.answered) for link in links)


def test_two_runs_at_once_are_kept_apart_and_leave_nothing_behind(cluster, tmp_path):
    scenario, most = cluster.scenario(MADE.model), []

    def sessions():
        return [seen.sessions for seen in node_statuses(load_scenario(scenario), None).values()]

    def meanwhile():
        with ThreadPoolExecutor() as pool:
            listener = Script({4: lambda: most.extend(sessions())})
            other = pool.submit(run, scenario, tmp_path / "b", Settings(rounds=12), "star", 4, listener=listener)
        assert_close(other.result(), in_process(Settings(rounds=12)))

    result = run(scenario, tmp_path / "a", Settings("weighted"), batch=3, listener=Script({3: meanwhile}))
    assert_close(result, in_process(Settings("weighted")))
    assert most == [2] * 5
    wait_until(lambda: sessions() == [0] * 5)


def test_local_and_remote_nodes_mix_and_no_http_proxy_is_used(cluster, tmp_path, monkeypatch):
    with Proxy(cluster.addresses["fusion"], record=True) as trap:
        for variable in ("http_proxy", "https_proxy", "grpc_proxy"):
            monkeypatch.setenv(variable, f"http://{trap.address}")
        for variable in ("no_proxy", "NO_PROXY", "no_grpc_proxy"):
            monkeypatch.delenv(variable, raising=False)
        for remote, topology in ((("bs1", "bs2", "bs4", "fusion"), "star"), (("bs1", "bs2", "bs4"), "ring")):
            addresses = {name: cluster.addresses[name] for name in remote}
            scenario = write_scenario(tmp_path / "mixed", MADE.model, MADE.recordings, addresses=addresses)
            assert_close(run(scenario, tmp_path / "out", topology=topology), in_process(Settings(), topology))
    assert trap.connections == []


@pytest.mark.parametrize("topology", ["star", "ring"])
def test_one_station_works(cluster, tmp_path, topology):
    model = MADE.model.only(["bs2"])
    for settings in ON_ANY_GRAPH:
        result = run(cluster.scenario(model), tmp_path, settings, topology)
        assert_close(result, solve_in_process(model, MADE.recordings, settings, topology))


@pytest.mark.long
def test_eight_stations_work_on_a_ring(tmp_path):
    made = small(stations=8, antennas=2)
    result = run(write_scenario(tmp_path, made.model, made.recordings), tmp_path / "out", topology="ring")
    assert result.served.all()
    assert_close(result, solve_in_process(made.model, made.recordings, Settings(), "ring"))
