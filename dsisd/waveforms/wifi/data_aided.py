"""The data-aided channel estimate: once it is decoded, a whole packet serves as a pilot."""

from collections.abc import Sequence

import numpy as np

from dsisd.arrays import Array, squared
from dsisd.waveforms.wifi.demodulation import Rows, demodulate, derotate, track_phase
from dsisd.waveforms.wifi.packets import Psdu
from dsisd.waveforms.wifi.ppdu import data_symbols
from dsisd.waveforms.wifi.preamble import Channel, Preamble
from dsisd.waveforms.wifi.standard import FFT, HT, LEGACY


def estimate_channel(preamble: Preamble, trained: Channel, packets: Sequence[Psdu]) -> Array:
    """Least squares on each of the 52 tones that all packets have, (packets, tones, antennas). They are of one format.

    Nothing is smoothed, so the error is white over the tones, as the imaging takes it to be.
    """
    ht, forms = packets[0].form.ht, [packet.form for packet in packets]
    rows = Rows.of(*np.array([(form.data_start, form.period, form.symbols) for form in forms]).T)
    sent = np.concatenate([data_symbols(packet.form, packet.state, packet.body) for packet in packets])
    found = demodulate(preamble, trained, rows, not ht)
    bins, antennas = trained.tones.bins, preamble.noise.shape[1]
    # All tones are known now, and show what drift the four pilots have left.
    known, cfo_variance = found.matched * sent.conj(), np.zeros(len(packets))
    phases, slopes = track_phase(known, trained.gains, bins, found.times, rows.edges, cfo_variance)
    phases, slopes = phases + found.phases, slopes + found.slopes - 2 * np.pi / FFT * found.early
    weights = sent.conj()
    derotate(weights, bins, phases, slopes)
    products = found.spectra * weights[:, None]
    ltf, ltf_symbols = (preamble.ht_ltf, 1) if ht else (preamble.legacy_ltf, 2)
    total = np.add.reduceat(products.reshape(len(sent), -1), rows.edges[:-1]).reshape(-1, antennas, len(bins))
    channel = (total + ltf_symbols * ltf) / (np.add.reduceat(squared(sent), rows.edges[:-1]) + ltf_symbols)[:, None]
    if ht:  # HT spreads the same power over more tones.
        channel = channel[..., 2:-2] * (len(HT.bins) / len(LEGACY.bins)) ** 0.5
    return channel.swapaxes(1, 2).astype(np.complex64)
