"""The loops of the decoder for quasi-cyclic low-density parity-check (LDPC) codes. Their caller checks the shapes.

Each column's log-likelihood ratios (LLRs) are kept rotated as its last row left them, and go on periodically for one
more vector. So a row reads whole vectors at any shift, and writes them back aligned.
"""

import numpy as np

from dsisd.simd import helper, kernel
from dsisd.simd.lanes import (
    Array,
    Lanes,
    any_of,
    choose,
    filled,
    greater,
    lesser,
    load_whole,
    load_wide,
    local,
    magnitude,
    store,
    store_whole,
)

SHRINK = 3  # min-sum overstates a message by about an offset or by the share 2^-SHRINK, whichever is more
CHECKED_EVERY = 4  # rows
MOST_VECTORS = 12  # in a column
_Index = np.uint64  # which spares Numba the test for a negative index, and so lets it use vector instructions


@kernel(*(f"i2:2 i8:1 i8:1 i8:1 i8 i8:1 i8:1 {kind}:2 {kind}:1 i8:2 {kind}:2 b1:1" for kind in ("i1", "i2")))
def layered_min_sum(
    inputs: Array,
    starts: Array,
    columns: Array,
    shifts: Array,
    lifting: int,
    checked: Array,
    tuning: Array,
    beliefs: Array,
    messages: Array,
    places: Array,
    outputs: Array,
    are_words: Array,
) -> None:
    """Decode each codeword that `are_words` does not mark, and mark those whose `checked` rows come to hold.

    Row r of the base graph has the entries starts[r] to starts[r + 1]. `tuning` is an `ldpc.Precision`. `beliefs` has
    a row for each column, `messages` has room for every entry, and `places` is (2, columns).
    """
    dropped, largest_input, offset, largest_message, most = tuning[0], tuning[1], tuning[2], tuning[3], tuning[4]
    count, rotations, offsets = inputs.shape[1] // lifting, places[0], places[1]
    for word in range(len(inputs)):
        if are_words[word]:
            continue
        for column in range(count):
            _narrow(inputs[word, column * lifting : (column + 1) * lifting], dropped, largest_input, beliefs[column])
            rotations[column] = 0
        rows, at, failing = len(starts) - 1, 0, 0
        for step in range(most * rows):
            done, row = divmod(step, rows)
            own, turned = columns[starts[row] : starts[row + 1]], shifts[starts[row] : starts[row + 1]]
            _find(own, turned, rotations, lifting, offsets)
            at = _update(own, offsets, lifting, offset, largest_message, done == 0, beliefs, messages, at if row else 0)
            for entry in range(len(own)):
                rotations[_Index(own[entry])] = turned[entry]
            if step + 1 >= rows and (rows - 1 - row) % CHECKED_EVERY == 0:
                failing = _failing_row(starts, columns, shifts, rotations, offsets, lifting, beliefs, checked, failing)
                if failing < 0:
                    are_words[word] = True
                    break
        for column in range(outputs.shape[1] // lifting):
            first, split = column * lifting, rotations[column]
            _copy(beliefs[column, lifting - split :], outputs[word, first : first + split])
            _copy(beliefs[column], outputs[word, first + split : first + lifting])


@helper
def _narrow(llrs: Array, dropped: int, largest: int, column: Array) -> None:
    width = len(load_wide(llrs, 0))
    for at in range(0, len(llrs), width):
        values = load_wide(llrs, at) + (1 << dropped >> 1) >> dropped
        store_whole(lesser(greater(values, -largest), largest), column, at)
    first = load_whole(column, 0)
    for at in range(len(llrs), len(llrs) + len(first), len(llrs)):
        store_whole(first, column, at)


@helper
def _copy(source: Array, target: Array) -> None:
    width = len(load_whole(source, 0))
    for at in range(0, len(target), width):
        store(load_whole(source, at), target, at)


@helper
def _wrapped(offset: int, lifting: int) -> int:
    return offset - lifting if offset >= lifting else offset


@helper
def _find(columns: Array, shifts: Array, rotations: Array, lifting: int, offsets: Array) -> None:
    """Where each of a row's entries starts within its column."""
    for entry in range(len(columns)):
        offsets[entry] = _wrapped(shifts[entry] - rotations[_Index(columns[entry])] + lifting, lifting)


@helper
def _corrected(size: Lanes, offset: int) -> Lanes:
    return greater(size - greater(size >> SHRINK, offset), 0)


@helper
def _update(
    columns: Array,
    offsets: Array,
    lifting: int,
    offset: int,
    largest: int,
    is_first: bool,
    beliefs: Array,
    messages: Array,
    first: int,
) -> int:
    """Update one row, whose messages start at `first`. Return where the next row's start."""
    zero = filled(0, load_whole(messages, 0))
    kept, width, at = local(zero, MOST_VECTORS, 3), len(zero), first
    for vector in range((lifting + width - 1) // width):
        least = second = filled(largest, zero)
        sign = zero
        for entry in range(len(columns)):
            value = load_whole(beliefs, columns[entry], _wrapped(offsets[entry] + vector * width, lifting))
            if not is_first:
                value -= load_whole(messages, at)
            store_whole(value, messages, at)
            size, sign, at = magnitude(value), sign ^ value, at + width
            least, second = lesser(size, least), lesser(greater(size, least), second)
        kept[vector, 0], kept[vector, 1], kept[vector, 2] = least, second, sign
    at = first
    for vector in range((lifting + width - 1) // width):
        least, is_odd = kept[vector, 0], kept[vector, 2] < 0
        usual, own = _corrected(least, offset), _corrected(kept[vector, 1], offset)
        usual, own = choose(is_odd, -usual, usual), choose(is_odd, -own, own)
        for entry in range(len(columns)):
            value = load_whole(messages, at)
            message = choose(magnitude(value) > least, usual, own)
            message = choose(value < 0, -message, message)
            store_whole(message, messages, at)
            store_whole(value + message, beliefs, columns[entry], vector * width)
            at += width
    for entry in range(len(columns)):
        store_whole(load_whole(beliefs, columns[entry], 0), beliefs, columns[entry], lifting)
    return at


@helper
def _failing_row(
    starts: Array,
    columns: Array,
    shifts: Array,
    rotations: Array,
    offsets: Array,
    lifting: int,
    beliefs: Array,
    checked: Array,
    first: int,
) -> int:
    """The index in `checked` of a row that fails, sought from `first` on, or -1.

    An LLR of 0 counts as a 1, or silence would pass as the all-zero word.
    """
    zero = filled(0, load_whole(beliefs, 0, 0))
    for step in range(len(checked)):
        index = _wrapped(first + step, len(checked))
        row = checked[index]
        own = columns[starts[row] : starts[row + 1]]
        _find(own, shifts[starts[row] : starts[row + 1]], rotations, lifting, offsets)
        for at in range(0, lifting, len(zero)):
            sign = zero
            for entry in range(len(own)):
                sign ^= load_whole(beliefs, own[entry], _wrapped(offsets[entry] + at, lifting)) - 1
            if any_of(sign < 0):
                return index
    return -1
