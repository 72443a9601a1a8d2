"""What only a whole run on files can give: its smoothed tracks, and their errors against the truth."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dsisd.arrays import Array
from dsisd.diagnostics.finding import Finding
from dsisd.errors import InputError
from dsisd.tracking.smoothing import smooth_tracks
from orchestrator.plots.views import row_times
from orchestrator.results.scoring import score_tracks
from orchestrator.results.tally import Tally
from orchestrator.results.truth import Truth

TRACK_ARRAYS = ("frame_numbers", "times_s", "tracks", "track_covariances")


@dataclass(frozen=True, eq=False)
class Hindsight:
    arrays: dict[str, Array] = field(default_factory=dict)  # for the result
    figures: dict[str, Any] = field(default_factory=dict)  # for the summary
    true_paths: Array | None = None  # for the picture: rows of time, person, x and y


def look_back(
    batches: Iterable[Mapping[str, Array]], truth: Truth | None, tally: Tally, complete: bool = True
) -> Hindsight:
    """`batches` are all the run's, with at least their TRACK_ARRAYS. A truth that does not fit goes in the tally."""
    tracked = [_with_covariances(batch) for batch in batches if "tracks" in batch]
    if not tracked:
        return Hindsight()
    whole = {key: np.concatenate([batch[key] for batch in tracked]) for key in TRACK_ARRAYS}
    numbers, times, tracks = whole["frame_numbers"], whole["times_s"], whole["tracks"]
    smoothed = smooth_tracks(tracks, whole["track_covariances"], row_times(whole, tracks))
    arrays = {"smoothed_tracks": smoothed}
    try:
        if truth is None or (paths := truth.paths()) is None:
            return Hindsight(arrays)
        total = max([tally.next_frame, *(number + 1 for number in tally.skipped)]) if complete else None
        rows, places = paths.in_frames(numbers, times, total)
    except InputError as error:
        tally.find(Finding("truth_unused", f"No track errors are given from truth.npz: {error}.", subject="paths"))
        return Hindsight(arrays)
    figures = {
        key: score_tracks(each, numbers[rows], times[rows], places)
        for key, each in (("track_errors", tracks), ("smoothed_track_errors", smoothed))
    }
    frame, person = np.indices(places.shape[:2]).reshape(2, -1)
    return Hindsight(arrays, figures, np.column_stack([times[rows][frame], person, places.reshape(-1, 2)]))


def _with_covariances(batch: Mapping[str, Array]) -> dict[str, Array]:
    """Release 0.3 stored no covariances."""
    return {"track_covariances": np.broadcast_to(np.nan, (len(batch["tracks"]), 4, 4)), **batch}
