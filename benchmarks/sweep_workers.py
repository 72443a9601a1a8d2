"""How much faster `dsisd sweep` runs on two workers than on one. It needs two idle cores.

python benchmarks/sweep_workers.py [--repeats N] [--frames N]
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

TARGET = 1.6
STUDY = """
format = 1
[vary]
method = ["dsisd", "weighted"]
snr_db = [0, 2, 4, 6, 8, 10]
[stop]
bit_errors = 1_000_000
frames = {frames}
"""


def timed(frames: int, workers: int) -> float:
    """The whole command, with its start-up and its plots."""
    with tempfile.TemporaryDirectory() as folder:
        study = Path(folder) / "study.toml"
        study.write_text(STUDY.format(frames=frames))
        command = [sys.executable, "-m", "orchestrator", "sweep", str(study), "--out", folder, f"--workers={workers}"]
        began = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True)
        return time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--frames", type=int, default=2000, help="at each of 12 points")
    options = parser.parse_args()
    # In turn, so that a change in the machine's load falls on both.
    runs = [[timed(options.frames, workers) for workers in (1, 2)] for _ in range(options.repeats)]
    medians = []
    for label, seconds in zip(("1 worker ", "2 workers"), zip(*runs, strict=True), strict=True):
        medians.append(statistics.median(seconds))
        print(f"{label}  {medians[-1]:5.1f} s  ({min(seconds):.1f} to {max(seconds):.1f})")
    speedup = medians[0] / medians[1]
    print(f"Two workers are {speedup:.2f} times as fast as one; the target is {TARGET}.")
    sys.exit(speedup < TARGET)


if __name__ == "__main__":
    main()
