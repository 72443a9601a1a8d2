"""Target lists, against the Cramér-Rao bound from the paper's kernel and against measured cylinders."""

from dataclasses import replace

import numpy as np
import pytest

from dsisd import api
from dsisd.geometry import path_matrix
from dsisd.imaging.bound import bound_map, joint_bounds
from dsisd.model import Grid
from dsisd.recording import Recording
from dsisd.simulation import Setup, simulate
from orchestrator.scenario import write_scenario
from tests.scoring import Case, shared_case, solve
from tests.sensing.scores import scene_of, score_list, score_points
from tests.support import SHARED, dsisd, needs_shared

SPARSE = {"method": "weighted", "prior": "sparse"}


def dense_bounds(model, positions, amplitudes, noise, coherent=True):
    """From finite differences of the channel in every real unknown."""
    count, groups = len(positions), 1 if coherent else len(model.stations)

    def channel(unknowns):
        places = np.column_stack([unknowns[: 2 * count].reshape(count, 2), positions[:, 2]])
        sizes = unknowns[2 * count :].view(complex).reshape(groups, count)
        out = path_matrix(model.user, places, model.frequencies)
        parts = [
            np.einsum(
                "sap,sup,p->sau", path_matrix(station.antennas, places, model.frequencies), out, sizes[n % groups]
            )
            for n, station in enumerate(model.stations)
        ]
        return np.concatenate([part.ravel() / variance**0.5 for part, variance in zip(parts, noise, strict=True)])

    at = np.concatenate([positions[:, :2].ravel(), np.tile(amplitudes, groups).astype(complex).view(float)])
    slopes = np.array([channel(at + step) - channel(at - step) for step in 1e-6 * np.eye(len(at))]) / 2e-6
    variances = np.linalg.inv(2 * (slopes.conj() @ slopes.T).real).diagonal()
    return np.sqrt(variances[: 2 * count].reshape(count, 2).sum(axis=1))


def test_the_bounds_are_those_of_the_dense_formula():
    model = scene_of("points", frames=1, cells=5, antennas=(8, 3, 5)).model
    places, sizes, noise = np.array([[0.3, -1, 0], [0.5, -0.8, 0]]), np.array([1, 0.4j]), np.array([1, 4, 2]) * 1e-8
    np.testing.assert_allclose(
        joint_bounds(model, places, sizes, noise), dense_bounds(model, places, sizes, noise), 1e-3
    )

    middle = np.zeros((1, 3))
    legs = (
        path_matrix(each, middle, model.frequencies)
        for each in (np.vstack([s.antennas for s in model.stations]), model.user)
    )
    level = np.prod([np.mean(abs(leg) ** 2) for leg in legs]) / 100
    for coherent in True, False:
        expected = dense_bounds(model, model.grid.positions()[[8]], np.ones(1), [level] * 3, coherent)
        assert bound_map(model, 20, coherent)[1, 3] == pytest.approx(expected[0], rel=1e-3)


def test_a_layout_that_cannot_place_a_point_has_no_bound():
    geometry = {"user": [[-2, 0]], "frequencies_hz": 2.4e9, "x": [-0.5, 0.5], "y": [-0.5, 0.4]}
    assert np.isinf(api.bound(antennas={"a": [[0, 2]]}, **geometry)).all()
    assert np.isfinite(api.bound(antennas={"a": [[0, 2]], "b": [[2, 0]], "c": [[0, -2]]}, **geometry)).all()


def test_the_bound_command_needs_no_data(tmp_path):
    made = scene_of("points", frames=1, cells=9)
    path = write_scenario(tmp_path, made.model, made.recordings)
    path.write_text("\n".join(line for line in path.read_text().splitlines() if not line.startswith("channels")))
    dsisd("bound", path, "--out", tmp_path / "out", "--snr", 35)
    np.testing.assert_allclose(np.load(tmp_path / "out/bound.npz")["bound_m"], api.bound(path) / 10)


def test_points_in_a_room_are_at_the_bound_whatever_the_grid():
    made = scene_of("points", 1, frames=14, cells=12)
    figures = score_points(coarse := solve(made, **SPARSE), made)
    assert figures["found"] >= 0.95 and figures["false"] <= 0.15 and 0.6 < figures["over_bound"] < 1.3
    assert figures["in_ellipse"] >= 0.85 and coarse.summary["warnings"] == []
    axis = np.linspace(-1.75, 1.75, 40)
    few = {name: own.select(np.arange(3)) for name, own in made.recordings.items()}
    finer = solve(Case(replace(made.model, grid=Grid(axis, axis)), few, {}), **SPARSE).targets
    np.testing.assert_allclose(finer[:, :4], coarse.targets[: len(finer), :4], atol=3e-4)
    assert len(finer) == (coarse.targets[:, 0] < 3).sum() > 0


def test_noise_lists_nothing():
    made, random = scene_of("points", frames=1, cells=12), np.random.default_rng(0)
    noise = {name: Recording(channels=random.normal(size=(60, 4, 8, 2, 2)) @ [1, 1j]) for name in made.model.names}
    result = solve(Case(made.model, noise, {}), **SPARSE)
    assert result.targets.shape == (0, 5) and result.target_covariances.shape == (0, 2, 2)


def test_a_wrong_fringe_is_marked():
    made = scene_of("points", 2, frames=16, cells=12, stations=2, snr_db=5, scatterers=1)
    result = solve(made, **SPARSE)
    true = made.truth["targets"][result.targets[:, 0].astype(int), 0]
    wrong = np.linalg.norm(result.targets[:, 1:3] - true, axis=1) > 0.03
    assert wrong.any() and result.target_ambiguous[wrong].all()


@pytest.mark.long
def test_misfit_widens_the_ellipses_and_adds_no_target():
    made = scene_of("points", 1, frames=6, cells=30, snr_db=35, subcarriers=8)
    random = np.random.default_rng(0)
    moved = tuple(replace(s, antennas=s.antennas + random.normal(0, 0.002, (8, 3))) for s in made.model.stations)
    exact, off = (
        solve(Case(replace(made.model, stations=each), made.recordings, {}), **SPARSE)
        for each in (made.model.stations, moved)
    )
    assert len(off.targets) == len(exact.targets) > 3
    assert np.median(off.target_covariances[:, 0, 0] / exact.target_covariances[:, 0, 0]) > 30


def test_a_scene_that_is_no_list_of_points_is_said_to_be():
    made = scene_of("points", 1, frames=1, cells=12, snr_db=30, subcarriers=8)
    random = np.random.default_rng(0)
    chains = {name: np.exp(2j * np.pi * random.random((1, 8))) for name in made.model.names}
    recordings = {name: replace(own, calibration=chains[name]) for name, own in made.recordings.items()}
    result = solve(made, recordings=recordings, **SPARSE)
    assert {"unlisted_echo", "poor_fit"} & set(result.summary["warning_codes"]) and not result.reliable.any()


def test_a_target_outside_the_area_spawns_none_inside():
    made = scene_of("points", 1, frames=6, cells=12)
    half = replace(made.model, grid=Grid(np.linspace(-1.75, 0, 12), made.model.grid.y))
    result, true = solve(Case(half, made.recordings, {}), **SPARSE), made.truth["targets"]
    assert (true[..., 0] > 0.2).sum() >= 3 and len(result.targets) == (true[..., 0] < 0).sum()
    assert "unlisted_echo" in result.summary["warning_codes"]


def test_two_points_are_found_among_few_values_and_too_many_are_said_to_be():
    sizes = {"stations": 2, "antennas": 4, "user_antennas": 2, "scene": "between", "snr_db": 30, "frames": 5}
    made = simulate(Setup(**sizes, scatterers=2))
    assert score_points(solve(made, **SPARSE), made)["found"] >= 0.8
    crowd = solve(simulate(Setup(**sizes | {"stations": 1}, scatterers=9)), **SPARSE)
    assert "unlisted_echo" in crowd.summary["warning_codes"]


def test_a_sweep_gives_the_position_error_beside_the_bound():
    scene = api.simulate(scatterers=[(0.11, -0.2), (-0.2, 0.13)], echo_db=None, frames=1)
    ridge, sparse = api.sweep(scene, {"method": "weighted", "prior": ["ridge", "sparse"]}, stop={"frames": 12})
    assert ridge["targets_found"] is None and sparse["targets_found"] == 1 and sparse["false_targets_per_frame"] < 0.2
    assert 0.6 < sparse["position_error_m"] / sparse["position_bound_m"] < 1.5


@needs_shared
@pytest.mark.long
def test_the_shared_points():
    result, truth = (
        api.solve_scenario(SHARED / "scenes/points", prior="sparse"),
        np.load(SHARED / "scenes/points/truth.npz"),
    )
    figures = score_list(result, truth["targets"], truth["bounds"])
    assert figures["found"] >= 0.95 and figures["false"] <= 0.15 and figures["over_bound"] <= 1.3
    assert 0.9 <= figures["in_ellipse"] <= 0.99
    stated = np.sqrt(np.trace(result.target_covariances, axis1=1, axis2=2))
    assert np.median(stated) == pytest.approx(np.nanmedian(truth["bounds"]), rel=0.1)


@needs_shared
@pytest.mark.parametrize(("name", "count"), [("two-cylinders-wideband", 2), ("direct-path", 1)])
def test_measured_cylinders_are_listed_once_each(name, count):
    case = shared_case(name)
    few = {key: own.select(np.arange(4)) for key, own in case.recordings.items()}
    assert np.bincount(solve(case, recordings=few, **SPARSE).targets[:, 0].astype(int)).tolist() == [count] * 4
