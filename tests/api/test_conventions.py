"""What users of SciPy expect: graphs, generators, their own axes, and messages that name keywords."""

import json
import pickle

import networkx as nx
import numpy as np
import pytest
from matplotlib.figure import Figure

from dsisd import api
from dsisd.keywords import with_keywords
from tests.support import dsisd


@pytest.fixture(scope="module")
def made():
    return api.simulate(stations=4, frames=2, symbols=20, x=np.linspace(-0.3, 0.3, 9), y=np.linspace(-0.3, 0.3, 9))


def test_a_graphs_nodes_are_names_or_indices(made):
    links = [["bs1", "bs3"], ["bs2", "bs3"], ["bs2", "bs4"]]
    expected = made.solve(topology=links)
    for graph in (nx.Graph(links), nx.path_graph([3, 1, 2, 0]), nx.MultiGraph(links * 2)):
        result = made.solve(topology=graph)
        assert result.summary["settings"]["links"] == links
        np.testing.assert_array_equal(result.image, expected.image)
    assert api.simulate(stations=1, frames=1).solve(topology=nx.empty_graph(1)).summary["settings"]["links"] == []


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        (nx.cycle_graph(4, nx.DiGraph), "an undirected graph"),
        (nx.cycle_graph(5), "each of the 4 stations, found 5 nodes"),
        (nx.cycle_graph([1, 2, 3, 4]), "or else 0 to 3, found 4"),
        (nx.cycle_graph(["bs1", "bs2", "bs3", 3]), "found 3"),
        (nx.disjoint_union(nx.path_graph(3), nx.empty_graph(1)), "a link at every node, found none at 3"),
        (nx.Graph([(0, 1), (2, 3)]), "disconnected"),
        (nx.Graph([(0, 1), (1, 2), (2, 3), (3, 3)]), "from bs4 to itself"),
    ],
)
def test_a_graph_that_cannot_serve_is_refused(made, graph, message):
    with pytest.raises(api.InputError, match=f"^topology: .*{message}"):
        made.solve(topology=graph)


def test_each_call_draws_from_a_generator(made):
    for draw in (
        lambda seed: api.simulate(frames=1, seed=seed).samples["bs1"],
        lambda seed: made.solve(stale=2, loss=0.4, seed=seed).image,
    ):
        random = np.random.default_rng(5)
        first, second = draw(random), draw(random)
        np.testing.assert_array_equal(first, draw(np.random.default_rng(5)))
        assert not np.array_equal(first, second)


@pytest.mark.parametrize(
    "given",
    [
        {"stations": 12, "scene": "point"},
        {"stations": 5, "antennas": 3, "modulation": "qpsk"},
        {"scene": "between", "antennas": 6, "scatterers": 2, "pilots": 6, "seed": 3},
        {"scene": "walkers", "stations": 3},
    ],
)
def test_the_frames_are_those_of_the_command(tmp_path, given):
    dsisd("simulate", tmp_path, "--frames", 2, *(f"--{key}={value}" for key, value in given.items()))
    samples = api.simulate(frames=2, **given).samples
    assert len(samples) == given.get("stations", 3)
    for name, values in samples.items():
        np.testing.assert_array_equal(values, np.load(tmp_path / f"{name}.npy"))


def test_numbers_of_stations_and_antennas_go_with_other_arguments():
    placed = api.simulate(stations=np.int64(5), antennas=np.int64(2), scatterers=[(0.1, 0.2)], frames=1)
    assert [each.shape[2] for each in placed.samples.values()] == [2] * 5
    assert placed.truth["targets"].tolist() == [[[0.1, 0.2]]]
    packets = api.simulate(stations=2, antennas=3, wifi={}, frames=1)
    assert [len(next(iter(each.values()))) for each in packets.samples.values()] == [3, 3]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"stations": 0}, "^stations: expected"),
        ({"antennas": True}, "^antennas: expected"),
        ({"stations": 2, "scenario": "a.toml"}, "a scenario or stations"),
        ({"stations": 2, "antennas": {"a": [(0, 1)]}}, "stations or antennas by name"),
        ({"antennas": 2, "user": [(0, 1)]}, "antennas or the user's positions"),
        ({"stations": 2, "channels": {"a": np.ones((2, 2))}}, "stations or channels"),
        ({"scene": "moon"}, "^scene: expected one of"),
        ({"scene": "point", "scenario": "a.toml"}, "scene or scenario"),
        ({"scene": "point", "x": [0, 1], "y": [0, 1]}, "scene or x"),
        ({"scene": "point", "wifi": {}}, "scene or wifi"),
        ({"scene": "point", "scatterers": 3}, "^scatterers: expected the scene"),
        ({"scene": "cells", "scatterers": [(0, 0)]}, "^scatterers: expected a number"),
        ({"scene": "point", "delay_s": 1e-9}, "^delay_s: expected"),
        ({"scene": "walkers", "modulation": "qpsk"}, "^modulation: expected"),
        ({"scene": "walkers", "echo_db": -10}, '^echo_db= does not apply with scene="walkers"'),
        ({"snr_db": 999}, "^snr_db: expected"),
        ({"clock_ppm": 5}, "^clock_ppm: expected ofdm="),
    ],
)
def test_arguments_that_conflict_are_refused(given, message):
    with pytest.raises(api.InputError, match=message):
        api.simulate(**given)


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        ("leave out any --rho-f, or use --method weighted.", 'leave out any rho_f=, or use method="weighted".'),
        ("With --bits 4, or --average N", "With bits=4, or average=N"),
        ("--detector decodes symbols", "detector= decodes symbols"),
        ("--detector nearest rounds", 'detector="nearest" rounds'),
        ("--skip-bad-frames leaves", "skip_bad_frames=True leaves"),
        ("--trace: expected True or False", "trace: expected True or False"),
        ("wifi.only_senders or --sender: expected", "wifi.only_senders: expected"),
        ("found 'a --rounds b'", None),
        ("`dsisd run --trace` stores", None),
        ("/data/--rounds/a--seed: --seed.npy", None),
    ],
)
def test_flags_become_keywords(flags, keywords):
    assert with_keywords(flags) == (keywords or flags)


def test_every_entry_point_names_keywords(made, tmp_path):
    scenario = made.save(tmp_path)
    (tmp_path / "bs1.npy").write_bytes((tmp_path / "bs2.npy").read_bytes())
    (tmp_path / "out").mkdir()
    (result := made.solve()).save(tmp_path / "out")
    (tmp_path / "out/summary.json").write_text("mine")
    api.sweep(made, {"snr_db": 0}, stop={"frames": 1}, out=tmp_path / "out")
    for call, words in (
        (lambda: made.solve(method="weighted", rho_f=1), 'rho_f= applies to method="dsisd", not'),
        (lambda: api.solve_scenario(scenario, loss=0.1), "loss= needs stale="),
        (lambda: api.bound(scenario, snr_db=999), "snr_db: expected"),
        (lambda: api.sweep(made, {"snr_db": 0}, out=tmp_path / "out", seed=1), "Choose another out="),
        (lambda: made.save(tmp_path), "give force=True to"),
        (lambda: result.save(tmp_path / "out"), "give force=True to"),
    ):
        with pytest.raises(api.InputError, match=words) as raised:
            call()
        assert " --" not in f" {raised.value}"
    assert pickle.loads(pickle.dumps(api.sweep)) is api.sweep


def test_the_callers_own_text_stays_as_it_is(made, tmp_path):
    path = tmp_path / "my --rounds 3 edges"
    with pytest.raises(api.InputError) as raised:
        made.solve(topology=path)
    assert str(raised.value).startswith("topology: ") and str(path) in str(raised.value)
    named = api.simulate(channels=dict.fromkeys(("a --method weighted", "b", "c"), np.eye(2)), frames=1)
    with pytest.raises(api.InputError, match="in the parts a --method weighted; b, c"):
        named.solve(topology=[("b", "c")])


def test_warnings_name_keywords_in_python_and_flags_on_disk(made, tmp_path):
    result = made.solve(rho_f=1e5)
    result.save(tmp_path)
    assert "leave out any --rho-f" in str(json.loads((tmp_path / "summary.json").read_text())["warnings"])
    for each in (result, api.load_result(tmp_path)):
        assert 'leave out any rho_f=, or use method="weighted"' in str(each.summary["warnings"])


@pytest.mark.filterwarnings("error")
def test_each_kind_is_drawn_on_the_given_axes(made):
    result, figure = made.solve(), Figure(layout="constrained")
    image, symbols, residuals, spare = figure.subfigures(1, 2)[0].subplots(4)
    assert result.plot("image", 1, ax=image, label="mine") is figure
    result.plot("constellation", ax=symbols)
    result.plot("convergence", ax=residuals)
    strength = abs(result.image[1])
    np.testing.assert_allclose(image.images[0].get_array(), 20 * np.log10(strength / strength.max()).clip(-0.75), 1e-4)
    assert symbols.patches[0].get_data().values.sum() == pytest.approx(result.soft_symbols.size, rel=0.02)
    assert image.get_title() == "mine" and residuals.lines and not spare.has_data()
    with pytest.raises(api.InputError, match="ax: expected one Matplotlib Axes"):
        result.plot(ax=Figure().subplots(2))


def test_paths_are_drawn_on_the_given_axes():
    result, axes = api.simulate(scene="roaming", frames=3).solve(), Figure().subplots()
    result.plot(ax=axes)
    (line,) = [line for line in axes.lines if line.get_label() == "user"]
    np.testing.assert_allclose(line.get_xydata(), result.user_positions[:, :2])


def test_two_results_share_the_axes_of_their_convergence(made):
    results, axes = {"long": made.solve(rounds=80), "short": made.solve(rounds=12)}, Figure().subplots()
    for label, result in results.items():
        result.plot("convergence", ax=axes, label=label)
    lines = {line.get_label(): line for line in axes.lines}
    assert lines["long: image change"].get_color() != lines["short: image change"].get_color()
    for label, result in results.items():
        medians = np.median(result.residuals[..., 0], axis=0)
        np.testing.assert_allclose(lines[f"{label}: image consensus"].get_ydata(), medians, rtol=1e-5)
        assert axes.get_ylim()[0] <= medians.min() and axes.get_xlim()[1] >= len(medians)
