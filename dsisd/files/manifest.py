"""An output folder's manifest, which lists the files that dsisd wrote there."""

import hashlib
import json
import os
import threading
from collections.abc import Mapping
from pathlib import Path

from dsisd.files.atomic import replacing

MANIFEST = ".dsisd-manifest.json"
GROWING = "growing"  # stands for the hash of a file that a live run appends to
MOST_HASHED_BYTES = 64 * 2**20
_UPDATING = threading.Lock()  # a live run writes its result and its tables on different threads


def stamp(path: Path) -> str:
    """The file's SHA-256, or its size and modification time if it is too large to hash without delaying a run."""
    if (status := path.stat()).st_size > MOST_HASHED_BYTES:
        return f"{status.st_size} bytes at {status.st_mtime_ns} ns"
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def read_manifest(folder: Path) -> dict[str, list[str]]:
    """Each listed name, with the stamps that its file may have. A missing or damaged manifest lists nothing."""
    try:
        return {name: list(stamps) for name, stamps in json.loads((folder / MANIFEST).read_bytes())["files"].items()}
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return {}


def update_manifest(folder: Path, changes: Mapping[str, list[str]]) -> None:
    """Set these names' stamps. A name with no stamps leaves the manifest, as does any other whose file is gone."""
    with _UPDATING:
        listed = {name: stamps for name, stamps in read_manifest(folder).items() if (folder / name).exists()}
        files = {name: stamps for name, stamps in sorted({**listed, **changes}.items()) if stamps}
        if not files:
            (folder / MANIFEST).unlink(missing_ok=True)
            return
        # Two commands, such as two exports, may write to one folder at once.
        with replacing(folder / MANIFEST, suffix=f"-{os.getpid()}") as temporary:
            temporary.write_text(json.dumps({"format_version": 1, "files": files}, indent=2) + "\n")
