"""Solver options, the user's graphs and plot formats in a sweep, and sweeps that an earlier release began."""

import json
import shutil
from pathlib import Path
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pytest

from dsisd import api
from dsisd.errors import InputError
from dsisd.files.outputs import Guard
from dsisd.settings import Settings
from dsisd.simulation import Setup, simulate
from orchestrator.experiments import charts
from orchestrator.experiments.sweep.point import Point, Trial
from orchestrator.experiments.sweep.run import Sweep
from orchestrator.experiments.sweep.store import Store
from orchestrator.experiments.sweep.study import load_study, make_study, parse_study
from orchestrator.experiments.workers import this_process
from orchestrator.running.solve import solve_in_process
from tests.support import dsisd

EARLIER = Path(__file__).parent / "format-1/unfinished-dsisd"
FEW = {"frames": 4}


def solved(frames, **settings):
    """The bit errors and the result of a plain run on the paper's frames at 0 dB."""
    made = simulate(Setup(0, frames, 0, antennas=8, symbols=100))
    topology = settings.pop("topology", "star")
    result = solve_in_process(made.model, made.recordings, Settings(**settings), topology)
    return np.count_nonzero(result.symbols.real * made.truth["symbols"].real < 0), result


def measures(row):
    return row["bit_errors"], row["image_error"], row["backhaul_bytes_per_frame"]


def test_a_point_is_solved_as_a_run_with_its_options_would_be():
    options = {"rho_f": 0.3, "rho_x": 2.0, "projection": "none", "ridge": 0.5, "tolerance": 0.05, "stale": 2, "bits": 6}
    options |= {"detector": "nearest"}
    (row,) = api.sweep(vary={"snr_db": 0, "slow": 3} | options, stop=FEW)
    errors, result = solved(4, slow=(3,), **options)
    assert (row["bit_errors"], 4 * row["backhaul_bytes_per_frame"]) == (errors, result.summary["backhaul_bytes"])
    assert row["mean_rounds"] == result.arrays["rounds"].mean() < row["rounds"] == 1000
    assert options.items() <= row.items()


@pytest.mark.parametrize(
    ("key", "values"),
    [
        *[(key, [1e-4, 1]) for key in ("rho_f", "rho_x", "ridge", "tolerance")],
        ("projection", ["hull", "none"]),
        ("loss", [0, 0.5]),
        ("slow", [1, 4]),
    ],
)
def test_each_option_changes_the_result(key, values):
    first, second = api.sweep(vary={"snr_db": 0, "stale": 2, key: values}, stop=FEW)
    assert [first[key], second[key]] == values and measures(first) != measures(second)


def test_each_block_and_each_study_loses_other_messages():
    point = Point("dsisd", 0, stale=2, loss=0.3)
    assert len({Trial(seed).settings(point, first).seed for seed in (0, 1, 100) for first in (0, 100, 200)}) == 9
    vary = {"snr_db": 0, "stale": 2, "loss": 0.3}
    first, again, other = (api.sweep(vary=vary, stop=FEW, seed=np.random.default_rng(seed))[0] for seed in (1, 1, 2))
    assert measures(first) == measures(again) != measures(other)


def test_every_form_of_a_graph_gives_the_counts_of_the_built_in_one(tmp_path):
    (tmp_path / "path.edges").write_text("bs2 bs1\nbs2 bs3\n")
    pairs = [("bs1", "bs2"), ("bs2", "bs3")]
    graphs = ["line", tmp_path / "path.edges", pairs, nx.Graph(pairs, name="mine"), nx.path_graph(3), "ring"]
    rows = api.sweep(vary={"snr_db": 0, "topology": graphs, "rounds": 9}, stop=FEW)
    assert [row["topology"] for row in rows] == ["line", "path.edges", "graph 3", "mine", "graph 5", "ring"]
    for topology in (pairs, nx.path_graph(3).edges, {"chain": pairs}):
        rows += api.sweep(vary={"snr_db": 0, "topology": topology, "rounds": 9}, stop=FEW)
    assert [measures(row) == measures(rows[0]) for row in rows] == [True] * 5 + [False] + [True] * 3


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({"topology": nx.path_graph(4)}, "graph 1: expected a node for each of the 3 stations"),
        ({"topology": nx.path_graph(3), "stations": [3, 4]}, "expected a node for each of the 4 stations"),
        ({"topology": nx.path_graph(3, nx.DiGraph)}, "expected an undirected graph"),
        ({"topology": {"ring": nx.path_graph(3)}}, "a label of its own"),
        ({"topology": [nx.Graph([(0, 1), (1, 2)], name="a")] * 2}, "distinct labels"),
        ({"topology": [("bs1", "bs2", "bs3")]}, "pairs of stations"),
        ({"topology": 3}, "pairs of stations"),
    ],
)
def test_a_bad_graph_is_refused(vary, message):
    with pytest.raises(InputError, match=f"^vary.topology: .*{message}"):
        make_study(vary, {}, 0, None)


def test_a_graph_needs_its_file_only_once_and_may_not_change(tmp_path):
    def study(edges):
        (file := tmp_path / "own.edges").write_text(edges)
        made = parse_study({"format": 1, "vary": {"topology": file.name}}, tmp_path)
        file.unlink()
        return made

    store = Store(tmp_path, made := study("bs1 bs2\nbs2 bs3"))
    store.totals[made.points[0]] = made.trial(made.points[0], range(2))
    store.save()
    assert Store(tmp_path, study("# The order does not matter.\nbs3 bs2\nbs1 bs2")).frames == 2
    with pytest.raises(InputError, match=r"the graph own\.edges has other edges"):
        Store(tmp_path, study("bs1 bs2\nbs1 bs3"))


def test_an_earlier_sweep_goes_on_with_nearest_through_two_resumes(tmp_path):
    out, said = shutil.copytree(EARLIER, tmp_path / "out"), []
    before = [entry["totals"]["bits"]["count"] for entry in json.loads((out / "sweep.json").read_text())["points"]]

    def resumed():
        return Sweep(load_study(out / "study.toml"), out, Guard(say=said.append))

    job = resumed()
    assert [row["bit_errors"] for row in job.rows()] == before

    def interrupt(_):
        if job.store.frames > 500:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        job.count(this_process(), interrupt)
    job = resumed()
    assert job.store.frames > 500 and job.progress < 1
    job.count(this_process(), lambda _: None)
    row, *others = job.rows()
    assert (row["detector"], row["rounds"], row["mean_rounds"], row["frames"]) == ("nearest", 30, 30, 210)
    assert [other["method"] for other in others] == ["weighted"] * 4
    whole, first = (solved(count, detector="nearest", rounds=30, topology="ring")[0] for count in (210, 100))
    assert row["bit_errors"] == before[0] + whole - first
    assert len(said) == 2 and all("nearest" in notice for notice in said) and not list(out.glob("*.old-*"))


@pytest.mark.parametrize("added", [{"bits": 4}, {"detector": "ml"}, {"rounds": 60}, {"stale": 2}])
def test_an_earlier_sweep_ignores_no_key_that_was_added_since(added, tmp_path):
    stored = json.loads((EARLIER / "sweep.json").read_text())
    (tmp_path / "sweep.json").write_text(json.dumps(stored | {"points": stored["points"][:1]}))
    vary, stop = {"snr_db": 0, "topology": "ring"}, {"bit_errors": 10**6, "frames": 210}
    assert Store(tmp_path, make_study(vary, stop, 0, None)).frames == 100
    with pytest.raises(InputError, match=f"another study: vary.{next(iter(added))} was"):
        Store(tmp_path, make_study(vary | added, stop, 0, None))


def test_plots_show_the_rows_and_keep_default_rounds_off_the_axis(tmp_path, monkeypatch):
    drawn, draw = {}, charts.draw
    monkeypatch.setattr(
        charts, "draw", lambda title, panels, **more: draw(title, drawn.setdefault(title, panels), **more)
    )
    vary = {"snr_db": 0, "method": ["dsisd", "bound"], "stale": [0, 4], "loss": [0, 0.3], "bits": 4}
    waiting, fresh, lossy, bound = api.sweep(vary=vary, stop=FEW, out=tmp_path, plot_format="svg")
    (panel,) = drawn["Bit error rate, with 95% intervals"]
    assert {curve.label: (curve.x, curve.y) for curve in panel.curves} == {
        "dsisd, stale 0": ([0, 0.3], [waiting["ber"]] * 2),
        "dsisd, stale 4": ([0, 0.3], [fresh["ber"], lossy["ber"]]),
        "bound": ([0, 0.3], [bound["ber"]] * 2),
    }
    (panel,) = drawn["Bit error rate against backhaul traffic"]
    expected = [([row["backhaul_bytes_per_frame"]], [row["ber"]]) for row in (waiting, fresh, lossy)]
    assert [(curve.x, curve.y) for curve in panel.curves] == expected
    assert ElementTree.parse(tmp_path / "ber_vs_bytes.svg").getroot().tag.endswith("svg")


def test_the_command_writes_pdf_and_refuses_other_formats(tmp_path):
    (study := tmp_path / "study.toml").write_text("format = 1\nstop.frames = 2\nvary.tolerance = 0.1")
    command = "sweep", study, "--out", tmp_path / "out", "--workers", 1, "--plot-format"
    assert "--plot-format: expected one of png, pdf, svg" in dsisd(*command, "gif", expect=2).stderr
    assert not (tmp_path / "out").exists()
    dsisd(*command, "pdf")
    assert (tmp_path / "out/rounds.pdf").read_bytes().startswith(b"%PDF") and not list(tmp_path.glob("out/*.png"))
