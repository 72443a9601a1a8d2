"""Check that a waveform from Sionna's OFDM modulator decodes with no errors.

    python benchmarks/sionna_ofdm.py

It needs Sionna 2 (`pip install sionna-no-rt`) beside this package. The bits, constellation, resource grid, modulator
and multipath channel are all Sionna's. This script adds each station's arrival time, carrier offset and noise.
"""

import sys

import numpy as np
import torch
from sionna.phy import channel, config, mapping, ofdm

from dsisd.constellation import BITS_PER_SYMBOL, constellation
from dsisd.model import Model, Station
from dsisd.recording import Recording
from dsisd.settings import Settings
from dsisd.waveforms.ofdm.config import Ofdm
from orchestrator.running.solve import solve_in_process

FRAMES, STATIONS, ANTENNAS, USER_ANTENNAS = 10, 3, 4, 2
PILOTS, DATA_SYMBOLS = 2, 24
SNR_DB, CARRIER_OFFSET, DELAY_SPREAD_S, SAMPLE_RATE_HZ = 35, 0.2, 30e-9, 20e6
CASES = [  # modulation, FFT size, prefix, guard tones, whether the centre tone is empty
    ("qpsk", 64, 16, (6, 5), True),
    ("16qam", 64, 16, (6, 5), True),
    ("16qam", 128, 18, (0, 0), False),
    ("64qam", 256, 32, (20, 19), True),
]


def transmit(modulation, fft, prefix, guards, dc_null, rng):
    """The model, the bits (frames, tones, user antennas, data symbols, bits) and the waveform."""
    tones = fft - sum(guards) - dc_null
    mask = np.zeros((1, USER_ANTENNAS, PILOTS + DATA_SYMBOLS, tones), bool)
    mask[:, :, :PILOTS] = True
    pilots = np.fft.fft(np.eye(PILOTS))[:USER_ANTENNAS, :, None] * 1j ** rng.integers(4, size=tones)
    grid = ofdm.ResourceGrid(
        PILOTS + DATA_SYMBOLS,
        fft,
        SAMPLE_RATE_HZ / fft,
        num_streams_per_tx=USER_ANTENNAS,
        cyclic_prefix_length=prefix,
        num_guard_carriers=guards,
        dc_null=dc_null,
        pilot_pattern=ofdm.PilotPattern(mask, pilots.reshape(1, USER_ANTENNAS, -1).astype(np.complex64)),
    )
    width = BITS_PER_SYMBOL[modulation]
    bits = mapping.BinarySource()([FRAMES, 1, USER_ANTENNAS, DATA_SYMBOLS * tones * width])
    filled = ofdm.ResourceGridMapper(grid)(mapping.Mapper("qam", width)(bits))

    # Sionna counts tones from the band's lower edge, and a scenario from the carrier.
    bins = (np.asarray(grid.effective_subcarrier_ind) - fft // 2) % fft
    by_bin = np.zeros((fft, USER_ANTENNAS, PILOTS), complex)
    by_bin[bins] = pilots.transpose(2, 0, 1)
    starts = tuple(prefix + (fft + prefix) * symbol for symbol in range(PILOTS))
    layout = Ofdm(fft, prefix, starts, PILOTS * (fft + prefix), DATA_SYMBOLS, tuple(bins.tolist()))
    model = Model(tuple(Station(f"bs{n + 1}") for n in range(STATIONS)), modulation, by_bin, waveform=layout)
    bits = bits.numpy().reshape(FRAMES, USER_ANTENNAS, DATA_SYMBOLS, tones, width).transpose(0, 3, 1, 2, 4)
    return model, bits, ofdm.OFDMModulator(prefix)(filled)


def receive(sent, fft, rng):
    """One station's samples, (frames, antennas, time), through a static TDL-A channel."""
    first, last = channel.time_lag_discrete_time_channel(SAMPLE_RATE_HZ, 10 * DELAY_SPREAD_S)
    taps, length = last - first + 1, sent.shape[-1]
    paths = channel.tr38901.TDL("A", DELAY_SPREAD_S, 2.4e9, num_rx_ant=ANTENNAS, num_tx_ant=USER_ANTENNAS)
    gains, delays = paths(FRAMES, 1, SAMPLE_RATE_HZ)
    response = channel.cir_to_time_channel(SAMPLE_RATE_HZ, gains, delays, first, last, normalize=True)
    response = response.expand(*response.shape[:-2], length + taps - 1, taps)
    heard = channel.ApplyTimeChannel(length, taps)(sent, response).numpy()[:, 0]
    deviation = np.sqrt(np.mean(abs(heard) ** 2) / 10 ** (SNR_DB / 10) / 2)
    before = rng.integers(300, size=FRAMES)
    samples = np.stack([np.pad(frame, ((0, 0), (n, 300 - n))) for frame, n in zip(heard, before, strict=True)])
    offsets = rng.uniform(-CARRIER_OFFSET, CARRIER_OFFSET, (FRAMES, 1, 1))
    samples = samples * np.exp(2j * np.pi * offsets * np.arange(samples.shape[-1]) / fft)
    return (samples + deviation * (rng.normal(size=(*samples.shape, 2)) @ [1, 1j])).astype(np.complex64)


def main():
    torch.set_num_threads(1)
    config.seed, rng = 0, np.random.default_rng(0)
    total = 0
    for modulation, fft, prefix, guards, dc_null in CASES:
        model, bits, sent = transmit(modulation, fft, prefix, guards, dc_null, rng)
        recordings = {name: Recording(samples=receive(sent, fft, rng)) for name in model.names}
        decided = solve_in_process(model, recordings, Settings(method="weighted")).arrays["symbols"]
        points = constellation(modulation)
        errors = np.count_nonzero(points.bits(points.nearest(decided)) != bits)
        print(f"{modulation:>5}, FFT {fft:3}, prefix {prefix}: {errors} errors in {bits.size:,} bits")
        total += errors
    return int(total > 0)


if __name__ == "__main__":
    sys.exit(main())
