"""The cases with known answers, over gRPC, with stations started by hand."""

import json
import subprocess
import sys

import pytest

from dsisd.settings import Settings
from orchestrator.scenario import load_scenario
from tests.cluster import Cluster
from tests.network.support import run
from tests.support import SHARED, dsisd, needs_shared

pytestmark = needs_shared


def score(case, out):
    return json.loads(subprocess.check_output([sys.executable, SHARED / "score.py", SHARED / "cases" / case, out]))


def start(cluster, case):
    loaded = load_scenario(SHARED / "cases" / case)
    nodes = {
        name: [f"--{role}={file.path}" for role, file in capture.files().items()]
        for name, capture in loaded.captures.items()
    }
    cluster.start(nodes | {"fusion": []})
    return cluster.scenario(loaded.model)


@pytest.mark.parametrize(
    "case",
    [
        "two-cylinders-wideband",
        *(pytest.param(case, marks=pytest.mark.long) for case in ("two-cylinders", "direct-path", "room")),
    ],
)
def test_both_methods_decode_and_find_the_targets(tmp_path, case):
    with Cluster(tmp_path) as cluster:
        scenario = start(cluster, case)
        for method in ("dsisd", "weighted"):
            run(scenario, tmp_path / method, Settings(method))
            figures = score(case, tmp_path / method)
            assert figures["peak_error_mm"] <= (100 if case == "room" else 10), method
            assert case == "room" or figures["symbol_error_rate"] <= 0.005, method


@pytest.mark.long
def test_a_real_capture_decodes_with_no_flag(tmp_path):
    done = dsisd("run", SHARED / "cases/over-the-air/scenario.toml", "--out", tmp_path)
    assert "only decodes, with --method weighted" in done.stdout
    assert score("over-the-air", tmp_path)["symbol_error_rate"] <= 0.025
