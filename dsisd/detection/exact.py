"""Maximum-likelihood detection by trying every vector of symbols.

All detectors take G = H^H H / σ², (..., user antennas, user antennas), and Z = H^H Y / σ², (..., user antennas,
symbols), and maximise the log-likelihood 2 Re(x^H z) − x^H G x. For BPSK both may be real.
"""

from functools import cache

import numpy as np

from dsisd.arrays import Array
from dsisd.constellation import Constellation
from dsisd.detection import kernels
from dsisd.simd.lanes import WIDTH, scratch


@cache
def _candidates(constellation: Constellation, antennas: int) -> tuple[Array, int, Array]:
    """The amplitudes, the axes and the table of labels, as `kernels.search` describes them."""
    size, axes = constellation.bits_per_symbol, 1 if constellation.is_real else 2
    # A digit's bits are every other one of the label's, and the real axis has the lower digit.
    by_axis = constellation.bit_table.reshape(-1, axes, size // axes)[:, ::-1]
    labels = constellation.labels(by_axis.swapaxes(1, 2).reshape(-1, size))
    amplitudes = constellation.points[labels[: 2 ** (size // axes)]].real.astype(np.float32)
    return amplitudes, axes, labels[np.indices((len(labels),) * antennas).reshape(antennas, -1)[::-1]].copy()


def search_all(gram: Array, matched: Array, constellation: Constellation, soft: bool) -> tuple[Array, Array | None]:
    """The labels (blocks, antennas, symbols) and, if `soft`, max-log LLRs with bits on a further axis."""
    if gram.shape != (*matched.shape[:2], matched.shape[1]):
        raise ValueError(f"G of {gram.shape} does not go with Z of {matched.shape}")
    if matched.shape[2] > 1:
        return _search(gram[..., None], matched, constellation, soft)
    # Blocks of one symbol fill the lanes as one block, whose G changes from symbol to symbol.
    labels, llr = _search(gram.transpose(1, 2, 0)[None], matched.T, constellation, soft)
    return labels.T, None if llr is None else llr.swapaxes(0, 2)


def _search(gram: Array, matched: Array, constellation: Constellation, soft: bool) -> tuple[Array, Array | None]:
    blocks, antennas, symbols = matched.shape
    amplitudes, axes, table = _candidates(constellation, antennas)
    dtype = np.complex64 if np.iscomplexobj(gram) or np.iscomplexobj(matched) else np.float32
    count, size = table.shape[1] // len(constellation.points), constellation.bits_per_symbol
    labels, llr = np.empty(matched.shape, np.uint8), np.empty((blocks, antennas * size * soft, symbols), np.float32)
    work = (scratch(np.float32, *shape, kernels.GROUPS) for shape in ((table.shape[1],), (count,), ()))
    given = np.ascontiguousarray(gram, dtype), np.ascontiguousarray(matched, dtype), amplitudes, axes, table
    kernels.search(*given, labels, llr, *work, np.empty(kernels.GROUPS * WIDTH, np.float32))
    return labels, llr.reshape(blocks, antennas, size, symbols).swapaxes(2, 3) if soft else None
