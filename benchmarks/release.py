"""This checkout beside the first release, each in a process of its own, on the same scenario folders."""

import json
import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from tests.support import export_commit

FIRST = "b5d58e5"
ROOT = Path(__file__).parents[1]
WORKER = """
import json, numpy, sys
from dsisd import api
for line in sys.stdin:
    folder, method = json.loads(line)
    result, sent = api.solve_scenario(folder, method=method), numpy.load(f"{folder}/truth.npz")["symbols"]
    print(json.dumps([result.summary["seconds"], (abs(result.symbols - sent) > 1e-3).mean()]), flush=True)
"""


class Releases(ExitStack):
    def __enter__(self):
        old = self.enter_context(tempfile.TemporaryDirectory())
        export_commit(FIRST, old)
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self._folders = {"first": old, "now": ROOT}
        self._workers = {
            name: self.enter_context(subprocess.Popen([sys.executable, "-c", WORKER], cwd=folder, **pipes))
            for name, folder in self._folders.items()
        }
        return self

    def solve(self, release, folder, method):
        """The seconds, and the symbol error rate."""
        worker = self._workers[release]
        print(json.dumps([str(folder), method]), file=worker.stdin, flush=True)
        return json.loads(worker.stdout.readline())

    def command(self, release, *arguments):
        """`dsisd`, whose local nodes find the same release."""
        folder, environment = self._folders[release], os.environ.copy()
        environment.pop("PYTHONDONTWRITEBYTECODE", None)
        command, environment["PYTHONPATH"] = [sys.executable, "-m", "orchestrator", *arguments], str(folder)
        subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)
