"""Finds the setting that explains a slot's demodulation reference signal (DMRS), if the scenario's does not."""

import numpy as np

from dsisd.arrays import Array, squared
from dsisd.waveforms.nr.allocation import Allocation

CELLS = 1008
CLEAR = 16.0  # the detection threshold, which noise alone exceeds once in e¹⁶ tries
LIKENESS = 0.5
ANTENNAS = 4  # only so many antennas are examined


def likeness(allocation: Allocation, grid: Array, sequence: Array) -> float:
    """How alike nearby pilots are once `sequence` is divided out, from 0 to 1. It is 0 where noise could do as well."""
    groups = sorted({allocation.group_of(port) for port in allocation.ports})
    pilots = np.stack([grid[np.ix_(allocation.dmrs_symbols, allocation.tones_of(group))] for group in groups])
    pilots = pilots * sequence.conj()[..., None]
    # Antennas and groups share the sequence, so only its places count as separate tries.
    products = (pilots[:, :, 2:] * pilots[:, :, :-2].conj()).sum(axis=(0, 3))
    total = abs(products.sum())
    return float(total / abs(products).sum()) if total**2 > CLEAR * squared(products).sum() else 0.0


def better_setting(allocation: Allocation, frame: int, grid: Array) -> tuple[str, int] | None:
    """Return the key and value with which this frame's DMRS would be found, or None if it is found already or never."""
    nr, slot = allocation.nr, allocation.nr.slot_of(frame)
    if likeness(allocation, grid := grid[..., :ANTENNAS], allocation.sequence(slot)):
        return None
    if likeness(allocation, grid, allocation.sequence(slot).conj()) > LIKENESS:
        return "conjugate", True
    for other in range(nr.slots_in_frame):
        if likeness(allocation, grid, allocation.sequence(other)) > LIKENESS:
            return "nr.first_slot", (nr.first_slot + other - slot) % nr.slots_in_frame
    for identity in range(CELLS):
        if likeness(allocation, grid, allocation.sequence(slot, identity)) > LIKENESS:
            return "nr.cell_id" if nr.dmrs_scrambling_id is None else "nr.dmrs_scrambling_id", identity
    return None
