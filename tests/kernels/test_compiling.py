"""The machinery: lanes against their NumPy definitions, and the cache of compiled kernels."""

import os
import shutil
import signal
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from dsisd import linear
from dsisd.linear import row_kernels
from dsisd.methods import table
from dsisd.simd import cache
from dsisd.simd.interrupts import deferring_interrupts
from dsisd.simd.kernels import KERNELS
from orchestrator.cli import app

ROOT = Path(__file__).parents[2]
TOY = """
from dsisd.simd import kernel

@kernel("f8:1 f8")
def scale(values, factor):
    for at in range(len(values)):
        values[at] *= {} * factor
"""
USE = """
import numpy, toy
from dsisd.simd import load_modules
load_modules("toy", note=lambda said: print(said.split()[0].lower()))
toy.scale(values := numpy.ones(1), 5.0)
print(values[0])
"""


def python(script, folder, **settings):
    environment = os.environ | {"XDG_CACHE_HOME": str(folder / "cache")} | settings
    done = subprocess.run([sys.executable, "-c", script], cwd=folder, env=environment, capture_output=True, text=True)
    return done.stderr if done.returncode else done.stdout.split()


def test_kernels_are_cached_and_renewed_when_they_are_stale_or_damaged(tmp_path):
    (tmp_path / "toy.py").write_text("from dsisd.simd.lanes import groups\n" + TOY.format("groups(16)"))
    assert python(USE, tmp_path, NUMBA_DISABLE_JIT="1") == ["compiling", "10.0"]
    assert python(USE, tmp_path) == ["10.0"]
    (stored,) = tmp_path.glob("__pycache__/*/*.nbc")
    stored.write_bytes(stored.read_bytes()[:-99])
    assert [python(USE, tmp_path) for _ in range(2)] == [["10.0"], ["compiling", "10.0"]]
    (tmp_path / "toy.py").write_text(TOY.format(3))
    assert python(USE, tmp_path) == ["compiling", "15.0"]


@pytest.mark.long
def test_an_edit_to_a_helper_in_another_file_renews_the_cache(tmp_path):
    package = shutil.copytree(ROOT / "dsisd", tmp_path / "dsisd", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "toy.py").write_text("from dsisd.simd.extra import two\n" + TOY.format("two()"))
    for value, expected in ((2, "10.0"), (30, "150.0")):
        helper = f"from dsisd.simd import helper\n@helper\ndef two(): return {value}"
        (package / "simd/extra.py").write_text(helper)
        assert python(USE, tmp_path) == ["compiling", expected]


@pytest.mark.long
def test_a_folder_that_cannot_be_written_only_costs_time(tmp_path):
    (tmp_path / "toy.py").write_text(TOY.format(2))
    for name in ("__pycache__", "cache"):
        (tmp_path / name).touch()
    assert python(USE, tmp_path) == ["compiling", "they", "10.0"]
    (tmp_path / "cache").unlink()
    assert [python(USE, tmp_path) for _ in range(2)] == [["compiling", "10.0"], ["10.0"]]
    (tmp_path / "toy.py").write_text(TOY.format("undefined"))
    assert "'undefined' is not defined" in python(USE, tmp_path)


@pytest.mark.long
def test_a_program_can_compile_numba_code_of_its_own_after_kernels_came_from_the_cache(tmp_path):
    (tmp_path / "toy.py").write_text(TOY.format(2))
    own = "import numba; print(numba.njit(lambda: numpy.ones(3).sum())())"
    assert [python(USE + own, tmp_path)[-2:] for _ in range(2)] == [["10.0", "3.0"]] * 2


@pytest.mark.long
def test_only_our_kernels_take_read_only_arrays():
    import numba

    own, values = numba.njit("void(f4[:, ::1])")(lambda values: None), np.frombuffer(bytes(128), "f4").reshape(4, 8)
    row_kernels.normalise(values, np.empty_like(values), rms := np.ones(4, np.float32))
    assert not rms.any()
    with pytest.raises(TypeError, match="readonly"):
        own(values)


def test_an_interrupt_waits_for_the_end_of_a_compilation():
    steps = []
    with pytest.raises(KeyboardInterrupt), deferring_interrupts():
        signal.raise_signal(signal.SIGINT)
        steps.append("finished")
    assert steps == ["finished"]


@pytest.mark.long
@pytest.mark.parametrize("index", ["values[3]", "total(load(values, -1))"])
def test_bounds_checks_can_be_turned_on(tmp_path, index):
    (tmp_path / "toy.py").write_text("from dsisd.simd.lanes import load, total\n" + TOY.format(index))
    assert "IndexError" in python(USE, tmp_path, NUMBA_BOUNDSCHECK="1")


def test_commands_start_without_numba():
    assert python("import sys, orchestrator.cli, dsisd.methods.table; print('numba' in sys.modules)", ROOT) == ["False"]


def test_every_module_of_kernels_is_listed_and_imports_only_what_its_stamp_covers():
    listed = set(table.kernel_modules())
    files = [path for path in (ROOT / "dsisd").rglob("*.py") if "\n@kernel(" in path.read_text()]
    assert {".".join(path.relative_to(ROOT).with_suffix("").parts) for path in files} == listed
    for path in files:
        own = [line for line in path.read_text().splitlines() if line.startswith(("from dsisd", "import dsisd"))]
        assert all(line.startswith("from dsisd.simd") for line in own), path


def test_an_array_of_another_type_or_layout_is_refused():
    parts, rms = np.ones((4, 8), np.float32), np.empty(4, np.float32)
    for wrong in (parts.astype(float), parts[:, ::2], parts[0], parts.astype(">f4")):
        with pytest.raises(TypeError, match="No matching definition"):
            row_kernels.normalise(wrong, parts, rms)
    for left, right in (((2, 3, 4), (2, 5, 9)), ((2, 3, 4), (3, 4, 9))):
        with pytest.raises(ValueError):
            linear.product(np.ones(left), np.ones(right))


@pytest.mark.parametrize("length", [5, 8, 11])
def test_lanes_are_what_numpy_makes_of_their_definitions(length):
    name = "tests.kernels.every_operation"
    import_module(name)
    (kernel,) = KERNELS[name]
    values = (np.random.default_rng(length).normal(size=(length, length, 2)) @ [1, 1j]).astype("c8")
    found, wanted = np.full((2, 16, length + 8, length + 8), 7, "c16")
    guards = []
    for run, results in ((kernel, found), (kernel.function, wanted)):
        guards.append(cut := np.full(2 * length * length + 8, 7, "c8"))
        run(values, np.arange(length)[::-1].copy(), results, cut[: length * length].reshape(length, length))
    np.testing.assert_allclose(found, wanted, rtol=1e-5, atol=1e-5)
    np.testing.assert_allclose(*guards, rtol=1e-6)


def test_the_compile_command_fails_if_nothing_can_be_stored(monkeypatch):
    assert CliRunner().invoke(app, ["compile"]).exit_code == 0
    monkeypatch.setattr(cache.Cache, "is_complete", lambda _: False)
    monkeypatch.setattr("dsisd.simd.kernels.load_modules", lambda *_, note: None)
    done = CliRunner().invoke(app, ["compile"])
    assert "could not be stored" in str(done.exception) and "are compiled" not in done.stdout
