"""People in a room that nobody emptied."""

import csv
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from PIL import Image

from dsisd import api
from dsisd.errors import InputError
from dsisd.model import Grid, Station
from dsisd.settings import Settings
from dsisd.tracking import tracks
from orchestrator.results.truth import Truth
from orchestrator.running import continuity, driver
from orchestrator.scenario import load_scenario, write_scenario
from tests.cluster import Cluster
from tests.network.support import Script, read_result, run, wait_until
from tests.scoring import Case, solve
from tests.sensing.scores import scene_of, score_tracks
from tests.support import SHARED, dsisd, needs_shared


@cache
def walk():
    """A short one, and its result."""
    made = scene_of("walkers", 1, frames=70, cells=14)
    return made, solve(made)


def stored(folder, made=None):
    made = made or walk()[0]
    return write_scenario(folder, made.model, made.recordings)


def test_two_people_are_tracked_with_their_velocities():
    made, result = walk()
    figures = score_tracks(result, made.truth["paths"])
    assert figures["within_half_metre"] > 0.9 and figures["median_m"] < 0.25
    assert figures["false_track_frames"] == figures["swaps"] == 0
    assert result.summary["warnings"] == [] and result.summary["tracks"] == 2 and result.times_s[50] == 1.2
    last, paths = result.tracks[result.tracks[:, 0] == 69], made.truth["paths"]
    people = np.linalg.norm(last[:, None, 2:4] - paths[69], axis=2).argmin(axis=1)
    assert abs(last[:, 5:7] - (paths[69] - paths[59])[people] / 0.24).max() < 0.5
    drift = np.exp(1j * (result.phase - made.truth["phase"]))
    assert (abs(drift.mean(axis=0)) > 0.95).all() and np.std(
        result.delay_s - made.truth["delay_s"], axis=0
    ).max() < 2e-9


@needs_shared
@pytest.mark.parametrize("scene", ["walkers", "raytraced"])
def test_the_shared_rooms(scene):
    result = api.solve_scenario(SHARED / "scenes" / scene)
    figures = result.summary["track_errors"]
    assert figures["within_half_metre"] >= 0.85 and figures["median_m"] <= 0.25
    assert figures["false_track_frames"] <= 10 and figures["swaps"] <= 1 and result.summary["warnings"] == []


@needs_shared
@pytest.mark.long
def test_the_real_walks():
    summaries = [api.solve_scenario(lap).summary for lap in sorted((SHARED / "walks").iterdir())]
    assert len(summaries) == 6 and all(each["tracks"] == 1 for each in summaries)
    assert np.mean([each["track_errors"]["median_m"] for each in summaries]) <= 0.45
    assert np.mean([each["smoothed_track_errors"]["median_m"] for each in summaries]) <= 0.35
    assert all(set(each["warning_codes"]) <= {"log_cut"} for each in summaries)
    assert all(each["backhaul_bytes"] < each["raw_bytes"] / 5 for each in summaries)


def test_three_cards_follow_a_walk_from_an_unknown_start():
    made = scene_of("cards", cells=8)
    summary = solve(made, truth=Truth(made.stored_truth, made.model)).summary
    assert summary["tracks"] == 1 and summary["warnings"] == []
    assert summary["smoothed_track_errors"]["median_m"] < 0.35 and summary["track_errors"]["median_m"] < 1


def test_cards_in_an_empty_room_have_no_track_and_no_motion():
    result = solve(scene_of("cards", people=0, frames=1200, cells=8))
    assert len(result.tracks) == 0 and result.summary["motion_share"] == 0 and result.summary["warnings"] == []


@pytest.mark.parametrize("changes", [{"snr_db": 10}, {"snr_db": np.inf}, {"subcarriers": 2, "delay_s": 0}])
def test_an_empty_room_has_no_track(changes):
    result = solve(scene_of("walkers", people=0, frames=45, cells=8, **changes))
    assert result.tracks.shape == (0, 8) and not {"motion_unplaced"} & set(result.summary["warning_codes"])


def test_receive_chains_that_drift_are_not_people():
    made, random = scene_of("walkers", people=0, frames=120, cells=8), np.random.default_rng(0)
    for own in made.recordings.values():
        own.channels[...] *= np.exp(1j * np.deg2rad(0.5) * random.normal(size=(120, 1, 8, 1)).cumsum(axis=0))
    assert len(solve(made).tracks) == 0


def test_tracks_go_on_when_the_radios_clock_starts_again(monkeypatch):
    made, whole = walk()
    for module in (driver, continuity):
        monkeypatch.setattr(module, "frame_times", lambda _, batch: whole.times_s[batch.numbers % 40])
    result = solve(made, batch=20)
    assert result.summary["warning_codes"] == ["time_order"] and result.reliable.tolist().index(False) == 40
    np.testing.assert_allclose(result.tracks, whole.tracks, atol=1e-2)


def test_time_samples_are_decoded_and_tracked():
    made = scene_of("walkers", 1, frames=46, cells=8, people=1, output="time", symbols=8, carrier_offset=0.2)
    result = solve(made)
    assert (result.symbols == made.truth["symbols"]).all() and score_tracks(result, made.truth["paths"])[
        "within_half_metre"
    ] == 1


def test_tracks_depend_on_no_later_frame_batch_network_or_resume(tmp_path):
    made, whole = walk()
    early = solve(made, batch=7, recordings={name: own.select(np.arange(40)) for name, own in made.recordings.items()})
    np.testing.assert_array_equal(early.tracks, whole.tracks[whole.tracks[:, 0] < 40])

    def interrupt():
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(stored(tmp_path), tmp_path / "out", batch=11, in_process=True, listener=Script({33: interrupt}))
    resumed = run(stored(tmp_path), tmp_path / "out", batch=16, resume=True)
    assert resumed.arrays.keys() == whole.arrays.keys() and resumed.summary["tracks"] == 2
    for key in ("tracks", "image", "times_s"):
        np.testing.assert_array_equal(resumed.arrays[key], whole.arrays[key])


@pytest.mark.long
def test_live_frames_bring_their_times_and_tracks_outlast_a_station(tmp_path):
    made, whole = walk()
    times = 1.7e9 + whole.times_s
    files = stored(tmp_path / "files", replace(made, model=replace(made.model, frame_interval=None, frame_times=times)))
    with Cluster(tmp_path) as cluster, ThreadPoolExecutor() as pool:
        cluster.start({name: ["--background", "learn"] for name in made.model.names} | {"fusion": []})
        live = cluster.scenario(replace(made.model, frame_interval=None))
        dsisd("feed", live, "--replay", files, "--rate", 500)
        listener = Script({40: cluster.processes["bs2"].kill})
        future = pool.submit(run, live, tmp_path / "out", batch=10, live=True, listener=listener)
        try:
            wait_until(lambda: future.done() or listener.frames == 70)
        finally:
            listener.stop = True
        result = future.result()
    assert result.times_s.tolist() == times.tolist() and not result.served[50:, 1].any()
    np.testing.assert_allclose(
        result.tracks[result.tracks[:, 0] < 40], whole.tracks[whole.tracks[:, 0] < 40], atol=1e-3
    )
    assert set(result.tracks[result.tracks[:, 0] == 69, 1]) == {0, 1}
    assert score_tracks(result, made.truth["paths"])["within_half_metre"] > 0.8


@pytest.mark.long
def test_someone_who_stands_keeps_a_track_for_the_stated_time_and_one_who_leaves_does_not(monkeypatch):
    made = scene_of("visitors", 1, people=1, cells=8)
    result = solve(made)
    present = {second: result.tracks[result.tracks[:, 0] == round(second / 0.024), 1].tolist() for second in range(15)}
    assert present[0] == present[14] == [] and all(present[second] == [0] for second in range(2, 12))
    monkeypatch.setattr(tracks, "STILL_S", 0.5)
    monkeypatch.setattr("dsisd.simulation.room.STAND_S", 10.0)
    assert not (solve(scene_of("visitors", 1, people=1, cells=8)).tracks[:, 0] == round(13.9 / 0.024)).any()


def test_the_command_writes_a_table_a_picture_and_an_animation(tmp_path):
    made, whole = walk()
    few = Case(made.model, {name: own.select(np.arange(30)) for name, own in made.recordings.items()}, {})
    out = tmp_path / "out"
    done = dsisd("run", stored(tmp_path, few), "--out", out, "--in-process", "--animate", "--strict")
    assert "uses --method weighted" in done.stdout and not done.stderr
    header, *rows = csv.reader((out / "tracks.csv").read_text().splitlines())
    assert header[:3] == ["frame", "id", "x_m"] and len(rows) > 5
    np.testing.assert_allclose(np.array(rows, float)[:, :-1], whole.tracks[: len(rows)], atol=1e-5)
    with Image.open(out / "animation.gif") as animation:
        assert animation.n_frames >= 15
    assert api.load_result(out).to_xarray().tracks.sel(track_column="id").values.tolist() == [
        int(row[1]) for row in rows
    ]

    # Another kind of run clears these away, and leaves a user's own files of those names alone.
    points = scene_of("points", frames=1, cells=6)
    run(stored(tmp_path, points), out, in_process=True)
    assert not (out / "tracks.csv").exists() and not (out / "animation.gif").exists()
    (out / "tracks.csv").write_text("mine")
    run(stored(tmp_path, points), out, in_process=True)
    assert (out / "tracks.csv").read_text() == "mine" and "tracks" not in read_result(out).arrays
    run(stored(tmp_path, few), out, in_process=True)
    assert (out / "tracks.old-1.csv").read_text() == "mine"


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        (Settings("dsisd"), "--method dsisd"),
        (Settings("local"), "--method local"),
        (Settings(prior="sparse"), "--prior"),
        (Settings(average=2), "--average"),
    ],
)
def test_what_cannot_serve_a_learned_background_is_refused_by_name(settings, named):
    with pytest.raises(InputError, match=f'^{named} .*background = "learn"'):
        solve(walk()[0], **vars(settings))


@pytest.mark.parametrize(
    ("old", "new", "text", "said"),
    [
        ("frame_interval_s = 0.024", "", "", "expected signal.frame_interval_s"),
        ("0.024", "-1", "", "a positive time"),
        (
            "interval_s = 0.024",
            'times_s = "t.csv"',
            "time (s)\n0\n1\n",
            "expected 2 frames, as signal.frame_times_s has",
        ),
        ("interval_s = 0.024", 'times_s = "t.csv"', "0\n2\n1\n", "rising times, found 1.0 for frame 2"),
        ("interval_s = 0.024", 'times_s = "t.csv"', "time_ms\n0\n1\n", "line 1: expected one number of seconds"),
        ("interval_s = 0.024", 'times_s = "t.csv"', "0\n0,5\n", "line 2: expected one number of seconds"),
        ('background = "learn"', "", "", 'station bs1: background: expected "learn"'),
        ("[user]", '[user]\nposition = "unknown"', "", "a user who stays at a known place"),
    ],
)
def test_a_scenario_that_cannot_be_tracked_says_why(old, new, text, said, tmp_path):
    path = stored(tmp_path)
    path.write_text(path.read_text().replace(old, new, 1))
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match=said):
        api.solve_scenario(path)


def test_what_would_spoil_tracks_in_silence_is_named():
    made, random = scene_of("walkers", 1, frames=45, cells=8), np.random.default_rng(0)
    chains = {name: np.exp(2j * np.pi * random.random((1, 8))) for name in made.model.names}
    result = solve(
        made, recordings={name: replace(own, calibration=chains[name]) for name, own in made.recordings.items()}
    )
    assert {"motion_unplaced", "no_direct_path"} & set(result.summary["warning_codes"]) and not result.reliable[-1]
    assert (
        "coarse_layout"
        in solve(scene_of("walkers", frames=12, stations=2, antennas=2, bandwidth_hz=16e6)).summary["warning_codes"]
    )
    for interval, code in ((24.0, "slow_frames"), (0.024 / 86_400, "fast_frames")):
        result = solve(Case(replace(made.model, frame_interval=interval), made.recordings, {}))
        assert code in result.summary["warning_codes"] and not result.reliable[2:].any()


def test_quantised_messages_do_not_change_the_tracks():
    made, whole = walk()
    np.testing.assert_array_equal(solve(made, bits=2).tracks, whole.tracks)


SLIPS = {
    "reversed": lambda channels: channels[:, :, ::-1],
    "uncalibrated": lambda channels: channels * np.exp(2j * np.pi * np.random.default_rng(0).random((8, 1))),
    "out of step": lambda channels: np.roll(channels, 20, axis=0),
    "conjugated": np.conj,
}


@needs_shared
@pytest.mark.parametrize("slip", SLIPS)
def test_a_station_that_contradicts_the_others_is_left_out_and_named(slip):
    scenario = load_scenario(SHARED / "scenes/walkers")
    recordings = {name: own.select(np.arange(200)) for name, own in scenario.open_recordings().items()}
    recordings["bs3"] = replace(recordings["bs3"], channels=SLIPS[slip](recordings["bs3"].channels).astype("c8"))
    summary = solve(Case(scenario.model, recordings, {}), truth=Truth(scenario.truth, scenario.model)).summary
    named = [each for each in summary["warnings"] if "contradicts" in each]
    assert len(named) == 1 and named[0].startswith("Station bs3 ")
    assert summary["track_errors"]["within_half_metre"] >= 0.85


@pytest.mark.parametrize(("period", "burst"), [(10, 1), (200, 1), (40, 4), (80, 20)])
def test_packets_too_slow_for_doppler_are_named_with_the_rate_that_is_needed(period, burst):
    made = scene_of("cards", frames=1600, cells=8)
    slow = {name: own.select(np.flatnonzero(np.arange(1500) % period < burst)) for name, own in made.recordings.items()}
    result = solve(made, recordings=slow)
    assert sum("about 87 packets a second" in each for each in result.summary["warnings"]) == 3
    assert not result.reliable[40:].any()


@needs_shared
def test_a_real_card_with_the_wrong_sign_is_not_passed_as_reliable():
    scenario = load_scenario(SHARED / "walks/circle-1")
    recordings = {name: own.select(np.arange(5000)) for name, own in scenario.open_recordings().items()}
    recordings["bs2"] = replace(recordings["bs2"], channels=recordings["bs2"].channels.conj())
    assert "motion_unplaced" in solve(Case(scenario.model, recordings, {})).summary["warning_codes"]


def test_one_gap_does_not_make_packets_slow():
    made = scene_of("cards", frames=1200, cells=8)
    gapped = {name: own.select(np.r_[:500, 600:1100]) for name, own in made.recordings.items()}
    assert solve(made, recordings=gapped).summary["warning_codes"] == []


def test_cards_beside_arrays_do_not_stop_two_people_from_being_told_apart():
    made = scene_of("walkers", frames=100, cells=8)
    cards = [Station(each.name, position=each.antennas.mean(axis=0)) for each in made.model.stations]
    cards = [replace(card, name=f"{card.name}-{copy}") for card in cards for copy in "ab"]
    narrow = {card.name: made.recordings[card.name[:3]] for card in cards}
    mixed = Case(replace(made.model, stations=(*made.model.stations, *cards)), made.recordings | narrow, {})
    assert score_tracks(solve(mixed), made.truth["paths"])["within_half_metre"] > 0.85


def test_cards_find_a_walk_in_a_large_area_and_name_a_tiny_one():
    made = scene_of("cards", cells=8)
    large, tiny = (replace(made.model, grid=Grid(*[np.array([-2.6, stop])] * 2)) for stop in (37.4, -2.4))
    summary = solve(Case(large, made.recordings, {}), truth=Truth(made.stored_truth, large)).summary
    assert summary["smoothed_track_errors"]["median_m"] < 0.5
    few = {name: own.select(np.arange(400)) for name, own in made.recordings.items()}
    assert "coarse_layout" in solve(Case(tiny, few, {})).summary["warning_codes"]


def test_one_tone_at_one_antenna_is_refused():
    with pytest.raises(InputError, match="two or more tones or antennas"):
        api.solve(channels={"a": np.ones((9, 1, 1, 1))}, frequencies_hz=[5e9], frame_interval_s=0.01)


def test_a_station_with_no_direct_path_is_named():
    made = scene_of("walkers", people=0, frames=45, interval_s=0.1, cells=8)
    made.recordings["bs4"].channels[...] *= (-1) ** np.arange(8)[:, None]
    summary = solve(made).summary
    assert summary["warning_codes"] == ["no_direct_path"] and "station bs4" in summary["warnings"][0]


def test_an_antenna_at_the_users_position_gives_no_warning_of_numpys():
    made, _ = walk()
    first, *others = made.model.stations
    moved = Station(first.name, first.antennas - first.antennas[0] + made.model.user[0])
    with np.errstate(all="raise", under="ignore"):
        result = solve(Case(replace(made.model, stations=(moved, *others)), made.recordings, {}))
    assert np.isfinite(result.image).all() and len(result.tracks)
