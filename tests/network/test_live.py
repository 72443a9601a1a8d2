"""`dsisd run --live`, on stations that are fed frame by frame."""

import re
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest

from dsisd.errors import InputError
from dsisd.settings import Settings
from dsisd.simulation import Setup, simulate
from orchestrator.results import folder
from tests.cluster import Cluster
from tests.display.browser import Browser, fetch, needs_chromium
from tests.network.support import (
    Background,
    Script,
    assert_solved_as_served,
    feed,
    feeding,
    read_result,
    run,
    small,
    wait_until,
)

NAMES = ("<script>", "bs2", "bs3")
WEIGHTED = Settings("weighted")
BUFFER = 8


def renamed(made):
    stations = tuple(replace(station, name=name) for station, name in zip(made.model.stations, NAMES, strict=True))
    recordings = dict(zip(NAMES, made.recordings.values(), strict=True))
    return replace(made, model=replace(made.model, stations=stations), recordings=recordings)


MADE = renamed(small(frames=24, cells=16))


@pytest.fixture
def cluster(tmp_path):
    with Cluster(tmp_path) as cluster:
        flags = ["--metrics", "127.0.0.1:0"]
        cluster.start({name: [*flags, "--buffer", BUFFER] for name in NAMES} | {"fusion": flags})
        yield cluster


@contextmanager
def running(cluster, out, settings=WEIGHTED, model=MADE.model, **flags):
    """Gives a function that waits until the run has stored so many frames."""
    with ThreadPoolExecutor() as pool:
        listener = Script()
        future = pool.submit(run, cluster.scenario(model), out, settings, listener=listener, live=True, **flags)
        try:
            yield lambda frames: wait_until(lambda: future.result() if future.done() else listener.frames >= frames)
        finally:
            listener.stop = True
        future.result()


def metric(port, name):
    return float(re.search(rf"^{re.escape(name)} (.*)$", fetch(port, "/metrics").body.decode(), re.MULTILINE)[1])


def node_metric(cluster, node, name):
    return metric([event for event in cluster.events(node) if event["event"] == "listening"][-1]["metrics_port"], name)


def await_release(cluster):
    wait_until(lambda: not any(node_metric(cluster, name, "dsisd_buffered_frames") for name in NAMES))


def test_frames_are_matched_by_number_and_every_loss_is_counted(cluster, tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "REFRESH_SECONDS", 0)
    out = tmp_path / "out"
    feed(cluster, MADE, [2, 0, 1])
    feed(cluster, MADE, [3], NAMES[:2])
    feed(cluster, MADE, [4], NAMES[:1])
    feed(cluster, MADE, [5])
    with running(cluster, out, max_wait=0.1, min_stations=2) as stored:
        stored(5)
        await_release(cluster)
        wait_until((out / "summary.json").exists)
        assert read_result(out).summary["complete"] is False
        assert feed(cluster, MADE, [3, 5], ["bs3"]) == ["late", "repeated"]

        cluster.processes["fusion"].kill()
        assert feed(cluster, MADE, range(6, 7 + BUFFER)) == (["accepted"] * BUFFER + ["dropped"]) * 3
        cluster.restart("fusion")
        stored(5 + BUFFER)
        await_release(cluster)
    result = read_result(out)
    assert_solved_as_served(result, MADE, WEIGHTED, frames=[0, 1, 2, 3, *range(5, 6 + BUFFER)])
    assert result.served.sum(axis=1).tolist() == [3, 3, 3, 2] + [3] * (BUFFER + 1)
    live = result.summary["live"]
    assert live["stations"]["bs3"] == {"late": 1, "repeated": 1, "dropped": 1}
    assert (live["incomplete"], live["dropped"], result.summary["stations_lost"]) == (1, 3, [])
    assert live["shed"] == 1 and "frames_shed" in result.summary["warning_codes"]
    assert "Some live frames were not used" in " ".join(result.summary["warnings"])
    assert node_metric(cluster, "bs3", 'dsisd_live_frames_total{outcome="dropped"}') == 1
    assert node_metric(cluster, "fusion", "dsisd_frames_total") == BUFFER

    # Resumed, it repeats nothing, and --keep bounds what is on disk.
    feed(cluster, MADE, range(12, 20))
    with running(cluster, out, resume=True, keep=4, batch=2, max_wait=0.1) as stored:
        stored(5 + BUFFER + 6)
    assert_solved_as_served(read_result(out), MADE, WEIGHTED, frames=range(16, 20))
    assert read_result(out).summary["frames"] == 19 and len(list((out / "batches").iterdir())) == 2

    with pytest.raises(InputError, match=r"station .*: expected a file, found that it takes live frames; add --live"):
        run(cluster.scenario(MADE.model), out, WEIGHTED)
    with pytest.raises(InputError, match=f"--average: expected at most {BUFFER}"):
        run(cluster.scenario(MADE.model), out, Settings(average=BUFFER + 1), live=True)


@needs_chromium
@pytest.mark.long
def test_the_page_metrics_and_logs_follow_a_run_that_loses_a_station(cluster, tmp_path):
    def port(words):
        return int(re.search(r":(\d+)/", live.wait_for("note", lambda note: words in note["text"])["text"])[1])

    feed(cluster, MADE, range(4))
    flags = "--out", tmp_path / "out", "--live", "--serve", "127.0.0.1:0", "--metrics", "127.0.0.1:0"
    with Background(tmp_path / "run.log", "run", cluster.scenario(MADE.model), *flags) as live, Browser() as browser:
        live.wait_for("batch stored")
        cluster.processes["bs3"].kill()
        feed(cluster, MADE, range(4, 8), NAMES[:2])
        browser.open(port("live page"))
        browser.wait_for("document.body.innerText.includes('Frame 7')")
        browser.wait_for("document.body.innerText.includes('Station bs3 was lost')")
        browser.screenshot(tmp_path / "page.png")
        assert "<script>" in browser.text() and browser.evaluate("document.scripts.length") == 1
        assert not browser.problems
        assert all(url.startswith((f"http://127.0.0.1:{port('live page')}/", "data:")) for url in browser.requests)

        assert metric(port("Metrics"), "dsisd_frames_total") == 8
        assert metric(port("Metrics"), 'dsisd_node_up{peer="bs3"}') == 0
        live.process.send_signal(signal.SIGTERM)
        live.end(3)
    assert live.wait_for("node lost")["peer"] == "bs3"
    assert_solved_as_served(read_result(tmp_path / "out"), MADE, Settings(), frames=range(8))
    for name in (*NAMES[:2], "fusion"):
        assert node_metric(cluster, name, "dsisd_frames_total") >= 8
        assert {(event["node"], event["level"]) for event in cluster.events(name)} == {(name, "INFO")}
        cluster.processes[name].send_signal(signal.SIGINT)
        assert cluster.processes[name].wait(60) == 0 and cluster.events(name)[-1]["event"] == "stopped"


def test_a_station_that_counts_from_another_number_spoils_and_doubles_nothing(tmp_path):
    made, out = renamed(small(frames=7, scatterers=12, symbols=100)), tmp_path / "out"
    with Cluster(tmp_path) as cluster:
        cluster.start({name: [] for name in (*NAMES, "fusion")})
        feed(cluster, made, range(6), NAMES[:2])
        with feeding(cluster.addresses[NAMES[2]]) as push:
            for frame, number in enumerate([1, 2, 3, 1003, 1004, 1005]):
                push(number, made.recordings[NAMES[2]].samples[frame])
        with running(cluster, out, model=made.model, max_wait=0.1) as stored:
            stored(6)
            time.sleep(0.5)  # in which the frames from 1003 on must not be solved
    result = read_result(out)
    np.testing.assert_array_equal(result.symbols, made.truth["symbols"][:6])
    assert not result.served[:, 2].any() and result.summary["live"]["unsolved"] == 3
    assert {"dropped_packet", "frame_numbers"} <= set(result.summary["warning_codes"])


def test_a_stop_solves_the_frames_that_wait_and_merged_batches_give_the_same_result(tmp_path):
    made, out = small(frames=90, stations=2), tmp_path / "out"
    with Cluster(tmp_path) as cluster:
        cluster.start({name: [] for name in (*made.model.names, "fusion")})
        feed(cluster, made, range(90))
        with running(cluster, out, model=made.model, batch=1) as stored:
            stored(1)
    assert_solved_as_served(result := read_result(out), made, WEIGHTED)
    assert result.summary["warnings"] == [] and len(list((out / "batches").iterdir())) < 60


def test_tracks_csv_is_whole_while_the_run_goes_on(tmp_path):
    made, out = simulate(Setup.of(scene="walkers", frames=80)), tmp_path / "out"
    with Cluster(tmp_path) as cluster:
        cluster.start({name: [] for name in (*made.model.names, "fusion")})
        with running(cluster, out, model=made.model) as stored:
            for frames in (range(10), range(10, 80)):
                feed(cluster, made, frames)
                stored(frames.stop)
            table = np.loadtxt(out / "tracks.csv", delimiter=",", skiprows=1)
    assert len(table) > 20
    np.testing.assert_allclose(table[:, :-1], read_result(out).tracks, rtol=1e-5)
