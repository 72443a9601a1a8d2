"""Eight values at a time, for the short loops that Numba would leave scalar. Wide lanes fill 64 bytes.

In a kernel, lanes are a value in vector registers. They have + − * / and comparisons, and a number beside them takes
their precision. Integer lanes saturate, and have ^ and >> too. The functions here say in NumPy what `vectors.py` and
`access.py` compile them to.
"""

import ctypes
import math
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

WIDTH = 8
WIDE = 16  # the wide lanes of float32 or complex64
ALIGNMENT = 64

Array = NDArray[Any]
Lanes = Any
Dtype = Any  # hashable, and accepted by np.dtype


@cache
def lanes_dtype(dtype: Dtype) -> np.dtype[Any]:
    """A record as large as the lanes of this type."""
    return np.dtype([("lanes", dtype, WIDTH)])


def scratch(dtype: Dtype, *shape: int) -> Array:
    """Room for a kernel to keep lanes in, one at each index. Its layout is the kernel's own, and it starts unset."""
    return aligned(lanes_dtype(dtype), *shape)


def aligned(dtype: Dtype, *shape: int) -> Array:
    """An ordinary array that starts at a cache line, so that wide lanes in it do not straddle two. It starts unset."""
    room = np.empty(math.prod(shape) * np.dtype(dtype).itemsize + ALIGNMENT, np.uint8)
    # ctypes reads an address several times faster than NumPy does.
    return np.ndarray(shape, dtype, room, -ctypes.addressof(ctypes.c_char.from_buffer(room.data)) % ALIGNMENT)


def groups(count: int) -> int:
    """The number of vectors needed to hold `count` values."""
    return (count + WIDTH - 1) // WIDTH


def local(values: Lanes, rows: int, columns: int) -> Array:
    """Room on the stack for (rows, columns) lanes of this type. Both sizes must be constants, and it starts unset."""
    return np.empty((rows, columns, len(values)), values.dtype)


def load(array: Array, *index: int) -> Lanes:
    """The values from this index along the last axis, with zeros past its end."""
    values = array[index[:-1]][index[-1] :][:WIDTH]
    return np.pad(values, (0, WIDTH - len(values)))


def load_wide(array: Array, *index: int) -> Lanes:
    """As `load`, for wide lanes."""
    values, width = array[index[:-1]][index[-1] :], ALIGNMENT // array.real.itemsize
    return np.pad(values[:width], (0, max(width - len(values), 0)))


def load_whole(array: Array, *index: int) -> Lanes:
    """As `load_wide`, where the array is known not to end within the lanes."""
    return load_wide(array, *index)


def gather_wide(array: Array, *index: int) -> Lanes:
    """As `gather`, for wide lanes."""
    return array[(np.minimum(index[0] + np.arange(ALIGNMENT // array.real.itemsize), len(array) - 1), *index[1:])]


def gather(array: Array, *index: int) -> Lanes:
    """The values from this index along the first axis, with the last one repeated past its end."""
    return array[(np.minimum(index[0] + np.arange(WIDTH), len(array) - 1), *index[1:])]


def gather_at(array: Array, starts: Array, first: int, offset: int) -> Lanes:
    """The values of the flattened array at `gather(starts, first) + offset`.

    A kernel must never write to `starts`.
    """
    return array.ravel()[gather(starts, first) + offset]


def prefetch(array: Array, *index: int) -> None:
    """Start to bring this element into the cache. The index may be past the array's end."""


def store(values: Lanes, array: Array, *index: int) -> None:
    """Write the lanes from this index along the last axis, up to its end. A real array takes the real parts.

    An array of integers takes the nearest ones, which must be within its range.
    """
    room = array[index[:-1]][index[-1] :][: len(values)]
    values = values if np.iscomplexobj(array) else values.real
    room[:] = (np.rint(values) if array.dtype.kind == "i" else values)[: len(room)]


def store_whole(values: Lanes, array: Array, *index: int) -> None:
    """As `store`, where the array is known not to end within the lanes."""
    store(values, array, *index)


def scatter(values: Lanes, array: Array, *index: int) -> None:
    room = np.moveaxis(array, 0, -1)[index[1:]][index[0] :][:WIDTH]
    room[:] = like(values, array)[: len(room)]


def like(values: Lanes, array: Array) -> Lanes:
    """Lanes, or one number in every lane, as the array's type."""
    return np.full(WIDTH, values if np.iscomplexobj(array) else np.real(values)).astype(array.dtype)


def filled(number: Any, values: Lanes) -> Lanes:
    """One number in every lane, with the type and the width of `values`."""
    return np.full_like(values, number)


def double(values: Lanes) -> Lanes:
    return values.astype(np.result_type(values, float))


def joined(real_parts: Lanes, imaginary_parts: Lanes) -> Lanes:
    return real_parts + 1j * imaginary_parts


def real(values: Lanes) -> Lanes:
    return values.real


def imaginary(values: Lanes) -> Lanes:
    return values.imag


def conj(values: Lanes) -> Lanes:
    return values.conj()


def squared(values: Lanes) -> Lanes:
    return (values * values.conj()).real


def root(values: Lanes) -> Lanes:
    return np.sqrt(values)


def greater(first: Lanes, second: Lanes) -> Lanes:
    return np.where(first > second, first, second)


def lesser(first: Lanes, second: Lanes) -> Lanes:
    return np.where(first < second, first, second)


def magnitude(values: Lanes) -> Lanes:
    return abs(values)


def choose(mask: Lanes, first: Lanes, second: Lanes) -> Lanes:
    return np.where(mask, first, second)


def packed(mask: Lanes) -> int:
    """The mask as the bits of an integer, with the first lane lowest."""
    return int(np.packbits(mask, bitorder="little")[0])


def any_of(mask: Lanes) -> bool:
    return bool(mask.any())


def zipped(first: Lanes, second: Lanes) -> tuple[Lanes, Lanes]:
    """The two vectors interleaved, as a low half and a high half."""
    low, high = np.stack([first, second], axis=1).reshape(2, WIDTH)
    return low, high


def total(values: Lanes) -> Any:
    """The sum of the lanes, as a number."""
    return values.sum()


def greatest(values: Lanes) -> Any:
    return values.max()
