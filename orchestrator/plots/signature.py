"""How dsisd knows its own pictures."""

from pathlib import Path

from dsisd.files.outputs import Owner, first_bytes, ours_if

METADATA = {"Software": "dsisd"}
GIF_COMMENT = b"dsisd"
_FIRST_RELEASE = (b"Software\0Matplotlib", b"pHYs" + 2 * (4724).to_bytes(4))  # 120 dots an inch, in dots a metre
_SAME_WRITE_SECONDS = 60


def picture_owner(path: Path, companion: Path | None) -> Owner:
    """The first release did not sign its pictures. Those go by a `companion`: a file of ours, written with them."""
    head = first_bytes(path, 256)
    if b"tEXtSoftware\0dsisd" in head:
        return Owner.OURS
    if not all(mark in head for mark in _FIRST_RELEASE):
        return Owner.FOREIGN
    together = companion and abs(path.stat().st_mtime - companion.stat().st_mtime) < _SAME_WRITE_SECONDS
    return ours_if(together, Owner.UNKNOWN)


def animation_owner(path: Path) -> Owner:
    head = first_bytes(path, 1024)
    return ours_if(head.startswith(b"GIF") and b"\x21\xfe\x05" + GIF_COMMENT in head)
