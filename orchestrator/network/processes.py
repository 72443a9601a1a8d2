"""Starts the nodes that have no address as local processes, and always stops them."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from dsisd.errors import InputError, RunError
from dsisd.files.capture import Capture
from dsisd.memory import require_memory, reserve_blas
from dsisd.threads import VARIABLES

# -P keeps a folder that is named like one of our packages out of the path.
COMMAND = (sys.executable, "-P", "-m", "orchestrator.network.child")
STOP_SECONDS = 2.0
NODE_BYTES = 40 * 2**20  # that an idle node shares with no other


@contextmanager
def local_nodes(
    captures: Mapping[str, Capture | None], share_samples: bool, tls: Path | None, log_level: str
) -> Iterator[dict[str, str]]:
    """Yields each node's address. Fusion is the node with no capture."""
    reserve_blas()
    advice = "Give --in-process, or run stations on other machines"
    require_memory(f"Starting {len(captures)} local nodes", len(captures) * NODE_BYTES, advice, largest=0)
    environment = dict.fromkeys(VARIABLES, "1") | dict(os.environ)
    processes: dict[str, subprocess.Popen[str]] = {}
    try:
        for name in captures:
            processes[name] = subprocess.Popen(
                [*COMMAND, json.dumps(name)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                encoding="utf-8",
                env=environment | {"PYTHONIOENCODING": "utf-8"},
                start_new_session=True,  # which keeps Ctrl-C away from the node
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),  # the same, on Windows
            )
        for name, capture in captures.items():
            configuration = {
                "capture": None if capture is None else capture.to_json(),
                "share_samples": share_samples,
                "tls": None if tls is None else str(tls),
                "log_level": log_level,
            }
            with suppress(OSError):  # `_address` reports a node that has ended.
                print(json.dumps(configuration), file=processes[name].stdin, flush=True)
        yield {name: _address(name, process) for name, process in processes.items()}
    finally:
        # The nodes hold nothing that needs saving, and a frozen one would ignore a gentler signal.
        for process in processes.values():
            process.kill()
        for process in processes.values():
            process.communicate(timeout=STOP_SECONDS)


def _address(name: str, process: subprocess.Popen[str]) -> str:
    assert process.stdout is not None
    line = process.stdout.readline().removesuffix("\n")
    if line.startswith(f"{name} is listening on "):
        return line.rpartition(" ")[2]
    if process.wait() == InputError.exit_code:
        raise InputError(line)
    raise RunError(f"{name} could not be started: it ended with code {process.returncode}")
