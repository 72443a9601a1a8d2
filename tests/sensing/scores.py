"""Simulated rooms, and scores of target lists, tracks and the user's positions."""

from dataclasses import replace

import numpy as np

from dsisd.geometry import LIGHT_SPEED, path_matrix
from dsisd.model import Grid, Model, Station
from dsisd.recording import Recording
from dsisd.simulation import Setup, simulate
from orchestrator.experiments.placing import matches, true_bounds
from orchestrator.results import scoring
from tests.scoring import Case


def scene_of(scene, seed=0, **changes):
    return simulate(Setup.of(scene=scene, seed=seed, **changes))


def score_list(result, targets, bounds):
    """`targets` is (frames, n, 2) with NaN for none, and `bounds` has each frame's rms distances."""
    ratios, spans, present = [], [], 0
    for frame, (places, least) in enumerate(zip(targets, bounds, strict=True)):
        rows, places = np.flatnonzero(result.targets[:, 0] == frame), places[np.isfinite(places[:, 0])]
        present += len(places)
        for true, row in zip(*matches(places, result.targets[rows, 1:3], 0.02), strict=True):
            error = result.targets[rows[row], 1:3] - places[true]
            ratios.append(np.linalg.norm(error) / least[true])
            spans.append(error @ np.linalg.solve(result.target_covariances[rows[row]], error))
    return {
        "found": len(ratios) / present,
        "false": (len(result.targets) - len(ratios)) / len(targets),
        "over_bound": np.sqrt(np.mean(np.square(ratios))),
        "in_ellipse": np.sum(np.array(spans) < -2 * np.log(0.05)) / present,
    }


def score_points(result, made):
    return score_list(result, made.truth["targets"], [true_bounds(made, n) for n in range(len(result.image))])


def score_tracks(result, paths):
    return scoring.score_tracks(result.tracks, result.frame_numbers, result.times_s, paths)


def score_user(result, path):
    errors = np.linalg.norm(result.user_positions[:, :2] - path, axis=1)
    return {"median": np.median(errors), "within": np.mean(errors < 0.25)}


def ceiling(seed, frames=200):
    """One tone, and 42 antennas over a ceiling as one station. The direct path has 30% of the power, and the chains
    are unknown. The rest is diffuse, and decorrelates as the user moves."""
    random, frequency = np.random.default_rng(seed), np.array([920e6])
    antennas = np.array([[1.2 * x - 3.6, 0.6 * y - 1.5, 2.4] for x in range(7) for y in range(6)])
    antennas[:, :2] += random.uniform(-0.15, 0.15, (42, 2))
    angle = np.arange(frames) * 0.02 + seed
    path = np.column_stack([2 * np.sin(angle), np.sin(1.7 * angle), np.zeros(frames)])
    direct = path_matrix(antennas, path, frequency)[0].T
    arrivals = random.normal(size=(3, 300))
    waves = np.exp(2j * np.pi * frequency / LIGHT_SPEED * path @ (arrivals / np.linalg.norm(arrivals, axis=0)))
    diffuse = waves @ (random.normal(size=(300, 42, 2)) @ [1, 1j])
    channels = direct + diffuse * np.linalg.norm(direct) / np.linalg.norm(diffuse) * np.sqrt(0.7 / 0.3)
    channels *= np.exp(2j * np.pi * (random.random(42) + random.random((frames, 1))))
    grid = Grid(np.linspace(-2.5, 2.5, 51), np.linspace(-1.5, 1.5, 31))
    model = Model((Station("bs1", antennas),), None, None, frequency, np.zeros((1, 3)), grid, user_moves=True)
    recording = Recording(channels=channels[:, None, :, None].astype(np.complex64))
    return Case(replace(model, frame_interval=0.05), {"bs1": recording}, {"user": path[:, :2]})
