"""A result that cannot be trusted says so and names the cause, and a sound one stays quiet."""

from dataclasses import replace

import numpy as np
import pytest

from orchestrator.simulation import Setup, simulate
from tests.scoring import Case, shared_case, solve, symbol_error_rate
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
def test_conjugated_samples_are_recognised(method, echo_db):
    made = simulate(Setup(echo_db=echo_db, snr_db=20, frames=4, modulation="qpsk"))
    warnings = said(made, lambda _, held: replace(held, samples=held.samples.conj()), method=method)
    assert warnings[0].startswith("Conjugating the samples would fit far better")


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
