"""Finds the setting that explains a slot's demodulation reference signal (DMRS), if the scenario's does not."""

import numpy as np

from dsisd.arrays import Array, squared
from dsisd.diagnostics.cures import CONJUGATE
from dsisd.diagnostics.finding import Cure, Finding
from dsisd.linear import unit_power
from dsisd.waveforms.nr.allocation import sequences
from dsisd.waveforms.nr.config import Nr
from dsisd.waveforms.nr.grid import Grid
from dsisd.waveforms.nr.station.pilots import Places

CELLS = 1008
CLEAR = 16.0  # the detection threshold, which noise alone exceeds once in e¹⁶ tries
LIKENESS = 0.5
ANTENNAS, BLOCKS = 4, 48  # only so many antennas and resource blocks are examined


def likeness(products: Array, tried: Array) -> Array:
    """How alike nearby pilots are once each sequence is divided out, from 0 to 1. It is 0 where noise could do as well.

    `products` are of pilots two apart, (DMRS symbols, tones), and `tried` is (sequences, DMRS symbols, tones).
    """
    totals = abs((products * tried[..., 2:].conj() * tried[..., :-2]).sum(axis=(1, 2)))
    return totals / max(abs(products).sum(), 1e-30) * (totals**2 > CLEAR * squared(products).sum())


def better_setting(nr: Nr, frame: int, places: Places, grid: Grid) -> tuple[str, int] | None:
    """Return the key and value with which this frame's DMRS would be found, or None if it is found already or never."""
    dmrs, slot, segment = nr.dmrs, nr.slot_of(frame), places.segment
    blocks, values = segment.blocks[:BLOCKS], grid.values[places.rows, :ANTENNAS][..., places.dmrs_symbols]
    pilots = unit_power(np.stack([values[dmrs.tones(group.number, len(blocks))] for group in places.groups])[None])[0][
        0
    ]
    # Antennas and groups share the sequence, so only its places count as separate tries.
    products = (pilots[:, 2:] * pilots[:, :-2].conj()).sum(axis=(0, 2)).T
    by_slot = sequences(dmrs, dmrs.identity, np.arange(nr.slots_in_frame), segment.dmrs_symbols, blocks)
    if (fits := likeness(products, by_slot))[slot]:
        return None
    if likeness(products, by_slot[slot, None].conj())[0] > LIKENESS:
        return "conjugate", True
    if fits.max() > LIKENESS:
        return "nr.first_slot", (nr.first_slot + int(fits.argmax()) - slot) % nr.slots_in_frame
    if (
        fits := likeness(products, sequences(dmrs, np.arange(CELLS), slot, segment.dmrs_symbols, blocks))
    ).max() > LIKENESS:
        return "nr.cell_id" if nr.dmrs_scrambling_id is None else "nr.dmrs_scrambling_id", int(fits.argmax())
    return None


def other_dmrs(nr: Nr, station: str, frame: int, places: Places, grid: Grid) -> list[Finding]:
    if (setting := better_setting(nr, frame, places, grid)) is None:
        return []
    cure = Cure.of(*setting)
    fits = f"{cure.key} = {cure.value}"
    if cure == CONJUGATE:
        fits = "the samples conjugated; change the station's `conjugate`"
    elif cure.key == "nr.first_slot" and frame:
        fits += f" in frame {frame}; if earlier frames fit as they are, nr.slot_step is wrong"
    sentence = f"The DMRS at station {station} is not the scenario's. It fits {fits}."
    return [Finding("other_dmrs", sentence, station=station, cures=(cure,))]
