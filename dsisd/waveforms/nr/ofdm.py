"""OFDM modulation as TS 38.211 has it. Slots are numbered from slot 0 of a frame, and times count samples."""

from functools import lru_cache

import numpy as np

from dsisd.arrays import Array
from dsisd.waveforms.interface import StreamSpec
from dsisd.waveforms.nr.config import Nr
from dsisd.waveforms.nr.grid import Grid
from dsisd.waveforms.nr.tables import PREFIX, SYMBOLS, TONES

EARLY = 0.2  # the share of a cyclic prefix by which each FFT window opens early, to allow for early paths
FILLED = 0.88  # the share of its band over which the resampler is flat
LARGEST_FFT = 2**14


def stream_spec(nr: Nr, recorded_rate: float | None = None) -> StreamSpec:
    """Any rate with whole cyclic prefixes is kept. Others become the lowest usual one that the resampler can fill."""
    spacing, tones = 1000 * nr.subcarrier_spacing_khz, TONES * nr.held_blocks
    fft = min(size for power in range(6) for size in (128 << power, 384 << power) if FILLED * size >= tones)
    kept = range(128 * spacing, (LARGEST_FFT + 1) * spacing, 128 * spacing)
    return StreamSpec(spacing * fft, spacing * tones, 0, range(0), recorded_rate, nr.carrier_hz, kept)


@lru_cache(64)
def _edges(spacing_khz: int, fft: int) -> Array:
    """Where each symbol of a subframe begins, and the last ends. Two of them are longer (section 5.3.1)."""
    slots = spacing_khz // 15
    longer = np.arange(SYMBOLS * slots) % (7 * slots) == 0
    return np.append(0, np.cumsum(fft + round(PREFIX * fft) + longer * (slots * fft // 128)))


def slot_start(nr: Nr, fft: int, slot: int) -> int:
    """The samples from the start of slot 0 to the start of this one."""
    edges = _edges(nr.subcarrier_spacing_khz, fft)
    subframes, rest = divmod(slot, nr.subcarrier_spacing_khz // 15)
    return subframes * int(edges[-1]) + int(edges[SYMBOLS * rest])


def slot_lengths(nr: Nr) -> tuple[int, ...]:
    """The samples in the slots of the first four frames, after which the lengths repeat."""
    assert nr.fft is not None
    slots = map(nr.slot_of, range(4))
    return tuple(slot_start(nr, nr.fft, slot + 1) - slot_start(nr, nr.fft, slot) for slot in slots)


def bodies(nr: Nr, fft: int, slot: int) -> Array:
    """Where each symbol starts after its cyclic prefix, counted from the slot's start."""
    edges = _edges(nr.subcarrier_spacing_khz, fft)[SYMBOLS * (slot % (nr.subcarrier_spacing_khz // 15)) :]
    return edges[1 : SYMBOLS + 1] - edges[0] - fft


def compensation(nr: Nr, fft: int, slot: int) -> Array:
    """What the phase compensation of section 5.4 multiplies each symbol by. It counts time from the subframe."""
    times = bodies(nr, fft, slot) + slot_start(nr, fft, slot % (nr.subcarrier_spacing_khz // 15))
    return np.exp(-2j * np.pi * times * ((nr.carrier_hz or 0) / (1e3 * nr.subcarrier_spacing_khz * fft)))


def held_bins(nr: Nr) -> Array:
    """The held subcarriers, counted from the carrier's centre."""
    return np.arange(TONES * nr.held_blocks) - TONES * nr.held_blocks // 2


def modulate(nr: Nr, fft: int, slot: int, grid: Array, compensated: bool) -> Array:
    """A slot's samples (antennas, time), from its grid (14, held subcarriers, antennas)."""
    spectra = np.zeros((grid.shape[2], SYMBOLS, fft), np.complex64)
    spectra[..., held_bins(nr)] = grid.transpose(2, 0, 1)
    if compensated:
        spectra *= compensation(nr, fft, slot)[:, None]
    starts = bodies(nr, fft, slot)
    symbols = np.repeat(np.arange(SYMBOLS), np.diff(starts + fft, prepend=0))
    return np.fft.ifft(spectra, norm="ortho")[:, symbols, (np.arange(len(symbols)) - starts[symbols]) % fft]


def to_grid(nr: Nr, slot: int, frame: Array) -> Grid:
    """The grid of a perfectly aligned frame, which is (subcarriers, antennas, symbols) or (antennas, time)."""
    if nr.fft is None:
        return Grid(np.ascontiguousarray(frame, np.complex64), nr.first_symbol * (frame.shape[2] < SYMBOLS))
    bins, early = held_bins(nr), int(EARLY * PREFIX * nr.fft)
    spectra = np.fft.fft(frame[:, np.add.outer(bodies(nr, nr.fft, slot) - early, np.arange(nr.fft))], norm="ortho")
    spectra = spectra[..., bins] * np.exp(2j * np.pi * bins * early / nr.fft)
    if nr.phase_compensation:
        spectra *= compensation(nr, nr.fft, slot).conj()[:, None]
    return Grid(np.ascontiguousarray(spectra.transpose(2, 0, 1), np.complex64))
