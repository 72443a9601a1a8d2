"""A Wi-Fi packet as one station samples it, on a clock and an oscillator of its own."""

import math
from dataclasses import dataclass

import numpy as np

from dsisd.arrays import Array
from dsisd.waveforms.wifi.mpdu import with_fcs
from dsisd.waveforms.wifi.ppdu import Ppdu
from dsisd.waveforms.wifi.standard import FFT, HT, RATE

_DATA_TO_ALL = bytes([0x08, 0, 0, 0]) + b"\xff" * 6
_EXPERIMENT = bytes.fromhex("aaaa0300000088b5")  # the EtherType that is set aside for local trials


def data_frame(sender: str, number: int, payload: bytes) -> bytes:
    """A broadcast data MPDU, which is 36 bytes longer than its payload."""
    address = bytes.fromhex(sender.replace(":", ""))
    return with_fcs(_DATA_TO_ALL + 2 * address + (number % 4096 << 4).to_bytes(2, "little") + _EXPERIMENT + payload)


@dataclass(frozen=True)
class Radio:
    """One crystal makes both its clock and its carrier `ppm` too fast. Its sample 0 is `early_s` before time 0."""

    carrier_hz: float
    ppm: float = 0.0
    early_s: float = 0.0

    def receive(self, wave: Ppdu, time_s: float, channel: Array) -> tuple[int, Array]:
        """The first sample index, and the noiseless samples (time, antennas).

        `channel` is (antennas, HT's tones), with echoes well within the cyclic prefix.
        """
        rate = 1 + 1e-6 * self.ppm
        start = (time_s + self.early_s) * RATE * rate
        first = math.floor(start)
        edges = np.ceil(start - first + wave.edges * rate).astype(int)
        phases = (edges[:-1] + first - start) / rate - wave.origins
        spectra = np.zeros((len(phases), FFT, len(channel)), np.complex64)
        spectra[:, HT.bins] = (wave.tones * np.exp(2j * np.pi / FFT * np.outer(phases, HT.bins)))[..., None] * channel.T
        symbols = np.repeat(np.arange(len(phases)), np.diff(edges))
        indices = np.arange(edges[0], edges[-1])
        samples = np.fft.ifft(spectra, axis=1, norm="forward")[symbols, (indices - edges[symbols]) % FFT]
        cfo = -1e-6 * self.ppm * self.carrier_hz / RATE
        samples *= np.exp(2j * np.pi * (cfo * first % 1 + cfo * indices)).astype(np.complex64)[:, None]
        return first + int(edges[0]), samples
