"""How Z, G and channel estimates cross a link: as they are, or through a uniform quantiser with `--bits`.

The quantiser suits values that are roughly Gaussian and of equal power. So a sender first scales Z by a function of G,
which the receiver also knows and undoes.
"""

import math
from dataclasses import dataclass

import numpy as np

from dsisd.arrays import Array, Rounded
from dsisd.phy import sample_kernels

_WHOLE = (1, 2, 4, 8)  # the widths of code that divide a byte
_IN_BYTE = {bits: np.arange(256)[:, None] >> np.arange(8 - bits, -1, -bits) & 2**bits - 1 for bits in _WHOLE}


@dataclass(frozen=True, eq=False)
class Quantised(Rounded):
    codes: Array
    steps: Array
    shape: tuple[int, ...]
    bits: int
    is_complex: bool


@dataclass(frozen=True, eq=False)
class Signal(Rounded):
    """Either exact values, or their quantised change from a prediction that both ends share, which may be zero."""

    values: Array | None = None
    change: Quantised | None = None

    @classmethod
    def encode(cls, values: Array, bits: int | None, scaled_axes: int, clips: bool = True) -> "Signal":
        return cls(values) if bits is None else cls(change=quantise(values, bits, scaled_axes, clips))

    def decode(self) -> Array:
        return np.asarray(self.values) if self.change is None else restore(self.change)

    @property
    def shape(self) -> tuple[int, ...] | None:
        """The values' shape, which a receiver checks before it decodes. None if the signal carries nothing."""
        carried = self.change or self.values
        return None if carried is None else carried.shape

    @property
    def error_variance(self) -> Array | None:
        """What the quantiser adds to a complex value, for each of its steps. None for exact values."""
        return None if self.change is None else self.change.steps**2 / 6


def pack(codes: Array, bits: int) -> Array:
    """Integers of so many bits each, (frames, ...), as (frames, bytes)."""
    flat = codes.reshape(len(codes), -1)
    if bits in _WHOLE[1:]:
        flat = flat.astype(np.uint8, order="C")
        if spare := -flat.shape[1] % (8 // bits):
            flat = np.pad(flat, [(0, 0), (0, spare)])
        while bits < 8:  # neighbours are joined in pairs
            pairs = flat.view("<u2")
            flat, bits = (pairs << bits | pairs >> 8).astype(np.uint8), 2 * bits
        return flat
    if bits > 1:
        flat = ((flat[..., None] >> np.arange(bits, dtype=flat.dtype)[::-1]) & 1).reshape(len(codes), -1)
    return np.packbits(flat, axis=1)


def unpack(packed: Array, bits: int, count: int, values: Array | None = None) -> Array:
    """The first `count` integers of each row, or the `values` that they index."""
    if values is None:
        values = np.arange(2**bits, dtype=np.uint8 if bits <= 8 else np.uint16)
    if bits in _WHOLE and count * bits <= 8 * packed.shape[1] and packed.dtype == np.uint8:
        return values.take(_IN_BYTE[bits]).take(packed, axis=0).reshape(len(packed), -1)[:, :count]
    flat = np.unpackbits(packed, axis=1, count=count * bits)
    return values.take(flat.reshape(len(packed), count, bits) @ (1 << np.arange(bits, dtype=np.uint16)[::-1]))


def quantise(values: Array, bits: int, scaled_axes: int, clips: bool = True) -> Quantised:
    """Each real part in `bits` bits, with one step for each index of the first `scaled_axes` axes.

    If it `clips` the rare large values, the step is finer. Otherwise the codes span all the values.
    """
    is_complex = np.iscomplexobj(values)
    parts = np.ascontiguousarray(values, np.complex64 if is_complex else np.float32).view(np.float32)
    parts = parts.reshape(math.prod(values.shape[:scaled_axes]), -1)
    steps, codes = np.empty(len(parts), np.float32), np.empty(parts.shape, np.uint16)
    # A straight line through the ranges that suit a Gaussian best: 2.68 rms at 4 bits, and 3.94 at 8.
    sample_kernels.quantise(parts, 1.32 + 0.335 * bits if clips else 1e9, bits, steps, codes)
    packed = pack(codes.reshape(len(values), -1), bits)
    return Quantised(packed, steps.reshape(values.shape[:scaled_axes]), values.shape, bits, is_complex)


def restore(quantised: Quantised) -> Array:
    count = int(np.prod(quantised.shape[1:])) * (2 if quantised.is_complex else 1)
    if not 1 <= quantised.bits <= 16 or count * quantised.bits > 8 * quantised.codes.shape[1]:
        raise ValueError(f"{quantised.codes.shape[1]} bytes a frame cannot hold {count} codes of {quantised.bits} bits")
    levels = np.arange(2**quantised.bits, dtype=np.float32) - (2 ** (quantised.bits - 1) - 0.5)
    parts = unpack(quantised.codes, quantised.bits, count, levels).reshape(*quantised.steps.shape, -1)
    parts = parts * quantised.steps[..., None]
    return (parts.view(np.complex64) if quantised.is_complex else parts).reshape(quantised.shape)
