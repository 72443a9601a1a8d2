"""Writers of Wi-Fi cards' logs, from the formats' published layouts.

Channels are (packets, tones, antennas, user antennas), and times are (packets,) seconds.
"""

import struct

import numpy as np

SENDER = bytes.fromhex("020000000001")
INTEL_TONES = np.r_[-28:-1:2, -1, 1:28:2, 28]


def microseconds(seconds):
    """The reading of a 32-bit clock."""
    return round(seconds * 1e6) % 2**32


def packed(values, bits):
    """The two's complement of each value, from its lowest bit, as (..., bits) of 0 and 1."""
    return (np.rint(values).astype(int)[..., None] >> np.arange(bits) & 1).astype(np.uint8)


def intel5300_record(channel, seconds, *, order=(0, 1, 2), is_ht40=False, rssi=40, agc=30, sender=None):
    """`channel` is (30, receive chains, streams) whole numbers, and `order` gives each chain's connector."""
    _, antennas, streams = channel.shape
    bits = packed(np.stack([channel.real, channel.imag], -1), 8).reshape(30, -1)
    csi = np.packbits(np.pad(bits, ((0, 0), (3, 0))), bitorder="little").tobytes()
    selection = sum(connector << 2 * chain for chain, connector in enumerate(order))
    levels = [rssi * (chain < antennas) for chain in range(3)]
    rate = 0x100 | 0x800 * is_ht40 | 8 * (streams - 1)
    header = (microseconds(seconds), 0, antennas, streams, *levels, -127, agc, selection, len(csi), rate)
    messages = [b"\xc1\x08\0\0\0" + b"\xff" * 6 + sender + bytes(12)] if sender else []
    messages.append(b"\xbb" + struct.pack("<IIBB3BbBBHH", *header) + csi)
    return b"".join(struct.pack(">H", len(each)) + each for each in messages)


def write_intel5300(path, channels, times):
    """Write channels of any scale, at `INTEL_TONES`, in the card's 8 bits. They read back times a gain for each packet."""
    channels = np.asarray(channels, complex)
    if channels.shape[-1] == 2:
        channels = channels @ np.array([[1, 1], [1, -1]])
    assert channels.shape[1] == 30 and channels.shape[2] <= 3 and channels.shape[3] <= 2
    scaled = channels * 127 / np.abs(channels).max()
    path.write_bytes(b"".join(intel5300_record(*each) for each in zip(scaled, times, strict=True)))
    return path
