"""One station's batch of frames, and the least-squares statistics that it draws from them."""

from dataclasses import replace

import numpy as np

from dsisd import linear
from dsisd.arrays import Array, diagonal, energy
from dsisd.diagnostics.chains import quarters_from
from dsisd.diagnostics.consistency import sketch
from dsisd.diagnostics.evidence import AtStation
from dsisd.diagnostics.table import examine
from dsisd.model import Model
from dsisd.phy.codec import Signal
from dsisd.phy.matched_filter import block_matched_filter
from dsisd.phy.noise import subspace_noise
from dsisd.phy.phase import smooth_phase
from dsisd.protocol.messages import ChannelEstimate
from dsisd.protocol.program import Batch
from dsisd.recording import Recording

NOISE_FLOOR = 1e-6  # the least noise, as a share of the received power
NOISE_GUESS = 0.1  # the share that is assumed until the noise can be measured


def solve_right(products: Array, excitation: Array) -> tuple[Array, Array]:
    """C R⁻¹ and R⁻¹. Where the symbols have too low a rank, C R⁻¹ is the solution of least norm."""
    excitation = excitation.astype(complex, copy=False)
    inverse = linear.inverse(excitation, share=1e-9)
    if not (is_regular := abs(diagonal(inverse) * diagonal(excitation)) <= 1e4).all():
        singular = ~is_regular.all(axis=-1)
        inverse[singular] = np.linalg.pinv(excitation[singular], rcond=1e-6, hermitian=True)
    return linear.product(products, inverse), inverse


def can_measure_noise(subcarriers: int, antenna_pairs: int) -> bool:
    """Whether one station's channel estimates are many enough to show their own noise."""
    return min(subcarriers, antenna_pairs) >= 8


class StationFrames:
    """The frames after the waveform's front end and the calibration, each scaled to unit power.

    `samples` is (frames, tones, antennas, symbols), as `layout` describes.
    """

    def __init__(
        self, name: str, model: Model, batch: Batch, recording: Recording, noise_power: float | None = None
    ) -> None:
        self.name, self.layout = name, batch.layout
        if model.pilots is None:  # The model may not say how many streams a station's estimates have.
            self.layout = replace(self.layout, pilots=np.eye(recording.frames.shape[-1])[None])
        self._model, self._batch, self._given_noise = model, batch, noise_power
        self.pilots = self.layout.pilots.astype(np.complex64)
        samples = self._recorded = np.asarray(recording.frames)
        self.background = None if model.grid is None else recording.background
        samples = model.waveform.demodulate(samples, model)
        station, calibration = model.station(name), recording.calibration
        if station.conjugate_background:
            self.background, calibration = (None if it is None else it.conj() for it in (self.background, calibration))
        if calibration is not None:
            chains = calibration[..., None].astype(np.complex64)
            # A tracking tone's response is absorbed by its own pilots.
            tones = slice(None) if len(chains) == 1 else slice(len(chains))
            samples = samples.copy()
            samples[:, tones] /= chains
            self.background = None if self.background is None else self.background / chains
        self.samples, self.rms = linear.unit_power(samples)
        if self.layout.turn != 1:
            self.data[...] /= self.layout.turn
        self._pilot_statistics: tuple[Array, Array] | None = None
        if station.quarter_turns and self.background is not None:
            channel = solve_right(*self.correlate(None))[0][:, self.layout.data_tones]
            self.samples *= quarters_from(model, channel, self.background).conj()[:, None, :, None]
            self._pilot_statistics = None
        self._subspace_noise = self._measure_noise()
        guess = np.full(len(self.rms), NOISE_GUESS)
        self.noise = self._bounded(guess if self._subspace_noise is None else self._subspace_noise)

    @property
    def data(self) -> Array:
        return self.layout.payload(self.samples)

    def estimate(self, data: Array | None = None) -> ChannelEstimate:
        """ĥ = C R⁻¹ from the pilots and the decided `data`. It updates `noise` where the residual can tell."""
        products, excitation = self.correlate(data)
        channel, inverse = solve_right(products, excitation)
        frames, subcarriers, antennas, users = channel.shape
        received = self.layout.pilot_part(self.samples) if data is None else self.samples
        known = received.shape[-1]
        scatter = self.noise
        if known > users and (data is not None or self._subspace_noise is None):
            total = (self.rms > 0) * self.samples[0].size if data is not None else energy(received)
            fitted = np.vecdot(channel.reshape(frames, -1), products.reshape(frames, -1)).real
            self.noise = scatter = self._bounded((total - fitted) / (subcarriers * antennas * (known - users)))
            if self._subspace_noise is not None and known >= 4 * antennas:
                # The residual also holds the transmitters' distortion, which the detector treats apart.
                thermal = self._bounded(np.maximum(self._subspace_noise, scatter / 100))
                self.noise = np.where(scatter > 1.5 * thermal, thermal, scatter)
        variance = scatter * diagonal(inverse)[..., self.layout.data_tones, :].mean(axis=(-2, -1))
        levels = np.stack([self.rms, self.noise, variance], axis=1)
        return ChannelEstimate(self.name, Signal(channel), levels)

    def first_estimate(self) -> ChannelEstimate:
        """Estimate from the pilots, and add what is sent once in a batch: background, signs and findings."""
        estimate, signs, batch = self.estimate(), None, self._batch
        channel = np.asarray(estimate.channel.values)
        if self.layout.data_symbols:
            signs = sketch(self.layout, channel, self.samples, self.noise)
        seen = self._recorded, self.samples, channel, self.noise, self.rms > 0, self.background, batch.diagnose
        findings = examine(AtStation(self.name, self._model, self.layout, batch.numbers, *seen))
        return replace(estimate, background=self.background, sketch=signs, findings=tuple(findings))

    def leave_out(self, frames: Array | None) -> None:
        """Treat the frames in this mask as silent from now on."""
        if frames is not None:
            self.samples[frames], self.rms = 0, np.where(frames, 0, self.rms)
            self.noise, self._pilot_statistics = self._bounded(self.noise), None

    def correlate(self, data: Array | None) -> tuple[Array, Array]:
        """C = Y X^H and R = X X^H, over the pilots and any `data` symbols."""
        if self._pilot_statistics is None:
            products = linear.correlation(self.samples, self.pilots)
            self._pilot_statistics = products, linear.correlation(self.pilots, self.pilots)
        products, excitation = self._pilot_statistics
        if data is None:
            return products, excitation
        from_data = linear.correlation(self.samples, data, first=self.layout.pilot_symbols)
        return products + from_data, excitation + linear.correlation(data, data)

    def matched(self, channel: Array, real: bool) -> Array:
        """HᴴY over the payload."""
        return block_matched_filter(channel, self.samples, self.layout.pilot_symbols, real)

    def remove_drift(self, channel: Array, payload: Array) -> None:
        """Take this station's own phase drift out of its data, given the channel and what was sent."""
        if self.layout.drifts:
            correlations = (payload.conj() * self.matched(channel, real=False)).sum(axis=(1, 2))
            phasors = np.exp(-1j * smooth_phase(correlations, np.arange(payload.shape[-1])))
            self.data[...] *= phasors.astype(np.complex64)[:, None, None]

    def _measure_noise(self) -> Array | None:
        frames, subcarriers, antennas, symbols = self.samples.shape
        if self._given_noise is not None:
            return None
        if self.layout.data_symbols:
            users = self.layout.streams
            return subspace_noise(self.samples, users) if min(antennas, symbols) > users else None
        # Channels vary slowly with frequency, so their subcarriers span few dimensions.
        if not can_measure_noise(subcarriers, antennas * symbols):
            return np.zeros(frames)
        rank = min(subcarriers, antennas * symbols) // 2
        return subspace_noise(self.samples.reshape(frames, 1, subcarriers, -1), rank)

    def _bounded(self, noise: Array) -> Array:
        heard = self.rms > 0
        if self._given_noise is not None:
            noise = self._given_noise / np.where(heard, self.rms, 1).astype(float) ** 2
        return np.where(heard, noise.clip(NOISE_FLOOR, 1e12), 1).astype(np.float32)
