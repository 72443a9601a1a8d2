"""The mishaps in forms that their first checks do not see, and those that are solved and not named."""

from dataclasses import replace

import numpy as np
import pytest

from orchestrator.tools.calibrate import estimate_background
from tests.scoring import Case, peak_error, solve, symbol_error_rate
from tests.trust.mishaps import along_tones, bursts, fading, is_cured, room, spoiled


def codes(case):
    return set(solve(case, method="weighted").summary["warning_codes"])


@pytest.mark.parametrize(("seed", "name"), [(1, "bs3"), (2, "bs1")])
def test_chain_faults_under_a_strong_echo(seed, name):
    def step(values):
        values[2:, :, seed] *= 0.55
        return values

    made, turns = room(seed, echo_db=-9), 1j ** np.random.default_rng(seed).integers(4, size=(4, 1, 8, 1))
    stepped = solve(spoiled(made, step, name)[0], method="weighted")
    (warning,) = stepped.summary["warnings"]
    assert f"antenna {seed} (counting from 0) of station {name} is -5." in warning
    assert stepped.reliable.tolist() == [True, True, False, False]
    assert is_cured(spoiled(made, lambda values: values * turns, name)[0], made, "quarter_turns") and not codes(made)


def test_wrong_signs_in_a_bursts_pilots():
    made = bursts(0)
    pilots = made.model.pilots.copy()
    pilots[[9, 10, 40]] *= -1
    result = solve(spoiled(made, pilots=pilots)[0], method="weighted")
    assert set(result.summary["warning_codes"]) == {"wrong_pilots"} and not result.reliable.any()


def test_one_station_with_i_and_q_swapped_and_no_bursts():
    for made in fading(0), room(0):
        assert is_cured(spoiled(made, np.conj, "bs2")[0], made, "swapped_iq")


def test_null_tones_with_two_antennas():
    def spoil(values):
        values[:, [0, 1, 16, 31]] = 0
        return values

    case, made = along_tones(room(0, antennas=2, user_antennas=1), spoil)
    assert "skip_tones = [0, 1, 16, 31]" in solve(case).summary["notes"][0] and not codes(made)


def test_a_second_burst_in_one_late_frame():
    def double(values):
        second = np.roll(values, 1, axis=0) * (np.arange(len(values)) == 5)[:, None, None]
        return np.concatenate([values, 0.9 * second], axis=-1)

    result = solve(spoiled(bursts(0, frames=7), double)[0], method="weighted")
    assert set(result.summary["warning_codes"]) == {"several_bursts"}
    assert np.flatnonzero(~result.reliable).tolist() == [5]


def test_a_silent_frame_is_not_taken_for_another_modulation():
    silence = np.array([1, 0, 1, 1])[:, None, None, None]
    assert codes(spoiled(fading(0, modulation="16qam"), lambda values: values * silence)[0]) == {"silent_frames"}


def long_silence():
    made = bursts(0, snr_db=np.inf)
    return spoiled(made, lambda values: np.pad(values, ((0, 0), (0, 0), (3 * values.shape[-1],) * 2)))[0]


@pytest.mark.parametrize(
    "make",
    [
        long_silence,
        lambda: fading(1, output="time", pilots=None, symbols=16, modulation="16qam", snr_db=25, carrier_offset=6),
        lambda: bursts(2, symbols=200, frames=2, clock_ppm=80),
    ],
    ids=["clean_burst", "carrier_offset", "sample_clock"],
)
def test_a_fault_of_the_front_end_is_solved(make):
    result = solve(case := make(), method="weighted")
    assert symbol_error_rate(result, case) <= 0.005 and result.heard.all() and result.summary["warnings"] == []


def test_a_cables_delay_in_the_empty_frames_is_calibrated_out():
    made, empty = room(0), room(100, scene="empty", frames=5)
    offsets = (made.model.frequencies - made.model.frequencies.mean())[:, None, None]
    recordings = {}
    for (name, own), cable in zip(made.recordings.items(), (0, 40e-9, 110e-9), strict=True):
        late = np.exp(-2j * np.pi * offsets * cable).astype(np.complex64)
        frames = replace(empty.recordings[name], channels=empty.recordings[name].channels * late)
        background = estimate_background(made.model, name, frames).channel
        recordings[name] = replace(own, channels=own.channels * late, background=background)
    result = solve(Case(made.model, recordings, made.truth))
    assert peak_error(result, made.truth["targets"]) < 0.04 and result.summary["explained"] >= 0.9
    assert result.summary["warnings"] == []
