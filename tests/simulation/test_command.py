"""`dsisd simulate` writes what the library makes, in a folder that the reader accepts."""

import json
import subprocess
import sys

import numpy as np
import pytest

from dsisd.simulation import Setup, simulate
from orchestrator.scenario import load_scenario
from tests.support import SHARED, dsisd, needs_shared

CASES = [
    ("", Setup()),
    (
        "--output channels --layout room --scene point --position -0.1,0.3 --echo -30 --subcarriers 4 --cells 9 "
        "--random-phase --gain 1 --delay 1e-8 --calibration --frames 2 --bandwidth 4e7 --frequency 5e9",
        Setup(
            **{"output": "channels", "layout": "room", "scene": "point", "position": (-0.1, 0.3), "echo_db": -30},
            **{"subcarriers": 4, "cells": 9, "random_phase": True, "gain_db": 1, "delay_s": 1e-8, "calibration": True},
            **{"frames": 2, "bandwidth_hz": 4e7, "frequency_hz": 5e9},
        ),
    ),
    (
        "--output time --no-geometry --stations 2 --antennas 4,2 --user-antennas 2 --symbols 9 --modulation 16qam "
        "--carrier-offset 0.2 --drift 20 --distortion -16 --extra-noise 0,3 --snr 25 --seed 7 --scatterers 5",
        Setup(
            **{"output": "time", "geometry": False, "stations": 2, "antennas": (4, 2), "user_antennas": 2},
            **{"symbols": 9, "modulation": "16qam", "carrier_offset": 0.2, "drift_deg": 20, "distortion_db": -16},
            **{"extra_noise_db": (0, 3), "snr_db": 25, "seed": 7, "scatterers": 5},
        ),
    ),
]


@pytest.mark.parametrize(("flags", "setup"), CASES, ids=["paper", "channels", "time"])
def test_the_folder_holds_the_simulation(tmp_path, flags, setup):
    dsisd("simulate", *flags.split(), *(["--out"] if flags else []), tmp_path)
    made = simulate(setup)
    assert load_scenario(tmp_path / "scenario.toml").model.names == made.model.names
    for name, recording in made.recordings.items():
        np.testing.assert_array_equal(np.load(tmp_path / f"{name}.npy"), recording.frames)
    with np.load(tmp_path / "truth.npz") as truth:
        assert ("symbols" in truth, "targets" in truth) == (setup.output != "channels", setup.geometry)
        assert "channels" not in truth


@needs_shared
def test_the_shared_scorer_reads_the_truth(tmp_path):
    dsisd("simulate", tmp_path, "--scene", "point", "--position", "0.1,0", "--frames", 2)
    symbols = simulate(Setup(frames=2)).truth["symbols"]
    np.savez(tmp_path / "result.npz", symbols=symbols, image=[[[0, 1]]] * 2, x=[0, 0.1], y=[0])
    scores = json.loads(subprocess.check_output([sys.executable, SHARED / "score.py", tmp_path, tmp_path]))
    assert scores == {"symbol_error_rate": 0, "peak_error_mm": 0, "targets_found": 1}


@pytest.mark.parametrize("flags", ["--antennas many", "--position 0,0", "--layout hall"])
def test_a_bad_flag_is_named_and_nothing_is_written(tmp_path, flags):
    assert flags.split()[0] in dsisd("simulate", tmp_path / "new", *flags.split(), expect=2).stderr
    assert not (tmp_path / "new").exists()
