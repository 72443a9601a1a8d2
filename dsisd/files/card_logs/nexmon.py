"""Captures of Nexmon CSI: a pcap file with one UDP datagram for each core and spatial stream of a packet."""

import re
import struct
from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import csiread
import numpy as np

from dsisd.arrays import Array, squared
from dsisd.errors import InputError, Note, require
from dsisd.files.card_logs.records import (
    TONE_SPACING_HZ,
    Packets,
    channel_hz,
    commonest,
    no_packets,
    used_tones,
    whole_records,
)

# The byte order, and the clock's ticks in a microsecond, by the file's first bytes.
_PCAP = {"d4c3b2a1": ("<", 1), "a1b2c3d4": (">", 1), "4d3cb2a1": ("<", 1000), "a1b23c4d": (">", 1000)}
_LINK_BYTES = {1: 14, 113: 16, 276: 20}  # Ethernet, and the two headers of `tcpdump -i any`
_FILE_HEADER_BYTES, _IP_BYTES, _UDP_BYTES = 24, 20, 8
_LARGEST_FRAME = 2**18
_UDP_AND_MAGIC = rb"..\x15\x7c....\x11\x11"  # The port is 5500.
# The sender, the sequence number, two bytes of which one has the core and stream, the chanspec, and the chip.
_HEADER = struct.Struct("<4x6sHBBHH")
_BANDWIDTHS_MHZ = {2: 20, 3: 40, 4: 80}  # by bits 11 to 13 of the chanspec
# A float format's bits of signed mantissa and of exponent. The other format is two 16-bit integers.
_BCM4358, _BCM4366 = (9, 5), (12, 6)
_FLOATS_BY_CHIP = {1: None, 101: None, 3: _BCM4358, 106: _BCM4366}
_LEGACY_TONES = np.r_[-26:0, 1:27]


@dataclass(frozen=True)
class _Packet:
    microseconds: int
    sender: bytes
    sequence: int
    chanspec: int
    chip: int
    payloads: dict[tuple[int, int], bytes]  # by core and stream


def read(path: Path) -> Packets:
    data = path.read_bytes()
    datagrams, without_csi, damage = _datagrams(data)
    if not datagrams:
        raise no_packets("a Nexmon capture of 20, 40 or 80 MHz", data)
    packets = _joined(datagrams)
    senders = [packet.sender for packet in packets]
    kinds = [(packet.chanspec, packet.chip, *sorted(packet.payloads)) for packet in packets]
    alike, _ = commonest(senders, kinds)
    first = packets[alike[0]]
    slots = sorted(first.payloads)
    cores, streams = (len(set(each)) for each in zip(*slots, strict=True))
    require(len(slots) == cores * streams, "", "the same streams from each core", f"the (core, stream) pairs {slots}")

    bandwidth_mhz = _bandwidth_mhz(first.chanspec)
    # The firmware writes its status over one tone, and the pilots do not tell several streams apart.
    tones = csiread.scidx(bandwidth_mhz, 1, "ac") if streams > 1 else used_tones(bandwidth_mhz)
    tones = tones[tones != (28 if bandwidth_mhz == 20 else 2)]
    payloads = [packets[index].payloads[slot] for index in alike for slot in slots]
    values = _unpack(payloads, first.chip, bandwidth_mhz, tones)
    channels = values.reshape(len(alike), cores, streams, -1).transpose(0, 3, 1, 2)

    # The chanspec is the receiver's. Only the powers show which of its 20 MHz channels a packet fills.
    powers = squared(channels).sum(axis=(2, 3), dtype=float)
    centres = 64 * np.arange(bandwidth_mhz // 20) - 32 * (bandwidth_mhz // 20 - 1)
    levels = np.stack([powers[:, np.isin(tones - centre, _LEGACY_TONES)].mean(axis=1) for centre in centres], axis=1)
    is_filled = levels >= levels.max(axis=1, keepdims=True) / 30
    fills: dict[int, Hashable] = dict(zip(alike, map(bytes, is_filled), strict=True))
    kept, mixed = commonest(senders, [fills.get(index, index) for index in range(len(packets))], without_csi)
    rows = np.isin(alike, kept)
    is_sent = _sent_tones(np.median(powers[rows], axis=0), tones, centres[is_filled[rows][0]])

    clock = np.array([packets[index].microseconds for index in kept])
    offsets, carrier_hz = tones[is_sent] * TONE_SPACING_HZ, channel_hz(first.chanspec & 0xFF)
    return Packets(np.ascontiguousarray(channels[rows][:, is_sent]), clock, None, offsets, carrier_hz, damage + mixed)


def _datagrams(data: bytes) -> tuple[list[tuple[int, bytes]], int, tuple[Note, ...]]:
    """Each CSI datagram with its time in microseconds, the number of other frames, and notes on damage."""
    is_pcapng = data.startswith(b"\n\r\r\n")
    require(not is_pcapng, "", "a pcap file", "pcapng, which `editcap -F pcap IN OUT` converts")
    if data[:4].hex() not in _PCAP or len(data) < _FILE_HEADER_BYTES:
        raise no_packets("a Nexmon capture, which is a pcap file", data)
    order, ticks = _PCAP[data[:4].hex()]
    (link,) = struct.unpack_from(f"{order}I", data, 20)
    require(link in _LINK_BYTES, "", "a capture of Nexmon's UDP datagrams", f"one of the link type {link}")
    header = struct.Struct(f"{order}IIII")
    udp = header.size + _LINK_BYTES[link] + _IP_BYTES
    marker = re.compile(rb"(?=.{%d}%s)" % (udp, _UDP_AND_MAGIC), re.DOTALL)
    spans, damage = whole_records(data, partial(_size_at, header, ticks), header.size, marker, _FILE_HEADER_BYTES)
    datagrams = []
    for start, stop in spans:
        datagram = data[start + udp + _UDP_BYTES : stop]
        if marker.match(data, start) and len(datagram) >= _HEADER.size:
            size = _HEADER.size + 4 * 64 * _bandwidth_mhz(_HEADER.unpack_from(datagram)[4]) // 20
            if _HEADER.size < size <= len(datagram):
                seconds, fraction, _, _ = header.unpack_from(data, start)
                datagrams.append((seconds * 10**6 + fraction // ticks, datagram[:size]))
    return datagrams, len(spans) - len(datagrams), damage


def _size_at(header: struct.Struct, ticks: int, data: bytes, at: int) -> int:
    _, fraction, saved, sent = header.unpack_from(data, at)
    return header.size + saved if fraction <= 10**6 * ticks and 0 < saved <= sent <= _LARGEST_FRAME else 0


def _bandwidth_mhz(chanspec: int) -> int:
    return _BANDWIDTHS_MHZ.get(chanspec >> 11 & 7, 0)


def _joined(datagrams: list[tuple[int, bytes]]) -> list[_Packet]:
    packets: list[_Packet] = []
    last = None
    for microseconds, datagram in datagrams:
        sender, sequence, low, high, chanspec, chip = _HEADER.unpack_from(datagram)
        slot = (low | high) & 7, (low | high) >> 3 & 7
        identity = sender, sequence, chanspec, chip
        # Control frames have no sequence number, so only the order of their datagrams parts them.
        if identity != last or slot in packets[-1].payloads or (not sequence and slot < max(packets[-1].payloads)):
            packets.append(_Packet(microseconds, *identity, {}))
        packets[-1].payloads[slot] = datagram[_HEADER.size :]
        last = identity
    return packets


def _unpack(payloads: list[bytes], chip: int, bandwidth_mhz: int, tones: Array) -> Array:
    """(payloads, tones) complex64. A payload is in the FFT's order, so negative tones index it from its end."""
    words = np.frombuffer(b"".join(payloads), "<u4").reshape(len(payloads), -1).take(tones, axis=1)
    floats = _FLOATS_BY_CHIP[chip] if chip in _FLOATS_BY_CHIP else _guess_floats(words, chip)
    values = np.empty(words.shape, np.complex64)
    if floats is None:
        parser = csiread.Nexmon(None, "43455c0", bandwidth_mhz, if_report=False)
        for row, payload in enumerate(payloads):
            parser.pmsg(b"\x11" * _HEADER.size + payload)
            values[row] = parser.csi[0, tones]
        return values
    # csiread scales each datagram of floats by its own peak, which would lose the antennas' relative gains.
    mantissa_bits, exponent_bits = floats
    half = 1 << exponent_bits - 1
    exponents = (words % (2 * half) ^ half).astype(np.int32) - half
    sign = 1 << mantissa_bits - 1
    for part, field in ((values.real, words >> exponent_bits + mantissa_bits), (values.imag, words >> exponent_bits)):
        part[...] = np.ldexp(np.where(field & sign, -1.0, 1.0) * (field % sign), exponents)
    return values


def _guess_floats(words: Array, chip: int) -> tuple[int, int] | None:
    """Early firmware does not name its chip, but each number format leaves other bits unused."""
    for mantissa_bits, exponent_bits in (_BCM4358, _BCM4366):
        if np.mean(words >> 2 * mantissa_bits + exponent_bits == 0) > 0.99:
            return mantissa_bits, exponent_bits
    if np.mean(np.abs(words.view("<i2").astype(np.int32)) <= 2**13) > 0.99:
        return None
    raise InputError(f"expected CSI of a BCM4339, 43455c0, 4358 or 4366c0, found that of the unknown chip {chip:#06x}")


def _sent_tones(powers: Array, tones: Array, centres: Array) -> Array:
    """Mark the tones of the 20 MHz channels at `centres`, less those that only some packet formats fill, if weak."""
    from_centres = tones[:, None] - centres
    always = np.flatnonzero(np.isin(from_centres, _LEGACY_TONES).any(axis=1))
    nearest = always[np.abs(tones[:, None] - tones[always]).argmin(axis=1)]
    return (np.abs(from_centres).min(axis=1) <= 32) & (powers >= powers[nearest] / 5)
