"""What the feeder sends: a simulated target in any scenario, or files."""

from dataclasses import replace

import numpy as np
import pytest

from dsisd.errors import InputError
from dsisd.geometry import path_matrix
from dsisd.model import Grid
from dsisd.simulation import Setup, moving_target, simulate
from dsisd.waveforms.ofdm.config import Ofdm
from dsisd.waveforms.ofdm.receiver import demodulate
from orchestrator.feeding.sources import replayed, simulated
from orchestrator.scenario import load_scenario, write_scenario


def recorded(folder, **flags):
    made = simulate(Setup(**flags))
    return made, load_scenario(write_scenario(folder, made.model, made.recordings))


@pytest.mark.parametrize(
    "flags",
    [
        {},
        {"layout": "room", "antennas": (8, 2, 5), "modulation": "16qam", "subcarriers": 3, "pilots": 6},
        {"output": "channels", "subcarriers": 4},
        {"output": "time", "symbols": 12},
    ],
)
def test_a_frame_is_the_simulators_frame_of_that_number(tmp_path, flags):
    made, scenario = recorded(tmp_path, scene="passing", frames=6, seed=3, snr_db=17, **flags)
    source = simulated(scenario.model, 17, 3)
    for number in (5, 0, 5):
        for share, recording in zip(source.take(range(number, number + 1)), made.recordings.values(), strict=True):
            wanted = recording.frames[number : number + 1]
            np.testing.assert_allclose(share, wanted, atol=1e-4 * np.abs(wanted).max())


def test_the_target_moves_within_the_scenarios_own_points():
    points = np.array([[3.0, 1.0, 0.5], [4.0, 1.0, 0.5], [4.0, 2.0, 0.5]])
    model = replace(simulate(Setup(frames=1, output="channels")).model, grid=Grid(points=points))
    shares, truth = moving_target(model, np.inf).frames(range(200))
    path = truth["targets"][:, 0]
    assert (path > [3, 1]).all() and (path < [4, 2]).all() and (np.ptp(path, axis=0) > 0.5).all()
    at = np.column_stack([truth["targets"][7], np.full(truth["targets"].shape[1], 0.5)])
    paths = [path_matrix(antennas, at, model.frequencies)[0] for antennas in (model.stations[1].antennas, model.user)]
    np.testing.assert_allclose(shares[1][7, 0], paths[0] * truth["amplitudes"][7] @ paths[1].T, rtol=1e-3)


def test_a_burst_follows_the_scenarios_own_ofdm_table():
    tones = (*range(1, 13), *range(20, 32))
    ofdm = Ofdm(32, 8, tuple(8 + 40 * index for index in range(4)), 160, 30, tones)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], 32)
    model = replace(
        simulate(Setup(frames=1)).model,
        waveform=ofdm,
        pilots=signs[:, None, None] * np.eye(4, dtype=complex),
        frequencies=2.4e9 + 1e5 * np.fft.fftfreq(32, 1 / 32)[list(tones)],
    )
    shares, truth = moving_target(model, 40).frames(range(1))
    found = demodulate(shares[0], model)[0, ..., 4:]
    sent = truth["channels"][0, :, :8] @ truth["symbols"][0]
    # Each tone has a phase of its own, from the burst's delay.
    likeness = np.abs((found * sent.conj()).sum(axis=(1, 2))) / np.linalg.norm(found, axis=(1, 2))
    assert (likeness > 0.95 * np.linalg.norm(sent, axis=(1, 2))).all()


def test_a_replay_goes_through_the_files_whatever_the_numbers(tmp_path):
    made, scenario = recorded(tmp_path, frames=3)
    assert replayed(made.model, scenario, loop=False).length == 3
    source = replayed(made.model, scenario, loop=True)
    assert source.length is None
    sent = np.concatenate([source.take(numbers)[2] for numbers in (range(50, 51), range(90, 93))])
    np.testing.assert_array_equal(sent, made.recordings["bs3"].samples[[0, 1, 2, 0]])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"antennas": (8, 4, 8)}, r"station bs2 .*expected 8 antennas, as in the scenario, found 4"),
        ({"stations": 2}, "found none for bs3"),
        ({"output": "channels"}, "expected samples"),
    ],
)
def test_files_that_do_not_fit_are_refused(tmp_path, flags, message):
    with pytest.raises(InputError, match=message):
        replayed(simulate(Setup(frames=1)).model, recorded(tmp_path, frames=1, **flags)[1], loop=False)


def test_what_cannot_be_simulated_is_refused():
    with pytest.raises(InputError, match=r"\[image\].*--replay"):
        simulated(simulate(Setup(frames=1, geometry=False)).model)
    with pytest.raises(InputError, match="--symbols"):
        simulated(simulate(Setup(frames=1, output="channels")).model, symbols=50)
