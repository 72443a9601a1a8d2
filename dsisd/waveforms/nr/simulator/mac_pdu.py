"""Random uplink MAC protocol data units (PDUs), as TS 38.321, section 6.1.2 lays them out."""

import numpy as np

DATA_CHANNEL, SHORT_BSR, PADDING = 4, 61, 63  # logical channel IDs; a BSR is a buffer status report
LONG_LENGTH = 0x40  # the subheader's flag for a length of two bytes
LONGEST_SDU = 1500  # bytes in a service data unit
PADDED = 0.15  # the share of PDUs whose user has too little to send


def mac_pdu(random: np.random.Generator, size: int) -> bytes:
    """Service data units of one logical channel, then a buffer status report if it fits, and padding."""
    pdu, filled = bytearray(), round(size * random.uniform(0.2, 1)) if random.random() < PADDED else size
    while (room := filled - len(pdu) - 3) > 0:
        length = min(int(random.integers(40, LONGEST_SDU + 1)), room)
        is_long = length > 255
        pdu += bytes([DATA_CHANNEL | LONG_LENGTH * is_long]) + length.to_bytes(1 + is_long) + random.bytes(length)
    if size - len(pdu) >= 2:
        pdu += bytes([SHORT_BSR]) + random.bytes(1)
    return bytes(pdu + bytes([PADDING])).ljust(size, b"\0")[:size]
