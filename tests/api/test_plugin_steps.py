"""A plugin method's messages and reports: what arrives, what it costs, and what happens when stations disagree."""

import itertools
import os
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

from dsisd import api
from orchestrator.scenario import write_scenario
from tests.network.support import assert_close, read_result, small
from tests.scoring import solve
from tests.support import dsisd

ROOT = Path(__file__).parents[2]
NAMES = [f"bs{number}" for number in range(1, 6)]
KITE = [("bs1", "bs2"), ("bs1", "bs3"), ("bs2", "bs3"), ("bs3", "bs4"), ("bs4", "bs5")]


@pytest.fixture(scope="module")
def made():
    return small(stations=5, frames=2)


@pytest.fixture(params=["star", "kite"])
def network(request, tmp_path):
    """A topology, and the graph that a plugin should see in it."""
    if request.param == "star":
        return "star", nx.complete_graph(NAMES)
    nx.write_edgelist(graph := nx.Graph(KITE), path := tmp_path / "kite.txt", data=False)
    return str(path), graph


def equalised(station):
    return np.linalg.pinv(station.channel) @ station.samples


def own_number(station):
    return np.full(len(station.samples), int(station.name[-1]))


def run(made, steps, residual_names=(), **options):
    """Run a generator at each station. Returns what each gave, by name, and the result."""
    answers = {}

    def method(station):
        answers[station.name] = yield from steps(station)
        return equalised(station)

    method.residual_names = residual_names
    return answers, solve(made, method=method, **options)


def test_stations_know_their_neighbours_and_mix_with_metropolis_weights(made, network):
    def steps(station):
        return station, (yield station.mix(own_number(station)))

    topology, graph = network
    adjacency = nx.to_numpy_array(graph, NAMES)
    mixing = adjacency / (1 + np.maximum.outer(*[adjacency.sum(axis=1)] * 2))
    mixing += np.diag(1 - mixing.sum(axis=1))
    answers, _ = run(made, steps, topology=topology)
    for name, row in zip(NAMES, mixing, strict=True):
        station, mixed = answers[name]
        assert station.neighbours == tuple(sorted(graph[name])) and station.degrees == dict(graph.degree(graph[name]))
        np.testing.assert_allclose([station.weights.get(other, 0) for other in NAMES], row)
        np.testing.assert_allclose(mixed, row @ np.arange(1, 6), rtol=1e-6)


def test_a_send_reaches_only_its_receivers_and_costs_only_its_links(made, network):
    def sending(size):
        def steps(station):
            arrays = {"bs1": np.full((2, size), 7, np.int8), "bs4": np.full((2, 1), 1j)}
            return (yield station.send(arrays if station.name == "bs3" else {}))

        return run(made, steps, topology=network[0])

    (answers, short), (_, long) = sending(1000), sending(2000)
    got = {name: {sender: array[0, 0] for sender, array in heard.items()} for name, heard in answers.items() if heard}
    assert got == {"bs1": {"bs3": 7}, "bs4": {"bs3": 1j}}
    links = zip(long.summary["backhaul_links"], short.summary["backhaul_links"], strict=True)
    grown = {(more["from"], more["to"]): more["bytes"] - less["bytes"] for more, less in links if more != less}
    path = ["bs3", "fusion", "bs1"] if network[0] == "star" else ["bs3", "bs1"]
    assert grown == dict.fromkeys(itertools.pairwise(path), 2000)


@pytest.mark.parametrize(
    ("kind", "size"), [("?", 1), ("i1", 1), ("u1", 1), (">i2", 2), ("u2", 2), ("f2", 2), ("i8", 4), ("f8", 4), ("D", 8)]
)
def test_an_array_costs_its_own_size_up_to_single_precision(made, kind, size):
    def cost(length):
        answers, result = run(made, lambda station: (yield station.swap(np.ones((2, length), kind))), topology="line")
        assert answers["bs1"]["bs2"].dtype in (np.float32, np.complex64) and (answers["bs1"]["bs2"] == 1).all()
        return result.summary["backhaul_bytes"]

    assert cost(300) - cost(200) == 8 * 2 * 100 * size  # The line has eight directed links, and there are two frames.


@pytest.mark.parametrize(
    ("kind", "value"), [("?", 1), ("i1", 127), ("i1", -128), ("u1", 255), ("i2", -32768), ("u2", 65535), ("f2", 2**15)]
)
def test_a_sum_of_a_narrow_type_does_not_overflow(made, network, kind, value):
    answers, _ = run(made, lambda station: (yield station.sum(np.full(2, value, kind))), topology=network[0])
    assert all((total == 5 * value).all() and total.dtype == np.float32 for total in answers.values())


def test_reports_become_the_results_residuals(made, network):
    def steps(station):
        for number in range(1, 13):
            yield station.report(spread=own_number(station) / number, ratio=(np.full((2, 4), 1j), own_number(station)))

    _, result = run(made, steps, ("ratio", "spread"), topology=network[0])
    expected = np.column_stack([np.full(12, np.sqrt(20 / 55)), np.sqrt(55 / 5) / np.arange(1, 13)])
    np.testing.assert_allclose(result.residuals, [expected] * 2, rtol=1e-5)
    assert result.rounds.tolist() == [12, 12] and result.summary["mean_rounds"] == 12
    assert result.summary["residuals"] == pytest.approx({"ratio": expected[-1, 0], "spread": expected[-1, 1]})
    assert [line.get_label() for line in result.plot("convergence").axes[0].lines] == ["ratio", "spread"]


STEPS = {
    "sum": lambda station: (yield station.sum(np.ones(2))),
    "swap": lambda station: (yield station.swap(np.ones(2))),
    "mix": lambda station: (yield station.mix(np.ones(2))),
    "send": lambda station: (yield station.send({})),
    "report": lambda station: (yield station.report(error=np.ones(2))),
    "end": lambda station: (),
}


@pytest.mark.parametrize(("usual", "odd"), list(itertools.permutations(STEPS, 2)))
def test_a_station_out_of_step_is_named_wherever_it_is(made, network, usual, odd):
    for name in NAMES:

        def steps(station, name=name):
            yield station.report(error=np.ones(2))
            yield from STEPS[odd if station.name == name else usual](station)

        with pytest.raises(api.InputError, match="expected all stations to take the same steps"):
            run(made, steps, ("error",), topology=network[0])


@pytest.mark.parametrize(
    ("step", "names", "message"),
    [
        (lambda s: s.send({s.name: np.ones(2)}), (), r"a neighbour of bs\d \(bs.*found 'bs"),
        (lambda s: s.send({"fusion": np.ones(2)}), (), "found 'fusion'"),
        (lambda s: s.send(np.ones(2)), (), "a dict of arrays by neighbour, found ndarray"),
        (lambda s: s.mix(np.ones((2, int(s.name[-1])))), (), "arrays of one shape to mix"),
        (lambda s: s.swap([[1], [1, 2]]), (), "frames first"),
        (lambda s: s.swap(np.ones((2,) * 9)), (), "at most 8 axes"),
        (lambda s: s.sum(np.full(2, 3e38)), (), "a sum that is finite"),
        (lambda s: s.report(error=np.ones(2)), (), "the attribute residual_names"),
        (lambda s: s.report(other=np.ones(2)), ("error",), "expected error, found other"),
        (lambda s: s.report(error=1.0), ("error",), "values of error, frames first"),
        (lambda s: s.report(error=np.full(2, np.nan)), ("error",), "finite"),
        (lambda s: s.sum(np.ones(2)), ("error",), "a station.report of its residual_names, found none"),
        (lambda s: s.sum(np.ones(2)), "error", "a tuple of different names"),
    ],
)
def test_a_misuse_of_a_step_is_named(made, network, step, names, message):
    with pytest.raises(api.InputError, match=message):
        run(made, lambda station: (yield step(station)), names, topology=network[0])


def relay(station):
    """Passes each narrow type on to one neighbour, and makes the result depend on all that arrives."""
    value = own_number(station)
    for kind in ("?", "i1", "u1", "i2", "u2", "f2"):
        heard = yield station.send({station.neighbours[-1]: value.astype(kind)})
        total = yield station.sum(np.full(len(value), 100, kind))
        value = (value + sum(heard.values()) + total) % 50
        yield station.report(value=value)
    return equalised(station)


def stray(station):
    if station.name != "bs1":
        yield station.mix(station.channel)
    return equalised(station)


relay.residual_names = ("value",)


@pytest.mark.long
@pytest.mark.parametrize("topology", ["star", "line"])
def test_the_steps_give_the_same_over_grpc(tmp_path, topology, monkeypatch):
    (record := tmp_path / "steps-1.dist-info").mkdir()
    (record / "METADATA").write_text("Name: steps\nVersion: 1\n")
    entries = [f"{name} = tests.api.test_plugin_steps:{name}" for name in ("relay", "stray")]
    entries.append("gradient-tracking = dsisd_tracking:gradient_tracking")
    (record / "entry_points.txt").write_text("\n".join(["[dsisd.methods]", *entries]))
    paths = [str(path) for path in (tmp_path, ROOT, ROOT / "examples/plugin")]
    for path in paths:
        monkeypatch.syspath_prepend(path)
    installed = {"env": os.environ | {"PYTHONPATH": os.pathsep.join(paths)}}
    made = small(frames=4, scatterers=12)
    scenario = write_scenario(tmp_path / "scenario", made.model, made.recordings)
    command = ("run", scenario, "--out", tmp_path / "out", "--topology", topology, "--method")
    for name in ("relay", "gradient-tracking"):
        dsisd(*command, name, **installed)
        found, expected = read_result(tmp_path / "out"), solve(made, method=name, topology=topology)
        assert_close(found, expected)
        np.testing.assert_allclose(found.residuals, expected.residuals, rtol=0.05, atol=1e-5)
        assert found.summary["backhaul_bytes"] == expected.summary["backhaul_bytes"]
    assert "to take the same steps" in dsisd(*command, "stray", expect=2, **installed).stderr
