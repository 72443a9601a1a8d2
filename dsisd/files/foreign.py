"""Formats that are not read, but bear the ending of one that is. Each is refused with the way to convert it."""

import re
from pathlib import Path

from dsisd.errors import InputError, coded

_INTEL_CSI, _INTEL_PAYLOAD = b"\xbb", b"\xc1"  # the kinds of record in an Intel 5300's log
_TEXT = re.compile(rb"(\xef\xbb\xbf)?[\t\r\n -~]{32,}")


def _is_intel_log(head: bytes) -> bool:
    """A record is its length, its kind and its body. That of CSI is as long as its counts of antennas call for."""
    while head[2:3] == _INTEL_PAYLOAD:
        head = head[2 + int.from_bytes(head[:2]) :]
    if head[2:3] != _INTEL_CSI or len(head) < 13:
        return False
    bits = 30 * (16 * head[11] * head[12] + 3)
    return int.from_bytes(head[:2]) == 21 + (bits + 7) // 8


def refuse_foreign(path: Path) -> None:
    with path.open("rb") as file:
        head = file.read(2**14)
    is_text = _TEXT.fullmatch(head) and b"\n" in head
    if head.startswith((b"# Created by Octave", b"# name: ", b"Octave-1-")) or (
        path.suffix.lower() == ".mat" and (is_text or head.startswith(b"\x1f\x8b"))
    ):
        sentence = "expected a MATLAB file, found text or one of Octave's own formats. Save it again with `save -v7`"
        raise InputError(coded(sentence, "octave_file"))
    if _is_intel_log(head):
        sentence = (
            "expected an array, found a log of the Intel 5300 CSI Tool. Give it as "
            f'channels = {{ file = "{path.name}", format = "intel5300" }}'
        )
        raise InputError(coded(sentence, "intel_csi_log"))
    if is_text:
        sentence = "expected binary values, found text. Load it with numpy.loadtxt, and save it with numpy.save"
        raise InputError(coded(sentence, "text_file"))
