"""One station's batch of frames, and the least-squares statistics that it draws from them."""

import numpy as np

from dsisd.arrays import Array, adjoint, diagonal, each, energy, plus_diagonal
from dsisd.model import Model
from dsisd.protocol.messages import ChannelEstimate, Signal
from dsisd.radio.noise import subspace_noise
from dsisd.recording import Recording
from dsisd.settings import Settings

NOISE_FLOOR = 1e-6  # of the received power
NOISE_GUESS = 0.1  # where nothing can measure it yet


def solve_right(products: Array, gram: Array) -> tuple[Array, Array]:
    """C R⁻¹ and R⁻¹. Where the symbols have too low a rank, C R⁻¹ is the solution of least norm."""
    inverse = np.linalg.inv(plus_diagonal(gram.astype(complex), 1e-9 * diagonal(gram).max(axis=-1, keepdims=True)))
    if (diagonal(inverse) * diagonal(gram) > 1e4).any():
        inverse = np.linalg.pinv(gram.astype(complex), rcond=1e-6, hermitian=True)
    return products @ inverse.astype(products.dtype), inverse


def can_measure_noise(subcarriers: int, antenna_pairs: int) -> bool:
    """Whether one station's channel estimates are many enough to show their own noise."""
    return min(subcarriers, antenna_pairs) >= 8


def _unit_power(values: Array) -> tuple[Array, Array]:
    """Each frame over its rms, in single precision, and that rms. A silent frame stays zero."""
    with np.errstate(over="ignore", under="ignore"):
        power = energy(values).astype(float)
    if not ((power > 1e-25) & (power < 1e35)).all():
        power = energy(values.astype(complex))
    rms = np.sqrt(power / values[0].size).astype(np.float32)
    parts = np.ascontiguousarray(values, np.complex64).view(np.float32)
    return (parts * each(1 / np.where(rms > 1e-37, rms, np.inf), parts)).view(np.complex64), rms


class StationFrames:
    """The frames after the OFDM front end and the calibration, each scaled to unit power.

    `samples` is (frames, subcarriers, antennas, symbols). Channel estimates are held as the samples that the
    pilots X = I would give, with no data after them.
    """

    def __init__(self, name: str, model: Model, settings: Settings, held: Recording) -> None:
        self.name = name
        self._given_noise = settings.noise_power
        self.has_data = held.samples is not None
        self.pilots = (model.tone_pilots if self.has_data else np.eye(model.user_antennas)[None]).astype(np.complex64)
        samples, self.background = np.asarray(held.frames), held.background if model.grid is not None else None
        if model.ofdm is not None and self.has_data:
            from dsisd.radio.ofdm import demodulate

            samples = demodulate(samples, model)
        if held.calibration is not None:
            chains = held.calibration[..., None].astype(np.complex64)
            # A tracking tone's response is absorbed by its own pilots.
            tones = slice(None) if len(chains) == 1 else slice(len(chains))
            samples = samples.copy()
            samples[:, tones] /= chains
            self.background = None if self.background is None else self.background / chains
        self.samples, self.rms = _unit_power(samples)
        self.imaged = model.subcarriers or self.samples.shape[1]
        self._quiet = self._measure_noise()
        self.noise = self._settle(np.full(len(self.rms), NOISE_GUESS) if self._quiet is None else self._quiet)

    @property
    def data(self) -> Array:
        return self.samples[..., self.pilots.shape[-1] :]

    def estimate(self, data: Array | None = None) -> ChannelEstimate:
        """ĥ = C R⁻¹ from the pilots and the decided `data`. It updates `noise` where the residual can tell."""
        products, gram = self.correlate(data)
        channel, inverse = solve_right(products, gram)
        frames, subcarriers, antennas, users = channel.shape
        known = self.pilots.shape[-1] if data is None else self.samples.shape[-1]
        scatter = self.noise
        if known > users and (data is not None or self._quiet is None):
            total = (self.rms > 0) * self.samples[0].size if data is not None else energy(self.samples[..., :known])
            fitted = np.vecdot(channel.reshape(frames, -1), products.reshape(frames, -1)).real
            self.noise = scatter = self._settle((total - fitted) / (subcarriers * antennas * (known - users)))
            if self._quiet is not None and known >= 4 * antennas:
                # The residual also holds the transmitters' distortion, which the detector treats apart.
                thermal = self._settle(np.maximum(self._quiet, scatter / 100))
                self.noise = np.where(scatter > 1.5 * thermal, thermal, scatter)
        variance = scatter * diagonal(inverse)[..., : self.imaged, :].mean(axis=(-2, -1))
        levels = np.stack([self.rms, self.noise, variance], axis=1)
        return ChannelEstimate(self.name, Signal(channel), levels, self.background if data is None else None)

    def correlate(self, data: Array | None) -> tuple[Array, Array]:
        """C = Y X^H and R = X X^H, over the pilots and any `data` symbols."""
        pilots = self.pilots
        if data is None:
            return self.samples[..., : pilots.shape[-1]] @ adjoint(pilots), pilots @ adjoint(pilots)
        symbols = np.empty((*data.shape[:-1], self.samples.shape[-1]), np.complex64)
        symbols[..., : pilots.shape[-1]], symbols[..., pilots.shape[-1] :] = pilots, data
        transposed = adjoint(symbols)
        return self.samples @ transposed, symbols @ transposed

    def follow_drift(self, channel: Array, data: Array) -> None:
        """Take this station's own phase drift out of its data, given the channel and what was sent."""
        from dsisd.radio.phase import follow_phase

        correlations = ((channel @ data).conj() * self.data).sum(axis=(1, 2))
        phases = follow_phase(correlations, np.arange(data.shape[-1]))
        self.data[...] *= np.exp(-1j * phases)[:, None, None]

    def _measure_noise(self) -> Array | None:
        frames, subcarriers, antennas, symbols = self.samples.shape
        if self._given_noise is not None:
            return None
        if self.has_data:
            users = self.pilots.shape[1]
            return subspace_noise(self.samples, users) if min(antennas, symbols) > users else None
        # Channels vary slowly with frequency, so their subcarriers span few dimensions.
        if not can_measure_noise(subcarriers, antennas * symbols):
            return np.zeros(frames)
        return subspace_noise(
            self.samples.reshape(frames, 1, subcarriers, -1), min(subcarriers, antennas * symbols) // 2
        )

    def _settle(self, noise: Array) -> Array:
        heard = self.rms > 0
        if self._given_noise is not None:
            noise = self._given_noise / np.where(heard, self.rms, 1).astype(float) ** 2
        return np.where(heard, noise.clip(NOISE_FLOOR, 1e12), 1).astype(np.float32)
