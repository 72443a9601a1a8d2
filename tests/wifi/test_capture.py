"""A live capture cannot be made again: it is whole on disk as it goes, and outlives signals and later runs."""

import errno
import os
import signal
import subprocess
import time
from contextlib import contextmanager

import numpy as np
import pytest

from dsisd import api
from orchestrator.results import folder, growing
from orchestrator.scenario import write_scenario
from tests.cluster import Cluster
from tests.network.support import PATIENCE, Background, contents, run, wait_until
from tests.support import DSISD
from tests.wifi.air import frames_in, hear, model_of, recordings_of, samples_of, traffic
from tests.wifi.test_live import running

SENT = traffic(0, 50, length=400)
BODIES = [each.body for each in SENT]
AIR = np.rint(samples_of(hear(SENT)).view(np.float32) * 2**15).astype("<i2").tobytes()


class Site:
    """One station, which reads a named pipe."""

    def __init__(self, cluster):
        os.mkfifo(pipe := cluster.folder / "radio")
        cluster.start({"bs1": ["--stream", f"{pipe}?format=sc16"], "fusion": []})
        self.cluster, self.pipe, self.out = cluster, pipe, cluster.folder / "out"
        self.scenario = cluster.scenario(model_of(1))

    def packets(self, folder=""):
        path = self.out / folder / "packets.pcap"
        return frames_in(path.read_bytes()) if path.exists() else []

    def command(self, *flags):
        return Background(self.cluster.folder / "run.log", "run", self.scenario, "--live", "--out", self.out, *flags)

    @contextmanager
    def radio(self):
        """Gives a function that sends the packets so many times. The stream does not end while this is open."""
        with self.pipe.open("wb", buffering=0) as pipe:
            yield lambda laps=1: [pipe.write(AIR) for _ in range(laps)]


@pytest.fixture
def site(tmp_path):
    with Cluster(tmp_path) as cluster:
        yield Site(cluster)


def capture(site, laps, **flags):
    """A live run in a station of its own, which ends with its stream."""
    path, pipe = site.out.with_name("local.toml"), site.out.with_name("local-radio")
    if not pipe.exists():
        os.mkfifo(pipe)
    path.write_text(f'format = 1\n[wifi]\n[[stations]]\nname = "bs1"\nstream = "{pipe}?format=sc16"\n')
    with running(path, site.out, **flags) as (listener, future):
        pipe.write_bytes(AIR * laps)
        return future.result(PATIENCE), listener.notes


def test_each_earlier_live_result_gets_a_folder_of_its_own(site):
    capture(site, 1)
    first = contents(site.out)
    _, notes = capture(site, 2)
    assert f"Moved the earlier live result to {site.out / 'earlier-1'}" in " ".join(notes)
    files = write_scenario(site.out.with_name("files"), model_of(1), recordings_of([hear(SENT[:3])]))
    result = run(files, site.out, in_process=True)
    assert contents(site.out / "earlier-1") == first and site.packets("earlier-2") == 2 * BODIES
    assert len(api.load_result(site.out / "earlier-2").packets) == 100 and site.packets() == BODIES[:3]
    with pytest.warns(UserWarning, match="earlier live result"):
        result.save(site.out / "earlier-2")
    assert site.packets("earlier-2/earlier-1") == 2 * BODIES


def test_replace_asks_for_the_earlier_result_to_go(site):
    capture(site, 2)
    capture(site, 1, replace=True)
    assert site.packets() == BODIES and not list(site.out.glob("earlier*")) + list(site.out.glob("*.old-*"))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGHUP])
def test_the_first_signal_finishes_what_the_stations_hold(site, number):
    with site.command("--batch", 8) as live, site.radio() as send:
        send()
        live.wait_for("batch stored")
        site.cluster.processes["fusion"].send_signal(signal.SIGSTOP)  # so that a backlog is certain
        send(12)
        live.process.send_signal(number)
        site.cluster.processes["fusion"].send_signal(signal.SIGCONT)
        live.end(0)
    summary = api.load_result(site.out).summary
    assert site.packets() == 13 * BODIES and summary["complete"] and summary["warnings"] == []


def test_a_run_that_is_told_to_stop_does_not_follow_a_radio_that_goes_on(site):
    with site.command() as live, site.radio() as send:
        send()
        live.wait_for("batch stored")
        live.process.send_signal(signal.SIGTERM)
        deadline = time.monotonic() + PATIENCE
        while live.process.poll() is None and time.monotonic() < deadline:
            send()
            time.sleep(0.05)
        assert live.process.poll() == 0
    assert site.packets()[:50] == BODIES


def test_a_second_signal_stops_at_once_and_says_how_much_is_left(site):
    with site.command("--batch", 1) as live, site.radio() as send:
        send()
        live.wait_for("batch stored")
        send(60)
        live.process.send_signal(signal.SIGINT)
        live.wait_for("note", lambda note: "second signal" in note["text"])
        stored = len(site.packets())
        wait_until(lambda: len(site.packets()) > stored + 2)
        live.process.send_signal(signal.SIGINT)
        assert "s of samples unsolved at the stations" in live.end(130)
    result, lap = api.load_result(site.out), len(AIR) / 4 / 20e6
    assert [each.data for each in result.packets] == site.packets() and result.summary["warning_codes"] == [
        "stopped_early"
    ]
    assert result.summary["left"]["seconds"] == pytest.approx(lap * (61 - len(result.packets) / 50), abs=1.1 * lap)


def test_the_pcap_is_whole_after_a_kill_and_a_resumed_run_adds_to_it(site):
    with site.radio() as send:
        with site.command() as live:
            for laps in (1, 2):
                send()
                wait_until(lambda laps=laps: live.wait_for("batch stored") and len(site.packets()) == 50 * laps)
        whole = (site.out / "packets.pcap").read_bytes()
        assert frames_in(whole) == 2 * BODIES
        (site.out / "packets.pcap").write_bytes(whole[:-100])  # as a power cut might leave it
        with running(site.scenario, site.out, resume=True) as (listener, future):
            send()
            wait_until(lambda: listener.frames == 150 or (future.done() and future.result()))
    assert [each.data for each in future.result().packets] == site.packets() == 3 * BODIES
    assert len((site.out / "packets.csv").read_text().splitlines()) == 151 and not list(site.out.glob("*.old-*"))


@pytest.mark.parametrize(
    ("keep", "sender", "most_files"), [(None, "", 40), (40, "", 60), (40, "02:00:00:00:00:09", 30)]
)
def test_files_grow_only_with_what_is_kept(site, monkeypatch, keep, sender, most_files):
    monkeypatch.setattr(folder, "REFRESH_BYTES", 0)
    scenario = site.cluster.scenario(model_of(1))
    scenario.write_text(
        scenario.read_text().replace("[wifi]", f'[wifi]\nonly_senders = ["{sender}"]' if sender else "[wifi]")
    )
    with running(scenario, site.out, batch=1, keep=keep) as (_, future), site.radio() as send:
        send(6)
        wait_until(lambda: (site.out / "packets.pcap").exists() or (future.done() and future.result()))
        if keep is None:
            wait_until(lambda: len(site.packets()) == 300)
    result = future.result()
    assert result.summary["stream"]["bursts"] >= 300 and len(contents(site.out)) < most_files
    kept = [each.data for each in result.packets]
    assert kept == site.packets() == (6 * BODIES)[300 - len(kept) :]
    assert len(kept) == 0 if sender else len(kept) == 300 if keep is None else keep <= len(kept) <= 1.125 * keep


def test_a_full_disk_while_the_oldest_rows_go_leaves_the_tables_in_step(site, monkeypatch):
    copy, failures = growing.shutil.copyfileobj, [OSError(errno.ENOSPC, "No space left on device")]

    def copy_or_fail(old, new, *size):
        if failures and str(getattr(new, "name", "")).endswith("packets.csv"):
            raise failures.pop()
        copy(old, new, *size)

    monkeypatch.setattr(growing.shutil, "copyfileobj", copy_or_fail)
    with running(site.scenario, site.out, batch=1, keep=40) as (_, future), site.radio() as send:
        send(4)
        wait_until(lambda: future.done() or not failures)  # A run that is stopped while it starts decodes nothing.
    kept = [each.data for each in future.result().packets]
    assert not failures and kept == site.packets() and len(kept) >= 40
    assert len((site.out / "packets.csv").read_text().splitlines()) == 1 + len(kept)


def test_a_batch_that_a_signal_parts_from_its_rows_still_reaches_the_pcap(site, monkeypatch):
    append = growing.GrowingTables.append

    def append_or_stop(tables, rows):
        if any(rows.values()) and len(site.packets()) > 2:
            raise KeyboardInterrupt
        return append(tables, rows)

    monkeypatch.setattr(growing.GrowingTables, "append", append_or_stop)
    with running(site.scenario, site.out, batch=1) as (_, future), site.radio() as send:
        send()
        result = future.result(PATIENCE)
    assert [each.data for each in result.packets] == site.packets() == BODIES[:4]


def test_a_pcap_that_is_moved_away_in_mid_run_is_made_again(site):
    with running(site.scenario, site.out) as (_, future), site.radio() as send:
        send()
        wait_until(lambda: len(site.packets()) == 50)
        (site.out / "packets.pcap").rename(site.out / "mine.pcap")
        send()
    future.result()
    assert site.packets() == 2 * BODIES and frames_in((site.out / "mine.pcap").read_bytes()) == BODIES


def test_a_run_on_files_waits_for_a_slow_reader(tmp_path):
    sent = traffic(1, 60, length=4000)
    path = write_scenario(tmp_path, model_of(1), recordings_of([hear(sent)]))
    command = [*DSISD, "run", path, "--out", tmp_path / "out", "--in-process", "--pcap", "-"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        wait_until((tmp_path / "out/summary.json").exists)
        time.sleep(3)  # longer than a live run would wait
        assert process.stdout.read() == (tmp_path / "out/packets.pcap").read_bytes() and process.wait(PATIENCE) == 0


def test_a_live_run_gives_a_stalled_reader_whole_records_and_counts_the_rest(site):
    with site.radio() as send:
        with site.command("--pcap", pipe := site.out.with_name("wireshark")) as live:
            wait_until(pipe.exists)
            with pipe.open("rb") as reader:
                send(8)
                live.wait_for("batch stored")
                live.process.terminate()
                live.end(0)
                read = reader.read()
        missed = int(live.wait_for("note", lambda note: "--pcap" in note["text"])["text"].split()[1])
    whole = (site.out / "packets.pcap").read_bytes()
    assert whole.startswith(read) and read.endswith(frames_in(read)[-1])
    assert missed > 0 and len(frames_in(read)) + missed == len(frames_in(whole))
