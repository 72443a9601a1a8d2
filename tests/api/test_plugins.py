"""A user's own method, detector and prior: as objects in one process, and as an installed package."""

import csv
import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from dsisd import api
from orchestrator.scenario import write_scenario
from tests.cluster import Cluster
from tests.network.support import assert_close, read_result, small
from tests.scoring import peak_error, solve, symbol_error_rate
from tests.support import dsisd

ROOT = Path(__file__).parents[2]
CELLS = np.linspace(-0.3, 0.3, 9)


@pytest.fixture(scope="module")
def made():
    return api.simulate(x=CELLS, y=CELLS, frames=6, symbols=30, snr_db=12, modulation="qpsk", extra_noise_db=[6])


def joint_lmmse(station):
    transposed = station.channel.conj().mT
    gram = yield station.sum(transposed @ station.channel)
    matched = yield station.sum(transposed @ station.samples)
    return np.linalg.solve(gram + np.eye(4), matched)


def gossip(station):
    """Each station starts from its own number, and goes half-way to its neighbours' mean."""
    value = np.full(len(station.samples), float(station.name[-1]))
    for _ in range(station.rounds):
        heard = yield station.swap(value)
        value = (value + np.mean(list(heard.values()), axis=0)) / 2
    return np.broadcast_to(value[:, None, None, None] ** 2, (len(value), 1, 4, station.samples.shape[-1]))


gossip.rounds = 1


@pytest.mark.parametrize("topology", ["star", "line"])
def test_sums_give_what_one_receiver_with_all_samples_would(made, topology):
    seen = []
    made.solve(method=lambda station: seen.append(station) or np.zeros((6, 1, 4, 26)))
    for station in seen:
        left = station.samples - made.truth["channels"][station.name] @ made.truth["symbols"] * np.sqrt(
            np.mean(abs(station.samples) ** 2, axis=(1, 2, 3), keepdims=True)
            / np.mean(abs(made.samples[station.name][..., 4:]) ** 2, axis=(1, 2, 3), keepdims=True)
        )
        assert np.mean(abs(left) ** 2) == pytest.approx(1, abs=0.2)
    channel, samples = (np.concatenate([getattr(each, key) for each in seen], axis=2) for key in ("channel", "samples"))
    expected = channel.conj().mT @ np.linalg.solve(channel @ channel.conj().mT + np.eye(24), samples)
    result = made.solve(method=joint_lmmse, topology=topology)
    np.testing.assert_allclose(result.soft_symbols, expected, atol=1e-3)
    assert result.summary["settings"]["method"] == "joint_lmmse" and result.summary["explained"] > 0.9


@pytest.mark.parametrize(
    ("topology", "rounds", "values"),
    [("line", None, [1.5, 2, 2.5]), ("line", 2, [1.75, 2, 2.25]), ("star", None, [1.75, 2, 2.25])],
)
def test_swaps_follow_the_graph_for_the_rounds_asked(made, topology, rounds, values):
    result = made.solve(method=gossip, topology=topology, rounds=rounds)
    np.testing.assert_allclose(result.soft_symbols, np.mean(np.square(values)), rtol=1e-6)


def test_a_method_works_on_bursts_and_with_a_silent_station():
    made = small(output="time", frames=2, snr_db=30, drift_deg=40, modulation="16qam", scatterers=12)
    made.recordings["bs2"].samples[1] = 0
    result = solve(made, method=joint_lmmse)
    assert symbol_error_rate(result, made) < 0.01 and result.heard.sum() == 5


def test_a_detector_that_tries_every_vector_agrees_with_ml(made):
    def every_vector(gram, matched, points):
        vectors = points[np.indices((4,) * 4).reshape(4, -1)]
        scores = (
            2 * (vectors.conj().T @ matched).real
            - np.einsum("kv,bkl,lv->bv", vectors.conj(), gram, vectors).real[..., None]
        )
        return np.moveaxis(vectors[:, scores.argmax(axis=1)], 0, 1), np.full((*matched.shape, 2), 7.0)

    result = made.solve(method="weighted", detector=every_vector)
    np.testing.assert_array_equal(result.symbols, made.solve(method="weighted").symbols)
    assert (result.llr == 7).all() and result.summary["settings"]["detector"] == "every_vector"


@pytest.mark.parametrize("method", ["dsisd", "weighted"])
def test_a_prior_is_given_the_true_operator_and_white_noise(method):
    scene = np.zeros((9, 9), complex)
    scene[[1, 7, 4, 2, 8], [2, 6, 0, 8, 3]] = 2, -1j, 1, 1j, -1
    rows, columns = scene.nonzero()
    points = np.column_stack([CELLS[columns], CELLS[rows]])
    made = api.simulate(
        x=CELLS, y=CELLS, scatterers=points, amplitudes=scene[rows, columns], snr_db=25, extra_noise_db=[9]
    )
    left = []

    def knowing(operator, echo):
        left.append(np.mean(abs(echo - np.tensordot(operator, scene)) ** 2))
        return scene

    result = made.solve(method=method, prior=knowing)
    assert np.mean(left) == pytest.approx(1, abs=0.3) and "targets" not in result.arrays
    np.testing.assert_array_equal(result.image[-1], scene)


def out_of_step(station):
    if station.name == "bs2":
        yield station.sum(station.channel)
    return np.zeros((6, 1, 4, 26))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"method": lambda station: station.samples},
            r"expected symbols of shape \(6, 1, 4, 26\), found \(6, 1, 8, 26",
        ),
        ({"method": lambda station: None}, "found NoneType"),
        ({"method": lambda station: (yield 3)}, "station.sum or station.swap, found int"),
        ({"method": lambda station: (yield station.sum(1.0))}, "frames first"),
        ({"method": out_of_step}, 'method="out_of_step": expected all stations to take the same steps'),
        ({"method": joint_lmmse, "rounds": 3}, "rounds= applies to .* not to joint_lmmse"),
        ({"method": joint_lmmse, "detector": "zf"}, "detector= applies to .* not to joint_lmmse"),
        ({"method": "weighted", "detector": lambda g, z, p: z * np.nan}, "finite"),
        ({"prior": lambda operator, echo: echo}, r"expected reflectivities of shape \(9, 9\)"),
        ({"prior": dict}, "pass an instance"),
        ({"prior": "lasso"}, "^prior: expected one of ridge, sparse, found 'lasso', which no package"),
    ],
)
def test_a_fault_in_a_users_code_is_named(made, options, message):
    with pytest.raises(api.InputError, match=message):
        made.solve(**options)


def test_the_manuals_plugins_run():
    names = {}
    for code in re.findall(r"```python\n(.*?)```", (ROOT / "docs/plugins.md").read_text(), re.DOTALL):
        exec(code, names)
    assert names["result"].summary["symbol_error_rate"] < 0.01
    assert names["averaged"].summary["symbol_error_rate"] < 0.01
    # The mixing matrix of a line of three has 2/3 as its second eigenvalue.
    assert np.median(names["averaged"].residuals[:, -1] / names["averaged"].residuals[:, -2]) == pytest.approx(
        2 / 3, 0.02
    )
    assert peak_error(names["imaged"], names["lone"].truth["targets"]) < 0.03


@pytest.mark.long
def test_the_example_package_runs_over_grpc_and_in_sweeps(tmp_path):
    source = shutil.copytree(
        ROOT / "examples/plugin", tmp_path / "plugin", ignore=shutil.ignore_patterns("__pycache__")
    )
    assert all(len(file.read_text().splitlines()) < 80 for file in source.iterdir())
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-index", "--no-build-isolation"]
    subprocess.run([*pip, "--target", tmp_path / "site", source], check=True, capture_output=True)
    installed = {"env": os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path / "site"), str(ROOT)])}}
    example = runpy.run_path(str(source / "dsisd_example.py")) | runpy.run_path(str(source / "dsisd_tracking.py"))

    made = small(stations=2, frames=4, scatterers=12)
    scenario = write_scenario(tmp_path / "scenario", made.model, made.recordings)
    for flags, objects in (
        (["--method", "mean-lmmse"], {"method": example["mean_lmmse"]}),
        (["--method", "gradient-tracking"], {"method": example["gradient_tracking"]}),
        (["--method", "weighted", "--detector", "sic"], {"method": "weighted", "detector": example["sic"]}),
    ):
        dsisd("run", scenario, "--out", tmp_path / "out", "--keep-channels", *flags, **installed)
        found, expected = read_result(tmp_path / "out"), solve(made, keep_channels=True, **objects)
        assert_close(found, expected)
        np.testing.assert_allclose(found.channels["bs2"], expected.channels["bs2"], rtol=1e-3)
        assert symbol_error_rate(found, made) < 0.02 and flags[-1] in found.summary["settings"].values()

    with Cluster(tmp_path) as cluster:
        cluster.start({"fusion": []})
        lacking = write_scenario(tmp_path / "lacking", made.model, made.recordings, addresses=cluster.addresses)
        said = dsisd("run", lacking, "--out", tmp_path / "out", "--method", "mean-lmmse", expect=2, **installed).stderr
    assert re.search("fusion: --method: .* 'mean-lmmse', which no package installed here provides", said)

    (tmp_path / "study.toml").write_text(
        "format = 1\nstop.frames = 40\n[vary]\nsnr_db = 0\n"
        'method = ["weighted", "mean-lmmse"]\ndetector = ["ml", "sic"]'
    )
    dsisd("sweep", tmp_path / "study.toml", "--out", tmp_path / "sweep", "--workers", 1, **installed)
    with (tmp_path / "sweep/results.csv").open() as table:
        rates = {(row["method"], row["detector"]): float(row["ber"]) for row in csv.DictReader(table)}
    assert 0 < rates["weighted", "ml"] < rates["weighted", "sic"] < rates["mean-lmmse", ""] < 0.3
