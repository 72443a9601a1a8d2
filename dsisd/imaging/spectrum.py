"""The operator's singular vectors once each station is weighted by its noise.

Weights are powers of two, so that frames share a few decompositions and equally noisy stations count equally.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from dsisd.arrays import Array, adjoint, squared, weighted_mean
from dsisd.imaging.basis import Basis, antenna_slices

MOST_EXPONENT = 24  # a station counts no less than 2⁻²⁴ of the quietest
LOADINGS = np.logspace(-10, 6, 49)  # the values of r that the likelihood is searched over


def noise_exponents(variance: Array) -> Array:
    """Each station's log2 noise over the quietest one's, (frames, stations). Its weight is 2 to minus this exponent.

    The rounding leans down, because the quietest of several estimates reads low.
    """
    ratio = variance / variance.min(axis=1, keepdims=True)
    return np.minimum(np.log2(ratio) + 0.25, MOST_EXPONENT).astype(np.uint8)


def weights_from_log2(exponents: Array, counts: list[int]) -> Array:
    """Each station's weight, with a mean of 1 over all antennas."""
    weights = 0.5 ** exponents.astype(float)
    return weights / weighted_mean(weights, counts)[..., None]


@dataclass(frozen=True, eq=False)
class Spectrum:
    """√weight · B = U diag(√power) rotation^H."""

    vectors: Array  # U, (Q, antennas, user antennas, rank)
    power: Array  # (rank,)
    rotation: Array | None  # (rank, rank); None is the identity

    @cached_property
    def synthesis(self) -> Array:
        """U^T in single precision, (rank, rows)."""
        return np.ascontiguousarray(self.vectors.reshape(-1, len(self.power)).T, np.complex64)

    @cached_property
    def analysis(self) -> Array:
        return np.ascontiguousarray(adjoint(self.synthesis))

    @cached_property
    def precisions(self) -> Array:
        """1/(power + r), as (rank, loadings)."""
        return 1 / (self.power[:, None] + LOADINGS)

    @cached_property
    def log_determinants(self) -> Array:
        """log det(K + rI) over all rows, for each loading."""
        outside = self.synthesis.shape[1] - len(self.power)
        return outside * np.log(LOADINGS) - np.log(self.precisions).sum(axis=0)

    @cached_property
    def user_products(self) -> Array:
        """U_i^H U_i with each singular vector U_i read as receivers × user antennas, (rank, user antennas²)."""
        matrices = np.moveaxis(self.vectors, -1, 0).reshape(len(self.power), -1, self.vectors.shape[2])
        return (adjoint(matrices) @ matrices).reshape(len(self.power), -1).astype(np.complex64)


class Spectra:
    """A basis, and its spectrum for each recent pattern of noise exponents."""

    def __init__(self, basis: Basis, counts: list[int]) -> None:
        self.basis = basis
        self.counts = counts
        self.antennas = antenna_slices(counts)
        self.at = lru_cache(maxsize=int(np.clip(2**26 // basis.factor.nbytes, 2, 256)))(self._decompose)

    def _decompose(self, exponents: tuple[int, ...]) -> Spectrum:
        factor = self.basis.factor
        if not any(exponents):
            power = squared(factor).sum(axis=(0, 1, 2))
            return Spectrum(factor / np.sqrt(power), power, None)
        weights = np.repeat(weights_from_log2(np.array(exponents), self.counts), self.counts)
        weighted = factor * np.sqrt(weights)[:, None, None]
        vectors, values, rotation = np.linalg.svd(weighted.reshape(-1, self.basis.rank), full_matrices=False)
        return Spectrum(vectors.reshape(factor.shape), values**2, adjoint(rotation))


class Weighting:
    """The frames of a batch, grouped by the spectrum that they share."""

    def __init__(self, spectra: Spectra, exponents: Array) -> None:
        self.spectra = spectra
        self.exponents = exponents
        self.weights = weights_from_log2(exponents, spectra.counts)
        self.uniform = not exponents.any()
        self._groups: list[tuple[tuple[int, ...], Array | slice]] = [((0,) * exponents.shape[1], slice(None))]
        if not self.uniform:
            patterns, member = np.unique(exponents, axis=0, return_inverse=True)
            self._groups = [(tuple(row), np.flatnonzero(member == k)) for k, row in enumerate(patterns.tolist())]

    def __iter__(self) -> Iterator[tuple[Spectrum, Array | slice]]:
        return ((self.spectra.at(exponents), frames) for exponents, frames in self._groups)

    def pattern(self, frame: int) -> tuple[int, ...]:
        """One frame's exponents, as the key of its spectrum."""
        return tuple(self.exponents[frame].tolist())

    def map(self, function: Callable[..., Array], *arrays: Array) -> Array:
        """function(spectrum, *arrays) for each group, put back in the frames' order."""
        parts = [function(spectrum, *(array[frames] for array in arrays)) for spectrum, frames in self]
        if len(parts) == 1:
            return parts[0]
        whole = np.empty((len(self.exponents), *parts[0].shape[1:]), np.result_type(*parts))
        for part, (_, frames) in zip(parts, self._groups, strict=True):
            whole[frames] = part
        return whole

    @cached_property
    def power(self) -> Array:
        """Each frame's eigenvalues of the weighted K, (frames, rank)."""
        return self.map(lambda spectrum, frames: np.tile(spectrum.power, (len(frames), 1)), self.exponents)

    def weigh(self, channels: Array, exponent: float = 0.5) -> Array:
        """Channels (frames, subcarriers, antennas, user antennas) times their station's weight to this power."""
        if self.uniform:
            return channels
        factors = np.repeat(self.weights**exponent, self.spectra.counts, axis=1).astype(np.float32)
        return channels * factors[:, None, :, None]
