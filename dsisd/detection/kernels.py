"""The exhaustive search. Its loops are short, so each step is taken for several groups of lanes."""

import numpy as np

from dsisd.simd import helper, kernel
from dsisd.simd.lanes import WIDTH, Array, Lanes, choose, greater, imaginary, like, load, real, store

GROUPS = 4


@helper
def _entry(gram: Array, block: int, row: int, column: int, symbol: int) -> Lanes:
    if gram.shape[3] == 1:
        return like(gram[block, row, column, 0], gram)
    return load(gram, block, row, column, symbol)


@helper
def _branch(values: Array, count: int, amplitudes: Array, slopes: Array, spread: int, own: Array) -> None:
    """values[level · count + i] = values[i] + a (slopes[i & spread] − a · own), for each amplitude a."""
    for level in range(len(amplitudes) - 1, -1, -1):
        value = amplitudes[np.uint64(level)]
        for at in range(count):
            to, source = np.uint64(level * count + at), np.uint64(at & spread)
            for group in range(GROUPS):
                values[to, group] = values[at, group] + value * (slopes[source, group] - value * own[group])


@kernel(*(f"{kind}:4 {kind}:3 f4:1 i8 u1:2 u1:3 f4:3 f4:2* f4:2* f4:1* f4:1" for kind in ("c8", "f4")))
def search(
    gram: Array,
    matched: Array,
    amplitudes: Array,
    axes: int,
    table: Array,
    labels: Array,
    llr: Array,
    scores: Array,
    slopes: Array,
    held: Array,
    best: Array,
) -> None:
    """Maximises 2 Re(xᴴz) − xᴴGx, where `gram` is (blocks, antennas, antennas, 1 or symbols).

    A candidate's digits, lowest first, index `amplitudes` for each antenna's real axis and any imaginary one. `table`
    (antennas, candidates) gives its labels. `llr` has a row for each bit of each label, or none. Scores are built a
    digit at a time, from the `slopes` 2(z − Gx) of the earlier antennas' x, so each costs only a few sums.
    """
    blocks, antennas, symbols = matched.shape
    depth = llr.shape[1] // (antennas * axes)
    for block in range(blocks):
        for start in range(0, symbols, GROUPS * WIDTH):
            count = 1
            for group in range(GROUPS):
                scores[0, group] = like(0, scores)
            for antenna in range(antennas):
                for axis in range(axes):
                    known = 1
                    for group in range(GROUPS):
                        heard = load(matched, block, antenna, start + WIDTH * group)
                        slopes[0, group] = 2 * (imaginary(heard) if axis else real(heard))
                    for other in range(antenna):
                        for its_axis in range(axes):
                            for group in range(GROUPS):
                                entry = _entry(gram, block, antenna, other, start + WIDTH * group)
                                held[group] = real(entry) if axis == its_axis else (axis - its_axis) * imaginary(entry)
                            for level in range(len(amplitudes) - 1, -1, -1):
                                twice = 2 * amplitudes[np.uint64(level)]
                                for at in range(known):
                                    for group in range(GROUPS):
                                        slopes[np.uint64(level * known + at), group] = (
                                            slopes[at, group] - twice * held[group]
                                        )
                            known *= len(amplitudes)
                    for group in range(GROUPS):
                        held[group] = real(_entry(gram, block, antenna, antenna, start + WIDTH * group))
                    _branch(scores, count, amplitudes, slopes, known - 1, held)
                    count *= len(amplitudes)
            for group in range(GROUPS):
                top, winner, number = scores[0, group], like(0, scores), like(0, scores)
                for at in range(count):
                    winner = greater(choose(scores[at, group] >= top, number, 0), winner)
                    top, number = greater(scores[at, group], top), number + 1
                store(winner, best, WIDTH * group)
            for symbol in range(min(GROUPS * WIDTH, symbols - start)):
                candidate = np.uint64(np.int32(best[symbol]))
                for antenna in range(antennas):
                    labels[block, antenna, np.uint64(start + symbol)] = table[antenna, candidate]
            for antenna in range(antennas - 1 if depth else -1, -1, -1):
                for axis in range(axes - 1, -1, -1):
                    for bit in range(depth):
                        count >>= 1
                        for group in range(GROUPS):
                            zero, one = scores[0, group], scores[np.uint64(count), group]
                            for at in range(count):
                                low, high = scores[at, group], scores[np.uint64(count + at), group]
                                zero, one, scores[at, group] = (
                                    greater(zero, low),
                                    greater(one, high),
                                    greater(low, high),
                                )
                            row = (antenna * depth + bit) * axes + axis
                            store(one - zero, llr, block, row, start + WIDTH * group)
