"""Eight values at a time, for the short loops that Numba would leave scalar.

In a kernel, lanes are a value in vector registers. They have + − * / and comparisons, and a number beside them takes
their precision. The functions here say in NumPy what `vectors.py` and `access.py` compile them to.
"""

import ctypes
import math
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

WIDTH = 8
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
    record = lanes_dtype(dtype)
    room = np.empty(math.prod(shape) * record.itemsize + ALIGNMENT, np.uint8)
    # Vector loads need an aligned address, and ctypes reads an address several times faster than NumPy does.
    return np.ndarray(shape, record, room, -ctypes.addressof(ctypes.c_char.from_buffer(room.data)) % ALIGNMENT)


def groups(count: int) -> int:
    """The number of vectors needed to hold `count` values."""
    return (count + WIDTH - 1) // WIDTH


def load(array: Array, *index: int) -> Lanes:
    """The values from this index along the last axis, with zeros past its end."""
    values = array[index[:-1]][index[-1] :][:WIDTH]
    return np.pad(values, (0, WIDTH - len(values)))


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
    """Write the lanes from this index along the last axis, up to its end. A real array takes the real parts."""
    room = array[index[:-1]][index[-1] :][:WIDTH]
    room[:] = like(values, array)[: len(room)]


def scatter(values: Lanes, array: Array, *index: int) -> None:
    room = np.moveaxis(array, 0, -1)[index[1:]][index[0] :][:WIDTH]
    room[:] = like(values, array)[: len(room)]


def like(values: Lanes, array: Array) -> Lanes:
    """Lanes, or one number in every lane, as the array's type."""
    return np.full(WIDTH, values if np.iscomplexobj(array) else np.real(values)).astype(array.dtype)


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


def choose(mask: Lanes, first: Lanes, second: Lanes) -> Lanes:
    return np.where(mask, first, second)


def packed(mask: Lanes) -> int:
    """The mask as the bits of an integer, with the first lane lowest."""
    return int(np.packbits(mask, bitorder="little")[0])


def zipped(first: Lanes, second: Lanes) -> tuple[Lanes, Lanes]:
    """The two vectors interleaved, as a low half and a high half."""
    low, high = np.stack([first, second], axis=1).reshape(2, WIDTH)
    return low, high


def total(values: Lanes) -> Any:
    """The sum of the lanes, as a number."""
    return values.sum()


def greatest(values: Lanes) -> Any:
    return values.max()
