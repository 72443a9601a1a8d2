"""A waveform needs no edit outside its own file, and the rest of the project hardly knows one by name."""

import csv
import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from dsisd import api
from tests.support import dsisd

ROOT = Path(__file__).parents[2]
NAMES = re.compile(r"wi-?fi|802\.11|pusch|(?<![a-z])nr(?![a-z])", re.IGNORECASE)


@pytest.fixture
def with_toy(tmp_path):
    """Runs the command line with `toy.py` installed as a package would install it."""
    (metadata := tmp_path / "site/toy-1.dist-info").mkdir(parents=True)
    (metadata / "METADATA").write_text("Name: toy\nVersion: 1\n")
    (metadata / "entry_points.txt").write_text("[dsisd.waveforms]\ntoy = toy:Toy\n")
    shutil.copy(Path(__file__).with_name("toy.py"), metadata.parent)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (metadata.parent, ROOT)))}
    return lambda *arguments, **options: dsisd(*arguments, env=environment, cwd=tmp_path, **options)


@pytest.mark.parametrize("flags", [(), ("--topology", "ring", "--bits", 5, "--keep-channels", "--batch", 7)])
def test_a_waveform_from_one_file_runs_over_grpc(tmp_path, with_toy, flags):
    with_toy("simulate", "sent", "--output", "toy", "--snr", 0)
    with_toy("run", "sent", "--out", "out", *flags)
    result, truth = api.load_result(tmp_path / "out"), np.load(tmp_path / "sent/truth.npz")
    assert np.array_equal(result.messages, truth["messages"]) and result.reliable.all()
    assert result.summary["backhaul_bytes"] > 0 and not result.summary["warnings"]
    if flags:
        errors = np.concatenate(list(result.channels.values()), axis=2) - truth["gains"]
        assert np.mean(abs(errors) ** 2) == pytest.approx(1 / 208, rel=0.2)  # the noise over a whole frame's symbols


def test_it_gets_the_shared_checks_and_sweeps_unasked(tmp_path, with_toy):
    with_toy("simulate", "sent", "--output", "toy")
    parts = np.load(tmp_path / "sent/bs2.npy").view(np.float32)
    np.save(tmp_path / "sent/bs2.npy", parts.clip(-0.8, 0.8).view(np.complex64))
    assert "Station bs2 clips" in str(with_toy("run", "sent", "--out", "out", "--in-process"))

    (tmp_path / "study.toml").write_text('format = 1\nscenario = "sent"\nvary.snr_db = [-20, 5]\nstop.frames = 20\n')
    with_toy("sweep", "study.toml", "--out", "swept", "--workers", 1)
    rows = csv.DictReader((tmp_path / "swept/results.csv").read_text().splitlines())
    assert [float(row["bler"]) for row in rows] == [1, 0]

    scenario = tmp_path / "sent/scenario.toml"
    scenario.write_text(scenario.read_text().replace("[toy]", "[toy]\nmessage_byte = 3"))
    assert "did you mean 'message_bytes'" in with_toy("check", "sent", expect=2).stderr
    assert "found 'toy'" in dsisd("check", scenario, expect=2).stderr


def test_few_files_outside_the_waveforms_name_one():
    packages = "dsisd", "basestation", "fusion", "orchestrator", "proto"
    files = [path for each in packages for end in ("py", "proto", "js") for path in (ROOT / each).rglob(f"*.{end}")]
    outside = [path for path in files if "waveforms" not in path.parts and "_pb2" not in path.name]
    naming = [str(path.relative_to(ROOT)) for path in outside if NAMES.search(path.read_text())]
    assert 0 < len(naming) <= 10, naming
