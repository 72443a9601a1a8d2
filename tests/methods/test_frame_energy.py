"""Silent frames, boosted pilots and --tolerance, on every path that meets them."""

from dataclasses import replace

import numpy as np
import pytest

from dsisd.methods.table import METHODS
from dsisd.simulation import Setup, simulate
from tests.scoring import Case, centralised, relative_errors, solve, symbol_error_rate

graphs = pytest.mark.parametrize("topology", ["star", "line"])


@pytest.mark.parametrize(("method", "topology"), [*((name, "star") for name in METHODS.built_in), ("dsisd", "line")])
@pytest.mark.parametrize("echo_db", [None, -3])
def test_silent_frames_add_nothing_to_an_average(method, topology, echo_db):
    made = simulate(Setup(frames=4, scene="point", user_antennas=1, snr_db=20, cells=12, echo_db=echo_db))
    mask = np.array([1, 0, 0, 1], np.float32)[:, None, None, None]
    silenced = {name: replace(own, samples=own.samples * mask) for name, own in made.recordings.items()}
    without = {name: own.select(np.array([0, 3])) for name, own in made.recordings.items()}
    found = solve(made, topology, recordings=silenced, method=method, average=4).reflectivity
    expected = solve(made, topology, recordings=without, method=method, average=2).reflectivity
    assert relative_errors(found, expected[[0, 0, 0, 0]]).max() < 2e-3


@graphs
def test_a_station_silent_in_some_frames_of_an_average_counts_in_the_others(topology):
    made = simulate(Setup(frames=4, scene="point", user_antennas=1, snr_db=20, cells=12))
    made.recordings["bs2"].samples[1:3] = 0
    found = solve(made, topology, method="dsisd", average=4, tolerance=1e-4).reflectivity
    assert relative_errors(found, solve(made, method="weighted", average=4).reflectivity).max() < 0.02


@pytest.mark.parametrize("method", ["dsisd", "weighted"])
@pytest.mark.parametrize("boost", [0.5, 10])
def test_the_ridge_follows_the_frames_energy_and_not_its_length(method, boost):
    made = simulate(Setup(frames=4, snr_db=np.inf, symbols=40, cells=12))
    random, recordings = np.random.default_rng(0), {}
    for name, own in made.recordings.items():
        noise = random.normal(size=(*own.samples.shape, 2)) @ [1, 1j] * 0.1 * made.recordings["bs1"].samples.std()
        recordings[name] = replace(own, samples=(own.samples * np.repeat([boost, 1], [4, 36]) + noise).astype("c8"))
    case = Case(replace(made.model, pilots=boost * made.model.pilots), recordings, made.truth)
    result, exact = solve(case, method=method, tolerance=1e-4), solve(case, method="central", rounds=2)
    assert symbol_error_rate(result, case) < 2e-3
    assert np.median(result.ridge / exact.ridge) == pytest.approx(1, abs=0.05)
    if method == "dsisd":
        assert relative_errors(result.reflectivity, centralised(case, result)).max() < 0.01


@graphs
@pytest.mark.parametrize(("output", "tolerance"), [("symbols", 3e-3), ("time", 0.01)])
@pytest.mark.long
def test_dsisd_stops_each_frame_at_the_tolerance_with_no_grid(topology, output, tolerance):
    made = simulate(Setup(frames=4, geometry=False, snr_db=16, symbols=20, user_antennas=2, output=output))
    whole, single = (solve(made, topology, batch, method="dsisd", tolerance=tolerance) for batch in (4, 1))
    assert whole.rounds.max() < 500 and len(set(whole.rounds)) > 1 and whole.residuals[:, -1].max() < tolerance
    assert symbol_error_rate(whole, made) < 5e-3
    np.testing.assert_array_equal(whole.rounds, single.rounds)
    np.testing.assert_allclose(whole.soft_symbols, single.soft_symbols, atol=1e-3)
    np.testing.assert_allclose(whole.noise_power, single.noise_power, rtol=1e-3)


def test_weighted_detects_with_the_prior_in_whichever_round_is_the_last():
    made = simulate(Setup(frames=3, snr_db=3, scatterers=5, cells=12))
    stopped = solve(made, method="weighted", prior="sparse", tolerance=10)
    np.testing.assert_array_equal(stopped.llr, solve(made, method="weighted", prior="sparse", rounds=1).llr)
    assert not np.allclose(stopped.llr, solve(made, method="weighted", tolerance=10).llr, rtol=0.05)
