"""The MAC frames (MPDUs) in a packet's bytes, and their frame check sequence (FCS)."""

import re
import zlib
from functools import lru_cache

from dsisd.errors import InputError

SHORTEST = 14  # an acknowledgement
_RESIDUE = 0x2144DF1C  # the CRC-32 of anything that ends with its own
_SIGNATURE = 0x4E
_CONTROL, _EXTENSION = 1, 3
_UNSIGNED = (6, 7, 12, 13)  # control frames with no sender in the usual place; the last two are CTS and ACK


@lru_cache(maxsize=4096)
def crc8(value: int, count: int) -> int:
    """Of `count` bits, lowest first, as HT's header and an aggregate's delimiters carry it."""
    register = 0xFF
    for place in range(count):
        register = register >> 1 ^ (0xE0 if (register ^ value >> place) & 1 else 0)
    return register ^ 0xFF


def with_fcs(frame: bytes) -> bytes:
    return frame + zlib.crc32(frame).to_bytes(4, "little")


def has_good_fcs(frame: bytes) -> bool:
    return len(frame) >= SHORTEST and zlib.crc32(frame) == _RESIDUE


def aggregate(frames: list[bytes]) -> bytes:
    body = b""
    for frame in frames:
        body += bytes(-len(body) % 4) + (len(frame) << 4).to_bytes(2, "little")
        body += bytes([crc8(len(frame) << 4, 16), _SIGNATURE]) + frame
    return body


def split(body: bytes, aggregated: bool) -> tuple[list[tuple[int, bytes]], bool]:
    """The frames whose FCS is good, each with its place, and whether nothing else is in the packet."""
    if not aggregated:
        return ([(0, body)], True) if has_good_fcs(body) else ([], False)
    frames, whole, at = [], True, 0
    while at + 4 <= len(body):
        field = int.from_bytes(body[at : at + 2], "little")
        length, at = field >> 4, at + 4
        if body[at - 1] != _SIGNATURE or body[at - 2] != crc8(field, 16) or at + length > len(body):
            whole = False
            continue
        if has_good_fcs(frame := body[at : at + length]):
            frames.append((at, frame))
        elif length:
            whole = False
        at += length + -length % 4
    return frames, whole and bool(frames)


def sender_of(frame: bytes) -> str:
    """Empty for a frame that names none."""
    kind, subtype = frame[0] >> 2 & 3, frame[0] >> 4
    if len(frame) < 20 or frame[0] & 3 or kind == _EXTENSION or (kind == _CONTROL and subtype in _UNSIGNED):
        return ""
    # A control frame may use the address's group bit to signal its bandwidth.
    return (bytes([frame[10] & 0xFE]) + frame[11:16] if kind == _CONTROL else frame[10:16]).hex(":")


def parse_address(text: str, key: str) -> str:
    if not re.fullmatch(r"[0-9a-f]{2}([:-]?[0-9a-f]{2}){5}", text.lower()):
        raise InputError(f'{key}: expected an address such as "02:00:00:00:00:01", found {text!r}')
    return bytes.fromhex(re.sub("[:-]", "", text)).hex(":")
