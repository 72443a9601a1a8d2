"""The MAC frames (MPDUs) in a packet's bytes, and their frame check sequence (FCS)."""

import re
import zlib
from functools import lru_cache

from dsisd.errors import require

SHORTEST = 14  # bytes in an acknowledgement
_RESIDUE = 0x2144DF1C  # the CRC-32 of anything that ends with its own
SIGNATURE = 0x4E
_CONTROL, _EXTENSION = 1, 3
_NO_SENDER = (6, 7, 12, 13)  # control frames with no transmitter address; the last two are CTS and ACK


@lru_cache(maxsize=4096)
def crc8(value: int, count: int) -> int:
    """The CRC of `count` bits, lowest first, as HT-SIG and an A-MPDU's delimiters carry it."""
    register = 0xFF
    for bit in range(count):
        register = register >> 1 ^ (0xE0 if (register ^ value >> bit) & 1 else 0)
    return register ^ 0xFF


def with_fcs(frame: bytes) -> bytes:
    return frame + zlib.crc32(frame).to_bytes(4, "little")


def has_good_fcs(frame: bytes) -> bool:
    return len(frame) >= SHORTEST and zlib.crc32(frame) == _RESIDUE


def split(body: bytes, aggregated: bool) -> tuple[list[tuple[int, bytes]], bool]:
    """The MPDUs whose FCS is good, each with its byte offset, and whether the packet holds nothing else."""
    if not aggregated:
        return ([(0, body)], True) if has_good_fcs(body) else ([], False)
    frames, whole, at = [], True, 0
    while at + 4 <= len(body):
        field = int.from_bytes(body[at : at + 2], "little")
        length, at = field >> 4, at + 4
        if body[at - 1] != SIGNATURE or body[at - 2] != crc8(field, 16) or at + length > len(body):
            whole = False
            continue
        if has_good_fcs(frame := body[at : at + length]):
            frames.append((at, frame))
        elif length:
            whole = False
        at += length + -length % 4
    return frames, whole and bool(frames)


def sender_of(frame: bytes) -> str:
    """The MPDU's transmitter address, or "" if it has none."""
    kind, subtype = frame[0] >> 2 & 3, frame[0] >> 4
    if len(frame) < 20 or frame[0] & 3 or kind == _EXTENSION or (kind == _CONTROL and subtype in _NO_SENDER):
        return ""
    # A control frame may use the address's group bit to signal its bandwidth.
    return (bytes([frame[10] & 0xFE]) + frame[11:16] if kind == _CONTROL else frame[10:16]).hex(":")


def parse_address(text: str, key: str) -> str:
    is_valid = re.fullmatch(r"[0-9a-f]{2}([:-]?[0-9a-f]{2}){5}", text.lower())
    require(is_valid, key, 'an address such as "02:00:00:00:00:01"', repr(text))
    return bytes.fromhex(re.sub("[:-]", "", text)).hex(":")
