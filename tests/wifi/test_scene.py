"""The same packets as pilots: images, targets, tracks and calibration."""

from dataclasses import replace

import numpy as np
import pytest

from dsisd import api
from dsisd.simulation import Setup, simulate
from orchestrator.scenario import write_scenario
from tests.scoring import peak_error, solve
from tests.support import dsisd


def test_packets_image_a_target_and_list_it():
    made = simulate(Setup.of(output="wifi", scene="point", layout="room", frames=4, snr_db=25))
    result = solve(made, prior="sparse")
    assert [each.data.hex() for each in result.packets] == made.truth["packets"].tolist()
    assert [each.frame for each in result.packets] == [0, 1, 2, 3] and not result.summary["warnings"]
    np.testing.assert_allclose(np.diff(result.times_s), np.diff(made.truth["times_s"]), atol=2e-6)
    np.testing.assert_allclose(result.targets[:, 1:3], made.truth["targets"][:, 0], atol=0.01)
    assert peak_error(solve(made), made.truth["targets"]) < 0.04


@pytest.mark.long
def test_calibrate_makes_backgrounds_from_packets(tmp_path):
    setup = Setup.of(output="wifi", scene="point", layout="room", frames=4, snr_db=30)
    made, empty = simulate(setup), simulate(replace(setup, scene="empty"))
    dsisd("calibrate", write_scenario(tmp_path / "empty", empty.model, empty.recordings), "--out", tmp_path)
    held = {
        name: replace(each, background=np.load(tmp_path / f"{name}-empty.npy"))
        for name, each in made.recordings.items()
    }
    assert peak_error(solve(made, recordings=held), made.truth["targets"]) < 0.04


def test_the_users_packets_alone_are_sensed_and_a_wrong_address_is_named():
    made = simulate(Setup.of(output="wifi", scene="point", frames=2, snr_db=25))
    made = replace(
        made, model=replace(made.model, waveform=replace(made.model.waveform, user_address="02:00:00:00:00:09"))
    )
    summary = solve(made).summary
    assert (summary["packets"], summary["warning_codes"]) == (0, ["no_user_packets"])
    assert "--sender all" in summary["warnings"][0] and "02:00:00:00:00:01" not in str(summary)
    summary = solve(
        replace(made, model=made.model.with_waveform(made.model.waveform.with_keys(only_senders="all")))
    ).summary
    assert (summary["packets"], summary["frames"], summary["warning_codes"]) == (2, 0, ["no_user_packets"])
    assert "02:00:00:00:00:01" in summary["warnings"][0]


@pytest.mark.long
def test_the_rooms_demo_gives_every_packet_an_animation_and_both_people(tmp_path):
    dsisd("demo", "room", "--out", tmp_path)
    result = api.load_result(tmp_path)
    with np.load(tmp_path / "scenario/truth.npz") as truth:
        assert [each.data.hex() for each in result.packets] == truth["packets"].tolist()
    score = result.summary["track_errors"]
    assert score["within_half_metre"] >= 0.75 and result.summary["tracks"] <= 3  # One passes close to the user.
    assert (tmp_path / "animation.gif").exists()
