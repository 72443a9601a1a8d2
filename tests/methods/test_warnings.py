"""A result that cannot be trusted says so and names the cause, and a sound one stays quiet."""

from dataclasses import replace

import numpy as np
import pytest

from dsisd import api
from dsisd.simulation import Setup, simulate
from tests.scoring import Case, relative_errors, shared_case, solve, symbol_error_rate
from tests.support import needs_shared

both = pytest.mark.parametrize("method", ["dsisd", "weighted"])
with_and_without_background = pytest.mark.parametrize("echo_db", [None, -5])
CASES = ["paper", "two-cylinders", "two-cylinders-wideband", "direct-path", "five-points", "over-the-air", "room"]


def said(made, change=lambda name, held: held, **settings):
    recordings = {name: change(name, held) for name, held in made.recordings.items()}
    return solve(made, recordings=recordings, **settings).summary["warnings"]


def times_antenna(station, antenna, factor):
    def change(name, held):
        chains = np.where((np.arange(8) == antenna) & (name == station), factor, 1).astype(np.float32)
        return replace(held, samples=held.samples * chains[:, None])

    return change


@both
@with_and_without_background
@pytest.mark.parametrize(("factor", "fault"), [(-1, "seems to have its sign flipped"), (0, "seems dead")])
@pytest.mark.parametrize("antenna", [0, 5])
def test_a_faulty_antenna_is_named_and_no_other(method, echo_db, factor, fault, antenna):
    made = simulate(Setup(echo_db=echo_db, snr_db=15, frames=4))
    named = [w for w in said(made, times_antenna("bs2", antenna, factor), method=method) if w.startswith("Antenna")]
    assert len(named) == 1
    assert named[0].startswith(f"Antenna {antenna} (counting from 0) of station bs2 {fault}")


@both
@with_and_without_background
@pytest.mark.parametrize("background_too", [False, True])
def test_conjugated_samples_are_cured(method, echo_db, background_too):
    made = simulate(Setup(echo_db=echo_db, snr_db=20, frames=4, modulation="qpsk"))
    recordings = {name: replace(held, samples=held.samples.conj()) for name, held in made.recordings.items()}
    if background_too and echo_db is not None:
        recordings = {name: replace(held, background=held.background.conj()) for name, held in recordings.items()}
    result = solve(made, recordings=recordings, method=method)
    assert result.summary["warnings"] == [] and "at stations bs1, bs2, bs3" in result.summary["notes"][0]
    assert symbol_error_rate(result, made) == 0
    assert relative_errors(result.image, solve(made, method=method).image).max() < 1e-3


def test_a_station_out_of_phase_is_named_where_no_background_can_align_it():
    made = simulate(Setup(frames=4))
    warnings = said(made, lambda name, held: replace(held, samples=-held.samples) if name == "bs3" else held)
    assert warnings[0].startswith("The phase of station bs3 disagrees")


@both
@pytest.mark.parametrize("setup", [Setup(), Setup(output="channels"), Setup(output="channels", subcarriers=20)])
def test_an_empty_scene_is_reported_as_empty(method, setup):
    summary = solve(simulate(replace(setup, scene="empty", echo_db=-10, frames=6)), method=method).summary
    assert len(summary["warnings"]) == 1 and "looks empty in frames 0, 1, 2, 3, 4, 5" in summary["warnings"][0]
    assert summary["explained"] is None


def test_symbols_decode_while_wrong_positions_spoil_the_image_and_that_is_said():
    made = simulate(Setup(snr_db=20))
    swapped = tuple(replace(station, antennas=station.antennas[::-1]) for station in made.model.stations)
    result = solve(Case(replace(made.model, stations=swapped), made.recordings, made.truth), method="weighted")
    assert symbol_error_rate(result, made) == 0
    assert result.summary["explained"] < 0.6 and "wrong antenna positions" in result.summary["warnings"][-1]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "setup",
    [
        Setup(snr_db=-3),
        Setup(snr_db=40, scene="between", scatterers=3),
        Setup(scene="point", position=(0.35, -0.37), snr_db=30),
        Setup(echo_db=-10, random_phase=True, gain_db=3, symbols=30),
        Setup(output="channels", subcarriers=16, scatterers=2),
    ],
    ids=range(5),
)
def test_sound_captures_get_no_warning(setup, seed):
    assert said(simulate(replace(setup, seed=seed, frames=6)), method="weighted") == []


@needs_shared
@both
@pytest.mark.parametrize("name", CASES)
def test_no_shared_case_gets_a_warning(method, name):
    assert said(shared_case(name), method=method) == []


@needs_shared
@both
@pytest.mark.parametrize(("missing", "present"), [("calibration", "background"), ("background", "calibration")])
def test_the_room_names_what_it_lacks(method, missing, present):
    text = " ".join(said(shared_case("room"), lambda _, held: replace(held, **{missing: None}), method=method))
    assert f"no {missing}" in text and f"no {present}" not in text


@needs_shared
@pytest.mark.parametrize("shift", [(1, 0), (-0.5, 0), (0, 1), (0.8, -0.8), (3, 3)], ids=str)
def test_the_room_says_where_the_target_is_when_the_grid_is_not(shift):
    case = shared_case("room")
    grid = replace(case.model.grid, x=case.model.grid.x + shift[0], y=case.model.grid.y + shift[1])
    warnings = said(Case(replace(case.model, grid=grid), case.recordings, case.truth))
    assert "outside the grid" in warnings[0] and "near x = 0.2 m" in warnings[0]


@pytest.mark.parametrize("batch", [None, 2])
def test_no_frame_is_reliable_while_its_echo_is_said_to_come_from_outside_the_grid(batch):
    made = simulate(Setup(scene="point", position=(0.3, 0.1), snr_db=25, frames=8))
    grid = replace(made.model.grid, x=made.model.grid.x / 2 - 0.15)
    result = solve(Case(replace(made.model, grid=grid), made.recordings, made.truth), batch=batch, method="weighted")
    assert result.summary["warning_codes"] == ["outside_grid"] and not result.reliable.any()


@pytest.mark.parametrize("settings", [{"rho_f": 1e-3}, {"rho_f": 1e3}, {}])
def test_an_image_far_from_the_converged_one_is_unreliable(settings):
    made = simulate(Setup(frames=4))
    result = solve(made, **settings)
    far = relative_errors(result.reflectivity, solve(made, method="central").reflectivity) > 0.5
    assert far.all() == bool(settings) and (result.reliable == ~far).all()
    assert result.summary["warning_codes"] == ["unconverged_image"] * bool(settings)


@pytest.mark.parametrize(("gain", "explained"), [(0, 0), (0.25, 1 - 0.75**2), (1, 1)])
def test_explained_is_the_share_that_a_priors_own_image_accounts_for(gain, explained):
    def scaled_fit(operator, echo):
        return gain * np.linalg.lstsq(operator.reshape(len(echo), -1), echo, rcond=1e-4)[0]

    result = solve(simulate(Setup(frames=2, snr_db=25, cells=16)), method="weighted", prior=scaled_fit)
    assert result.summary["explained"] == pytest.approx(explained, abs=0.02)
    assert result.reliable.all() == (gain == 1) == ("--prior scaled_fit" not in str(result.summary["warnings"]))


def test_targets_between_the_points_of_a_volume_are_not_taken_for_a_stations_phase():
    panel = 0.0625 * np.array([(column - 1.5, 0, row - 1) for column in range(4) for row in range(3)])
    antennas = {"a": panel + np.array([0, 1.5, 0.3]), "b": panel[:, [1, 0, 2]] + [1.5, 0, -0.3]}
    antennas["c"] = panel + np.array([0, -1.5, 0.6])
    user = [(-1.5, y, z) for y in (0, 0.06) for z in (0, 0.06)]
    points = np.stack(np.meshgrid(*[np.linspace(-0.3, 0.3, 5)] * 3), axis=-1).reshape(-1, 3)
    geometry = {"user": user, "antennas": antennas, "frequencies_hz": [2.4e9], "points": points}
    for seed in range(6):
        targets = np.random.default_rng(seed).uniform(-0.3, 0.3, (1 + seed % 3, 3))
        made = api.simulate(**geometry, scatterers=targets, snr_db=25, frames=4, seed=seed)
        assert made.solve(method="weighted").summary["warnings"] == []
