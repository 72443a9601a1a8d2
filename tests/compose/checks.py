"""One deployment's life on a real engine, in order. Its name keeps plain `pytest` away: use `make test-compose`."""

import os
import subprocess
import time
from contextlib import contextmanager
from datetime import datetime

import numpy as np
import pytest

from dsisd.simulation import Setup, build_model, moving_target
from tests.compose.deployment import SERVICES, STATIONS, Deployment, run, wait_for
from tests.display.browser import fetch

RESULT_FILES = ("summary.json", "result.npz", "image.png", "constellation.png", "convergence.png")
SNR_DB, KEEP = 15, 200  # as in docker-compose.yml


@pytest.fixture(scope="module")
def deployment():
    return Deployment()


def check_against_truth(result):
    link = moving_target(build_model(Setup()), SNR_DB)
    numbers = result["frame_numbers"].tolist()
    assert numbers and numbers == sorted(set(numbers))
    truths = [link.frames(range(number, number + 1))[1] for number in numbers]
    wrong = np.abs(result["symbols"] - np.concatenate([truth["symbols"] for truth in truths])) > 1e-3
    assert wrong.mean() < 0.005


def test_up_alone_gives_results_within_a_minute(deployment):
    assert not deployment.out.exists()
    deployment.compose("up", "--detach", timeout=800)
    wait_for("the first result", lambda: all((deployment.out / name).stat().st_size for name in RESULT_FILES), 60)
    built = datetime.fromisoformat(deployment.inspect("prepare")["Created"]).timestamp()
    seconds = (deployment.out / "summary.json").stat().st_mtime - built
    print(f"first result {seconds:.0f} s after the build")
    assert seconds < 60
    assert len({deployment.inspect(service)["Image"] for service in (*SERVICES, "prepare")}) == 1
    check_against_truth(deployment.result())


def test_services_are_not_root_and_see_only_their_own_key(deployment):
    search = "grep -rls 'BEGIN PRIVATE KEY' /keys /scenario /out /src /opt/deploy /tmp || true"
    keys = set()
    for service in SERVICES:
        assert deployment.shell(service, "id -u") == "10001"
        assert deployment.shell(service, search) == "/keys/key.pem"
        assert deployment.shell(service, "stat -c %a /keys/key.pem") == "600"
        keys.add(deployment.shell(service, "sha256sum /keys/key.pem"))
        mounts = {mount.get("Name", "out") for mount in deployment.inspect(service)["Mounts"]}
        extra = {"feeder": {"scenario"}, "orchestrator": {"scenario", "out"}}.get(service, set())
        assert {name.removeprefix(f"{deployment.project}_") for name in mounts} == {f"keys-{service}", *extra}
    assert len(keys) == len(SERVICES)


def test_only_the_page_is_published_and_only_on_loopback(deployment):
    host, port = deployment.published
    assert host == "127.0.0.1"
    assert b"<title>" in fetch(port, "/").body
    assert deployment.page_health() == dict.fromkeys((*STATIONS, "fusion"), "up")
    for service in set(SERVICES) - {"orchestrator"}:
        assert not deployment.inspect(service)["HostConfig"]["PortBindings"]


def test_health_checks_pass_and_can_fail(deployment):
    for service in set(SERVICES) - {"feeder"}:
        wait_for(f"{service} to be healthy", lambda service=service: deployment.health(service) == "healthy")
    # bs1 asks bs2, whose certificate is not the one that it expects.
    assert deployment.shell("bs1", "python /opt/deploy/health.py bs2:7000 /keys 2>/dev/null; echo $?") == "1"


@contextmanager
def killed(deployment, station):
    run("docker", "kill", deployment.container(station))
    yield
    run("docker", "start", deployment.container(station))


@contextmanager
def paused(deployment, station):
    run("docker", "pause", deployment.container(station))
    try:
        yield
    finally:
        run("docker", "unpause", deployment.container(station))


@contextmanager
def disconnected(deployment, station):
    """Another container takes its IP address meanwhile, so it comes back with a new one."""
    before, squatter = deployment.ip_address(station), deployment.container("squatter")
    run("docker", "network", "disconnect", deployment.network, deployment.container(station))
    run("docker", "run", "-d", "--name", squatter, "--network", deployment.network, deployment.project, "sleep", 120)
    try:
        yield
        run("docker", "network", "connect", "--alias", station, deployment.network, deployment.container(station))
    finally:
        run("docker", "rm", "--force", squatter)
    assert deployment.ip_address(station) != before


@pytest.mark.parametrize(("fault", "station"), [(killed, "bs1"), (paused, "bs2"), (disconnected, "bs3")])
def test_the_run_goes_on_and_the_station_rejoins(deployment, fault, station):
    with fault(deployment, station):
        wait_for(f"the page to show {station} lost", lambda: deployment.page_health()[station] == "lost")
        deployment.await_frames([name for name in STATIONS if name != station])
    deployment.await_frames(STATIONS)
    wait_for(f"the page to show {station} up", lambda: deployment.page_health()[station] == "up")
    # Docker calls a paused container unhealthy until its next check, and `up` would refuse to go on meanwhile.
    wait_for(f"{station} to be healthy", lambda: deployment.health(station) == "healthy")
    assert [deployment.inspect(service)["RestartCount"] for service in ("feeder", "orchestrator")] == [0, 0]


def test_a_repeated_up_leaves_the_run_alone(deployment):
    started = deployment.inspect("orchestrator")["State"]["StartedAt"]
    deployment.compose("up", "--detach")
    deployment.await_frames(STATIONS)
    assert deployment.inspect("orchestrator")["State"]["StartedAt"] == started
    assert not (deployment.out / "previous").exists()


def test_an_orchestrator_that_ends_is_restarted(deployment):
    deployment.shell("orchestrator", "kill -TERM 1")
    wait_for("a restart", lambda: deployment.inspect("orchestrator")["RestartCount"])
    deployment.await_frames(STATIONS)


def test_old_frames_are_deleted(deployment):
    wait_for("the first frames to go", lambda: deployment.oldest_frame() > 0, 90)


def test_down_is_prompt_and_leaves_a_whole_result(deployment):
    began = time.monotonic()
    deployment.compose("down")
    print(f"down took {(seconds := time.monotonic() - began):.0f} s")
    assert seconds < 45  # past 60, the orchestrator would have been killed
    summary, result = deployment.summary(), deployment.result()
    assert summary["complete"]
    assert summary["stations_lost"] == list(STATIONS)  # from before the restart, so the run was resumed
    assert KEEP <= len(result["frame_numbers"]) == summary["result_frames"] < summary["frames"]
    check_against_truth(result)


def test_a_second_up_starts_a_new_run_and_keeps_the_last(deployment):
    earlier = (deployment.out / "summary.json").read_text()
    deployment.compose("up", "--detach")
    deployment.await_frames(STATIONS)
    deployment.compose("down")
    assert deployment.summary()["run_id"] not in earlier
    assert (deployment.out / "previous" / "summary.json").read_text() == earlier
    check_against_truth(deployment.result())


def test_the_results_belong_to_the_hosts_user(deployment):
    owner = (deployment.clone / "docker-compose.yml").stat()
    assert deployment.out.stat().st_uid == owner.st_uid
    as_owner = {"user": owner.st_uid, "group": owner.st_gid, "extra_groups": []} if os.geteuid() == 0 else {}
    script = f"cat {' '.join(f'out/{name}' for name in RESULT_FILES)} > /dev/null && rm -rf out"
    subprocess.run(["sh", "-c", script], cwd=deployment.clone, check=True, timeout=30, **as_owner)
    assert not deployment.out.exists()
