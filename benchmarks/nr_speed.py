"""One user's NR slots from the resource grid to blocks, on one core: the CPU time a slot, and the blocks that pass.

`--write DIR` also stores the slots for another receiver. Each SNR gets a .c64 file of complex64 (slots, antennas, 14,
subcarriers), and a .sent file of the blocks' bytes. Slot n has the number n mod 20.
"""

from dsisd.threads import use_one_thread

use_one_thread()

import argparse  # noqa: E402
import time  # noqa: E402
from pathlib import Path  # noqa: E402

import numpy as np  # noqa: E402

from benchmarks.measure import finish, show  # noqa: E402
from dsisd import api  # noqa: E402
from dsisd.waveforms.nr.config import Nr, NrUser  # noqa: E402
from dsisd.waveforms.nr.station import estimation, filters  # noqa: E402
from dsisd.waveforms.nr.tables import SYMBOLS, TONES  # noqa: E402
from dsisd.waveforms.nr.uplink import transmit  # noqa: E402

USER, ANTENNAS, SPACING_HZ, SLOT_S = NrUser(1, (0, 1), 14), 4, 30e3, 0.5e-3
ECHOES, MEAN_DELAY_S, DOPPLER_HZ = 12, 150e-9, 60


def slots(nr, count, seed):
    """Grids (slots, subcarriers, antennas, symbols) of unit power, noise of unit power for them, and the blocks.

    The echoes' delays last for the whole run, and their Rayleigh gains are fresh in each slot.
    """
    random, (grant,), tones = np.random.default_rng(seed), nr.standing_grants, np.arange(TONES * nr.resource_blocks)

    def normal(*shape):
        return random.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0] / np.float32(2**0.5)

    layers, times = len(grant.dmrs_ports), np.arange(SYMBOLS) * SLOT_S / SYMBOLS
    waves = np.exp(-2j * np.pi * SPACING_HZ * np.outer(random.exponential(MEAN_DELAY_S, ECHOES), tones))
    blocks = random.integers(256, size=(count, nr.sizes(grant).block.bits // 8), dtype=np.uint8)
    grids = np.empty((count, len(tones), ANTENNAS, SYMBOLS), np.complex64)
    for number, block in enumerate(blocks):
        shifts = DOPPLER_HZ * np.cos(random.uniform(0, 2 * np.pi, ECHOES))
        gains = normal(ANTENNAS, layers, 1, ECHOES) * np.exp(2j * np.pi * np.outer(times, shifts))
        channel = gains @ waves / (ECHOES * layers) ** 0.5
        grids[number] = np.einsum("alsk,skl->kas", channel, transmit(nr, number, grant, block))
    return grids, normal(*grids.shape), blocks


def solved(nr, grids, blocks):
    """The CPU milliseconds a slot, and the blocks that passed."""
    estimation._made.cache_clear()  # A repeat would otherwise find the filters that it needs.
    filters.Shapes.of.cache_clear()
    began = time.process_time()
    result = api.solve({"bs1": grids}, nr=nr.to_table())
    seconds, passed = time.process_time() - began, result.crc_passed[:, 0]
    assert (result.transport_blocks[passed, 0] == blocks[passed]).all(), "a wrong block passed"
    return 1e3 * seconds / len(grids), passed.sum()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("snr_db", type=float, nargs="*", default=[14, 8, 7, 6])
    for flag, default in (("--slots", 400), ("--resource-blocks", 51), ("--repeats", 5), ("--seed", 0)):
        parser.add_argument(flag, type=int, default=default)
    parser.add_argument("--write", type=Path, metavar="DIR")
    given = parser.parse_args()
    nr = Nr(round(SPACING_HZ / 1e3), 42, given.resource_blocks, (USER,))
    clean, noise, blocks = slots(nr, given.slots, given.seed)
    solved(nr, clean[:20] + noise[:20] / 2, blocks[:20])  # This loads the kernels of the slower steps too.
    for snr_db in given.snr_db:
        grids, label = clean + noise * np.float32(10 ** (-snr_db / 20)), f"{nr.resource_blocks} resource blocks"
        if given.write:
            given.write.mkdir(parents=True, exist_ok=True)
            grids.transpose(0, 2, 3, 1).tofile(f"{given.write}/rb{nr.resource_blocks}_{snr_db:g}dB.c64")
            blocks.tofile(f"{given.write}/rb{nr.resource_blocks}_{snr_db:g}dB.sent")
        times, passed = zip(*(solved(nr, grids, blocks) for _ in range(given.repeats)), strict=True)
        show(f"NR, {label}, {snr_db:g} dB: CPU ms a slot", times)
        show(f"NR, {label}, {snr_db:g} dB: blocks of {given.slots} that pass", passed[0])
    finish()


if __name__ == "__main__":
    main()
