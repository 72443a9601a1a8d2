import numpy as np
import pytest

from dsisd.errors import InputError
from dsisd.simulation import Setup, simulate
from orchestrator.experiments.bound import detect_with_true_channel
from orchestrator.experiments.dense import image_operator, path_matrices, ridge_image
from tests.scoring import bit_error_rate, centralised, peer_graphs, relative_errors, snr_for, solve, symbol_error_rate


@pytest.mark.parametrize(("topology", "snr"), [("star", 7), ("ring", 8), ("line", 8)])
def test_bit_errors_in_the_paper_scenario(topology, snr):
    made = simulate(Setup(snr_db=snr, frames=600))
    assert bit_error_rate(solve(made, topology, detector="nearest").symbols, made) <= 1e-3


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
    hull, points, none = (
        bit_error_rate(solve(made, projection=p, detector="nearest").symbols, made) for p in ("hull", "points", "none")
    )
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


@pytest.mark.parametrize(
    ("stations", "antennas"),
    [(6, 4), *(pytest.param(*size, marks=pytest.mark.long) for size in ((6, 8), (12, 4), (12, 8), (24, 4), (24, 8)))],
)
def test_any_graph_rounds_about_as_well_as_the_star(stations, antennas):
    made = simulate(Setup(snr_db=0, frames=12, stations=stations, antennas=antennas, seed=stations))
    on_star = symbol_error_rate(solve(made, detector="nearest"), made)
    for topology in peer_graphs(made.model.names).values():
        result = solve(made, topology, detector="nearest")
        assert symbol_error_rate(result, made) <= 2 * on_star + 1e-3
        assert result.reliable.all()


@pytest.mark.long
def test_the_default_is_within_0_8_db_of_detection_with_the_true_channel():
    snrs, rates = np.arange(-3.0, 1), []
    for made in (simulate(Setup(snr_db=snr, frames=1000)) for snr in snrs):
        rates.append([bit_error_rate(each, made) for each in (solve(made).symbols, detect_with_true_channel(made))])
    ours, best = (snr_for(1e-2, snrs, curve) for curve in np.transpose(rates))
    assert 0 < ours - best < 0.8


@pytest.mark.parametrize(
    ("modulation", "snr"),
    [("16qam", 20), *(pytest.param("64qam", snr, marks=pytest.mark.long) for snr in (20, 30, 40))],
)
def test_dense_constellations_have_no_error_floor(modulation, snr):
    made = simulate(Setup(snr_db=snr, frames=80, modulation=modulation))
    ours, rounded = (symbol_error_rate(solve(made, detector=name), made) for name in (None, "nearest"))
    assert ours <= 1.1 * symbol_error_rate(solve(made, method="weighted"), made) + 1e-4 < rounded


def test_a_frame_is_decided_once_it_settles_whatever_its_batch_holds():
    made = simulate(Setup(snr_db=2, frames=10))
    result = solve(made, rounds=90, detector="nearest", trace=True)
    assert len(set(result.decision_round)) > 2 and result.decision_round.max() <= 60 and (result.rounds == 90).all()
    signs = result.trace_fusion_x.real > 0
    for frame, decided in enumerate(result.decision_round):
        changes = [(signs[frame, last - 1] != signs[frame, last - 6]).any() for last in range(10, decided + 1, 5)]
        assert all(changes[:-1]) and (decided == 60 or not changes[-1])
    alone = solve(made, batch=1, rounds=90, detector="nearest")
    np.testing.assert_array_equal(alone.decision_round, result.decision_round)
    np.testing.assert_allclose(alone.residuals, result.residuals, rtol=0.02, atol=1e-5)
    assert relative_errors(alone.image, result.image).max() < 1e-4


@pytest.mark.parametrize("topology", ["star", "ring"])
def test_four_bits_send_a_sixth_of_the_bytes_for_about_the_same_errors(topology):
    made = simulate(Setup(snr_db=0, frames=200))
    exact, lean = (solve(made, topology, detector="nearest", bits=bits) for bits in (None, 4))
    assert lean.summary["backhaul_bytes"] <= exact.summary["backhaul_bytes"] / 6
    assert symbol_error_rate(lean, made) <= 1.1 * symbol_error_rate(exact, made)


@pytest.mark.parametrize("topology", ["star", "ring"])
@pytest.mark.parametrize("link", [{"bits": 3}, {"stale": 4, "slow": (5,)}, {"stale": 2, "loss": 0.4, "bits": 4}])
def test_coarse_or_late_messages_still_converge_to_the_centralised_image(topology, link):
    made = simulate(Setup(frames=4))
    result = solve(made, topology, rounds=800, **link)
    assert relative_errors(result.reflectivity, centralised(made, result)).max() < 0.02


def test_a_simulated_network_is_repeatable_and_the_summary_names_its_slow_station():
    made = simulate(Setup(frames=3))
    first, again, other = (solve(made, stale=3, loss=0.3, seed=seed).reflectivity for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first, other)
    for factor, expected in ((2, 1), (3, 2), (50, 3)):
        staleness = solve(made, stale=3, slow=(1, factor)).summary["staleness"]
        assert [station["most"] for station in staleness.values()] == [0, expected, 0]
        assert 0.8 * expected < staleness["bs2"]["mean"] <= expected


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"loss": 0.1}, "--loss needs --stale"),
        ({"slow": (2,)}, "--slow needs --stale"),
        ({"stale": 1, "seed": 3}, "--seed applies only with --loss"),
        ({"stale": 1, "loss": 1.0}, "--loss: expected a chance from 0 to 0.9"),
        ({"stale": 1, "slow": (2,) * 4}, "--slow: expected at most 3 factors"),
        ({"stale": -1}, "--stale: expected a whole number from 0"),
        ({"method": "weighted", "detector": "nearest"}, "weighted has none"),
    ],
)
def test_a_setting_that_would_do_nothing_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        solve(simulate(Setup(frames=1)), **settings)


def test_a_tolerance_stops_each_frame_in_the_same_round_in_any_batch():
    made = simulate(Setup(frames=12, snr_db=0))
    together, alone = (solve(made, "ring", batch, tolerance=1e-2, rounds=50) for batch in (12, 1))
    assert 33 in together.decision_round and len(set(together.rounds)) > 1
    np.testing.assert_array_equal(together.rounds, alone.rounds)


def test_four_bits_leave_no_error_floor():
    made = simulate(Setup(frames=30, snr_db=40, modulation="64qam"))
    assert symbol_error_rate(solve(made, bits=4), made) == 0


def test_rounding_errors_are_not_blamed_on_the_noise():
    made = simulate(Setup(frames=10, snr_db=25, modulation="16qam"))
    assert solve(made, detector="nearest").summary["warning_codes"] == ["poor_detector"]
    assert solve(made).summary["warning_codes"] == []


def test_pairs_may_name_stations_by_index_and_a_large_staleness_gets_more_rounds():
    result = solve(simulate(Setup(frames=1)), [(0, 1), (1, "bs3")], stale=9)
    assert result.summary["settings"]["links"] == [["bs1", "bs2"], ["bs2", "bs3"]] and result.rounds == 120
