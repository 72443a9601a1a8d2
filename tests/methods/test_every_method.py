"""What holds for every method, on awkward but sound input."""

import ast
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from dsisd.methods.table import METHODS
from dsisd.model import Grid
from dsisd.simulation import Setup, simulate
from orchestrator.experiments.dense import path_matrices
from tests.scoring import Case, bit_error_rate, peak_error, relative_errors, solve, symbol_error_rate

every = pytest.mark.parametrize("method", METHODS.built_in)
both = pytest.mark.parametrize("method", ["dsisd", "weighted"])


def changed(made, change, only=None):
    return {
        name: replace(held, samples=change(held.samples)) if only in (None, name) else held
        for name, held in made.recordings.items()
    }


def all_finite(result):
    return all(np.isfinite(values).all() for values in result.arrays.values() if values.dtype.kind in "fc")


@every
@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "16qam", "64qam"])
def test_frames_with_no_noise_decode(method, modulation):
    made = simulate(Setup(snr_db=np.inf, modulation=modulation, frames=5))
    result = solve(made, method=method)
    assert symbol_error_rate(result, made) == 0
    assert all_finite(result) and result.summary["warnings"] == []


@pytest.mark.parametrize(
    "settings", [*({"method": m} for m in METHODS.built_in), {"method": "weighted", "bits": 4, "prior": "sparse"}]
)
def test_an_all_zero_frame_is_finite_and_reported_and_spoils_no_other(settings):
    made = simulate(Setup(frames=3, snr_db=30))
    result = solve(made, recordings=changed(made, lambda samples: samples * [[[[1]]], [[[0]]], [[[1]]]]), **settings)
    assert all_finite(result)
    assert result.decoded.tolist() == [True, False, True]
    assert not result.symbols[1].any() and not result.image[1].any()
    np.testing.assert_allclose(result.symbols[::2], made.truth["symbols"][::2], atol=1e-6)
    assert result.summary["warnings"] == ["All samples are zero in frame 1: nothing was decoded or imaged there."]


@both
@pytest.mark.parametrize("echo_db", [None, -3])
def test_a_silent_station_counts_for_nothing(method, echo_db):
    made = simulate(Setup(snr_db=20, echo_db=echo_db, scene="point" if echo_db else "cells", frames=5))
    result = solve(made, recordings=changed(made, np.zeros_like, "bs2"), method=method)
    assert symbol_error_rate(result, made) < 2e-3
    assert result.summary["explained"] > 0.95
    assert "zero at station bs2" in result.summary["warnings"][0]


@every
@pytest.mark.parametrize("factor", [1e-25, 1e-5, 1e5, 1e25])
def test_the_samples_unit_does_not_matter(method, factor):
    made = simulate(Setup(frames=8, snr_db=4))
    plain, scaled = (
        solve(made, method=method),
        solve(made, recordings=changed(made, lambda y: y * factor), method=method),
    )
    np.testing.assert_array_equal(scaled.symbols, plain.symbols)
    assert relative_errors(scaled.reflectivity.astype(complex) / factor, plain.reflectivity).max() < 1e-3


@every
@pytest.mark.parametrize(
    "setup",
    [Setup(snr_db=3), Setup(modulation="16qam", snr_db=25, subcarriers=9, echo_db=-5, random_phase=True, delay_s=1e-8)],
    ids=["paper", "wideband"],
)
def test_batches_do_not_matter(method, setup):
    made = simulate(replace(setup, frames=7 if setup.subcarriers == 1 else 3, extra_noise_db=(2.3,)))
    whole, single = solve(made, method=method), solve(made, batch=1, method=method)
    np.testing.assert_array_equal(single.symbols, whole.symbols)
    assert relative_errors(single.image, whole.image).max() < 1e-4


@both
@pytest.mark.parametrize("topology", ["star", "ring"])
def test_a_noisy_station_is_weighted_down(method, topology):
    made = simulate(Setup(frames=150, extra_noise_db=(20,)))
    result = solve(made, topology, method=method)
    assert bit_error_rate(result.symbols, made) < 0.01
    np.testing.assert_allclose(np.median(result.noise_power / made.truth["noise_power"], axis=0), 1, atol=0.03)
    assert np.median(result.station_weights[:, 1] / result.station_weights[:, 0]) == pytest.approx(100, rel=0.4)


@both
@pytest.mark.parametrize("topology", ["star", "line"])
@pytest.mark.parametrize("antennas", [(8,), (2, 2, 2, 2), (2, 8, 5)], ids=str)
def test_one_station_small_stations_and_unequal_ones(method, topology, antennas):
    made = simulate(Setup(frames=40, snr_db=20, stations=len(antennas), antennas=antennas))
    result = solve(made, topology, method=method)
    assert bit_error_rate(result.symbols, made) < 5e-3
    assert result.summary["snr_db"] == pytest.approx(20, abs=0.7)


def test_local_gives_each_station_what_it_would_get_alone():
    made = simulate(Setup(frames=20, snr_db=3))
    result = solve(made, method="local")
    alone = solve(Case(made.model.only(["bs2"]), made.recordings, made.truth), method="local")
    np.testing.assert_array_equal(result.station_symbols[:, 1], alone.symbols)
    np.testing.assert_array_equal(result.station_images[:, 1], alone.image)
    np.testing.assert_array_equal(result.station_images[:, 0], result.image)
    assert result.summary["backhaul_bytes"] == 0
    assert symbol_error_rate(result, made) > 5 * symbol_error_rate(solve(made, method="weighted"), made)


@both
def test_a_purely_imaginary_scene_at_listed_points_is_recovered(method):
    made = simulate(Setup(frames=2))
    points = np.array([[0.1, 0.2, 0.0], [-0.2, 0.0, 0.1], [0.3, -0.25, -0.05]])
    model, scene = replace(made.model, grid=Grid(points=points)), np.array([1j, -2j, 0.5j])
    transmit, receive = path_matrices(model)
    symbols = np.concatenate([np.broadcast_to(model.pilots, (2, 1, 4, 4)), made.truth["symbols"]], axis=-1)
    parts = np.split(((receive * scene) @ transmit.T @ symbols).astype(np.complex64), 3, axis=2)
    recordings = {
        name: replace(held, samples=part) for (name, held), part in zip(made.recordings.items(), parts, strict=True)
    }
    result = solve(Case(model, recordings, made.truth), method=method, rounds=100 if method == "dsisd" else 2)
    np.testing.assert_allclose(result.reflectivity, [scene, scene], atol=0.01)
    np.testing.assert_array_equal(result.points, points)


@both
def test_many_subcarriers_share_one_sharper_image(method):
    setup = Setup(frames=8, snr_db=-8, scene="point", position=(0.1171875, -0.140625), subcarriers=52, symbols=12)
    made = simulate(setup)
    result = solve(made, method=method)
    assert result.symbols.shape == (8, 52, 4, 8) and result.image.shape == (8, 32, 32)
    assert peak_error(result, made.truth["targets"]) < 0.03


@every
def test_with_no_geometry_it_only_decodes(method):
    made = simulate(Setup(geometry=False, snr_db=28, subcarriers=2, modulation="qpsk"))
    result = solve(made, method=method)
    assert bit_error_rate(result.symbols, made) < (1e-2 if method == "central" else 1e-3)
    assert "image" not in result.arrays and result.summary["explained"] is None


def test_only_the_table_and_the_experiments_name_a_method():
    root, found = Path(__file__).parents[2], []
    for package in ("dsisd", "basestation", "fusion", "orchestrator"):
        for file in (root / package).rglob("*.py"):
            if "experiments" not in file.parts and file != root / "dsisd/methods/table.py":
                for node in ast.walk(ast.parse(file.read_text())):
                    tested = isinstance(node, ast.Compare | ast.MatchValue | ast.Tuple | ast.Set | ast.Dict)
                    if tested and any(
                        getattr(part, "value", None) in tuple(METHODS.built_in) for part in ast.walk(node)
                    ):
                        found.append(f"{file.name}:{node.lineno}")
    assert not found
