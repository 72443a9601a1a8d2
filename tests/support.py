"""Helpers that many tests share."""

import subprocess
import sys
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"
DSISD = [sys.executable, "-m", "orchestrator"]

needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the ../shared folder of cases and data is absent")


def dsisd(*arguments, expect=0, timeout=120, limit=None, **options):
    """Run the command line, and check its exit code and that it printed no traceback.

    `limit` is a resource and its size. The child sets it, since `preexec_fn` is unsafe beside gRPC's threads.
    """
    command = [*DSISD, *map(str, arguments)]
    if limit is not None:
        setting = f"resource.setrlimit({limit[0]}, {(limit[1], limit[1])})"
        command[:0] = sys.executable, "-c", f"import os, resource, sys; {setting}; os.execv(sys.argv[1], sys.argv[1:])"
    done = subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)
    assert done.returncode == expect, done.stdout + done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


def export_commit(commit, folder):
    """Write the project's files, as they were at that commit, into the folder."""
    archive = subprocess.run(["git", "archive", commit], cwd=Path(__file__).parents[1], capture_output=True, check=True)
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
