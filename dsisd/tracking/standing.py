"""Tells someone who has stopped from someone who has gone.

Both end a moving echo. But the first leaves a still echo, for the few seconds until the background has absorbed it.
"""

from collections.abc import Sequence

import numpy as np

from dsisd.arrays import Array
from dsisd.tracking.tracks import Track
from dsisd.tracking.views import Observation

ECHO_MEMORY_S = 1.5
# These are shares of a track's mean echo, at the median station.
STRONG, QUIET = 0.4, 0.05  # of the moving echo
LEFT_STANDING, GONE = 0.2, 0.03  # of the still echo
OVER_MOVING = 8.0  # The still echo must also be so many times the moving one.
STOPS_WITHIN = 0.6  # metres from where the moving echo was last strong
CHECKED_FOR_S = 1.0


def watch_moving(track: Track, seen: Observation, names: Sequence[str], echoes: Array, seconds: float) -> None:
    """Make the track stand if its person has stopped. `echoes` is each station's peak power near the track."""
    weight = max(1 / track.updates, min(seconds / ECHO_MEMORY_S, 1))
    for name, echo in zip(names, echoes.tolist(), strict=True):
        track.echoes[name] = track.echoes.get(name, echo) * (1 - weight) + weight * echo
    means = _means(track, names)
    if (share := np.median(echoes / means)) > STRONG:
        track.seen_at = track.state.mean[:2].tolist()
    if share > QUIET or not track.has_walked:
        return
    places = seen.views.places
    gaps = np.linalg.norm(places - track.seen_at, axis=1)
    cells = np.flatnonzero(gaps <= max(STOPS_WITHIN, gaps.min()))
    still = seen.views.at_cells(seen.still, cells) / means[:, None]
    best = (np.log(still + 1e-3).mean(axis=0) - (gaps[cells] / STOPS_WITHIN) ** 2).argmax()
    if np.median(still[:, best]) > max(LEFT_STANDING, OVER_MOVING * share):
        track.stand(places[cells[best]])


def has_gone(track: Track, seen: Observation, names: Sequence[str]) -> bool:
    """Whether the still echo of a track that has just begun to stand has ended, sooner than it would fade."""
    if track.stood is None or track.stood > CHECKED_FOR_S:
        return False
    still = seen.views.at_cells(seen.still, seen.views.cell(track.state.mean))
    return bool(np.median(still / _means(track, names)) < GONE)


def _means(track: Track, names: Sequence[str]) -> Array:
    return np.array([track.echoes.get(name, 0) for name in names]) + 1
