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
    messages = [b"\xc1" + mac_frame(sender)] if sender else []
    messages.append(b"\xbb" + struct.pack("<IIBB3BbBBHH", *header) + csi)
    return b"".join(struct.pack(">H", len(each)) + each for each in messages)


def write_intel5300(path, channels, times):
    """Write channels of any scale at `INTEL_TONES`, in 8 bits. They are read back with a gain for each packet."""
    channels = np.asarray(channels, complex)
    if channels.shape[-1] == 2:
        channels = channels @ np.array([[1, 1], [1, -1]])
    assert channels.shape[1] == 30 and channels.shape[2] <= 3 and channels.shape[3] <= 2
    scaled = channels * 127 / np.abs(channels).max()
    path.write_bytes(b"".join(intel5300_record(*each) for each in zip(scaled, times, strict=True)))
    return path


def mac_frame(sender):
    return b"\x08\0\0\0" + b"\xff" * 6 + sender + bytes(12)


def atheros_csi(channel):
    """Ten bits for each imaginary and real part, with antennas varying fastest and tones slowest."""
    ordered = channel.swapaxes(1, 2)
    return np.packbits(packed(np.stack([ordered.imag, ordered.real], -1), 10), bitorder="little").tobytes()


def atheros_record(channel, seconds, *, byte_order="<", sender=SENDER):
    """`channel` is (56 or 114, antennas, streams), or None for a packet without CSI."""
    csi, shape = (b"", (0, 0, 0)) if channel is None else (atheros_csi(channel), channel.shape)
    frame = mac_frame(sender)
    fields = (microseconds(seconds), len(csi), 2437, 0, 0, 0x80, shape[0] == 114, *shape, 40, 40, 40, 40, len(frame))
    body = struct.pack(f"{byte_order}QHH11BH", *fields) + csi + frame
    return struct.pack(f"{byte_order}H", len(body)) + body


def pcap_header(byte_order="<", is_nano=False, link=1):
    return struct.pack(f"{byte_order}IHHiIII", 0xA1B23C4D if is_nano else 0xA1B2C3D4, 2, 4, 0, 0, 2**18, link)


def pcap_record(frame, seconds, byte_order="<", is_nano=False):
    whole, fraction = divmod(round(seconds * 1e6), 10**6)
    return struct.pack(f"{byte_order}IIII", whole, fraction * 1000**is_nano, len(frame), len(frame)) + frame


def nexmon_frame(values, *, chip=101, floats=None, exponent=0, core=0, stream=0, sequence=16, sender=SENDER):
    """An Ethernet frame. `values` are in the FFT's order, and `floats` is the bits of a mantissa and of an exponent."""
    if floats is None:
        csi = np.stack([values.real, values.imag], -1).astype("<i2").tobytes()
    else:
        mantissa_bits, exponent_bits = floats
        real, imag = (np.abs(part).astype(int) | (part < 0) << mantissa_bits - 1 for part in (values.real, values.imag))
        csi = ((real << mantissa_bits | imag) << exponent_bits | exponent % 2**exponent_bits).astype("<u4").tobytes()
    chanspec = {64: 0xD024, 128: 0xD826, 256: 0xE02A}[len(values)]  # channels 36, 38 and 42
    payload = b"\x11\x11\xc4\x08" + sender + struct.pack("<HHHH", sequence, core | stream << 3, chanspec, chip) + csi
    udp = struct.pack(">HHHH", 5500, 5500, 8 + len(payload), 0) + payload
    ip = struct.pack(">BBHHHBBH", 0x45, 0, 20 + len(udp), 1, 0, 1, 17, 0) + b"\x0a" * 4 + b"\xff" * 4
    return b"\xff" * 6 + b"NEXMON\x08\0" + ip + udp


def esp32_line(values, seconds, *, tool="esp32-csi-tool", secondary=0, sender=SENDER):
    """A line of that tool or of esp-csi, with the values in the chip's order."""
    parts = [str(int(part)) for value in values for part in (value.imag, value.real)]
    radio = f"{sender.hex(':')},-60,11,1,0,0,1,1,0,0,0,0,-93,0,6,{secondary}"
    if tool == "esp-csi":
        signed = (microseconds(seconds) + 2**31) % 2**32 - 2**31
        return f'CSI_DATA,7,{radio},{signed},0,67,0,{len(parts)},1,"[{",".join(parts)}]"\n'
    return f"CSI_DATA,AP,{radio},{microseconds(seconds)},0,67,0,0,1.5,{len(parts)},[{' '.join(parts)} ]\n"


def picoscenes_frame(device, shape, csi, seconds, *, version=2, order=0, shift=0, sender=SENDER):
    """A frame with the card's own data `csi`, of shape (tones, antennas, streams), at 5.2 GHz and 20 MHz."""
    tones, antennas, streams = shape
    header = struct.pack("<H", device) + b"\x43" * (version >= 4)
    header += struct.pack("<bHQQIHBBB", 1, 20, 5_200_000_000, 20_000_000, 312_500, tones, streams, antennas, 0)
    header += b"\1\0" * (version >= 3) + bytes([order]) + struct.pack("<h", shift) * (version >= 2)
    clock = {0x1234: 16 * 10**17 + round(seconds * 1e9), 0x2000: 0}.get(device, round(seconds * 1e6))
    segments = [
        (b"RxSBasic", 1, struct.pack("<HQ", device, clock) + bytes(16)),
        *[(b"MVMExtra\0", 1, bytes(90) + struct.pack("<II", microseconds(seconds), 0))] * (device == 0x2000),
        (b"CSI\0", version, header + struct.pack("<I", len(csi)) + csi),
    ]
    body = struct.pack("<IHB", 0x20150315, 1, len(segments))
    for name, number, content in segments:
        body += struct.pack(f"<IB{len(name)}sH", 3 + len(name) + len(content), len(name), name, number) + content
    body += mac_frame(sender)
    return struct.pack("<I", len(body)) + body
