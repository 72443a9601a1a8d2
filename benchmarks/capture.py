"""Capture live Wi-Fi for some minutes, and watch the files and the CPU: python -m benchmarks.capture

A steady radio writes packets into a local station's pipe. The exit code is 1 if the pcap falls behind, if the folder
reaches 100 files, or if the last minute takes over 10% more or less CPU time than the second.
"""

import argparse
import json
import os
import sys
import tempfile
import threading
import time
from pathlib import Path
from typing import BinaryIO

import numpy as np
import psutil

from benchmarks.endurance import Deployment
from tests.wifi.air import hear, samples_of, traffic

PACKETS = 20  # in each stretch of samples that the radio writes
MOST_LAG_SECONDS, MOST_FILES, MOST_CHANGE = 2.0, 100, 0.10


class Radio(threading.Thread):
    def __init__(self, pipe: Path, seconds: int, rate: int) -> None:
        super().__init__(daemon=True)
        samples = samples_of(hear(traffic(0, PACKETS, length=500)))
        self._stretch = np.rint(samples.view(np.float32) * 2**15).astype("<i2").tobytes()
        self._pipe, self._seconds, self.rate, self.sent = pipe, seconds, rate, 0

    def run(self) -> None:
        with self._pipe.open("wb") as pipe:
            began = time.monotonic()
            for number in range(self._seconds * self.rate // PACKETS):
                time.sleep(max(began + number * PACKETS / self.rate - time.monotonic(), 0))
                pipe.write(self._stretch)
                self.sent += PACKETS


def new_records(pcap: BinaryIO) -> int:
    """Count the whole records from the file's position on, and leave it after the last."""
    count = 0
    while True:
        start, head = pcap.tell(), pcap.read(16)
        if len(head) < 16 or len(pcap.read(size := int.from_bytes(head[8:12], "little"))) < size:
            pcap.seek(start)
            return count
        count += 1


def cpu_seconds(run: psutil.Process) -> np.ndarray:
    """Of the orchestrator, and of its nodes together."""
    own, *nodes = (sum(each.cpu_times()[:2]) for each in (run, *run.children()))
    return np.array([own, sum(nodes)])


def watch(out: Path, radio: Radio, run: psutil.Process, minutes: int) -> tuple[float, int, list[float]]:
    """The most that the pcap lagged, the most files, and each minute's CPU seconds."""
    lag, files, used, stored = 0.0, 0, [], 0
    with (out / "packets.pcap").open("rb") as pcap:
        pcap.seek(24)
        began, before = time.monotonic(), cpu_seconds(run)
        for second in range(1, 60 * minutes + 1):
            time.sleep(max(began + second - time.monotonic(), 0))
            stored += new_records(pcap)
            lag = max(lag, (radio.sent - stored) / radio.rate)
            files = max(files, count := sum(len(names) for _, _, names in os.walk(out)))
            if second % 60 == 0:
                (own, nodes), before = (now := cpu_seconds(run)) - before, now
                used.append(own + nodes)
                said = f"{stored:,} packets, {count} files, {run.memory_info().rss / 1e6:.0f} MB of memory"
                print(f"{second // 60} min: {said}; CPU {own:.1f} s, and {nodes:.1f} s at the nodes", flush=True)
    return lag, files, used


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=10)
    # A live run takes smaller batches for as long as it has time, so at a high rate its CPU time could not vary.
    parser.add_argument("--rate", type=int, default=160, help="packets a second")
    flags = parser.parse_args()
    if (minutes := flags.minutes) < 3 or flags.rate < PACKETS:
        parser.error(f"expected --minutes of at least 3, and a --rate of at least {PACKETS}")
    with tempfile.TemporaryDirectory() as name, Deployment(folder := Path(name), tls=False) as deployment:
        os.mkfifo(pipe := folder / "radio")
        scenario, out = folder / "scenario.toml", folder / "out"
        scenario.write_text('format = 1\n[wifi]\n[[stations]]\nname = "bs1"\nstream = "radio?format=sc16"\n')
        deployment.start("run", "run", scenario, "--live", "--out", out)
        (radio := Radio(pipe, 60 * minutes + 10, flags.rate)).start()
        while not (out / "packets.pcap").exists():
            deployment.require_alive("run")
            time.sleep(0.1)
        lag, files, used = watch(out, radio, psutil.Process(deployment.processes["run"].pid), minutes)
        deployment.processes["run"].wait(120)  # it ends with the radio's stream
        summary, size = json.loads((out / "summary.json").read_text()), (out / "packets.pcap").stat().st_size
        batches = sum(path.stat().st_size for path in (out / "batches").iterdir())
    change = used[-1] / used[1] - 1
    print(f"\n{summary['packets']:,} of {radio.sent:,} packets. The pcap was at most {lag:.2f} s behind the radio.")
    print(f"At most {files} files. The pcap has {size / 1e6:.0f} MB, and batches/ {batches / size:.2f} times that.")
    print(f"CPU time in the last minute, against the second: {change:+.1%}.")
    is_level = lag < MOST_LAG_SECONDS and files < MOST_FILES and abs(change) <= MOST_CHANGE
    sys.exit(not is_level or summary["packets"] != radio.sent)


if __name__ == "__main__":
    main()
