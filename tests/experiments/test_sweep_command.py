"""One seed gives the same counts however a sweep is run or interrupted. These use real processes."""

import csv
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress

import psutil
import pytest

from tests.support import DSISD, dsisd

STUDY = """
format = 1
seed = 5
[vary]
method = ["weighted", "dsisd", "bound"]  # dsisd makes it last long enough to be interrupted
rounds = { dsisd = 12, weighted = 2 }
snr_db = [-4, 0, 20]
topology = "line.edges"
stale = 2
loss = 0.2
[stop]
bit_errors = 2500
frames = 1050
"""


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    path = tmp_path_factory.mktemp("study") / "study.toml"
    path.write_text(STUDY)
    path.with_name("line.edges").write_text("bs1 bs3\nbs3 bs2\n")
    return path


@pytest.fixture(scope="module")
def expected(study):
    dsisd("sweep", study, "--out", study.parent / "one", "--workers", 1)
    return counts(study.parent / "one")


def counts(folder):
    with (folder / "results.csv").open() as file:
        return [row | {"seconds_per_frame": None} for row in csv.DictReader(file)]


def wait_until(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@contextmanager
def started(*command):
    arguments = list(map(str, command))
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True, start_new_session=True) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


@pytest.mark.long
def test_points_stop_on_errors_or_on_frames(expected):
    assert {row["stopped_by"] for row in expected} == {"bit_errors", "frames"}
    clean = expected[-1]
    assert (clean["frames"], clean["bit_errors"]) == ("1050", "0") and float(clean["ber_high"]) > 0


@pytest.mark.long
def test_two_workers_interrupted_killed_and_resumed_give_the_same_counts(study, expected, tmp_path):
    def stored():
        path = tmp_path / "sweep.json"
        points = json.loads(path.read_text())["points"] if path.exists() else []
        return sum(entry["totals"]["bits"]["frames"] for entry in points)

    command = "sweep", study, "--out", tmp_path, "--workers", 2
    for ending in (signal.SIGKILL, signal.SIGINT):
        before = stored()
        with started(*DSISD, *command) as process:
            wait_until(lambda before=before: stored() > before)
            workers = psutil.Process(process.pid).children()
            # A terminal sends Ctrl-C to the whole group. The kill is of the parent alone.
            (os.killpg if ending == signal.SIGINT else os.kill)(process.pid, ending)
            # The pipe closes only once every worker has ended too.
            errors = process.communicate(timeout=60)[1]
        assert len(workers) >= 2 and "Traceback" not in errors
        assert stored() < sum(int(row["frames"]) for row in expected)
    assert process.returncode == 130 and "Stopped" in errors
    assert "Resuming" in dsisd(*command).stderr
    assert counts(tmp_path) == expected


@pytest.mark.long
def test_a_dask_cluster_gives_the_same_counts(study, expected, tmp_path):
    pytest.importorskip("distributed")
    dask, card = (sys.executable, "-m", "dask"), tmp_path / "scheduler.json"
    local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", card
    with ExitStack() as stack:
        stack.enter_context(started(*dask, "scheduler", "--port", 0, *local))
        for _ in range(2):
            worker = stack.enter_context(started(*dask, "worker", "--nthreads", 1, "--no-nanny", *local))
            assert any("Registered to" in line for line in worker.stderr)
        dsisd("sweep", study, "--out", tmp_path, "--scheduler", json.loads(card.read_text())["address"])
    assert counts(tmp_path) == expected


def test_a_bad_study_is_refused_before_any_work(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY.replace("snr_db", "snr"))
    done = dsisd("sweep", tmp_path / "study.toml", "--out", tmp_path / "out", expect=2)
    assert "study.toml: vary: " in done.stderr and "'snr'" in done.stderr
    assert not (tmp_path / "out").exists()
