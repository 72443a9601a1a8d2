"""`dsisd feed` and the example client, against real station processes."""

import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from dsisd.errors import InputError
from dsisd.simulation import Setup, simulate
from orchestrator.cli import app
from orchestrator.scenario import load_scenario, write_scenario
from tests.cluster import Cluster
from tests.support import DSISD, dsisd

EXAMPLE = Path(__file__).parents[2] / "examples" / "radio_client.py"
MADE = simulate(Setup(frames=3, stations=2))


def invoke(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def counts(report, station):
    (line,) = re.findall(f"^{station}: (.*)", report, re.MULTILINE)
    return {outcome: int(count.replace(",", "")) for count, outcome in re.findall(r"(\d[\d,]*) (\w+)", line)}


@pytest.fixture
def cluster(tmp_path):
    with Cluster(tmp_path) as cluster:
        cluster.start({"bs1": [], "bs2": []})
        yield cluster


def test_the_example_client_and_then_a_replay(cluster, tmp_path):
    files = write_scenario(tmp_path / "files", MADE.model, MADE.recordings).parent
    command = [sys.executable, EXAMPLE, cluster.addresses["bs1"], files / "bs1.npy"]
    answers = subprocess.run(command, capture_output=True, text=True, timeout=60, check=True).stdout
    assert answers.splitlines() == [f"{number} OUTCOME_ACCEPTED" for number in range(3)]
    assert len(EXAMPLE.read_text().splitlines()) <= 20
    report = dsisd("feed", cluster.scenario(MADE.model), "--replay", files, "--rate", 100).stdout
    assert report.startswith("Sent 3 frames, numbered 3 to 5, at ")
    assert "bs2: 3 accepted, 0 late, 0 repeated, 0 dropped, 0 undelivered" in report


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.long
def test_a_lost_station_holds_up_no_other_and_is_dialled_again(cluster, number):
    command = [*DSISD, "feed", cluster.scenario(MADE.model), "--rate", "50"]
    station = cluster.processes["bs2"]
    frozen = number is signal.SIGINT
    station.send_signal(signal.SIGSTOP if frozen else signal.SIGKILL)
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as feeder:
        try:
            assert feeder.stderr.readline().startswith("Feeding bs1, bs2")
            assert feeder.stderr.readline().startswith("bs2 is lost: ")
            time.sleep(0.5)
            station.send_signal(signal.SIGCONT) if frozen else cluster.restart("bs2")
            assert feeder.stderr.readline() == "bs2 is back\n"
            time.sleep(0.5)
            feeder.send_signal(number)
            report, errors = feeder.communicate(timeout=30)
        finally:
            feeder.kill()
    assert (feeder.returncode, errors) == (3, "")
    healthy, lost = counts(report, "bs1"), counts(report, "bs2")
    assert healthy["undelivered"] == 0 and lost["accepted"] > 0 and lost["undelivered"] > 0
    assert healthy["accepted"] == sum(lost.values())


def test_simulate_writes_a_scenario_with_addresses(tmp_path):
    said = invoke("simulate", tmp_path, "--frames", 1, "--echo", -10, "--live")
    live, files = load_scenario(tmp_path / "live"), load_scenario(tmp_path)
    assert live.addresses == {"bs1": "127.0.0.1:7001", "bs2": "127.0.0.1:7002", "bs3": "127.0.0.1:7003"}
    np.testing.assert_array_equal(live.model.pilots, files.model.pilots)
    background = files.captures["bs2"].background.path
    assert f"dsisd station --name bs2 --listen 127.0.0.1:7002 --background {background}\n" in said
    with pytest.raises(InputError, match="expected every station's address, found a file for bs1"):
        invoke("feed", tmp_path)


@pytest.mark.parametrize(
    "flags", ["--rate 0", "--rate nan", "--frames 0", "--first -1", "--loop", "--seed 1 --replay files"]
)
def test_bad_flags_are_named(flags):
    with pytest.raises(InputError, match=f"^{flags.split()[0]}"):
        invoke("feed", "scenario", *flags.split())
