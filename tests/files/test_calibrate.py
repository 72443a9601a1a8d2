from dataclasses import replace

import numpy as np
import pytest

from dsisd.geometry import path_matrix
from dsisd.model import Grid, Model, Station
from dsisd.recording import Recording
from dsisd.simulation import Setup, simulate
from orchestrator.scenario import write_scenario
from orchestrator.tools import calibrate
from orchestrator.tools.calibrate import estimate_background
from tests.files.writers import noise, refusal
from tests.support import dsisd

FREQUENCIES = 2.4e9 + 625e3 * np.arange(-16, 16)
ANTENNAS, USER = np.array([[0.06 * n, 2, 0] for n in range(4)]), np.array([[-2.0, 0, 0], [-2, 0.06, 0]])
MODEL = Model((Station("a", ANTENNAS),), None, None, FREQUENCIES, USER, Grid(np.zeros(1), np.zeros(1)))
DECODING = replace(MODEL, modulation="bpsk", pilots=noise(32, 2, 3))
CHAINS = np.exp(2j * np.arange(1, 5))[None] * [1, 0.8, 1.3, 1]
BACKGROUND = (path_matrix(ANTENNAS, USER, FREQUENCIES) + 0.004 * noise(32, 4, 2)) * CHAINS[..., None]


def error_db(found, true):
    return 20 * np.log10(np.linalg.norm(found - true) / np.linalg.norm(true))


def jittered(frames):
    """Frames with random phases, and gains and delays that average out, at about 23 dB SNR."""
    rng = np.random.default_rng(0)
    gains = rng.permutation(np.linspace(0.9, 1.1, frames)) * np.exp(2j * np.pi * rng.random(frames))
    turns = np.outer(np.linspace(-150e-9, 150e-9, frames), FREQUENCIES - FREQUENCIES.mean())
    drift = gains[:, None] * np.exp(-2j * np.pi * turns)
    return drift[..., None, None] * BACKGROUND + 0.003 * noise(frames, 32, 4, 2, seed=1)


@pytest.mark.parametrize("block_bytes", [calibrate.BLOCK_BYTES, 20_000])
def test_frames_are_aligned_before_they_are_averaged(monkeypatch, block_bytes):
    monkeypatch.setattr(calibrate, "BLOCK_BYTES", block_bytes)
    frames = np.concatenate([np.zeros((10, 32, 4, 2)), jittered(100), np.full((1, 32, 4, 2), np.nan)])
    found = estimate_background(MODEL, "a", Recording(channels=frames, calibration=CHAINS))
    assert (found.frames, found.left_out, found.anchored) == (100, 11, True)
    assert error_db(found.channel, BACKGROUND) < -38  # the chains' response is still in it, and the phase is true
    assert found.spread_db == pytest.approx(-22.5, abs=1)


def test_steady_samples_keep_their_own_phase():
    sent = np.concatenate([DECODING.pilots, noise(32, 2, 5, seed=2)], axis=-1)
    found = estimate_background(DECODING, "a", Recording(np.stack([1j * BACKGROUND @ sent] * 3)))
    assert error_db(found.channel, 1j * BACKGROUND) < -100 and not found.anchored


def test_time_samples():
    setup = Setup(output="time", scene="empty", echo_db=-20, snr_db=30, frames=8, symbols=14, random_phase=True)
    simulation = simulate(setup)
    recording = simulation.recordings["bs1"]
    recording.samples[3] = 0
    found = estimate_background(simulation.model, "bs1", recording)
    assert (found.frames, found.channel.shape) == (7, recording.background.shape)
    # A burst's timing is not part of the channel, so the two may differ by a phase on each tone.
    match = (found.channel * recording.background.conj()).sum(axis=(1, 2), keepdims=True)
    assert error_db(found.channel * np.exp(-1j * np.angle(match)), recording.background) < -30


def test_a_capture_with_nothing_to_average_is_refused():
    assert "found 2 with NaN" in refusal(estimate_background, MODEL, "a", Recording(channels=np.zeros((2, 32, 4, 2))))
    assert "expected 3 symbols" in refusal(estimate_background, DECODING, "a", Recording(noise(1, 32, 4, 2)))


@pytest.mark.long
def test_the_command_for_local_files_and_at_a_stations_own_host(tmp_path):
    model = replace(MODEL, stations=(Station("a", ANTENNAS), Station("far", ANTENNAS)))
    recording = Recording(channels=jittered(20), background=BACKGROUND, calibration=CHAINS)
    path = write_scenario(tmp_path, model, {"a": recording, "far": recording}, addresses={"far": "127.0.0.1:1"})
    (tmp_path / "a-empty.npy").unlink()  # the scenario may name a background that is yet to be made
    printed = dsisd("calibrate", path, "--out", tmp_path).stdout
    assert 'background = "a-empty.npy"' in printed and "--station: far" in printed
    assert error_db(np.load(tmp_path / "a-empty.npy"), BACKGROUND) < -30

    own = ["calibrate", path, "--out", tmp_path / "own", "--station", "far"]
    assert "--channels FILE" in dsisd(*own, expect=2).stderr
    printed = dsisd(*own, "--channels", tmp_path / "far.npy", "--calibration", tmp_path / "far-chains.npy").stdout
    assert "--background" in printed
    np.testing.assert_array_equal(np.load(tmp_path / "own/far-empty.npy"), np.load(tmp_path / "a-empty.npy"))
