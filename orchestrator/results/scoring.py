"""Error figures of tracks against the true paths."""

from typing import Any

import numpy as np

from dsisd.arrays import Array

SETTLING_S = 1.0  # A tracker is given this long to find someone who appears, and to drop someone who leaves.
GATE_M = 1.0  # A track that is farther from a person is not theirs.
LINGERING_M = 1.5  # how far a track may be from where someone who has just left was, without being false


def score_tracks(tracks: Array, frame_numbers: Array, times: Array, paths: Array) -> dict[str, Any]:
    """Score `tracks`, (rows, 8), in the frames that have these numbers and times. Rows of other frames are left out.

    `paths` is (frames, people, 2), with NaN for whoever is absent. docs/results.md describes the figures.
    """
    present = np.isfinite(paths.sum(axis=2))
    # The row of the last frame that is a settling time older than each, or -1. The margin absorbs rounding.
    earlier = np.searchsorted(times, times - SETTLING_S + 1e-6, "right") - 1
    starts, stops = (np.searchsorted(tracks[:, 0], frame_numbers, side) for side in ("left", "right"))
    errors: list[float] = []
    owned: dict[int, float] = {}  # each person's last track
    swaps = false = 0
    for frame in np.flatnonzero(earlier >= 0).tolist():
        rows, here, before = tracks[starts[frame] : stops[frame]], present[frame], earlier[frame]
        owned = {person: track for person, track in owned.items() if here[person]}
        distances = np.linalg.norm(paths[frame, :, None] - rows[:, 2:4], axis=2)
        matched = _match(distances, rows[:, 1], owned)
        for person, row in matched.items():
            swaps += int(owned.get(person, rows[row, 1]) != rows[row, 1])
            owned[person] = rows[row, 1]
        counted = np.flatnonzero(here & present[before]).tolist()
        errors += [distances[person, matched[person]] if person in matched else np.inf for person in counted]
        for row in set(range(len(rows))) - set(matched.values()):
            false += not (np.linalg.norm(paths[before, ~here] - rows[row, 2:4], axis=1) < LINGERING_M).any()
    median = float(np.median(errors)) if errors else np.inf
    return {
        "within_half_metre": float(np.mean(np.less(errors, 0.5))) if errors else None,
        "median_m": median if np.isfinite(median) else None,
        "false_track_frames": false,
        "swaps": swaps,
    }


def _match(distances: Array, ids: Array, owned: dict[int, float]) -> dict[int, int]:
    """Each person's row. People keep their own tracks while those are in the gate, and the rest take the nearest."""
    pairs = np.argwhere(distances < GATE_M).tolist()
    matched: dict[int, int] = {}
    for person, row in sorted(pairs, key=lambda pair: (owned.get(pair[0]) != ids[pair[1]], distances[*pair])):
        if person not in matched and row not in matched.values():
            matched[person] = row
    return matched
