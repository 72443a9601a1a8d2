"""Feed a live deployment for some minutes, and see whether any process grows: python benchmarks/endurance.py

Three stations, fusion, the feeder and the orchestrator run as processes on loopback, with mutual TLS. The live page is
polled as a browser would. The exit code is 1 if a process grows by more than 10% after the first minute.
"""

import argparse
import http.client
import json
import re
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path

import psutil

from dsisd.model import FUSION
from dsisd.simulation import Setup, build_model
from orchestrator.scenario import write_scenario
from orchestrator.tools.certs import make_certificates

WARM_UP_SECONDS = 60
WINDOW_SECONDS = 15  # one refresh of the result's files, in which the orchestrator's memory rises and falls
MOST_GROWTH = 0.10
KEEP = 1000


class Deployment(ExitStack):
    """Kills whatever it started, on leaving."""

    def __init__(self, folder: Path, tls: bool = True) -> None:
        super().__init__()
        self.folder, self._flags = folder, ["--tls", str(folder / "keys")] * tls
        self.processes: dict[str, subprocess.Popen[str]] = {}

    def start(self, name: str, *arguments: object) -> None:
        command = [sys.executable, "-m", "orchestrator", *map(str, arguments), *self._flags]
        log = self.enter_context((self.folder / f"{name}.log").open("w"))
        self.processes[name] = self.enter_context(subprocess.Popen(command, stdout=log, stderr=log, text=True))
        self.callback(self.processes[name].kill)

    def said(self, name: str) -> str:
        return (self.folder / f"{name}.log").read_text()

    def await_match(self, name: str, pattern: str) -> str:
        deadline = time.monotonic() + 60
        while not (found := re.search(pattern, self.said(name))):
            self.require_alive(name, time.monotonic() < deadline)
            time.sleep(0.1)
        return found[1]

    def require_alive(self, name: str, in_time: bool = True) -> None:
        if self.processes[name].poll() is not None or not in_time:
            sys.exit(f"{name} failed:\n{self.said(name)[-2000:]}")

    def megabytes(self, name: str) -> float:
        self.require_alive(name)
        return psutil.Process(self.processes[name].pid).memory_info().rss / 1e6

    def stop(self, name: str) -> None:
        self.processes[name].send_signal(signal.SIGTERM)
        self.processes[name].wait(120)


def launch(deployment: Deployment, rate: float, method: str, *feeding: object) -> str:
    """Start every process, and return the page's address."""
    model, folder = build_model(Setup()), deployment.folder
    make_certificates(folder / "keys", model.names)
    for name in model.names:
        deployment.start(name, "station", "--name", name, "--listen", "127.0.0.1:0")
    deployment.start(FUSION, "fusion", "--listen", "127.0.0.1:0")
    addresses = {name: deployment.await_match(name, r"listening on (\S+)\n") for name in (*model.names, FUSION)}
    scenario = write_scenario(folder / "scenario", model, {}, addresses=addresses)
    flags = ("--live", "--out", folder / "out", "--keep", KEEP, "--method", method, "--serve", "127.0.0.1:0")
    deployment.start("orchestrator", "run", scenario, *flags)
    page = deployment.await_match("orchestrator", r"http://(\S+)/")
    deployment.start("feeder", "feed", scenario, "--rate", rate, *feeding)
    deployment.await_match("feeder", "(Feeding)")
    return page


def sample(deployment: Deployment, page: str, seconds: int) -> dict[str, list[float]]:
    """Each process's resident megabytes, once a second."""
    sizes: dict[str, list[float]] = {name: [] for name in deployment.processes}
    began = time.monotonic()
    for second in range(1, seconds + 1):
        time.sleep(max(began + second - time.monotonic(), 0))
        for name, series in sizes.items():
            series.append(deployment.megabytes(name))
        with closing(http.client.HTTPConnection(page, timeout=10)) as connection:
            connection.request("GET", "/state.json")
            connection.getresponse().read()
        if second % 60 == 0:
            print(f"{second // 60} min:", *(f"{name} {series[-1]:.1f}" for name, series in sizes.items()), flush=True)
    return sizes


def report_growth(sizes: dict[str, list[float]]) -> bool:
    """Compares medians over the end of the first minute and the end of the run."""
    print(f"\n{'process':<14}{'MB at 1 min':>12}{'MB at end':>12}{'peak':>8}{'growth':>9}")
    growths = []
    for name, series in sizes.items():
        first, last = (statistics.median(part[-WINDOW_SECONDS:]) for part in (series[:WARM_UP_SECONDS], series))
        growths.append(last / first - 1)
        print(f"{name:<14}{first:>12.1f}{last:>12.1f}{max(series):>8.1f}{growths[-1]:>+9.1%}")
    return max(growths) <= MOST_GROWTH


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--rate", type=float, default=50, help="frames a second")
    parser.add_argument("--method", default="dsisd")
    flags = parser.parse_args()
    if not (seconds := round(60 * flags.minutes)) >= WARM_UP_SECONDS + WINDOW_SECONDS:
        parser.error(f"--minutes: expected at least {(WARM_UP_SECONDS + WINDOW_SECONDS) / 60}")
    with tempfile.TemporaryDirectory() as folder, Deployment(Path(folder)) as deployment:
        sizes = sample(deployment, launch(deployment, flags.rate, flags.method), seconds)
        deployment.stop("feeder")
        time.sleep(2)  # for the last frames to be solved
        deployment.stop("orchestrator")
        summary = json.loads((Path(folder) / "out" / "summary.json").read_text())
        fed = deployment.said("feeder").partition("\n")[2]
    steady, live = report_growth(sizes), summary["live"]
    print(f"\n{fed}")
    unused = ", ".join(f"{live[kind]:,} {kind}" for kind in ("late", "repeated", "dropped", "incomplete"))
    print(f"Solved {summary['frames']:,} frames by {flags.method}, with {unused}.")
    print(f"Stations lost: {', '.join(summary['stations_lost']) or 'none'}.")
    median, tail = (1e3 * live[key] for key in ("delay_median_s", "delay_p99_s"))
    print(f"Delay from a frame's arrival to its storing: median {median:.0f} ms, 99th percentile {tail:.0f} ms.")
    print(f"Growth is {'within' if steady else 'OVER'} the target of {MOST_GROWTH:.0%}.")
    sys.exit(not steady)


if __name__ == "__main__":
    main()
