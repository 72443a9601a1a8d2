"""What a run with a learned background writes: smoothed tracks, tables, pictures and error figures."""

import shutil
from contextlib import closing
from dataclasses import replace
from functools import cache
from pathlib import Path

import h5py
import numpy as np
import pytest
from matplotlib.figure import Figure

from dsisd import api
from dsisd.address import Address
from dsisd.errors import InputError
from dsisd.files.outputs import Guard
from dsisd.model import Grid, Model, Station
from dsisd.tracking.maps import MOVING_DB
from orchestrator.page import LivePage
from orchestrator.plots.paths import draw_paths
from orchestrator.results import preview
from orchestrator.results.assemble import assemble
from orchestrator.results.batches import Batches, read_batches
from orchestrator.results.growing import GrowingTables
from orchestrator.results.hindsight import Hindsight, look_back
from orchestrator.results.scoring import score_tracks
from orchestrator.results.tables import Tables
from orchestrator.results.tally import Tally
from orchestrator.results.truth import Truth
from orchestrator.scenario import write_scenario
from orchestrator.tools.export import export_result
from tests.display.browser import Browser, needs_chromium
from tests.display.test_page import COLOURED, SHOWN, state
from tests.network.support import Script, run
from tests.scoring import solve
from tests.sensing.scores import scene_of
from tests.support import dsisd

EARLIER = Path(__file__).parents[1] / "promises/format-1/tracking"
PLACES = {"bs1": (4, 0, 0), "bs2": (0, 4, 0), "bs3": (0, 0, 0), "bs4": (0, 0, 1)}
CARDS = Model(
    tuple(Station(name, position=np.array(place, float)) for name, place in PLACES.items()),
    user=np.zeros((1, 3)),
    grid=Grid(np.linspace(0, 6, 7), np.linspace(0, 6, 7)),
    learns_background=True,
    carrier_hz=5.24e9,
)


@cache
def walk():
    made = scene_of("walkers", frames=70, cells=8, people=1)
    return made, solve(made)


def stored(folder, **changes):
    made = walk()[0]
    return write_scenario(folder, replace(made.model, **changes), made.recordings, truth=made.stored_truth)


def table(path):
    header, *rows = path.read_text().splitlines()
    return header.split(","), np.array([row.split(",") for row in rows], float).reshape(-1, 9)


def rows_on(path, frames, identity=0):
    """The track of someone who is at `path[frame]`."""
    return np.column_stack([frames, np.full(len(frames), identity), path[frames], np.zeros((len(frames), 4))])


def in_order(*tracks):
    rows = np.concatenate(tracks)
    return rows[np.argsort(rows[:, 0], kind="stable")]


def straight(frames=40):
    """Someone who walks along x at 1 m/s, in frames of 0.1 s, and a track that is 0.2 m beside them."""
    numbers = np.arange(frames)
    path = np.column_stack([numbers / 10, np.ones(frames)])
    return {
        "frame_numbers": numbers,
        "times_s": numbers / 10,
        "tracks": rows_on(path + np.array([0, 0.2]), numbers),
    }, path


def test_smoothed_tracks_and_their_errors_depend_on_no_batch_or_resume(tmp_path):
    made, whole = walk()
    assert len(whole.tracks) and np.array_equal(whole.smoothed_tracks[:, :2], whole.tracks[:, :2])
    assert abs(whole.smoothed_tracks - whole.tracks).max() > 0.01

    def interrupt():
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(stored(tmp_path), tmp_path / "out", batch=11, in_process=True, listener=Script({55: interrupt}))
    resumed = run(stored(tmp_path), tmp_path / "out", batch=4, in_process=True, resume=True)
    for result in (resumed, api.solve_scenario(tmp_path / "scenario.toml", batch=9)):
        np.testing.assert_allclose(result.smoothed_tracks, whole.smoothed_tracks, atol=1e-4)
        for key, tracks in (("track_errors", whole.tracks), ("smoothed_track_errors", whole.smoothed_tracks)):
            expected = score_tracks(tracks, whole.frame_numbers, whole.times_s, made.truth["paths"])
            assert result.summary[key] == pytest.approx(expected, abs=1e-4)


def test_the_command_writes_tables_with_unix_times_both_pictures_and_the_errors(tmp_path):
    times, out = 1.7e9 + 0.000123 + walk()[1].times_s, tmp_path / "out"
    done = dsisd("run", stored(tmp_path, frame_interval=None, frame_times=times), "--out", out, "--in-process")
    result = api.load_result(out)
    assert f"{result.summary['track_errors']['within_half_metre']:.0%} within 0.5 m" in done.stdout
    assert "when smoothed" in done.stdout and {"image.png", "motion.png"} <= {path.name for path in out.iterdir()}
    for key in ("tracks", "smoothed_tracks"):
        header, rows = table(out / f"{key}.csv")
        assert header[-2:] == ["vz_m_s", "time_s"] and len(rows)
        np.testing.assert_allclose(rows[:, :8], result.arrays[key], atol=1e-5)
        np.testing.assert_allclose(rows[:, 8], times[rows[:, 0].astype(int)], rtol=0, atol=1e-6)

    labelled = result.to_xarray()
    assert labelled.doppler_db.dims == ("frame", "station", "doppler_hz") and labelled.doppler_hz.units == "Hz"
    assert labelled.motion_db.dims == ("frame", "station") and labelled.smoothed_tracks.dims == labelled.tracks.dims
    variances = labelled.track_covariances.sel(state="vx_m_s", other_state="vx_m_s")
    np.testing.assert_array_equal(variances, result.track_covariances[:, 2, 2])
    export_result(out, tmp_path / "result.h5")
    with h5py.File(tmp_path / "result.h5") as exported:
        for key in ("smoothed_tracks", "track_covariances", "doppler_hz", "doppler_db", "motion_db"):
            np.testing.assert_array_equal(exported[key], result.arrays[key])

    # Another kind of run clears these files away.
    points = scene_of("points", frames=1, cells=6)
    run(write_scenario(tmp_path, points.model, points.recordings), out, in_process=True)
    assert not (out / "motion.png").exists() and not (out / "smoothed_tracks.csv").exists()


def test_an_empty_room_has_no_smoothed_track_and_no_motion(tmp_path):
    made = scene_of("walkers", people=0, frames=50, cells=8)
    result = api.solve_scenario(write_scenario(tmp_path / "in", made.model, made.recordings, truth=made.stored_truth))
    assert result.smoothed_tracks.shape == (0, 8) and result.summary["motion_share"] == 0
    assert "nobody was there for a second, 0 false track-frames" in repr(result)
    result.save(tmp_path)
    assert len(table(tmp_path / "smoothed_tracks.csv")[1]) == 0
    assert "Nobody was found" in [text.get_text() for text in result.plot().axes[0].texts]


def test_a_run_with_no_image_gives_motion_alone(tmp_path):
    scenario, out = stored(tmp_path, grid=None), tmp_path / "out"
    done = dsisd("run", scenario, "--out", out, "--in-process")
    result = api.load_result(out)
    assert {path.name for path in out.glob("[!.]*")} == {"result.npz", "summary.json", "motion.png"}
    levels = result.motion_db[~np.isnan(result.motion_db).all(axis=1)]
    share = np.mean((levels > MOVING_DB).any(axis=1))
    assert result.summary["motion_share"] == pytest.approx(share) and f"{share:.0%} of the time" in done.stdout
    assert share > 0.5 and "shows motion and no tracks" in done.stdout and "tracks" not in result.summary
    assert [axes.get_title("left") for axes in result.plot().axes[:4]] == result.station_names.tolist()
    axes = Figure().subplots()
    result.plot(ax=axes)
    np.testing.assert_array_equal(axes.lines[1].get_ydata(), result.motion_db[:, 1])
    with pytest.raises(InputError, match="kind: expected one of motion"):
        result.plot("image")
    assert "--animate: expected an [image]" in dsisd("run", scenario, "--out", out, "--animate", expect=2).stderr


def test_a_simulation_of_packets_is_scored_by_their_times(tmp_path):
    made = scene_of("walkers", output="wifi", frames=60, cells=8, people=1)
    result = api.solve_scenario(write_scenario(tmp_path, made.model, made.recordings, truth=made.stored_truth))
    expected = score_tracks(result.smoothed_tracks, result.frame_numbers, result.times_s, made.truth["paths"])
    assert result.summary["smoothed_track_errors"]["median_m"] == pytest.approx(expected["median_m"], abs=0.05)
    assert "true path" in [line.get_label() for line in result.plot().axes[0].lines]


def test_a_simulation_gives_its_own_errors():
    link = api.simulate(scene="walkers", frames=50)
    result = link.solve()
    expected = score_tracks(result.tracks, result.frame_numbers, result.times_s, link.truth["paths"])
    assert result.summary["track_errors"] == expected


def test_a_result_of_2e06531_opens_plots_and_exports(tmp_path):
    result = api.load_result(EARLIER / "finished")
    (line,) = [line for line in result.plot().axes[0].lines if line.get_label() == "track 0"]
    np.testing.assert_array_equal(line.get_xydata(), result.tracks[:, 2:4])
    assert result.to_xarray().tracks.shape == (40, 8)
    assert "tracks" in export_result(EARLIER / "finished", tmp_path / "result.mat")


def test_what_batches_of_2e06531_lack_is_nan_and_their_tracks_stay_unsmoothed(tmp_path):
    out = shutil.copytree(EARLIER / "unfinished", tmp_path / "out")
    old = list(read_batches(Batches(out).files()))
    new = {key: old[1][key] + 20 for key in ("frame_numbers", "times_s")} | {
        "tracks": old[1]["tracks"] + np.eye(8)[0] * 20
    }
    new |= {"track_covariances": np.tile(np.eye(4), (20, 1, 1)), "motion_db": np.ones((20, 4))}
    assemble(tmp_path / "joined.npz", {}, [*old, new], rounds=1)
    with np.load(tmp_path / "joined.npz") as joined:
        assert np.isnan(joined["track_covariances"]).all(axis=(1, 2)).tolist() == [True] * 20 + [False] * 20
        assert np.isnan(joined["motion_db"]).all(axis=1).tolist() == [True] * 40 + [False] * 20
    smoothed = look_back([*old, new], None, Tally()).arrays["smoothed_tracks"]
    np.testing.assert_array_equal(smoothed[:20], old[1]["tracks"])


def test_a_live_table_of_2e06531_is_rewritten_with_times_and_can_lose_its_oldest_rows(tmp_path):
    before = Path(shutil.copy(EARLIER / "finished/tracks.csv", tmp_path)).read_bytes()
    old = Batches(EARLIER / "unfinished").files()
    tables = GrowingTables(tmp_path, Tables([]), Guard(say=print))
    assert not tables.append({})
    tables.restore(old)
    header, rows = table(tmp_path / "tracks.csv")
    assert header[-1] == "time_s" and (tmp_path / "tracks.old-1.csv").read_bytes() == before
    np.testing.assert_allclose(rows[:, 8], 0.024 * np.arange(20, 40))
    batch = straight(3)[0]
    assert tables.append(tables.render(batch))
    tables.drop(old)
    assert table(tmp_path / "tracks.csv")[1][:, 8].tolist() == batch["times_s"].tolist()


def test_scores_count_misses_false_tracks_and_swaps_but_allow_a_second_to_settle():
    batch, path = straight()
    numbers, far = batch["frame_numbers"], path + np.array([0, 3])
    paths = np.stack([path, np.where((numbers[:, None] >= 15) & (numbers[:, None] < 30), far, np.nan)], axis=1)
    tracks = in_order(
        rows_on(path + np.array([0, 0.2]), numbers[8:20]),
        rows_on(path + np.array([0, 0.7]), numbers[25:], identity=1),  # after a gap of five frames
        rows_on(far, numbers[22:33], identity=2),  # late, and lingering
        rows_on(path + np.array([0, 9]), numbers[5:14], identity=3),  # false, in four frames that count
    )
    # The first person counts in 30 frames, and the second in 5.
    expected = {"within_half_metre": 15 / 35, "median_m": 0.7, "false_track_frames": 4, "swaps": 1}
    assert score_tracks(tracks, numbers, batch["times_s"], paths) == pytest.approx(expected)
    expected = {"within_half_metre": 0, "median_m": None, "false_track_frames": 0, "swaps": 0}
    assert score_tracks(tracks[:0], numbers, batch["times_s"], paths) == expected


def test_a_route_or_timed_paths_are_scored_only_while_they_last():
    batch, path = straight()
    batch["tracks"][31:, 3] = 5
    times, ends = np.array([0.5, 3.0]), path[[5, 30]]
    for truth in ({"route": ends, "route_times_s": times}, {"paths": ends[:, None], "times_s": times}):
        found = look_back([batch], Truth(truth, CARDS), Tally(next_frame=40))
        expected = {"within_half_metre": 1, "median_m": 0.2, "false_track_frames": 0, "swaps": 0}
        assert found.figures["track_errors"] == pytest.approx(expected)
        np.testing.assert_allclose(found.true_paths[:, 2:], path[5:31])


@pytest.mark.parametrize(
    ("truth", "said"),
    [
        ({"paths": np.zeros((39, 1, 2))}, "paths: expected 40 frames, as the run has, found 39"),
        ({"paths": np.zeros((80, 1, 2))}, "paths: expected 40 frames, as the run has, found 80"),
        ({"paths": np.zeros((40, 2))}, "paths: expected (frames, people, 2), found (40, 2)"),
        ({"paths": np.full((40, 1, 2), "a")}, "paths: expected real numbers"),
        ({"route": np.zeros((2, 2))}, "route_times_s: expected the time of each position"),
        ({"route": np.zeros((2, 2)), "route_times_s": [0]}, "route_times_s: expected 2 times"),
        ({"route": np.zeros((2, 2)), "route_times_s": [1, 0]}, "route_times_s: expected rising times"),
        ({"route": np.zeros((2, 2)), "route_times_s": [50, 60]}, "found times from 50.000 to 60.000 s"),
        (Path(__file__), "it cannot be read"),
    ],
)
def test_a_truth_that_does_not_fit_is_named_and_gives_no_figures(truth, said):
    found = look_back([straight()[0]], Truth(truth, CARDS), tally := Tally(next_frame=40))
    (cause,) = tally.causes
    assert cause["code"] == "truth_unused" and said in cause["sentence"]
    assert not found.figures and found.true_paths is None and len(found.arrays["smoothed_tracks"]) == 40


def test_the_picture_has_smoothed_and_true_paths_and_its_labels_do_not_collide():
    batch, path = straight()
    arrays = batch | {"smoothed_tracks": rows_on(path + 0.1, batch["frame_numbers"]), "image": np.ones((40, 7, 7))}
    true_paths = np.column_stack([batch["times_s"], np.zeros(40), path])
    figure = draw_paths(CARDS, preview.preview(CARDS, arrays, None, true_paths), "")
    figure.canvas.draw()
    room = figure.axes[0]
    lines = {line.get_label(): line.get_xydata() for line in room.lines}
    np.testing.assert_array_equal([lines["track 0"], lines["true path"]], [path + 0.1, path])
    assert {"station", "user antennas", "start", "end"} < {text.get_text() for text in figure.legends[0].get_texts()}
    assert [text.get_text() for text in room.texts] == ["bs1", "bs2", "bs3, bs4"] and room.get_aspect() == 1
    boxes = [text.get_window_extent() for text in room.texts]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_a_long_runs_pictures_are_thinned_and_keep_its_ends_and_its_brief_events(tmp_path, monkeypatch):
    monkeypatch.setattr(preview, "MOST_PATH_ROWS", 100)
    monkeypatch.setattr(preview, "MOST_COLUMNS", 50)
    arrays, path = straight(1003)
    arrays["tracks"] = in_order(arrays["tracks"], rows_on(path, np.arange(501, 504), identity=1))
    shifts = preview.fixed_arrays(CARDS)["doppler_hz"]
    power = np.zeros((1003, 4, len(shifts)), np.float32)
    power[700, 2, 5], power[:300, 1] = 30, np.nan
    arrays |= {"doppler_db": power, "motion_db": power.max(axis=2), "image": np.ones((1003, 7, 7))}
    for start in range(0, 1003, 97):
        batch = {key: values[start : start + 97] for key, values in arrays.items()}
        batch["tracks"] = arrays["tracks"][np.isin(arrays["tracks"][:, 0], batch["frame_numbers"])]
        Batches(tmp_path).add(batch, {}, {}, start)
    shown = preview.stored_preview(CARDS, Batches(tmp_path).files(), 0, None, Hindsight(), live=False)
    np.testing.assert_equal(shown, preview.preview(CARDS, arrays | {"doppler_hz": shifts}, None, None))
    assert len(shown["paths"]) < 110 and shown["paths"][[0, -1], 0].tolist() == [0, 100.2]
    assert shown["paths"][shown["paths"][:, 1] == 1, 0].tolist() == [50.1, 50.3]
    ((column, station, shift),) = np.argwhere(shown["doppler_db"] == 30)
    assert len(shown["doppler_db"]) <= 50 and (station, shift) == (2, 5)
    assert shown["motion_times"][column - 1] < 70 <= shown["motion_times"][column]


@needs_chromium
def test_the_live_page_shows_the_recent_motion_of_a_run_with_no_image(tmp_path):
    times = np.arange(600) / 20
    levels = 10 + 10 * np.sin(times[:, None] + np.arange(4))
    levels[-50:, 3] = np.nan
    with closing(LivePage(Address("127.0.0.1", 0), replace(CARDS, grid=None))) as page, Browser() as browser:
        for rows in np.array_split(np.arange(600), 7):
            page.show_frames({"frame_numbers": rows, "times_s": times[rows], "motion_db": levels[rows]}, ())
        motion = state(page)["frame"]["motion"]
        assert -20.01 < motion["times"][0] < -19.9 and motion["levels"][3][-1] is None
        browser.open(page.port)
        browser.wait_for("document.querySelector('#motion .legend').textContent.includes('bs4')")
        assert browser.evaluate(SHOWN) == ["motion"] and browser.evaluate(COLOURED.format("motion")) > 500
        browser.screenshot(tmp_path / "motion.png")
