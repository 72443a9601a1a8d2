"""Seeded slots from Sionna's transmitter, with no noise: each must decode, and ours must make the same grid."""

import sys
import warnings
from collections import Counter
from dataclasses import replace

import numpy as np
import torch
from sionna.phy import config
from sionna.phy.nr import PUSCHTransmitter

from benchmarks.sionna_slots import configurations
from dsisd.model import Model, Station
from dsisd.recording import Recording
from dsisd.settings import Settings
from dsisd.waveforms.nr import uplink
from orchestrator.running.solve import solve_in_process
from tests.nr.uplinks import drawn

COUNT = 100


def transmit(nr):
    """The layers' grid and the blocks. Each user is sent alone, since Sionna gives all of a transmitter one MCS."""
    grids, blocks = [], []
    for each in configurations(nr):
        sent, bits = PUSCHTransmitter(each)(1)
        sent = sent[0, 0].numpy().transpose(1, 2, 0)
        grids.append(sent if each.num_layers != 3 else sent @ np.linalg.pinv(each.precoding_matrix).T)
        blocks.append(np.packbits(bits[0, 0].numpy().astype(np.uint8)))
    longest = max(map(len, blocks))
    return np.concatenate(grids, axis=2), np.array([np.pad(block, (0, longest - len(block))) for block in blocks])


def check(nr, grid, blocks, random):
    """Whether it decodes, and the base graphs with which our grid is the same: the standard's, others, or none."""
    layers, users = grid.shape[2], list(zip(nr.standing_grants, blocks, strict=True))
    model = Model((Station("a"), Station("b")), waveform=nr)
    channels = random.normal(size=(2, layers, layers, 2)) @ [1, 1j]
    heard = {name: (grid @ channel).transpose(1, 2, 0)[None] for name, channel in zip("ab", channels, strict=True)}
    result = solve_in_process(model, {name: Recording(each.astype("c8")) for name, each in heard.items()}, Settings())
    decodes = result.crc_passed.all() and np.array_equal(result.transport_blocks[0], blocks)
    for kind, choice in (("the standard's", 0), ("Sionna's own", -1)):
        ours = [uplink.transmit(nr, nr.first_slot, it, data, nr.sizes(it).readings[choice]) for it, data in users]
        if decodes and abs(np.concatenate(ours, axis=2)[nr.first_symbol :][: nr.symbols] - grid).max() < 1e-5:
            return f"decodes, and the same grid with {kind} base graph"
    return "FAILED: another grid" if decodes else "FAILED: does not decode"


def main():
    torch.set_num_threads(1)
    warnings.simplefilter("ignore")
    outcomes, refused, seed = Counter(), Counter(), 0
    while outcomes.total() < COUNT:
        config.seed, random, seed = seed, np.random.default_rng(seed), seed + 1
        nr = replace(drawn(random), first_resource_block=0)  # Sionna's DMRS always starts there
        try:
            grid, blocks = transmit(nr)
        except ValueError as error:
            refused[str(error).split("(")[0].split(".")[0].strip()] += 1
            continue
        outcomes[outcome := check(nr, grid, blocks, random)] += 1
        if outcome.startswith("FAILED"):
            print(outcome, nr, flush=True)
    for outcome, count in outcomes.items():
        print(f"{count:4} {outcome}")
    for reason, count in refused.items():
        print(f"{count:4} more were drawn that Sionna refuses: {reason}")
    return any(outcome.startswith("FAILED") for outcome in outcomes)


if __name__ == "__main__":
    sys.exit(main())
