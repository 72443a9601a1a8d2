"""The one rule for a file that lies where a command would write, or would delete.

A file that the folder's manifest lists is replaced if it is unchanged. An input or a changed file is refused, unless
forced. Any other file is moved aside.
"""

import os
import shutil
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from pathlib import Path

from dsisd.errors import InputError, RunError, require
from dsisd.files.atomic import PARTIAL
from dsisd.files.manifest import GROWING, read_manifest, stamp, update_manifest

MOST_NAMED = 12


@dataclass(frozen=True)
class Guard:
    """What one command may do to the files that it finds. `inputs` are those that it reads."""

    force: bool = False
    inputs: Collection[Path] = ()
    say: Callable[[str], None] = warnings.warn

    def __post_init__(self) -> None:
        require(isinstance(self.force, bool), "force", "True or False", type(self.force).__name__)

    def check(self, paths: Iterable[Path], refuse_unlisted: bool = False) -> None:
        """Refuse inputs and changed files, before any work is done."""
        if self.force:
            return
        if named := [f"{path} ({why})" for path in paths if (why := self._objection(path, refuse_unlisted))]:
            raise InputError(
                f"{', '.join(named[:MOST_NAMED])}{', …' * (len(named) > MOST_NAMED)}: expected a free name or dsisd's"
                " own unchanged output. Write somewhere else, or give --force (force=True in Python) to move it aside"
                " [foreign_file]"
            )

    def owns(self, path: Path) -> bool:
        """True if the file is listed, unchanged and no input. A link is the user's, whatever it leads to."""
        stamps = read_manifest(path.parent).get(path.name)
        with suppress(OSError):
            if stamps and path.is_file() and not path.is_symlink() and not self.is_input(path):
                return GROWING in stamps or stamp(path) in stamps
        return False

    def is_input(self, path: Path) -> bool:
        """Files are compared by identity, which sees through links and through a file system that ignores case."""
        return path.exists() and any(os.path.samestat(path.stat(), each) for each in self._identities)

    def make_room(self, paths: Iterable[Path]) -> None:
        """Move aside each file that may not be replaced. Nothing is refused, since the work is done by now."""
        for path in paths:
            if os.path.lexists(path) and not self.owns(path):
                names = (path.with_name(f"{path.stem}.old-{number}{path.suffix}") for number in count(1))
                aside = next(name for name in names if not os.path.lexists(name))
                try:
                    path.rename(aside)
                except OSError as error:
                    raise RunError(f"could not move {path} aside: {error.strerror}") from None
                self.say(f"Moved {path} aside to {aside.name}, since it may not be dsisd's own output. [moved_aside]")

    def remove(self, folder: Path, names: Iterable[str]) -> None:
        """Delete those of these files that may be replaced, and leave the others."""
        if owned := [name for name in names if self.owns(folder / name)]:
            self.install(folder, dict.fromkeys(owned))

    def install(self, folder: Path, sources: Mapping[str, Path | None], growing: bool = False) -> None:
        """Rename each source to its name in the folder, in order, and list it. A name with no source is vacated."""

        def move() -> None:
            for name, source in sources.items():
                if source is None:
                    (folder / name).unlink(missing_ok=True)
                elif source.exists():
                    source.replace(folder / name)
            update_manifest(folder, new)

        new = {name: [GROWING if growing else stamp(source)] if source else [] for name, source in sources.items()}
        self.make_room(folder / name for name in sources)
        # Both versions are listed during the renames, so that a crash leaves no file that looks changed.
        old = read_manifest(folder)
        update_manifest(folder, {name: old.get(name, []) + stamps for name, stamps in new.items()})
        try:
            move()
        except KeyboardInterrupt:
            move()  # The folder would otherwise hold files of two runs.
            raise

    @contextmanager
    def staging(self, folder: Path, subject: str, claimed: Sequence[str] = (), growing: bool = False) -> Iterator[Path]:
        """Give an empty folder to write in, whose files are installed in `folder` once all are safely on disk.

        The `claimed` names are installed last, in order. Those that were not written are vacated.
        """
        staging = staging_folder(folder, subject)
        try:
            shutil.rmtree(staging, ignore_errors=True)  # A killed command may have left it.
            staging.mkdir(parents=True)
            yield staging
            written = {path.name: path for path in staging.iterdir()}
            for path in written.values():
                with path.open("rb+") as file:
                    os.fsync(file.fileno())
            names = [*(written.keys() - claimed), *claimed]
            self.install(folder, {name: written.get(name) for name in names}, growing)
        except OSError as error:
            raise RunError(f"could not write {subject} to {folder}: {error.strerror or error}") from None
        finally:
            shutil.rmtree(staging, ignore_errors=True)

    @contextmanager
    def writing(self, path: Path) -> Iterator[Path]:
        """Give a temporary path to write to, which is then installed as `path`."""
        with self.staging(path.parent, path.name) as staging:
            yield staging / path.name

    def _objection(self, path: Path, refuse_unlisted: bool) -> str | None:
        if self.is_input(path):
            return "an input"
        if path.is_symlink() or not path.exists() or self.owns(path):
            return None
        if not path.is_file():
            return "not a file"
        if path.name in read_manifest(path.parent):
            return "changed"
        return "in no manifest" if refuse_unlisted else None

    @cached_property
    def _identities(self) -> list[os.stat_result]:
        """The inputs' identities are taken once, since an output that takes an input's name is no input."""
        return [each.stat() for each in self.inputs if each.exists()]


DEFAULT_GUARD = Guard()


def staging_folder(folder: Path, subject: str) -> Path:
    return folder / (PARTIAL + subject.replace(".", "-"))
