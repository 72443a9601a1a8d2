"""The user's own position, and receive chains from surveyed places."""

from dataclasses import replace

import numpy as np
import pytest

from dsisd import api
from dsisd.geometry import in_space
from dsisd.model import Grid
from orchestrator.scenario import write_scenario
from orchestrator.tools.chains import fit_chains
from tests.network.support import Script, run
from tests.scoring import Case, solve
from tests.sensing.scores import ceiling, scene_of, score_user
from tests.support import SHARED, dsisd, needs_shared


@pytest.mark.parametrize("changes", [{}, {"output": "symbols", "symbols": 12, "user_antennas": 2}])
def test_a_walking_user_is_located(changes):
    made = scene_of("roaming", frames=100, **changes)
    figures = score_user(result := solve(made), made.truth["user"])
    assert figures["median"] <= 0.12 and figures["within"] >= 0.9 and result.summary["warnings"] == []


@needs_shared
def test_the_shared_user():
    result = api.solve_scenario(SHARED / "scenes/roaming")
    figures = score_user(result, np.load(SHARED / "scenes/roaming/truth.npz")["user"])
    assert figures["median"] <= 0.12 and figures["within"] >= 0.9 and result.summary["warnings"] == []


def test_positions_survive_a_resume_and_a_silent_frame_has_none(tmp_path):
    made = scene_of("roaming", frames=12)
    for own in made.recordings.values():
        own.channels[5] = 0

    def interrupt():
        raise KeyboardInterrupt

    path = write_scenario(tmp_path, made.model, made.recordings)
    with pytest.raises(KeyboardInterrupt):
        run(path, tmp_path / "out", batch=4, in_process=True, listener=Script({8: interrupt}))
    found = run(path, tmp_path / "out", in_process=True, resume=True).user_positions
    np.testing.assert_allclose(found, solve(made).user_positions, atol=1e-5)
    assert np.isnan(found).any(axis=1).tolist() == [frame == 5 for frame in range(12)]


def test_a_user_outside_the_area_or_in_the_conjugate_is_not_called_reliable():
    made = scene_of("roaming", frames=120)
    half = replace(made.model, grid=Grid(np.linspace(-2.6, 0, 27), made.model.grid.y))
    result, x = solve(Case(half, made.recordings, {})), made.truth["user"][:, 0]
    assert (x > 0.5).any() and not result.reliable[x > 0.5].any() and result.reliable[x < -0.5].mean() > 0.9
    mirrored = {name: replace(own, channels=own.channels.conj()) for name, own in made.recordings.items()}
    assert solve(made, recordings=mirrored).reliable.mean() < 0.2


def test_offsets_lie_in_the_images_plane_and_frames_need_no_times():
    made = scene_of("roaming", frames=8, walls=0, user_antennas=2)
    model, raised = made.model, np.array([0, 0, 1.2])
    result = api.solve(
        channels={name: own.channels for name, own in made.recordings.items()},
        antennas={station.name: station.antennas + raised for station in model.stations},
        frequencies_hz=model.frequencies, x=model.grid.x, y=model.grid.y, z=1.2,
        user=model.user[:, :2], user_position="unknown",
    )  # fmt: skip
    assert (
        abs(result.user_positions - in_space(made.truth["user"], 1.2)).max() < 0.15 and "times_s" not in result.arrays
    )


@pytest.mark.long
def test_a_ceiling_is_calibrated_at_surveyed_places_and_says_so_until_it_is(tmp_path):
    case = ceiling(0)
    path = write_scenario(tmp_path, case.model, case.recordings)
    assert api.solve_scenario(path).summary["warning_codes"] == ["user_unplaced"]
    np.savetxt(tmp_path / "stops.csv", case.truth["user"], delimiter=",", header="x,y", comments="")
    printed = dsisd("calibrate", path, "--out", tmp_path, "--positions", tmp_path / "stops.csv").stdout
    assert 'calibration = "bs1-chains.npy"' in printed and "warning" not in printed
    path.write_text(path.read_text().replace('name = "bs1"', 'name = "bs1"\ncalibration = "bs1-chains.npy"'))
    result = api.solve_scenario(path)
    assert score_user(result, case.truth["user"])["median"] < 0.1 and result.summary["warnings"] == []

    np.save(tmp_path / "stops.npy", np.random.default_rng(0).permutation(case.truth["user"]))
    assert (
        "wrong positions" in dsisd("calibrate", path, "--out", tmp_path, "--positions", tmp_path / "stops.npy").stdout
    )


def test_chains_with_their_own_cables_are_recovered():
    made = scene_of("roaming", 2, frames=120, calibration=True, interval_s=0.2)
    own, frequencies = made.recordings["bs1"], made.model.frequencies
    cables = np.exp(-2j * np.pi * np.outer(frequencies - frequencies.mean(), np.linspace(-4e-9, 4e-9, 8)))
    recording = replace(own, channels=own.channels * cables[..., None], calibration=None)
    found = fit_chains(made.model, "bs1", recording, in_space(made.truth["user"])).response
    errors = found / (own.calibration * cables)
    errors /= errors.mean(axis=1, keepdims=True)  # each tone's common part is the station's drift
    assert np.sqrt(np.mean(abs(errors - 1) ** 2)) < 0.15
