"""Where each capture of a SigMF recording lies in the radio's stream."""

from datetime import UTC, datetime
from typing import Any

import numpy as np

from dsisd.errors import InputError
from dsisd.files.streams import Timing

STAMP_ERROR = 1e-3  # seconds; a smaller gap between two captures' timestamps may be the host's jitter
FARTHEST = 2**60


def read_timing(fields: dict[str, Any], captures: list[dict[str, Any]], starts: list[int], length: int) -> Timing:
    """`core:global_index` gives a capture's sample index. Failing that `core:datetime` does, or it follows the last."""
    rate = fields.get("core:sample_rate")
    if rate is not None and (isinstance(rate, bool) or not isinstance(rate, int | float) or not 0 < rate < 1e13):
        raise InputError(f"core:sample_rate: expected a positive number, found {rate!r}")
    runs: list[tuple[int, int]] = []
    first, began = (starts or [0])[0], None
    for capture, start in zip(captures, starts, strict=True):
        if not _is_index(start) or start > length or (runs and start < runs[-1][0]):
            raise InputError(f"core:sample_start: expected rising places among {length:,} samples, found {start!r}")
        following = runs[-1][1] + start - runs[-1][0] if runs else start
        index, stamp = capture.get("core:global_index"), _seconds(capture.get("core:datetime"))
        if index is None:
            stamped = stamp is not None and began is not None and rate
            late = round((stamp - began) * rate) - (following - runs[0][1]) if stamped else 0  # type: ignore[operator]
            index = following + (late if late > STAMP_ERROR * (rate or 0) else 0)
        if not _is_index(index) or (runs and index < following):
            raise InputError(
                f"core:global_index: expected a whole number from {following if runs else 0:,} for the capture at"
                f" sample {start:,}, found {index!r}. If the radio's count began again there, split the recording"
            )
        if not runs or index != following:
            runs.append((start, index))
        if began is None and stamp is not None and (rate or start == first):
            began = stamp - (index - runs[0][1]) / (rate or 1)
    in_file, indices = np.array(runs or [(0, 0)], np.int64).T
    in_file[0], indices[0] = 0, indices[0] - first  # any samples before the first capture
    return Timing(in_file, indices, rate, None if began is None else began - (first / rate if rate else 0))


def _is_index(value: object) -> bool:
    return type(value) is int and 0 <= value < FARTHEST


def _seconds(text: object) -> float | None:
    if text is None:
        return None
    try:
        stamp = datetime.fromisoformat(str(text))
    except ValueError:
        raise InputError(f'core:datetime: expected a time such as "2026-01-31T12:00:00.5Z", found {text!r}') from None
    return (stamp if stamp.tzinfo else stamp.replace(tzinfo=UTC)).timestamp()
