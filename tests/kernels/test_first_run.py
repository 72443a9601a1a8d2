"""A machine on which nothing has been compiled."""

import json
import os
import subprocess
import time
from contextlib import ExitStack

import pytest

from dsisd.simulation import Setup, simulate
from orchestrator.scenario import write_scenario
from tests.support import DSISD, dsisd


@pytest.mark.long
def test_a_node_that_compiles_is_not_lost_and_that_time_is_not_counted(tmp_path):
    made = simulate(Setup(frames=4))
    cold = os.environ | {"PYTHONPYCACHEPREFIX": str(tmp_path / "bytecode"), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    with ExitStack() as stack:
        command = [*DSISD, "fusion", "--listen", "127.0.0.1:0", "--log-level", "ERROR"]
        fusion = stack.enter_context(subprocess.Popen(command, env=cold, stdout=subprocess.PIPE, text=True))
        stack.callback(fusion.kill)
        addresses = {"fusion": fusion.stdout.readline().split()[-1]}
        scenario, began = write_scenario(tmp_path, made.model, made.recordings, addresses=addresses), time.monotonic()
        done = dsisd("run", scenario, "--out", tmp_path / "out", "--lost-after", 1)
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert "lost" not in done.stderr and summary["frames"] == 4 and list(tmp_path.rglob("*.nbc"))
    assert summary["seconds"] < (time.monotonic() - began) / 3
