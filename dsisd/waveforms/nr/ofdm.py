"""Between a slot as a station holds it, and the allocation's grid. Times are in samples from the slot's start."""

import numpy as np

from dsisd.arrays import Array
from dsisd.waveforms.nr.config import Nr
from dsisd.waveforms.nr.tables import PREFIX, SYMBOLS, TONES

EARLY = 0.2  # of a prefix, by which each window opens early, for paths that come before their time


def prefixes(nr: Nr, slot: int) -> Array:
    """TS 38.211, section 5.3.1: the first symbol of each half millisecond has a longer one."""
    assert nr.fft is not None
    scale = nr.subcarrier_spacing_khz // 15
    longer = (SYMBOLS * slot + np.arange(SYMBOLS)) % (7 * scale) == 0
    return round(PREFIX * nr.fft) + longer * (scale * nr.fft // 128)


def slot_lengths(nr: Nr) -> tuple[int, ...]:
    """Of the first frames, after which they repeat."""
    assert nr.fft is not None
    return tuple(int(prefixes(nr, nr.slot_of(frame)).sum()) + SYMBOLS * nr.fft for frame in range(4))


def _placed(nr: Nr, slot: int) -> tuple[Array, Array, Array]:
    """Where each allocated symbol starts after its prefix, the phase that it is sent with, and each tone's bin.

    The phase compensation of TS 38.211, section 5.4 counts time from the start of the subframe.
    """
    assert nr.fft is not None
    starts = (np.cumsum(prefixes(nr, slot) + nr.fft) - nr.fft)[nr.first_symbol :][: nr.symbols]
    earlier_slots = range(slot % (nr.subcarrier_spacing_khz // 15))
    times = starts + sum(int((prefixes(nr, each) + nr.fft).sum()) for each in earlier_slots)
    cycles = times * ((nr.carrier_hz or 0) * nr.phase_compensation / (1e3 * nr.subcarrier_spacing_khz * nr.fft))
    return starts, np.exp(-2j * np.pi * cycles), nr.first_bin + np.arange(TONES * nr.resource_blocks)


def modulate(nr: Nr, slot: int, grid: Array) -> Array:
    """(symbols, subcarriers, antennas) to (antennas, time)."""
    assert nr.fft is not None
    (starts, phases, bins), lengths = _placed(nr, slot), prefixes(nr, slot)
    spectra = np.zeros((grid.shape[2], nr.symbols, nr.fft), np.complex64)
    spectra[..., bins] = grid.transpose(2, 0, 1) * phases[:, None]
    bodies = np.fft.ifft(spectra, norm="ortho")
    samples = np.zeros((len(bodies), lengths.sum() + SYMBOLS * nr.fft), np.complex64)
    for symbol, (start, prefix) in enumerate(zip(starts, lengths[nr.first_symbol :], strict=False)):
        samples[:, start - prefix : start + nr.fft] = bodies[:, symbol, np.arange(-prefix, nr.fft)]
    return samples


def to_grid(nr: Nr, slot: int, frame: Array) -> Array:
    """(subcarriers, antennas, symbols), or with `fft` (antennas, time), to (symbols, subcarriers, antennas)."""
    if nr.fft is None:
        first = nr.first_symbol if frame.shape[2] == SYMBOLS else 0
        lowest = TONES * nr.first_resource_block if nr.carrier_resource_blocks else 0
        return frame[lowest : lowest + TONES * nr.resource_blocks, :, first : first + nr.symbols].transpose(2, 0, 1)
    (starts, phases, bins), early = _placed(nr, slot), int(EARLY * PREFIX * nr.fft)
    spectra = np.fft.fft(frame[:, np.add.outer(starts - early, np.arange(nr.fft))], norm="ortho")
    undo = np.outer(phases.conj(), np.exp(2j * np.pi * bins * early / nr.fft)).astype(np.complex64)
    return (spectra[..., bins] * undo).transpose(1, 2, 0)
