"""The compose deployment that scripts/test-compose.sh has laid out, as its user would drive it."""

import json
import os
import shlex
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

from tests.display.browser import fetch

STATIONS = ("bs1", "bs2", "bs3")
SERVICES = (*STATIONS, "fusion", "feeder", "orchestrator")


def run(*command, timeout=90, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=timeout, **options)
    assert done.returncode == 0, f"{command}:\n{done.stdout[-1500:]}{done.stderr[-1500:]}"
    return done.stdout.strip()


def wait_for(what, probe, seconds=45):
    """The first true value that `probe` gives. A file or page that is not there yet is waited for too."""
    deadline = time.monotonic() + seconds
    while True:
        with suppress(OSError):
            if value := probe():
                return value
        assert time.monotonic() < deadline, f"waited {seconds} s for {what}"
        time.sleep(0.2)


class Deployment:
    def __init__(self):
        self._command = shlex.split(os.environ["DSISD_TEST_COMPOSE"])
        self.project = os.environ["COMPOSE_PROJECT_NAME"]
        self.clone = Path(os.environ["COMPOSE_FILE"]).parent
        self.out = self.clone / "out"
        self.network = f"{self.project}_backhaul"

    def compose(self, *arguments, timeout=90):
        return run(*self._command, *arguments, timeout=timeout)

    def container(self, service):
        return f"{self.project}-{service}-1"

    def inspect(self, service):
        return json.loads(run("docker", "inspect", self.container(service)))[0]

    def shell(self, service, script):
        return run("docker", "exec", self.container(service), "sh", "-c", script)

    def health(self, service):
        return self.inspect(service)["State"]["Health"]["Status"]

    def ip_address(self, service):
        return self.inspect(service)["NetworkSettings"]["Networks"][self.network]["IPAddress"]

    @property
    def published(self):
        (binding,) = self.inspect("orchestrator")["NetworkSettings"]["Ports"]["8080/tcp"]
        return binding["HostIp"], int(binding["HostPort"])

    def page_health(self):
        state = json.loads(fetch(self.published[1], "/state.json").body)
        return {node["name"]: node["health"] for node in state["nodes"]}

    def summary(self):
        return json.loads((self.out / "summary.json").read_text())

    def result(self):
        with np.load(self.out / "result.npz") as stored:
            return dict(stored)

    def oldest_frame(self):
        return int(min(self._batches()).name.partition("-")[0])

    def await_frames(self, stations, count=5):
        """Wait until that many new frames have been solved by just these stations."""
        wanted = [name in stations for name in STATIONS]
        newest, found = max(map(int, self._frames()), default=-1), set()

        def enough():
            found.update(number for number, served in self._frames().items() if number > newest and served == wanted)
            return len(found) >= count

        wait_for(f"{count} frames from {', '.join(stations)}", enough)

    def _frames(self):
        """The stations that served each stored frame. A file may be merged into another while it is read."""
        frames = {}
        for file in self._batches():
            with suppress(FileNotFoundError), np.load(file) as batch:
                frames |= dict(zip(batch["frame_numbers"].tolist(), batch["served"].tolist(), strict=True))
        return frames

    def _batches(self):
        return self.out.glob("batches/[0-9]*.npz")
