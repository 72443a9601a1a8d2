"""What a check has found."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from dsisd.arrays import Array

FRAMES = "{frames}"  # a placeholder in a sentence, filled in once all the frames are known


@dataclass(frozen=True)
class Cure:
    """A change to the scenario that would remove a fault: a key, and its right value as JSON."""

    key: str
    value: str

    @classmethod
    def of(cls, key: str, value: object) -> "Cure":
        return cls(key, json.dumps(value))


@dataclass(frozen=True)
class Finding:
    """One fault, with the fields of the wire's `Finding`. With no `frames`, it holds for the whole run."""

    code: str
    sentence: str
    frames: tuple[int, ...] = ()
    station: str = ""
    subject: str = ""  # tells apart findings of one code and station, such as those of two antennas
    cures: tuple[Cure, ...] = ()  # alternatives, with the best first


def found_in(
    frames: Array, code: str, sentence: str, station: str = "", subject: str = "", cures: tuple[Cure, ...] = ()
) -> list[Finding]:
    """Return a list of one finding, or an empty list if there are no `frames`."""
    return [Finding(code, sentence, tuple(frames.tolist()), station, subject, cures)] if len(frames) else []


def listed(frames: Sequence[int], count: int | None = None) -> str:
    """Frame numbers for a sentence. `count` is how many there are, where only the first are given."""
    count = len(frames) if count is None else count
    shown = ", ".join(map(str, frames[:8])) + (f" and {count - len(frames[:8]):,} more" if count > 8 else "")
    return f"frame {shown}" if count == 1 else f"frames {shown}"


def worded(findings: Iterable[Finding]) -> list[str]:
    return [each.sentence.replace(FRAMES, listed(each.frames)) for each in findings]
