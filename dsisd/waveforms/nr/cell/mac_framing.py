"""Wireshark's MAC-NR framing of an uplink transport block, as an exported PDU in a pcap."""

import struct

from dsisd.waveforms.nr.config import Nr

LINK_TYPE = 252  # LINKTYPE_WIRESHARK_UPPER_PDU
FDD, TDD = 1, 2
UPLINK, C_RNTI = 0, 3
RNTI_TAG, HARQ_TAG, FRAME_AND_SLOT_TAG, PAYLOAD_TAG = 2, 6, 7, 1
# A tag that names Wireshark's heuristic dissector, the end of such tags, and the text that the dissector looks for.
_START = struct.pack(">HH12s4x6s", 13, 12, b"mac_nr_udp", b"mac-nr")
_FIELDS = struct.Struct(">3B BH BB BHH B")
BYTES = len(_START) + _FIELDS.size


def radio_type(nr: Nr) -> int:
    """`nr.duplex`, or else a guess: FDD uplinks lie below 2.01 GHz, but for some with 15 kHz up to 2.7 GHz."""
    is_narrow = nr.subcarrier_spacing_khz == 15
    is_paired = is_narrow if nr.carrier_hz is None else nr.carrier_hz < (2.7e9 if is_narrow else 2.01e9)
    return FDD if nr.duplex == "fdd" or (nr.duplex is None and is_paired) else TDD


def framing(radio: int, rnti: int, harq_id: int, frame: int, slot: int) -> bytes:
    tagged = RNTI_TAG, rnti, HARQ_TAG, harq_id, FRAME_AND_SLOT_TAG, frame, slot, PAYLOAD_TAG
    return _START + _FIELDS.pack(radio, UPLINK, C_RNTI, *tagged)
