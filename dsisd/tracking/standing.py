"""Tells someone who has stopped from someone who has gone.

Both end a moving echo. But the first leaves a still echo, for the few seconds until the background has absorbed it.
"""

from collections.abc import Sequence

import numpy as np

from dsisd.arrays import Array
from dsisd.tracking.observation import Observation
from dsisd.tracking.tracks import Track

ECHO_MEMORY_S = 1.5
# These are shares of a track's mean moving echo, as a geometric mean over the stations.
STRONG, QUIET = 0.4, 0.07  # of the moving echo
LEFT_STANDING, GONE = 0.15, 0.03  # of the still echo
# The still echo must also be so many times the moving one, and so many times its own mean, which shadows raise.
OVER_MOVING, RISE = 15.0, 0.9
STOPS_WITHIN = 0.6  # metres from where the moving echo was last strong
CHECKED_FOR_S = 1.0


def watch_moving(track: Track, seen: Observation, names: Sequence[str], echoes: Array, seconds: float) -> None:
    """Make the track stand if its person has stopped. `echoes` is each station's peak power near the track."""
    now, means = np.array([echoes, _still_at(track, seen)]), _means(track, names)
    moving = _geometric_mean(echoes / means[0])
    if moving > STRONG:
        track.seen_at = track.state.mean[:2].tolist()
    if moving > QUIET or not track.has_walked:
        weight = max(1 / (track.updates - 1), min(seconds / ECHO_MEMORY_S, 1))
        track.echoes |= dict(zip(names, (means + weight * (now + 1 - means)).T.tolist(), strict=True))
        return
    places = seen.views.places
    gaps = np.linalg.norm(places - track.seen_at, axis=1)
    cells = np.flatnonzero(gaps <= max(STOPS_WITHIN, gaps.min()))
    stills = seen.views.at_cells(seen.still, cells)
    best = (np.log(stills + 1).mean(axis=0) - (gaps[cells] / STOPS_WITHIN) ** 2).argmax()
    still, rise = (_geometric_mean(stills[:, best] / each) for each in means)
    if still > max(LEFT_STANDING, OVER_MOVING * moving) and rise > RISE:
        track.stand(places[cells[best]])


def has_gone(track: Track, seen: Observation, names: Sequence[str]) -> bool:
    """Whether the still echo of a track that has just begun to stand has ended, sooner than it would fade."""
    is_new = track.stood is not None and track.stood < CHECKED_FOR_S
    return is_new and _geometric_mean(_still_at(track, seen) / _means(track, names)[0]) < GONE


def _still_at(track: Track, seen: Observation) -> Array:
    return seen.views.at_cells(seen.still, seen.views.cell(track.state.mean))


def _means(track: Track, names: Sequence[str]) -> Array:
    """The mean moving and still echoes, (2, stations)."""
    return np.transpose([track.echoes.get(name, [1.0, 1.0]) for name in names])


def _geometric_mean(shares: Array) -> float:
    return float(np.exp(np.log(shares + 0.003).mean()))
