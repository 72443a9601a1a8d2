"""`dsisd run` starts the nodes that have no address, and always stops them."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import replace

import numpy as np
import psutil
import pytest

from dsisd.settings import Settings
from dsisd.simulation import Setup, simulate
from orchestrator.running.solve import solve_in_process
from orchestrator.scenario import write_scenario
from tests.network.support import Background, assert_close, read_result, run, small, wait_until
from tests.support import dsisd


def is_running(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def to_the_group(process, number):
    os.killpg(process.pid, number)  # as a terminal does


def to_another_thread(process, number):
    time.sleep(0.3)  # by when the main thread waits for the batch
    os.kill(sorted(thread.id for thread in process.threads() if thread.id != process.pid)[0], number)


@pytest.mark.parametrize(
    ("number", "send"),
    [(signal.SIGINT, to_the_group), (signal.SIGTERM, to_another_thread), (signal.SIGKILL, to_the_group)],
    ids=["SIGINT", "SIGTERM", "SIGKILL"],
)
def test_no_node_outlives_the_run(tmp_path, number, send):
    made = small(stations=1)
    arguments = write_scenario(tmp_path, made.model, made.recordings), "--out", tmp_path / "out", "--rounds", 100_000
    with Background(tmp_path / "run.log", "run", *arguments, start_new_session=True) as running:
        running.wait_for("session opened")
        nodes = psutil.Process(running.process.pid).children()
        send(psutil.Process(running.process.pid), number)
        text = running.end(-number if number == signal.SIGKILL else 130)
    assert len(nodes) == 2 and ("--resume" in text or number == signal.SIGKILL)
    wait_until(lambda: not any(map(is_running, nodes)), "the nodes to end")


def test_an_interrupt_that_is_swallowed_still_ends_the_process():
    code = """if True:
        import contextlib, signal, time
        from orchestrator.cli.signals import interruptible
        with interruptible(False, "last words"):
            with contextlib.suppress(KeyboardInterrupt):
                signal.raise_signal(signal.SIGINT)
            time.sleep(30)
    """
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stderr) == (130, "last words\n")


def test_local_stations_share_samples_for_central_whatever_their_names(tmp_path):
    made, names = small(stations=2), (" North Mast", "--基站")
    stations = tuple(replace(station, name=name) for station, name in zip(made.model.stations, names, strict=True))
    model, recordings = replace(made.model, stations=stations), dict(zip(names, made.recordings.values(), strict=True))
    result = run(write_scenario(tmp_path, model, recordings), tmp_path / "out", Settings("central"))
    assert_close(result, solve_in_process(model, recordings, Settings("central")))
    assert result.summary["backhaul_bytes"] > result.summary["raw_bytes"]


def test_a_run_writes_its_files_and_warns_of_a_silent_frame(tmp_path):
    made = simulate(Setup(frames=3, snr_db=np.inf))
    for recording in made.recordings.values():
        recording.samples[1] = 0
    scenario = write_scenario(tmp_path, made.model, made.recordings, truth=made.stored_truth)
    assert "warning: All samples are zero in frame 1" in dsisd("run", scenario, "--out", tmp_path / "out").stderr
    files = sorted(path.name for path in (tmp_path / "out").glob("[!.]*"))
    assert files == ["constellation.png", "convergence.png", "image.png", "result.npz", "summary.json"]
    result = read_result(tmp_path / "out")
    assert result.summary["symbol_error_rate"] == 0 and np.isfinite(result.image).all()
    assert dsisd("status", scenario).stdout.count("local") == 4
