"""Whether each node of an NR cell keeps up with the air. Arguments are the carriers' widths, in resource blocks.

One user fills the carrier in 3 slots of 10, with two layers of MCS 14. Three stations of 4 antennas read their time
samples, and send over gRPC with `--bits 4`. Each width needs about 2 GB in the temporary folder.
"""

import sys

import numpy as np

from benchmarks.measure import ORCHESTRATOR, Stored, finish, show
from dsisd.simulation import Setup, Stage
from dsisd.waveforms.nr.config import Nr
from dsisd.waveforms.nr.grants import Grant, Slot
from dsisd.waveforms.nr.simulator.cell import TDD_PATTERN

SLOTS = {51: 2400, 106: 1200, 273: 600}  # in the longer run
SHORT, SLOT_S, SNR_DB, REPEATS = 100, 0.5e-3, 14.0, 3


def stored(blocks, count):
    """The scenario, and the blocks that it carries."""
    nr = Nr(30, 42, carrier_resource_blocks=blocks, grants="grants.csv")
    grants = (Grant(1, 0, blocks, 0, 14, 14, (0, 1)),)
    slots = [Slot(number, grants) for number in range(count) if TDD_PATTERN[number % len(TDD_PATTERN)] == "U"]
    stage = Stage.of(Setup.of(output="nr-cell", snr_db=SNR_DB, antennas=4), nr).with_slots(slots, False)
    return Stored(stage.link().streamed()), len(slots)


def measure(blocks):
    """A short run's CPU time is taken from a long one's, which leaves out start-up and the search for the slots."""
    count = SLOTS.get(blocks, SHORT + 120_000 // blocks)
    (short, _), (long, sent) = stored(blocks, SHORT), stored(blocks, count)
    short.run("--bits", 4)  # The first run may compile the kernels.
    pairs = [(short.run("--bits", 4), long.run("--bits", 4)) for _ in range(REPEATS)]
    label, last = f"NR cell, {blocks} resource blocks", pairs[-1][1]
    show(f"{label}: share of the blocks that pass", last["cell"]["passed"] / sent, least=0.99)
    for node in last["cpu_s"]:
        seconds = np.array([more["cpu_s"][node] - fewer["cpu_s"][node] for fewer, more in pairs])
        # Only the narrowest carrier must keep up. The others may take longer, in proportion to their width.
        show(f"{label}, {node}: CPU time over air time", seconds / ((count - SHORT) * SLOT_S), most=blocks / min(SLOTS))
        show(f"{label}, {node}: peak MB", last["peaks"][node], most=None if node == ORCHESTRATOR else 400)


if __name__ == "__main__":
    for width in map(int, sys.argv[1:]) if sys.argv[1:] else SLOTS:
        measure(width)
    finish()
