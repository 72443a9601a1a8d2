"""Gray-mapped constellations at unit mean energy, with the bit labels of 3GPP TS 38.211, section 5.1.

A point's label is its bits read as a number, first bit highest. Even bits set the real part and odd bits the
imaginary part. BPSK is ±1, with bit 0 at +1. The standard's own BPSK lies on the diagonal, and is `bpsk45` here.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from dsisd.arrays import Array
from dsisd.errors import InputError

BITS_PER_SYMBOL = {"bpsk": 1, "qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8, "bpsk45": 1}


def _amplitude(bits: Array) -> Array:
    """The odd integer that a row of bits selects on one axis."""
    count = bits.shape[1]
    if count == 0:
        return np.zeros(len(bits))
    return (1.0 - 2 * bits[:, 0]) * (2 ** (count - 1) - _amplitude(bits[:, 1:]))


@dataclass(frozen=True)
class Constellation:
    bits_per_symbol: int
    turn: complex = 1  # a rotation, which stations undo so that solvers can work on the `upright` points

    @property
    def upright(self) -> "Constellation":
        return constellation("bpsk") if self.turn != 1 else self

    @property
    def is_real(self) -> bool:
        return self.bits_per_symbol == 1

    @cached_property
    def bit_table(self) -> Array:
        """The bits of each label, (points, bits per symbol)."""
        shifts = np.arange(self.bits_per_symbol)[::-1]
        return ((np.arange(2**self.bits_per_symbol)[:, None] >> shifts) & 1).astype(np.uint8)

    @cached_property
    def points(self) -> Array:
        """The complex points, indexed by label."""
        points = _amplitude(self.bit_table[:, ::2]) + 1j * _amplitude(self.bit_table[:, 1::2])
        return self.turn * points / np.sqrt(np.mean(abs(points) ** 2))

    @cached_property
    def amplitudes(self) -> Array:
        """The values that one axis takes, ascending."""
        return np.unique(self.points.real)

    @cached_property
    def label_grid(self) -> Array:
        """The label at [real level, imaginary level]."""
        order = np.lexsort((self.points.imag, self.points.real))
        return order.reshape(len(self.amplitudes), -1).astype(np.uint8)

    def symbols(self, labels: Array) -> Array:
        return self.points.astype(np.complex64).take(labels)

    def bits(self, labels: Array) -> Array:
        """The labels' bits, on a new last axis."""
        return self.bit_table.take(labels, axis=0)

    def labels(self, bits: Array) -> Array:
        """The inverse of `bits`."""
        labels = bits[..., 0].astype(np.uint8)
        for position in range(1, self.bits_per_symbol):
            labels = 2 * labels + bits[..., position].astype(np.uint8)
        return labels

    def nearest(self, values: Array) -> Array:
        """The label of the point nearest to each value."""
        if self.turn != 1:
            return self.upright.nearest(values / self.turn)
        edges = ((self.amplitudes[1:] + self.amplitudes[:-1]) / 2).tolist()
        place = np.zeros(np.shape(values), np.uint8)
        for part in (values.real,) if self.is_real else (values.real, values.imag):
            place *= len(self.amplitudes)
            for edge in edges:
                place += part > edge
        return self.label_grid.take(place)

    def clip(self, values: Array) -> Array:
        """The projection onto the convex hull of the points."""
        if self.turn != 1:
            return self.turn * self.upright.clip(values / self.turn)
        edge = float(self.amplitudes[-1])
        if self.is_real:
            return values.real.clip(-edge, edge)
        return np.ascontiguousarray(values).view(values.real.dtype).clip(-edge, edge).view(values.dtype)


@cache
def constellation(name: str | None) -> Constellation:
    if name not in BITS_PER_SYMBOL:
        raise InputError(f"modulation: expected one of {', '.join(BITS_PER_SYMBOL)}, found {name!r}")
    return Constellation(BITS_PER_SYMBOL[name], (1 + 1j) / 2**0.5 if name == "bpsk45" else 1)
