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
from dsisd.settings import Settings
from dsisd.tracking import tracks
from orchestrator.results.chunk import Chunk
from orchestrator.results.tracking import Tracking
from orchestrator.scenario import write_scenario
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
    assert figures["within"] > 0.9 and figures["median"] < 0.25 and figures["false"] == figures["swaps"] == 0
    assert result.summary["warnings"] == [] and result.summary["tracks"] == 2 and result.times_s[50] == 1.2
    last, paths = result.tracks[result.tracks[:, 0] == 69], made.truth["paths"]
    people = np.linalg.norm(last[:, None, 2:4] - paths[69], axis=2).argmin(axis=1)
    assert abs(last[:, 5:7] - (paths[69] - paths[59])[people] / 0.24).max() < 0.5
    drift = np.exp(1j * (result.phase - made.truth["phase"]))
    assert (abs(drift.mean(axis=0)) > 0.95).all() and np.std(
        result.delay_s - made.truth["delay_s"], axis=0
    ).max() < 2e-9


@needs_shared
@pytest.mark.long
def test_the_shared_walkers():
    result = api.solve_scenario(SHARED / "scenes/walkers")
    figures = score_tracks(result, np.load(SHARED / "scenes/walkers/truth.npz")["paths"])
    assert figures["within"] >= 0.85 and figures["median"] <= 0.25 and figures["false"] <= 30 and figures["swaps"] <= 1
    assert result.summary["warnings"] == []


@pytest.mark.parametrize("changes", [{"snr_db": 10}, {"snr_db": np.inf}, {"subcarriers": 2, "delay_s": 0}])
def test_an_empty_room_has_no_track(changes):
    result = solve(scene_of("walkers", people=0, frames=45, cells=8, **changes))
    assert result.tracks.shape == (0, 8) and not {"motion_unplaced"} & set(result.summary["warning_codes"])


def test_receive_chains_that_drift_are_not_people():
    made, random = scene_of("walkers", people=0, frames=120, cells=8), np.random.default_rng(0)
    for own in made.recordings.values():
        own.channels[...] *= np.exp(1j * np.deg2rad(0.5) * random.normal(size=(120, 1, 8, 1)).cumsum(axis=0))
    assert len(solve(made).tracks) == 0


def test_tracks_go_on_when_the_radios_clock_starts_again():
    made, whole = walk()
    tracking, found = Tracking(made.model, False, {}), []
    for rows in (slice(0, 40), slice(40, 70)):
        keys = ("frame_numbers", "heard", "reliable", "snr_db", "noise_power")
        arrays = {key: whole.arrays[key][rows].copy() for key in keys}
        arrays |= {f"channels_{n}": own.channels[rows] for n, own in enumerate(made.recordings.values())}
        chunk = Chunk(arrays | {"times_s": whole.times_s[: rows.stop - rows.start]}, [], None)
        tracking.add(chunk)
        found += [(each.code, each.frames) for each in chunk.findings]
    assert found == [("time_order", (40,))]
    np.testing.assert_allclose(chunk.arrays["tracks"], whole.tracks[whole.tracks[:, 0] >= 40], atol=1e-3)


def test_time_samples_are_decoded_and_tracked():
    made = scene_of("walkers", 1, frames=46, cells=8, people=1, output="time", symbols=8, carrier_offset=0.2)
    result = solve(made)
    assert (result.symbols == made.truth["symbols"]).all() and score_tracks(result, made.truth["paths"])["within"] == 1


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
    assert score_tracks(result, made.truth["paths"])["within"] > 0.8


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
    np.testing.assert_allclose(np.array(rows, float), whole.tracks[: len(rows)], atol=1e-5)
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
    assert "coarse_bits" in solve(made, bits=2).summary["warning_codes"]
    small = scene_of("walkers", frames=3, antennas=3, bandwidth_hz=16e6)
    assert "coarse_layout" in solve(small).summary["warning_codes"]
    in_milliseconds = solve(Case(replace(small.model, frame_interval=24.0), small.recordings, {}))
    assert "slow_frames" in in_milliseconds.summary["warning_codes"]
