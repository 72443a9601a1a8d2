"""A uniform quantiser for values that are roughly Gaussian, and the packing of small integers into bytes."""

from functools import reduce

import numpy as np

from dsisd.arrays import Array
from dsisd.protocol.messages import Quantised

_WHOLE = (2, 4, 8)  # bits, of which a byte holds a whole number


def pack(codes: Array, bits: int) -> Array:
    """Integers of so many bits each, (frames, ...), as (frames, bytes)."""
    flat = codes.reshape(len(codes), -1)
    if bits in _WHOLE:
        flat = np.pad(flat.astype(np.uint8), [(0, 0), (0, -flat.shape[1] % (8 // bits))])
        return reduce(lambda high, low: high << bits | low, (flat[:, at :: 8 // bits] for at in range(8 // bits)))
    if bits > 1:
        flat = ((flat[..., None] >> np.arange(bits, dtype=flat.dtype)[::-1]) & 1).reshape(len(codes), -1)
    return np.packbits(flat, axis=1)


def unpack(packed: Array, bits: int, count: int) -> Array:
    """The first `count` integers of each row."""
    if bits in _WHOLE and count * bits <= 8 * packed.shape[1] and packed.dtype == np.uint8:
        parts = [packed >> shift & 2**bits - 1 for shift in range(8 - bits, -1, -bits)]
        return np.stack(parts, axis=2).reshape(len(packed), -1)[:, :count]
    flat = np.unpackbits(packed, axis=1, count=count * bits)
    if bits == 1:
        return flat
    values: Array = (1 << np.arange(bits)[::-1]).astype(np.uint8 if bits <= 8 else np.uint16)
    return flat.reshape(len(packed), count, bits) @ values


def quantise(values: Array, bits: int, scaled_axes: int) -> Quantised:
    """Each real part in `bits` bits, with one step for each index of the first `scaled_axes` axes."""
    is_complex = np.iscomplexobj(values)
    parts = np.ascontiguousarray(values, np.complex64 if is_complex else np.float32).view(np.float32)
    parts = parts.reshape(*values.shape[:scaled_axes], -1)
    # A straight line through the ranges that suit a Gaussian best: 2.68 rms at 4 bits, and 3.94 at 8.
    reach = (1.32 + 0.335 * bits) * np.sqrt(np.vecdot(parts, parts) / parts.shape[-1])
    steps = np.minimum(reach / 2 ** (bits - 1), abs(parts).max(axis=-1) / (2 ** (bits - 1) - 0.5))
    codes = np.floor(parts / np.maximum(steps, 1e-30)[..., None]) + 2 ** (bits - 1)
    return Quantised(pack(codes.clip(0, 2**bits - 1).astype(np.uint16), bits), steps, values.shape, bits, is_complex)


def restore(quantised: Quantised) -> Array:
    count = int(np.prod(quantised.shape[1:])) * (2 if quantised.is_complex else 1)
    if not 1 <= quantised.bits <= 16 or count * quantised.bits > 8 * quantised.codes.shape[1]:
        raise ValueError(f"{quantised.codes.shape[1]} bytes a frame cannot hold {count} codes of {quantised.bits} bits")
    codes = unpack(quantised.codes, quantised.bits, count).reshape(*quantised.steps.shape, -1)
    parts = (codes.astype(np.float32) - (2 ** (quantised.bits - 1) - 0.5)) * quantised.steps[..., None]
    return (parts.view(np.complex64) if quantised.is_complex else parts).reshape(quantised.shape)
