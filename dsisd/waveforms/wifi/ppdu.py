"""A packet (PPDU) as its sender makes it, for stations that re-encode one and for the simulator."""

from dataclasses import dataclass

import numpy as np

from dsisd.arrays import Array
from dsisd.waveforms.wifi import coding, headers
from dsisd.waveforms.wifi.standard import (
    FFT,
    HEADER_START,
    HT,
    LEGACY,
    LONG_START,
    SHORT_END,
    SHORT_TRAINING,
    SYMBOL,
    PpduFormat,
    Tones,
    pilot_values,
)


@dataclass(frozen=True, eq=False)
class Ppdu:
    """Symbol s has `tones[s]` on HT's bins. It lasts from `edges[s]` to the next, with phase 0 at `origins[s]`."""

    tones: Array
    edges: Array
    origins: Array


def with_pilots(points: Array, tones: Tones, first: int) -> Array:
    """(symbols, data tones) to (symbols, tones), for the symbols numbered from `first`."""
    symbols = np.empty((len(points), len(tones.bins)), np.complex64)
    symbols[:, tones.data], symbols[:, tones.pilots] = points, pilot_values(first + np.arange(len(points)), tones is HT)
    return symbols


def data_symbols(form: PpduFormat, state: int, body: bytes) -> Array:
    return with_pilots(coding.modulate(form.rate, coding.scrambled(form, state, body)), form.rate.tones, not form.ht)


def make_ppdu(form: PpduFormat, state: int, body: bytes, words: tuple[int, int | None] | None = None) -> Ppdu:
    """The PPDU at unit power. `words` are an L-SIG and an HT-SIG to send instead of the format's own."""
    legacy, ht = words or headers.words_of(form)
    points = [headers.header_points(legacy, 1), *([] if ht is None else [1j * headers.header_points(ht, 2)])]
    rows = [SHORT_TRAINING, LEGACY.training, *with_pilots(np.vstack(points), LEGACY, 0)]
    rows += [SHORT_TRAINING, *[HT.training] * (1 + form.extra_training)] if form.ht else []
    starts = [0, SHORT_END, *range(HEADER_START, HEADER_START + SYMBOL * (len(rows) - 2), SYMBOL)]
    edges = np.array([*starts, *(starts[-1] + SYMBOL + form.period * np.arange(form.symbols + 1))])
    tones = np.vstack([*map(_on_all_bins, rows), _on_all_bins(data_symbols(form, state, body))])
    return Ppdu(tones, edges, np.array([0, LONG_START, *(edges[3:] - FFT)]))


def _on_all_bins(symbols: Array) -> Array:
    used = symbols.shape[-1]
    padded = np.zeros((*symbols.shape[:-1], len(HT.bins)), np.complex64)
    padded[..., (len(HT.bins) - used) // 2 :][..., :used] = symbols / np.sqrt(used)
    return padded
