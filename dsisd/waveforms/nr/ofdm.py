"""Convert between a slot as a station holds it and the allocation's grid. Times are samples from the slot's start."""

import numpy as np

from dsisd.arrays import Array
from dsisd.waveforms.nr.config import Nr
from dsisd.waveforms.nr.tables import PREFIX, SYMBOLS, TONES

EARLY = 0.2  # the share of a cyclic prefix by which each FFT window opens early, to allow for early paths


def prefixes(nr: Nr, slot: int) -> Array:
    """Each symbol's cyclic prefix length. The first in each half millisecond is longer (TS 38.211, section 5.3.1)."""
    assert nr.fft is not None
    scale = nr.subcarrier_spacing_khz // 15
    longer = (SYMBOLS * slot + np.arange(SYMBOLS)) % (7 * scale) == 0
    return round(PREFIX * nr.fft) + longer * (scale * nr.fft // 128)


def slot_lengths(nr: Nr) -> tuple[int, ...]:
    """The samples in each of the first four slots, after which the lengths repeat."""
    assert nr.fft is not None
    return tuple(int(prefixes(nr, nr.slot_of(frame)).sum()) + SYMBOLS * nr.fft for frame in range(4))


def _symbol_timing(nr: Nr, slot: int) -> tuple[Array, Array, Array]:
    """Where each allocated symbol starts after its cyclic prefix, its phase, and each tone's bin.

    The phase compensation of TS 38.211, section 5.4 counts time from the start of the subframe.
    """
    assert nr.fft is not None
    starts = (np.cumsum(prefixes(nr, slot) + nr.fft) - nr.fft)[nr.first_symbol :][: nr.symbols]
    earlier_slots = range(slot % (nr.subcarrier_spacing_khz // 15))
    times = starts + sum(int((prefixes(nr, each) + nr.fft).sum()) for each in earlier_slots)
    cycles = times * ((nr.carrier_hz or 0) * nr.phase_compensation / (1e3 * nr.subcarrier_spacing_khz * nr.fft))
    return starts, np.exp(-2j * np.pi * cycles), nr.first_bin + np.arange(TONES * nr.resource_blocks)


def modulate(nr: Nr, slot: int, grid: Array) -> Array:
    """OFDM-modulate a grid (symbols, subcarriers, antennas) into samples (antennas, time)."""
    assert nr.fft is not None
    (starts, phases, bins), lengths = _symbol_timing(nr, slot), prefixes(nr, slot)
    spectra = np.zeros((grid.shape[2], nr.symbols, nr.fft), np.complex64)
    spectra[..., bins] = grid.transpose(2, 0, 1) * phases[:, None]
    bodies = np.fft.ifft(spectra, norm="ortho")
    samples = np.zeros((len(bodies), lengths.sum() + SYMBOLS * nr.fft), np.complex64)
    for symbol, (start, prefix) in enumerate(zip(starts, lengths[nr.first_symbol :], strict=False)):
        samples[:, start - prefix : start + nr.fft] = bodies[:, symbol, np.arange(-prefix, nr.fft)]
    return samples


def to_grid(nr: Nr, slot: int, frame: Array) -> Array:
    """The grid (symbols, subcarriers, antennas), from (subcarriers, antennas, symbols) or (antennas, time)."""
    if nr.fft is None:
        first = nr.first_symbol if frame.shape[2] == SYMBOLS else 0
        lowest = TONES * nr.first_resource_block if nr.carrier_resource_blocks else 0
        return frame[lowest : lowest + TONES * nr.resource_blocks, :, first : first + nr.symbols].transpose(2, 0, 1)
    (starts, phases, bins), early = _symbol_timing(nr, slot), int(EARLY * PREFIX * nr.fft)
    spectra = np.fft.fft(frame[:, np.add.outer(starts - early, np.arange(nr.fft))], norm="ortho")
    undo = np.outer(phases.conj(), np.exp(2j * np.pi * bins * early / nr.fft)).astype(np.complex64)
    return (spectra[..., bins] * undo).transpose(1, 2, 0)
