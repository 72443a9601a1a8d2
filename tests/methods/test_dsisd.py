import numpy as np
import pytest

from dsisd.simulation import Setup, simulate
from orchestrator.experiments.dense import image_operator, path_matrices, ridge_image
from tests.scoring import bit_error_rate, centralised, relative_errors, solve


@pytest.mark.parametrize(("topology", "snr"), [("star", 7), ("ring", 8), ("line", 8)])
def test_bit_errors_in_the_paper_scenario(topology, snr):
    made = simulate(Setup(snr_db=snr, frames=600))
    assert bit_error_rate(solve(made, topology).symbols, made) <= 1e-3


@pytest.mark.parametrize("topology", ["star", "ring", "line"])
@pytest.mark.parametrize("snr", [10, 20])
def test_consensus_reaches_the_centralised_image(topology, snr):
    made = simulate(Setup(snr_db=snr, frames=30))
    errors = []
    for rounds in (30, 200):
        result = solve(made, topology, rounds=rounds)
        errors.append(relative_errors(result.reflectivity, centralised(made, result)).mean())
    assert errors[0] < 0.10
    assert errors[1] < min(0.015, errors[0] / 3)


def test_a_given_ridge_and_enough_rounds_give_the_dense_formula_in_the_samples_own_unit():
    made = simulate(Setup(frames=1, cells=12, symbols=30, snr_db=15))
    samples = np.concatenate([held.samples[0, 0] for held in made.recordings.values()])
    operator = image_operator(
        *path_matrices(made.model), np.hstack([made.model.pilots[0], made.truth["symbols"][0, 0]])
    )
    expected = ridge_image(operator, samples, 0.02)
    for settings in ({"rounds": 1500}, {"method": "central"}):
        result = solve(made, ridge=0.02, **settings)
        assert result.ridge == pytest.approx(0.02)
        assert relative_errors(result.reflectivity, [expected]) < 1e-3


def test_the_hull_beats_the_papers_two_projections():
    made = simulate(Setup(frames=150))
    hull, points, none = (bit_error_rate(solve(made, projection=p).symbols, made) for p in ("hull", "points", "none"))
    assert hull < points / 2 and hull < none / 2
    assert max(points, none) < 0.03


@pytest.mark.parametrize("topology", ["star", "line"])
def test_each_frame_stops_at_the_tolerance_by_itself(topology):
    made = simulate(Setup(frames=6))
    result = solve(made, topology, tolerance=2e-3)
    assert len(set(result.rounds)) > 1
    assert (result.residuals[:, -1].max(axis=1) < 2e-3).all()
    for frame, rounds in enumerate(result.rounds):
        assert result.residuals[frame, rounds - 6].max() >= 2e-3
    fixed = solve(made, topology, rounds=int(result.rounds.min()))
    first = result.rounds.argmin()
    assert relative_errors(result.image[[first]], fixed.image[[first]]) < 1e-4
    assert relative_errors(solve(made, topology, batch=1, tolerance=2e-3).image, result.image).max() < 1e-4


def test_a_tolerance_that_is_not_met_is_reported():
    result = solve(simulate(Setup(frames=2)), tolerance=1e-9, rounds=40)
    assert result.summary["warnings"] == ["After 40 rounds, the tolerance was not met in frames 0, 1."]


@pytest.mark.parametrize("flag", ["rho_f", "rho_x", "scale", "noise_power"])
def test_each_override_changes_the_solve(flag):
    made = simulate(Setup(frames=3))
    assert relative_errors(solve(made, **{flag: 7.0}).image, solve(made).image).min() > 1e-3


def test_traffic_does_not_grow_with_the_grid():
    coarse, fine = (solve(simulate(Setup(frames=2, cells=cells))).summary["backhaul_bytes"] for cells in (32, 128))
    assert fine < 1.02 * coarse


@pytest.mark.long
def test_thirty_two_stations_on_a_ring():
    made = simulate(Setup(frames=2, stations=32))
    result = solve(made, "ring")
    assert bit_error_rate(result.symbols, made) == 0
    assert result.residuals[:, -1, 0].max() < result.residuals[:, 0, 0].min() / 10
