"""A run that cannot fit is refused before it allocates, and a long set-up can be followed and stopped."""

import resource
import signal
import subprocess
import sys
import time
import tracemalloc

import pytest

from dsisd import api, memory
from dsisd.errors import LimitError
from dsisd.simulation import Setup, simulate
from orchestrator import cli
from orchestrator.job import memory as estimates
from orchestrator.scenario import write_scenario
from tests.support import DSISD, dsisd

MIB = 2**20


def room(folder, antennas, cells):
    made = simulate(Setup(layout="room", antennas=antennas, subcarriers=64, bandwidth_hz=400e6, cells=cells, frames=1))
    return write_scenario(folder, made.model, made.recordings)


@pytest.mark.parametrize(
    ("line", "folder", "names"),
    [
        ("0::/pod/box", "pod", ("memory.max", "memory.current", "inactive_file")),
        ("4:memory:/docker/1", "memory", ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file")),
    ],
)
def test_a_containers_limit_counts_but_its_file_cache_does_not(tmp_path, monkeypatch, line, folder, names):
    (group := tmp_path / folder).mkdir()
    (group / names[0]).write_text(f"{100 * MIB}\n")
    (group / names[1]).write_text(f"{90 * MIB}\n")
    (group / "memory.stat").write_text(f"{names[2]} {20 * MIB}\n")
    (tmp_path / "own").write_text(f"1:cpu:/\n{line}\n")
    monkeypatch.setattr(memory, "CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "OWN_CGROUPS", tmp_path / "own")
    memory.require_memory("This", 29 * MIB, "")
    with pytest.raises(LimitError, match="needs about 31 MiB of memory, and 30 MiB is free under the container's"):
        memory.require_memory("This", 31 * MIB, "")


@pytest.mark.parametrize(
    ("mebibytes", "batch", "message"),
    [(0.5, 1, "The imaging operator .* fewer antennas"), (20, 900, "smaller batch="), (20, 9, "result of 900 frames")],
)
def test_the_refusal_says_what_to_shrink(monkeypatch, mebibytes, batch, message):
    made = api.simulate(frames=900, symbols=8, x=range(9, 49), y=range(9, 49))
    monkeypatch.setattr(memory, "_free_in_cgroups", lambda: mebibytes * MIB)
    with pytest.raises(LimitError, match=rf"{message}.* \[out_of_memory\]$"):
        made.solve(batch=batch)


def test_the_estimate_is_near_the_peak(monkeypatch):
    made, sizes = api.simulate(frames=300), []
    monkeypatch.setattr(estimates, "require_memory", lambda what, size, *_: sizes.append(size))
    tracemalloc.start()
    try:
        made.solve(rounds=2)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert 0.5 < max(sizes) / peak < 1.5


def test_a_memory_error_is_a_sentence(monkeypatch, capsys):
    monkeypatch.setattr(cli, "app", lambda **_: bytearray(sys.maxsize))
    with pytest.raises(SystemExit, match="2"):
        cli.main()
    assert "[out_of_memory]" in capsys.readouterr().err


@pytest.mark.long
def test_a_large_room_is_refused_under_ulimit(tmp_path):
    done = dsisd(
        "run", room(tmp_path, 256, 201), "--out", tmp_path / "out", expect=2, limit=(resource.RLIMIT_AS, 2**32)
    )
    assert "free under ulimit -v. Use fewer antennas" in done.stderr


@pytest.mark.long
def test_a_signal_ends_a_long_set_up(tmp_path):
    command = [*DSISD, "run", room(tmp_path, 48, 150), "--out", tmp_path / "out", "--in-process"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert any("Setting up the image" in line for line in process.stderr)
            process.send_signal(signal.SIGTERM)
            sent = time.monotonic()
            assert process.wait(60) == 130 and time.monotonic() - sent < 5  # 2 s, and room for a loaded machine
        finally:
            process.kill()
