"""The orchestrator itself is killed, frozen, interrupted or out of disk."""

import resource
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest

from dsisd.errors import InputError
from dsisd.settings import Settings
from dsisd.simulation import Setup, simulate
from orchestrator.scenario import load_scenario, write_scenario
from orchestrator.tools.inspection import node_statuses
from tests.cluster import Cluster
from tests.network.proxy import Proxy
from tests.network.support import (
    Background,
    Script,
    assert_solved_as_served,
    contents,
    read_result,
    run,
    small,
    wait_until,
)
from tests.support import dsisd

MADE = small(stations=2, frames=40)
WEIGHTED = Settings("weighted")
FLAGS = ("--method", "weighted", "--batch", 2)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster")) as cluster:
        cluster.start_on_files(MADE)
        yield cluster


@pytest.fixture
def slowed(cluster):
    """A proxy that keeps a run going for some seconds, and a scenario that uses it."""
    with Proxy(cluster.addresses["bs1"], delay=0.05) as proxy:
        yield proxy, cluster.scenario(MADE.model, {"bs1": proxy.address})


@pytest.fixture
def unfinished(tmp_path):
    """A scenario on files, and the folder of a run that was interrupted after 30 frames."""

    def interrupt():
        raise KeyboardInterrupt

    scenario = write_scenario(tmp_path, MADE.model, MADE.recordings)
    with pytest.raises(KeyboardInterrupt):
        run(scenario, tmp_path / "out", WEIGHTED, batch=10, in_process=True, listener=Script({30: interrupt}))
    return scenario, tmp_path / "out"


def await_no_sessions(scenario):
    wait_until(lambda: not any(seen.sessions for seen in node_statuses(load_scenario(scenario), None).values()))


def test_a_killed_run_frees_the_services_and_resumes_without_redoing_a_frame(slowed, tmp_path):
    (proxy, scenario), out = slowed, tmp_path / "out"
    with Background(tmp_path / "first.log", "run", scenario, "--out", out, *FLAGS) as first:
        first.wait_for("batch stored", lambda event: event["first"] >= 2)
    stored, proxy.delay = 2 * len(list((out / "batches").glob("0*.npz"))), 0
    await_no_sessions(scenario)
    with Background(tmp_path / "second.log", "run", scenario, "--out", out, *FLAGS, "--resume") as second:
        second.end(0)
    assert [event["first"] for event in second.events("batch stored")] == list(range(stored, 40, 2))
    assert_solved_as_served(read_result(out), MADE, WEIGHTED)
    assert read_result(out).summary["frames_served"] == {"bs1": 40, "bs2": 40}

    before, listener = contents(out), Script()
    run(scenario, out, WEIGHTED, resume=True, listener=listener)
    assert "complete already" in listener.notes[0] and contents(out) == before


@pytest.mark.long
def test_a_frozen_run_goes_on_and_blames_no_station(slowed, tmp_path):
    (proxy, scenario), out = slowed, tmp_path / "out"
    with Background(tmp_path / "run.log", "run", scenario, "--out", out, *FLAGS) as running:
        running.wait_for("batch stored")
        running.process.send_signal(signal.SIGSTOP)
        await_no_sessions(scenario)
        proxy.delay = 0
        running.process.send_signal(signal.SIGCONT)
        running.end(0)
    assert read_result(out).served.all()
    assert_solved_as_served(read_result(out), MADE, WEIGHTED)


@pytest.mark.parametrize("failing", ["batches", "result"])
def test_a_full_disk_loses_nothing(unfinished, failing):
    scenario, out = unfinished
    before, size = contents(out), next((out / "batches").iterdir()).stat().st_size
    limit = size // 2 if failing == "batches" else size + 2000
    arguments = "run", scenario, "--out", out, "--method", "weighted", "--in-process", "--resume"
    done = dsisd(*arguments, expect=1, limit=(resource.RLIMIT_FSIZE, limit))
    assert "could not write" in done.stderr and failing in done.stderr
    assert before.items() <= contents(out).items() and not list(out.rglob(".partial-*"))
    assert_solved_as_served(run(scenario, out, WEIGHTED, in_process=True, resume=True), MADE, WEIGHTED)


def test_resume_refuses_other_flags_other_data_and_missing_batches(unfinished):
    scenario, out = unfinished
    with pytest.raises(InputError, match="--resume: expected the scenario and flags"):
        run(scenario, out, Settings(), in_process=True, resume=True)
    np.save(scenario.with_name("bs2.npy"), 2 * MADE.recordings["bs2"].samples)
    with pytest.raises(InputError, match="station bs2: expected the data that this run began with"):
        run(scenario, out, WEIGHTED, in_process=True, resume=True)
    min((out / "batches").iterdir()).unlink()
    with pytest.raises(InputError, match=r"expected 30 frames in .*batches, found 20"):
        run(scenario, out, WEIGHTED, in_process=True, resume=True)


@pytest.mark.long
def test_a_finished_run_is_not_taken_for_one_on_other_data(tmp_path):
    for seed, expect in ((0, 0), (1, 2)):
        made = simulate(Setup(frames=1, seed=seed))
        scenario = write_scenario(tmp_path, made.model, made.recordings)
        done = dsisd("run", scenario, "--out", tmp_path / "out", "--in-process", "--resume", expect=expect)
    assert "expected the data that this run began with" in done.stderr


def test_a_run_killed_while_it_deleted_its_batches_keeps_its_whole_result(unfinished, tmp_path):
    scenario, out = unfinished
    last = shutil.copy(max((out / "batches").iterdir()), tmp_path)
    run(scenario, out, WEIGHTED, in_process=True, resume=True)
    (out / "batches").mkdir()
    shutil.copy(last, out / "batches")
    assert_solved_as_served(run(scenario, out, WEIGHTED, in_process=True, resume=True), MADE, WEIGHTED)


def test_ctrl_c_while_the_files_change_places_leaves_one_runs_result(unfinished, monkeypatch):
    scenario, out = unfinished
    run(scenario, out, Settings(rounds=3), in_process=True)
    replace = Path.replace

    def interrupted(path, target):
        replace(path, target)
        if target.name == "result.npz":
            raise KeyboardInterrupt

    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        run(scenario, out, WEIGHTED, in_process=True)
    assert read_result(out).summary["settings"]["method"] == "weighted" and "llr" in read_result(out).arrays


def test_two_runs_cannot_share_a_folder(unfinished):
    scenario, out = unfinished

    def intrude():
        with pytest.raises(InputError, match="another run writing to it"):
            run(scenario, out, in_process=True)

    listener = Script({40: intrude})
    run(scenario, out, WEIGHTED, in_process=True, resume=True, listener=listener)
    assert listener.actions == {}
