"""The loops of the decoder for quasi-cyclic low-density parity-check (LDPC) codes. Their caller checks the shapes.

Each column's log-likelihood ratios (LLRs) are kept rotated as its last row left them, and go on periodically for one
more vector. So a row reads whole vectors at any shift, and writes them back aligned.
"""

from dsisd.simd import helper, kernel
from dsisd.simd.lanes import (
    WIDE_SHORTS,
    Array,
    any_of,
    choose,
    filled,
    greater,
    lesser,
    load_wide,
    local,
    magnitude,
    store,
)

STEPS = 16  # of an LLR in one nat
OFFSET, SHRINK = 6, 3  # min-sum overstates a message by about OFFSET steps or by 2^-SHRINK, whichever is more
LARGEST_MESSAGE = 900  # so that a column of 30 messages and its input fit 16 bits
MOST_VECTORS = 12  # in a column


@kernel("i2:2 i8:1 i8:1 i8:1 i8 i8 i2:1 i2:1 i8:2 i2:2 i8:1")
def layered_min_sum(
    inputs: Array,
    starts: Array,
    columns: Array,
    shifts: Array,
    lifting: int,
    most: int,
    beliefs: Array,
    messages: Array,
    places: Array,
    outputs: Array,
    iterations: Array,
) -> None:
    """Decode each codeword whose `iterations` are 0. They become the number taken, or stay 0 if its checks fail.

    Row r of the base graph has the entries starts[r] to starts[r + 1]. `beliefs` has a stretch for each column,
    `messages` has one for each entry, and `places` is (2, entries).
    """
    count = inputs.shape[1] // lifting
    stride, rotations, offsets = len(beliefs) // count, places[0], places[1]
    for word in range(len(inputs)):
        if iterations[word]:
            continue
        for column in range(count):
            for at in range(0, lifting, WIDE_SHORTS):
                store(load_wide(inputs, word, column * lifting + at), beliefs, column * stride + at)
            rotations[column], first = 0, load_wide(inputs, word, column * lifting)
            for at in range(lifting, lifting + WIDE_SHORTS, lifting):
                store(first, beliefs, column * stride + at)
        for done in range(most):
            at = 0
            for row in range(len(starts) - 1):
                entries = slice(starts[row], starts[row + 1])
                _find(columns[entries], shifts[entries], rotations, lifting, offsets)
                at = _update(columns[entries], offsets, lifting, stride, done == 0, beliefs, messages, at)
                for entry in range(starts[row], starts[row + 1]):
                    rotations[columns[entry]] = shifts[entry]
            if _checks_hold(starts, columns, shifts, rotations, offsets, lifting, stride, beliefs):
                iterations[word] = done + 1
                break
        for column in range(count):
            offset = (lifting - rotations[column]) % lifting
            for at in range(0, lifting, WIDE_SHORTS):
                values = load_wide(beliefs, column * stride + _wrapped(offset + at, lifting))
                store(values, outputs, word, column * lifting + at)


@helper
def _wrapped(offset: int, lifting: int) -> int:
    return offset - lifting if offset >= lifting else offset


@helper
def _find(columns: Array, shifts: Array, rotations: Array, lifting: int, offsets: Array) -> None:
    """Where each of a row's entries starts within its column."""
    for entry in range(len(columns)):
        offsets[entry] = _wrapped(shifts[entry] - rotations[columns[entry]] + lifting, lifting)


@helper
def _corrected(size: Array) -> Array:
    return greater(size - greater(size >> SHRINK, OFFSET), 0)


@helper
def _update(
    columns: Array,
    offsets: Array,
    lifting: int,
    stride: int,
    is_first: bool,
    beliefs: Array,
    messages: Array,
    first: int,
) -> int:
    """Update one row, whose messages start at `first`. Return where the next row's start."""
    zero = filled(0, load_wide(beliefs, 0))
    kept, at, vectors = local(zero, MOST_VECTORS, 3), first, (lifting + WIDE_SHORTS - 1) // WIDE_SHORTS
    for vector in range(vectors):
        least = second = filled(LARGEST_MESSAGE, zero)
        sign = zero
        for entry in range(len(columns)):
            value = load_wide(
                beliefs, columns[entry] * stride + _wrapped(offsets[entry] + vector * WIDE_SHORTS, lifting)
            )
            if not is_first:
                value -= load_wide(messages, at)
            store(value, messages, at)
            size, sign, at = magnitude(value), sign ^ value, at + WIDE_SHORTS
            least, second = lesser(size, least), lesser(greater(size, least), second)
        kept[vector, 0], kept[vector, 1], kept[vector, 2] = least, second, sign
    at = first
    for vector in range(vectors):
        least, is_odd = kept[vector, 0], kept[vector, 2] < 0
        usual, own = _corrected(least), _corrected(kept[vector, 1])
        usual, own = choose(is_odd, -usual, usual), choose(is_odd, -own, own)
        for entry in range(len(columns)):
            value = load_wide(messages, at)
            message = choose(magnitude(value) > least, usual, own)
            message = choose(value < 0, -message, message)
            store(message, messages, at)
            store(value + message, beliefs, columns[entry] * stride + vector * WIDE_SHORTS)
            at += WIDE_SHORTS
    for entry in range(len(columns)):
        store(load_wide(beliefs, columns[entry] * stride), beliefs, columns[entry] * stride + lifting)
    return at


@helper
def _checks_hold(
    starts: Array,
    columns: Array,
    shifts: Array,
    rotations: Array,
    offsets: Array,
    lifting: int,
    stride: int,
    beliefs: Array,
) -> bool:
    """An LLR of 0 counts as a 1, or silence would pass as the all-zero word."""
    for row in range(len(starts) - 1):
        own = columns[starts[row] : starts[row + 1]]
        _find(own, shifts[starts[row] : starts[row + 1]], rotations, lifting, offsets)
        for at in range(0, lifting, WIDE_SHORTS):
            sign = filled(0, load_wide(beliefs, 0))
            for entry in range(len(own)):
                sign ^= load_wide(beliefs, own[entry] * stride + _wrapped(offsets[entry] + at, lifting)) - 1
            if any_of(sign < 0):
                return False
    return True
