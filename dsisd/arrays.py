"""Small helpers for arrays whose leading axes are batches."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def adjoint(matrices: Array) -> Array:
    return matrices.conj().swapaxes(-1, -2)


def squared(values: Array) -> Array:
    return values.real**2 + values.imag**2 if np.iscomplexobj(values) else values**2


def energy(values: Array) -> Array:
    """Σ|v|² over everything but the first axis."""
    flat = np.ascontiguousarray(values).reshape(len(values), -1)
    flat = flat.view(flat.real.dtype)
    return np.vecdot(flat, flat)


def each(values: Array, like: Array) -> Array:
    """`values` with trailing axes added, to scale the leading axes of `like` at its precision."""
    precision = like.real.dtype if not np.iscomplexobj(values) else np.result_type(like.dtype, np.complex64)
    return values.astype(precision, copy=False).reshape(values.shape + (1,) * (like.ndim - values.ndim))


def plus_diagonal(matrices: Array, diagonal: Array | float) -> Array:
    """M + diag(d), with d broadcast against (..., n)."""
    total = matrices.copy()
    np.einsum("...ii->...i", total)[...] += diagonal
    return total


def diagonal(matrices: Array) -> Array:
    """The real diagonal of Hermitian matrices."""
    return matrices.diagonal(axis1=-2, axis2=-1).real


def phasors(cycles: Array) -> Array:
    """exp(j2π·cycles) as complex64. NumPy's sine and cosine in single precision are ten times as quick as its exp."""
    angles = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32, copy=False)
    values = np.empty(angles.shape, np.complex64)
    values.real, values.imag = np.cos(angles), np.sin(angles)
    return values


def weighted_mean(values: Array, weights: list[int]) -> Array:
    """The weighted mean along the last axis. On small arrays, `np.average` takes ten times as long."""
    return (values * np.array(weights)).sum(axis=-1) / sum(weights)


_SINGLE = {"f": np.float32, "c": np.complex64}


class Rounded:
    """A frozen dataclass whose arrays round to single precision as it is built, as they would on a link."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                object.__setattr__(self, name, np.ascontiguousarray(value, _SINGLE.get(value.dtype.kind)))
