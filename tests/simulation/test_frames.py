"""The simulator, against the paper's formula and its own stated definitions."""

import cmath
import math
import pickle
import tomllib
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from dsisd.constellation import constellation
from dsisd.errors import InputError
from dsisd.simulation import Setup, simulate
from tests.support import SHARED, needs_shared

FAULTS = {"random_phase": True, "gain_db": 2.0, "delay_s": 20e-9, "calibration": True, "echo_db": -20.0}


def stacked(made):
    return np.concatenate([recording.frames for recording in made.recordings.values()], axis=-2)


def power(values):
    return np.mean(abs(values.reshape(len(values), -1)) ** 2, axis=1)


def kernel(a, b, frequency):
    distance = math.dist(a, b)
    return cmath.exp(-2j * math.pi * frequency / 299_792_458 * distance) / (4 * math.pi * distance)


@pytest.mark.parametrize("scene", ["cells", "between", "point", "moving"])
def test_samples_follow_the_papers_first_equation(scene):
    setup = Setup(snr_db=math.inf, frames=2, scene=scene, antennas=(2, 3, 1), subcarriers=2, symbols=7, layout="room")
    made = simulate(replace(setup, modulation="16qam"))
    model, truth = made.model, made.truth
    for station in model.stations:
        samples = made.recordings[station.name].samples
        expected = np.zeros(samples.shape, complex)
        for frame, tone, receiver in np.ndindex(samples.shape[:3]):
            sent = np.hstack([model.pilots[0], truth["symbols"][frame, tone]])
            frequency = model.frequencies[tone]
            for (x, y), amplitude in zip(truth["targets"][frame], truth["amplitudes"][frame], strict=True):
                for antenna, row in zip(model.user, sent, strict=True):
                    outward = kernel(antenna, (x, y, 1.5), frequency)
                    inward = kernel(station.antennas[receiver], (x, y, 1.5), frequency)
                    expected[frame, tone, receiver] += inward * amplitude * outward * row
        assert samples.dtype == np.complex64
        np.testing.assert_allclose(samples, expected, atol=1e-6 * abs(expected).max())


@needs_shared
@pytest.mark.parametrize(("case", "cells"), [("paper", 32), ("room", 41)])
def test_layouts_are_those_of_the_shared_cases(case, cells):
    given = tomllib.loads((SHARED / "cases" / case / "scenario.toml").read_text())
    model = simulate(Setup(layout=case, cells=cells, frames=1)).model
    arrays = zip([model.user, *(s.antennas for s in model.stations)], [given["user"], *given["stations"]], strict=True)
    for ours, theirs in arrays:
        np.testing.assert_allclose(ours[:, : len(theirs["antennas"][0])], theirs["antennas"], atol=2e-6)
    span = given["image"]["x"]
    np.testing.assert_allclose(model.grid.x, np.linspace(span["start"], span["stop"], span["cells"]))
    if case == "paper":
        np.testing.assert_allclose(model.pilots[0], np.load(SHARED / "cases/paper/pilots.npy"), atol=1e-7)


@pytest.mark.parametrize("output", ["symbols", "channels"])
def test_snr_is_each_frames_mean_power_over_the_noise(output):
    setup = Setup(snr_db=7, frames=6, subcarriers=60, output=output, extra_noise_db=(0, 20))
    made, clean = simulate(setup), stacked(simulate(replace(setup, snr_db=math.inf)))
    np.testing.assert_allclose(made.truth["noise_power"], power(clean)[:, None] / 10**0.7 * [1, 100, 1], rtol=1e-4)
    measured = np.stack([power(noise) for noise in np.split(stacked(made) - clean, 3, axis=2)], axis=1)
    np.testing.assert_allclose(measured, made.truth["noise_power"], rtol=0.1)


def test_another_snr_only_scales_the_noise():
    clean, low, high = (stacked(simulate(Setup(frames=3, snr_db=snr))) for snr in (math.inf, 0, 20))
    np.testing.assert_allclose(low - clean, 10 * (high - clean), atol=1e-5 * abs(clean).max())


@pytest.mark.parametrize(
    "setup",
    [
        Setup(frames=250),
        Setup(frames=6, scene="moving", output="channels", subcarriers=3, **FAULTS),
        Setup(frames=6, scene="between", output="time", symbols=12, carrier_offset=0.2, drift_deg=9, distortion_db=-20),
    ],
)
def test_a_frame_is_the_same_in_any_chunk(setup):
    whole, part = simulate(setup), simulate(replace(pickle.loads(pickle.dumps(setup)), frames=2), setup.frames - 3)
    np.testing.assert_array_equal(stacked(whole)[-3:-1], stacked(part))
    for key, values in part.truth.items():
        np.testing.assert_array_equal(whole.truth[key][-3:-1], values)
    assert not np.array_equal(stacked(whole), stacked(simulate(replace(setup, seed=1))))


def test_faults_act_on_the_background_and_the_echo_as_stated():
    setup = Setup(snr_db=math.inf, frames=4, output="channels", subcarriers=5, scene="point", **FAULTS)
    made = simulate(setup)
    ideal = simulate(replace(setup, random_phase=False, gain_db=0, delay_s=0, calibration=False))
    truth, detuning = made.truth, made.model.frequencies - made.model.frequencies.mean()
    for index, (name, recording) in enumerate(made.recordings.items()):
        gain = 10 ** (truth["gain_db"][:, index] / 20) * np.exp(1j * truth["phase"][:, index])
        fault = gain[:, None] * np.exp(-2j * np.pi * np.outer(truth["delay_s"][:, index], detuning))
        chains, plain = recording.calibration[..., None], ideal.recordings[name]
        np.testing.assert_allclose(recording.channels, fault[..., None, None] * chains * plain.channels, rtol=1e-5)
        np.testing.assert_allclose(recording.background, chains * plain.background, rtol=1e-5)
    background = np.concatenate([recording.background for recording in ideal.recordings.values()], axis=1)
    direct = kernel(ideal.model.stations[0].antennas[1], ideal.model.user[2], ideal.model.frequencies[3])
    assert background[3, 1, 2] == pytest.approx(direct, rel=1e-5)
    np.testing.assert_allclose(power(stacked(ideal) - background), 0.01 * power(background[None])[0], rtol=1e-3)
    assert 1 < abs(truth["gain_db"]).max() <= 2 and 10e-9 < abs(truth["delay_s"]).max() <= 20e-9


def test_distortion_rides_the_channel():
    made = simulate(Setup(snr_db=math.inf, distortion_db=-16))
    sent = np.linalg.pinv(made.truth["channels"]) @ stacked(made)[..., 4:]
    assert power(sent - made.truth["symbols"]).mean() == pytest.approx(10**-1.6, rel=0.05)


def test_time_samples_are_the_clean_frames_as_a_continuous_waveform():
    setup = Setup(snr_db=math.inf, frames=2, output="time", symbols=11, carrier_offset=0.3, modulation="qpsk")
    made, twin = simulate(setup), simulate(replace(setup, output="symbols"))
    ofdm, bins = made.model.waveform, np.fft.fftfreq(64, 1 / 64)[list(made.model.waveform.data_tones)]
    assert twin.model.waveform.name == "symbols" and twin.model.pilots.shape == (48, 4, 8)
    np.testing.assert_array_equal(made.truth["symbols"], twin.truth["symbols"])
    assert np.ptp(made.truth["burst_start"], axis=1).max() < ofdm.prefix
    for frame, station in np.ndindex(2, 3):
        name, start = made.model.names[station], made.truth["burst_start"][frame, station]
        samples, expected = made.recordings[name].samples[frame], twin.recordings[name].samples[frame]
        assert not samples[:, : math.ceil(start)].any() and samples[:, math.ceil(start)].all()
        for symbol, window in enumerate(ofdm.windows):
            time = math.ceil(start) + window - 7 + np.arange(64)
            turns = np.outer(bins, time - start - window) + made.truth["carrier_offset"][frame, station] * time
            tones = np.exp(-2j * np.pi * turns / 64) @ samples[:, time].T / 8
            np.testing.assert_allclose(tones, expected[..., symbol], atol=1e-5 * abs(expected).max())


def test_time_samples_have_the_clean_frames_noise():
    setup = Setup(frames=2, output="time", symbols=20, geometry=False)
    made = simulate(setup)
    noise = stacked(made) - stacked(simulate(replace(setup, snr_db=math.inf)))
    expected = simulate(replace(setup, output="symbols")).truth["noise_power"][:, 0]
    np.testing.assert_allclose(power(noise), expected, rtol=0.02)
    assert made.model.grid is made.model.user is made.model.stations[0].antennas is None


@pytest.mark.parametrize("pilots", [1, 3, 4, 7])
def test_pilots_have_full_rank_and_equal_singular_values(pilots):
    sizes = np.linalg.svd(simulate(Setup(pilots=pilots, frames=1)).model.pilots[0], compute_uv=False)
    np.testing.assert_allclose(sizes, [math.sqrt(max(pilots, 4))] * min(pilots, 4))


@pytest.mark.parametrize("layout", ["paper", "room"])
def test_many_stations_stay_off_the_image_and_apart(layout):
    model = simulate(Setup(stations=64, frames=1, layout=layout)).model
    antennas = np.concatenate([station.antennas for station in model.stations])
    assert abs(antennas[:, :2]).max(axis=1).min() > abs(model.grid.x).max() + 0.1
    assert len(np.unique(antennas.round(4), axis=0)) == 64 * 8


def test_scenes():
    cells = simulate(Setup(cells=4, scatterers=16, frames=1))
    np.testing.assert_allclose(
        np.unique(cells.truth["targets"][0], axis=0), np.unique(cells.model.grid.positions()[:, :2], axis=0)
    )
    path = simulate(Setup(scene="moving", frames=210)).truth["targets"][:, 0]
    assert np.linalg.norm(np.diff(path, axis=0), axis=1).max() < 0.02 and 0.2 < abs(path).max() < 0.3
    empty = simulate(Setup(scene="empty"))
    assert not empty.truth["channels"].any() and stacked(empty).all() and "targets" not in empty.stored_truth


@pytest.mark.parametrize("modulation", ["bpsk", "64qam"])
def test_every_point_is_sent_equally_often(modulation):
    points, counts = np.unique(simulate(Setup(modulation=modulation, frames=100)).truth["symbols"], return_counts=True)
    np.testing.assert_allclose(points, np.sort(constellation(modulation).points), atol=1e-6)
    np.testing.assert_allclose(counts, counts.mean(), rtol=0.2)


def test_a_fine_grid_is_never_built():
    tracemalloc.start()
    simulate(Setup(cells=2049, frames=2))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4e6


@pytest.mark.parametrize(
    ("changes", "flag"),
    [
        ({"snr_db": math.nan}, "--snr"),
        ({"snr_db": -math.inf}, "--snr"),
        ({"frames": 0}, "--frames"),
        ({"frames": 2.5}, "--frames"),
        ({"frames": 10**9}, "--frames"),
        ({"seed": -1}, "--seed"),
        ({"modulation": "8psk"}, "--modulation"),
        ({"antennas": (8, 8)}, "--antennas"),
        ({"pilots": 100}, "--symbols"),
        ({"pilots": 0}, "--pilots"),
        ({"cells": 3}, "--scatterers"),
        ({"extra_noise_db": (0, 0, 0, 0)}, "--extra-noise"),
        ({"scene": "point", "position": (-0.625, 0.03125)}, "--position"),
        ({"carrier_offset": 0.1}, "--carrier-offset"),
        ({"output": "time", "subcarriers": 4}, "--subcarriers"),
        ({"output": "channels", "geometry": False}, "--no-geometry"),
    ],
)
def test_bad_setups_name_their_flag(changes, flag):
    with pytest.raises(InputError, match=f"^{flag}: "):
        simulate(Setup(**changes))
