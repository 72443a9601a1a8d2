"""Runs the tracker on each solved batch, which gives people's tracks or the user's positions."""

from collections.abc import Mapping

import numpy as np

from dsisd.arrays import Array
from dsisd.diagnostics.evidence import Tracked
from dsisd.diagnostics.table import examine
from dsisd.model import Grid, Model
from dsisd.tracking.people import People
from dsisd.tracking.tracker import Step, Tracker
from dsisd.tracking.user import User
from orchestrator.results.chunk import Chunk, channels_key
from orchestrator.results.judging import spoiled


class Tracking:
    """The tracker runs where batches are stored, so a node holds none of its state and can restart without loss."""

    def __init__(self, model: Model, keeps_channels: bool, state: Mapping[str, Array]) -> None:
        assert model.grid is not None
        self._model, self._keeps_channels = model, keeps_channels
        self._tracker: Tracker = User(model) if model.user_moves else People(model)
        self._cells = _nearest_cells(self._tracker.grid, model.grid)
        self._clock = state.get("clock", np.array([np.nan, 0.0, 0.0]))  # the last time, its interval, and an offset
        if state:
            self._tracker.restore(state)

    def add(self, chunk: Chunk) -> None:
        model, arrays, numbers = self._model, chunk.arrays, chunk.arrays["frame_numbers"]
        keys = {name: channels_key(index) for index, name in enumerate(model.names)}
        times, went_back, paces = zip(*map(self._tick, arrays.get("times_s", [None] * len(numbers))), strict=True)
        steps, images = [], np.empty((len(numbers), *self._cells.shape), np.complex64)
        for row, (heard, time) in enumerate(zip(arrays["heard"], times, strict=True)):
            channels = {name: arrays[key][row] for (name, key), used in zip(keys.items(), heard, strict=True) if used}
            channels = {name: each for name, each in channels.items() if each.any()}  # Decoding may have failed.
            steps.append(self._tracker.step(channels, time))
            images[row] = steps[-1].image[self._cells]
        arrays |= {"image": images} | self._arrays(numbers, steps)
        for key in () if self._keeps_channels else keys.values():
            arrays.pop(key, None)
        fits = np.array([step.fits for step in steps])
        direct = np.array([[step.direct_shares.get(name, np.nan) for name in model.names] for step in steps])
        tracked = Tracked(model, numbers, fits, direct, self._tracker.blur, np.array(went_back), np.array(paces))
        findings = examine(tracked)
        chunk.findings += findings
        arrays["reliable"] = arrays["reliable"] & ~spoiled(numbers, findings)
        chunk.tracker_state = self._tracker.state() | {"clock": self._clock}

    def _tick(self, time: float | None) -> tuple[float | None, bool, float]:
        """Return a monotonic time, whether the radio's time went back, and the shorter of the last two intervals."""
        if time is None:
            return None, False, 0.0
        last, before, offset = self._clock.tolist()
        interval = 0.0 if np.isnan(last) else time - last
        if went_back := interval < 0:
            interval, offset = before, offset - interval + before
        self._clock = np.array([time, interval, offset])
        return float(time + offset), went_back, min(interval, before)

    def _arrays(self, numbers: Array, steps: list[Step]) -> dict[str, Array]:
        rows = np.concatenate([step.rows for step in steps])
        if self._model.user_moves:
            return {"user_positions": rows}
        drifts = np.array([[step.drifts.get(name, (1, 0)) for name in self._model.names] for step in steps], complex)
        return {
            "tracks": np.column_stack([np.repeat(numbers, [len(step.rows) for step in steps]), rows]),
            "phase": np.angle(drifts[..., 0]),
            "gain_db": 20 * np.log10(abs(drifts[..., 0])),
            "delay_s": drifts[..., 1].real,
        }


def _nearest_cells(searched: Grid, shown: Grid) -> Array:
    """The number of the nearest searched cell to each of the image's cells, shaped like the image."""
    row, column = (
        abs(np.subtract.outer(np.asarray(wanted), np.asarray(have))).argmin(axis=1)
        for wanted, have in ((shown.y, searched.y), (shown.x, searched.x))
    )
    return row[:, None] * searched.shape[1] + column
