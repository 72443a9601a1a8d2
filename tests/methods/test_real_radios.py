"""Direct paths, drifting stations, channel estimates and time samples."""

from dataclasses import replace

import numpy as np
import pytest

from dsisd.simulation import Setup, simulate
from tests.scoring import bit_error_rate, peak_error, relative_errors, shared_case, solve, symbol_error_rate
from tests.support import needs_shared

both = pytest.mark.parametrize("method", ["dsisd", "weighted"])

ROOM = Setup(
    layout="room",
    cells=41,
    scene="point",
    output="channels",
    subcarriers=52,
    snr_db=30,
    echo_db=-30,
    frames=6,
    random_phase=True,
    gain_db=0.5,
    delay_s=15e-9,
    calibration=True,
)
BURSTS = Setup(output="time", symbols=40, carrier_offset=0.2, delay_s=150e-9, drift_deg=20, random_phase=True)


@both
def test_a_weak_echo_is_placed_and_each_stations_drift_reported(method):
    made = simulate(ROOM)
    result = solve(made, method=method)
    assert peak_error(result, made.truth["targets"]) < 0.03
    assert abs(result.delay_s - made.truth["delay_s"]).max() < 1e-9
    assert abs(result.gain_db - made.truth["gain_db"]).max() < 0.1
    assert abs(np.angle(np.exp(1j * (result.phase - made.truth["phase"])))).max() < 0.01
    assert "symbols" not in result.arrays and result.summary["warnings"] == []


@both
@pytest.mark.parametrize(
    "setup",
    [replace(ROOM, echo_db=-58, frames=32), Setup(scene="point", echo_db=-38, frames=32, random_phase=True)],
    ids=["channels", "samples"],
)
def test_averaging_brings_out_an_echo_too_weak_for_one_frame(method, setup):
    made = simulate(setup)
    single, together = solve(made, method=method), solve(made, batch=5, method=method, average=32)
    assert peak_error(single, made.truth["targets"]) > 0.06
    assert peak_error(together, made.truth["targets"]) < 0.04
    assert relative_errors(together.image[-1:], together.image[:1]) < 0.1


@both
def test_negating_a_station_changes_nothing_where_there_is_a_background(method):
    made = simulate(Setup(echo_db=-5, snr_db=25, frames=4, modulation="qpsk"))
    negated = made.recordings | {"bs2": replace(made.recordings["bs2"], samples=-made.recordings["bs2"].samples)}
    plain, result = solve(made, method=method), solve(made, recordings=negated, method=method)
    np.testing.assert_array_equal(result.symbols, plain.symbols)
    assert relative_errors(result.image, plain.image).max() < 1e-3
    np.testing.assert_allclose(np.exp(1j * (result.phase - plain.phase)), np.tile([1, -1, 1], (4, 1)), atol=1e-3)


@pytest.mark.parametrize(("modulation", "users", "snr"), [("bpsk", 4, 2), ("16qam", 2, 9)])
def test_time_samples_decode_within_a_decibel_of_clean_symbols(modulation, users, snr):
    setup = replace(BURSTS, geometry=False, modulation=modulation, user_antennas=users, snr_db=snr, frames=12)
    bursts, clean = simulate(setup), simulate(replace(setup, output="symbols", snr_db=snr - 1))
    assert 0 < bit_error_rate(solve(bursts).symbols, bursts) <= bit_error_rate(solve(clean).symbols, clean)


@both
def test_one_run_goes_from_time_samples_to_bits_and_an_image(method):
    made = simulate(replace(BURSTS, scene="point", modulation="qpsk", user_antennas=2, snr_db=20, frames=3, echo_db=-3))
    result = solve(made, method=method)
    assert symbol_error_rate(result, made) == 0
    assert peak_error(result, made.truth["targets"]) < 0.03


def test_each_stations_own_drift_is_followed():
    made = simulate(replace(BURSTS, geometry=False, modulation="64qam", user_antennas=2, snr_db=35, frames=3))
    time = np.arange(made.recordings["bs1"].samples.shape[-1])
    wobbling = {
        name: replace(held, samples=held.samples * np.exp(0.25j * np.sin(time / 300 + 2 * n)).astype(np.complex64))
        for n, (name, held) in enumerate(made.recordings.items())
    }
    assert symbol_error_rate(solve(made, recordings=wobbling), made) < 0.01


def test_a_frame_with_no_burst_is_reported_and_not_decoded():
    made = simulate(replace(BURSTS, geometry=False, user_antennas=2, snr_db=20, frames=3))
    for held in made.recordings.values():
        held.samples[1] = np.random.default_rng(0).normal(size=(*held.samples.shape[1:], 2)) @ [0.01, 0.01j]
    result = solve(made)
    assert result.decoded.tolist() == [True, False, True] and not result.llr[1].any()
    assert result.summary["warnings"] == ["No burst was found in frame 1: nothing was decoded or imaged there."]


@needs_shared
def test_the_over_the_air_capture():
    case = shared_case("over-the-air")
    result = solve(case)
    assert symbol_error_rate(result, case) <= 0.025
    assert all(0.1 < evm < 0.2 for evm in result.summary["evm"])
