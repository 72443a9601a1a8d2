"""The ridge fit of an echo, with the ridge chosen by marginal likelihood.

The estimated echo is taken as ĥ ~ CN(0, ν(K + rI)), with K = A A^H. Its white part νr is the known noise, plus
the model's misfit wherever the data show some. Measured channels do, and a ridge from the noise alone would
spend the image on explaining it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dsisd.arrays import Array, adjoint, each, energy, squared, weighted_mean
from dsisd.imaging.spectrum import LOADINGS, Spectra, Spectrum, Weighting, noise_exponents

MISFIT_EVIDENCE = 3.0  # the gain in log-likelihood from which a misfit is believed
EXACT_STEPS = 12
_STEP = np.log(LOADINGS[1] / LOADINGS[0])


def mix(mixing: Array, channels: Array) -> Array:
    """A matrix applied along the subcarriers of (frames, subcarriers, ...)."""
    if mixing.size == 1:
        return channels if mixing.item() == 1 else channels * mixing.item()
    mixed = mixing.astype(channels.dtype) @ channels.reshape(*channels.shape[:2], -1)
    return mixed.reshape(len(channels), len(mixing), *channels.shape[2:])


@dataclass(frozen=True, eq=False)
class EchoFit:
    """The fit of a batch. Its arrays are in weighted units, and have frames first."""

    weighting: Weighting
    echo: Array  # (frames, subcarriers, antennas, user antennas)
    in_band: Array  # W^H echo, (frames, Q, antennas, user antennas)
    components: Array  # U^H in_band, (frames, rank)
    noise: Array  # the known variance of one entry
    floor: Array  # νr: the known variance plus the misfit
    loading: Array  # r
    cost: Array  # the negative log-likelihood

    @cached_property
    def kept(self) -> Array:
        """The share of each component that the image accounts for."""
        power = self.weighting.power
        return power / (power + self.loading[:, None])

    @property
    def shrunk(self) -> Array:
        """The components of the ridge image's echo."""
        return self.components * self.kept.astype(np.float32)

    @property
    def misfit_share(self) -> Array:
        """The share of what the image leaves that is misfit, and so still part of the channel."""
        return 1 - self.noise / self.floor

    @cached_property
    def outer_floor(self) -> Array:
        """The variance at path lengths that no cell has: noise, and anything that came from further away."""
        entries = self.echo[0].size - self.in_band[0].size
        if entries == 0:
            return self.floor
        found = energy(self.echo - self.to_tones(self.in_band)) / entries
        return np.where(found > self.noise * (1.05 + 3 / np.sqrt(entries)), found, self.noise)

    @cached_property
    def misfit_ratio(self) -> Array:
        """Each frame's residual over its noise, or its scene's energy over twice its echo's, whichever is larger."""
        modelled = self.floor / self.loading * self.weighting.power.sum(axis=1)
        excess = modelled / np.maximum(2 * squared(self.echo).sum(axis=(1, 2, 3)), 1e-30)
        return np.maximum(np.maximum(self.floor, self.outer_floor) / self.noise, excess)

    def to_bands(self, channels: Array) -> Array:
        """Apply W^H, which takes (frames, subcarriers, ...) to (frames, Q, ...)."""
        return mix(adjoint(self.weighting.spectra.basis.mixing), channels)

    def to_tones(self, bands: Array) -> Array:
        """Apply W, which takes (frames, Q, ...) to (frames, subcarriers, ...)."""
        return mix(self.weighting.spectra.basis.mixing, bands)

    def coefficients(self, metric: Array | None = None) -> Array:
        """z of the image f = V z, (frames, rank).

        With `metric` = X X^H / T, it minimises Σ‖Y − HX‖² + rT‖f‖² itself. Without, it takes X X^H for T·I.
        """

        def rotate(spectrum: Spectrum, values: Array) -> Array:
            return values if spectrum.rotation is None else values @ spectrum.rotation.T

        components = self.components * self.kept if metric is None else self._solve_exactly(metric)
        return self.weighting.map(rotate, components / np.sqrt(self.weighting.power))

    def _solve_exactly(self, metric: Array) -> Array:
        """Conjugate gradients, with the solution for X X^H = T·I as the preconditioner."""
        shrinkage = self.loading[:, None] / self.weighting.power

        def project(channels: Array) -> Array:
            flat = self.to_bands(channels @ metric).reshape(len(channels), -1)
            return self.weighting.map(lambda spectrum, values: values @ spectrum.analysis, flat)

        left = project(self.echo).astype(complex)
        solution, direction, size = np.zeros_like(left), np.zeros_like(left), np.ones((len(left), 1))
        for _ in range(EXACT_STEPS):
            step = self.kept * left
            before, size = size, np.vecdot(left, step).real[:, None] + 1e-60
            direction = step + size / before * direction
            response = project(self.to_tones(self.expand(direction))) + shrinkage * direction
            length = size / (np.vecdot(direction, response).real[:, None] + 1e-60)
            solution, left = solution + length * direction, left - length * response
        return solution

    def expand(self, components: Array) -> Array:
        """U components, shaped like `in_band`."""
        flat = self.weighting.map(lambda spectrum, values: values @ spectrum.synthesis, components)
        return flat.reshape(self.in_band.shape)

    def modelled(self) -> Array:
        """The part of the echo that the image accounts for."""
        return self.to_tones(self.expand(self.shrunk))

    def smoothed(self, components: Array) -> Array:
        """The best estimate of the echo, unweighted, given the `components` that an image accounts for."""
        band = self.expand(components)
        if self.misfit_share.any():
            band += each(self.misfit_share, band) * (self.in_band - band)
        echo = self.to_tones(band)
        if self.in_band.shape != self.echo.shape:
            echo += each(1 - self.noise / self.outer_floor, echo) * (self.echo - self.to_tones(self.in_band))
        return self.weighting.weigh(echo, -0.5)

    def leverage(self, kept: Array) -> Array:
        """How far a subcarrier's smoothed channel follows its own noise, (frames, user antennas, user antennas).

        It is Σ k_i U_i^H U_i over all directions, with k_i the share kept of each.
        """
        frames, subcarriers, antennas, users = self.echo.shape
        bands = self.in_band.shape[1]
        shares = (kept * (1 - self.misfit_share[:, None])).astype(np.complex64)
        inside = self.weighting.map(lambda spectrum, values: values @ spectrum.user_products, shares)
        white = antennas * (bands * self.misfit_share + (subcarriers - bands) * (1 - self.noise / self.outer_floor))
        return (inside.reshape(frames, users, users) + white[:, None, None] * np.eye(users)) / subcarriers


def fit_echo(spectra: Spectra, echo: Array, variance: Array) -> EchoFit:
    """Fit `echo` (frames, subcarriers, antennas, user antennas), whose noise `variance` is (frames, stations)."""
    weighting = Weighting(spectra, noise_exponents(variance))
    echo = weighting.weigh(echo)
    in_band = mix(adjoint(spectra.basis.mixing), echo)
    flat = in_band.reshape(len(echo), -1)
    components = weighting.map(lambda spectrum, values: values @ spectrum.analysis, flat)
    # A station whose exponent is at its limit may be noisier still, and must not set the noise of the rest.
    relative = np.minimum(variance * 0.5 ** weighting.exponents.astype(float), 2 * variance.min(axis=1, keepdims=True))
    noise = weighted_mean(relative, spectra.counts) * weighting.weights.max(axis=1)
    loading, floor, cost = weighting.map(_search, squared(components), energy(flat), noise).T
    return EchoFit(weighting, echo, in_band, components, noise, floor, loading, cost)


def _search(spectrum: Spectrum, energies: Array, total: Array, noise: Array) -> Array:
    """Each frame's loading, floor and cost, as (frames, 3)."""
    entries = spectrum.synthesis.shape[1]
    energies = energies.astype(float)
    outside = np.maximum(total - energies.sum(axis=1), 0) * (entries > len(spectrum.power))
    # The floor νr that is likeliest for each r.
    floors = (energies @ (spectrum.precisions * LOADINGS) + outside[:, None]) / entries + 1e-30
    shape = spectrum.log_determinants - entries * np.log(LOADINGS)
    known_loading, known_cost, _ = _lowest(shape + floors * (entries / noise[:, None]))
    known_cost += entries * np.log(noise)
    log_floors = np.log(floors)
    free_loading, free_cost, place = _lowest(shape + entries * (log_floors + 1))
    free_floor = np.exp(_interpolate(log_floors, place))
    misfit = (free_floor > noise) & (free_cost < known_cost - MISFIT_EVIDENCE)
    return np.where(misfit, [free_loading, free_floor, free_cost], [known_loading, noise, known_cost]).T


def _lowest(costs: Array) -> tuple[Array, Array, Array]:
    """The loading, cost and fractional index of each row's minimum, by a parabola through three points."""
    rows, middle = np.arange(len(costs)), costs.argmin(axis=1).clip(1, len(LOADINGS) - 2)
    left, centre, right = (costs[rows, middle + offset] for offset in (-1, 0, 1))
    curvature = np.maximum(left - 2 * centre + right, 1e-12)
    shift = ((left - right) / (2 * curvature)).clip(-1, 1)
    cost = centre + shift * (right - left) / 2 + shift**2 * curvature / 2
    return LOADINGS[middle] * np.exp(_STEP * shift), cost, middle + shift


def _interpolate(values: Array, place: Array) -> Array:
    rows, below = np.arange(len(values)), place.astype(int).clip(0, values.shape[1] - 2)
    return values[rows, below] + (place - below) * (values[rows, below + 1] - values[rows, below])
