"""Near-ML detection: a breadth-first tree search on the real-valued, MMSE-regularised model.

The arguments are those of `dsisd.detection.exact`.
"""

import numpy as np

from dsisd.arrays import Array, diagonal, plus_diagonal
from dsisd.constellation import Constellation

NODES_AT_ONCE = 2**18


def survivors_for(constellation: Constellation, antennas: int) -> int:
    """K: 32 up to 4 × 64-QAM, and 256 at 8 × 64-QAM."""
    return int(np.clip(2 ** (antennas * constellation.bits_per_symbol / 6), 32, 256))


def search_tree(gram: Array, matched: Array, constellation: Constellation, soft: bool) -> tuple[Array, Array | None]:
    blocks, antennas, symbols = matched.shape
    survivors = survivors_for(constellation, antennas)
    if constellation.is_real:
        gram, matched = gram.real.astype(float), matched.real.astype(float)
    else:
        gram = np.block([[gram.real, -gram.imag], [gram.imag, gram.real]]).astype(float)
        matched = np.concatenate([matched.real, matched.imag], axis=1).astype(float)
    gram = (gram + gram.swapaxes(1, 2)) / 2  # or rounding in G could give the inverse a negative pivot
    # The MMSE term, which must also outweigh the rounding of a singular G.
    loading = (0.5 if constellation.is_real else 1.0) + 1e-6 * diagonal(gram).max(axis=1)
    inverse = np.linalg.inv(plus_diagonal(gram, loading[:, None]))
    centre = (inverse @ matched).swapaxes(1, 2)
    order, factor = _sorted_cholesky(inverse)
    back = np.argsort(order, axis=1)[:, None, None]

    labels = np.empty((blocks, antennas, symbols), np.uint8)
    llr = np.empty((*labels.shape, constellation.bits_per_symbol), np.float32) if soft else None
    width = min(max(NODES_AT_ONCE // (survivors * gram.shape[1]), 1), symbols)
    height = max(NODES_AT_ONCE // (survivors * gram.shape[1] * width), 1)
    for row in range(0, blocks, height):
        for column in range(0, symbols, width):
            some, times = slice(row, row + height), slice(column, column + width)
            start = np.take_along_axis(centre[some, times], order[some, None], axis=2)
            steps, costs = _descend(factor[some], start, constellation.amplitudes, survivors)
            steps = np.take_along_axis(steps, back[some], axis=3)
            costs -= loading[some, None, None] * (constellation.amplitudes[steps] ** 2).sum(axis=3)
            imaginary = 0 if constellation.is_real else steps[..., antennas:]
            found = constellation.label_grid[steps[..., :antennas], imaginary]
            best = np.take_along_axis(found, costs.argmin(axis=2)[..., None, None], axis=2)[:, :, 0]
            labels[some, :, times] = best.swapaxes(1, 2)
            if llr is not None:
                reach = _least_costs(centre[some, times], diagonal(inverse[some]), best, constellation)
                llr[some, :, times] = _list_ratios(constellation.bits(found), costs, reach).swapaxes(1, 2)
    return labels, llr


def _sorted_cholesky(covariance: Array) -> tuple[Array, Array]:
    """The order that takes the surest axis first at each step, and the lower factor in that order."""
    blocks, size, _ = covariance.shape
    rows = np.arange(blocks)
    left, taken = covariance.copy(), np.zeros((blocks, size), bool)
    order, factor = np.empty((blocks, size), int), np.empty((blocks, size, size))
    for layer in range(size):
        # An antenna's two axes tie exactly, so rounding must not be what picks between them.
        variances = diagonal(left) * (1 + 1e-4 * np.arange(size))
        order[:, layer] = chosen = np.where(taken, np.inf, variances).argmin(axis=1)
        taken[rows, chosen] = True
        factor[:, :, layer] = column = left[rows, :, chosen] / np.sqrt(left[rows, chosen, chosen])[:, None]
        left -= column[:, :, None] * column[:, None]
    return order, np.take_along_axis(factor, order[:, :, None], axis=1)


def _descend(factor: Array, centre: Array, amplitudes: Array, survivors: int) -> tuple[Array, Array]:
    """The survivors' level numbers (blocks, symbols, K, axes) and their costs."""
    blocks, symbols, size = centre.shape
    factor = np.repeat(factor, symbols, axis=0).astype(np.float32)
    amplitudes = amplitudes.astype(np.float32)
    # A path holds the level numbers of the axes decided, then the conditional means of the rest.
    paths = centre.reshape(-1, 1, size).astype(np.float32)
    costs: Array = np.zeros((len(paths), 1), np.float32)
    rows = np.arange(len(paths))[:, None]
    for layer in range(size):
        errors = (amplitudes[:, None] - paths[:, None, :, layer]) / factor[:, layer, layer, None, None]
        children = (costs[:, None] + errors**2).reshape(len(paths), -1)
        chosen = np.broadcast_to(np.arange(children.shape[1]), children.shape)
        if children.shape[1] > survivors:
            chosen = np.argpartition(children, survivors, axis=1)[:, :survivors]
        level, parent = np.divmod(chosen, paths.shape[1])
        costs, paths = children[rows, chosen], paths[rows, parent]
        paths[:, :, layer + 1 :] += errors[rows, level, parent][..., None] * factor[:, None, layer + 1 :, layer]
        paths[:, :, layer] = level
    return paths.astype(np.uint8).reshape(blocks, symbols, -1, size), costs.reshape(blocks, symbols, -1).astype(float)


def _least_costs(centre: Array, variances: Array, best: Array, constellation: Constellation) -> Array:
    """What flipping each bit costs with the other axes left free, (blocks, symbols, antennas, bits)."""
    antennas = best.shape[-1]
    points = constellation.points
    costs = (points.real - centre[..., :antennas, None]) ** 2 / variances[:, None, :antennas, None]
    if not constellation.is_real:
        costs += (points.imag - centre[..., antennas:, None]) ** 2 / variances[:, None, antennas:, None]
    costs -= np.take_along_axis(costs, best[..., None], axis=3)
    flipped = constellation.bits(best)[..., None] != constellation.bit_table.T
    return np.where(flipped, costs[..., None, :], np.inf).min(axis=-1)


def _list_ratios(bits: Array, costs: Array, reach: Array) -> Array:
    """Max-log LLRs from the survivors. A bit that none of them flips costs at least what the worst of them does."""
    costs = (costs - costs.min(axis=2, keepdims=True))[..., None, None].astype(np.float32)
    unseen = np.maximum(costs.max(axis=2), reach)
    zero, one = (np.minimum(np.where(bits == value, costs, np.inf).min(axis=2), unseen) for value in (0, 1))
    return zero - one
