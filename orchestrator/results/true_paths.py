"""Where people really were, from a scenario's `truth.npz`."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dsisd.arrays import Array
from dsisd.errors import require


@dataclass(frozen=True, eq=False)
class TruePaths:
    """`places` is (moments, people, 2), with NaN for whoever is absent. With no `times`, a moment is a frame."""

    places: Array
    times: Array | None

    @classmethod
    def of(cls, stored: Mapping[str, Array], needs_times: bool) -> "TruePaths | None":
        """The truth's `paths` or its `route`, or None if it has neither. Raises InputError if they are malformed."""
        if "paths" in stored:
            places, key = _numbers(stored, "paths"), "times_s"
            require(places.ndim == 3 and places.shape[2] in (2, 3), "paths", "(frames, people, 2)", places.shape)
        elif "route" in stored:
            places, key, needs_times = _numbers(stored, "route"), "route_times_s", True
            require(places.ndim == 2 and places.shape[1] in (2, 3), "route", "(points, 2)", places.shape)
            places = places[:, None]
        else:
            return None
        if key not in stored:
            require(not needs_times, key, "the time of each position", "none")
            return cls(places[..., :2], None)
        times = _numbers(stored, key)
        require(times.shape == (len(places),), key, f"{len(places):,} times", f"the shape {times.shape}")
        require(len(times) and np.isfinite(times).all() and (np.diff(times) > 0).all(), key, "rising times", "others")
        return cls(places[..., :2], times)

    def in_frames(self, numbers: Array, times: Array, total: int | None) -> tuple[Array, Array]:
        """The rows of the frames that the truth covers, and the places in those frames, (frames, people, 2).

        `total` is the run's number of frames, if it is known. Raises InputError if the truth is not this run's.
        """
        if self.times is None:
            fits = numbers[-1] < len(self.places) and total in (None, len(self.places))
            require(fits, "paths", f"{total or numbers[-1] + 1:,} frames, as the run has", f"{len(self.places):,}")
            return np.arange(len(numbers)), self.places[numbers]
        rows = np.flatnonzero((times >= self.times[0]) & (times <= self.times[-1]))
        spans = [f"from {each[0]:.3f} to {each[-1]:.3f} s" for each in (times, self.times)]
        require(len(rows), "", f"times among the run's, which are {spans[0]}", f"times {spans[1]}")
        places = np.empty((len(rows), *self.places.shape[1:]))
        for person, axis in np.ndindex(places.shape[1:]):
            places[:, person, axis] = np.interp(times[rows], self.times, self.places[:, person, axis])
        return rows, places


def _numbers(stored: Mapping[str, Array], key: str) -> Array:
    values = np.asarray(stored[key])
    require(values.dtype.kind in "iuf", key, "real numbers", values.dtype)
    return values.astype(float)
