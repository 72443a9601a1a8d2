"""A station's channel from the whole of a decoded packet, which is then one long pilot."""

from collections.abc import Sequence

import numpy as np

from dsisd.arrays import Array, squared
from dsisd.waveforms.wifi.demodulation import HT_TRAINING, Rows, demodulate, follow, turn_back
from dsisd.waveforms.wifi.packets import Psdu
from dsisd.waveforms.wifi.ppdu import data_symbols
from dsisd.waveforms.wifi.preamble import Preamble
from dsisd.waveforms.wifi.standard import FFT, HT, LEGACY


def sound(preamble: Preamble, packets: Sequence[Psdu]) -> Array:
    """Least squares on each of the 52 tones that all packets have, (packets, tones, antennas). They are of one format.

    Nothing is smoothed, so the error is white over the tones, as the imaging takes it to be.
    """
    ht, forms = packets[0].form.ht, [packet.form for packet in packets]
    rows = Rows.of(*np.array([(form.data_start, form.period, form.symbols) for form in forms]).T)
    sent = np.concatenate([data_symbols(packet.form, packet.state, packet.body) for packet in packets])
    found = demodulate(preamble, rows, ht, not ht)
    bins, antennas = found.channel.tones.bins, preamble.noise.shape[1]
    # All tones are known now, and show what drift the four pilots have left.
    known, steady = found.matched * sent.conj(), np.zeros(len(packets))
    phases, slopes = follow(known, found.channel.gains, bins, found.times, rows.edges, steady)
    phases, slopes = phases + found.phases, slopes + found.slopes - 2 * np.pi / FFT * found.early
    weights = sent.conj()
    turn_back(weights, bins, phases, slopes)
    products = preamble.tuned.spectra(rows.owners, rows.starts - found.early)[..., bins] * weights[:, None]
    trained, worth = (preamble.tuned.trained(HT_TRAINING, HT), 1) if ht else (preamble.measured, 2)
    total = np.add.reduceat(products.reshape(len(sent), -1), rows.edges[:-1]).reshape(-1, antennas, len(bins))
    channel = (total + worth * trained) / (np.add.reduceat(squared(sent), rows.edges[:-1]) + worth)[:, None]
    if ht:  # which spreads the same power over more tones
        channel = channel[..., 2:-2] * (len(HT.bins) / len(LEGACY.bins)) ** 0.5
    return channel.swapaxes(1, 2).astype(np.complex64)
