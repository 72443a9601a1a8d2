"""The read-only live page of a run: static files, and one JSON state that they poll."""

import json
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from importlib.resources import files
from typing import Any, Literal

import numpy as np

from dsisd.address import Address
from dsisd.arrays import Array
from dsisd.model import Model
from dsisd.telemetry.logs import plain
from dsisd.telemetry.web import ReadOnlyServer, Resource
from orchestrator.page.frame import MOTION_S, describe_frame
from orchestrator.plots.views import TRAIL_S, frame_clock, is_followed, path_rows

MOST_WARNINGS = 20
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}


@dataclass(frozen=True)
class NodeView:
    name: str
    role: str
    health: Literal["up", "lost", "idle"]
    bytes_sent: int


@dataclass(frozen=True)
class LinkView:
    a: str
    b: str
    bytes: int
    up: bool


@dataclass(frozen=True)
class _Batch:
    arrays: Mapping[str, Array]
    residual_names: Sequence[str]
    shown_at: float


class LivePage:
    """Serves from its own threads until closed. The `show_` methods only keep what they are given, and never wait:
    the work is done when a browser asks, once for each batch.
    """

    def __init__(self, address: Address, model: Model) -> None:
        self._model = model
        self._batch: _Batch | None = None
        self._described: tuple[float, dict[str, Any]] | None = None
        self._describing = threading.Lock()
        self.show_network([NodeView(name, "station", "idle", 0) for name in model.names], [])
        self.show_totals({}, [])

        routes: dict[str, Callable[[], Resource]] = {"/state.json": self._state}
        for file in (files(__name__) / "static").iterdir():
            if kind := _TYPES.get(file.name.rpartition(".")[2]):
                routes[f"/{file.name}"] = partial(_static, kind, file.read_bytes())
        self._server = ReadOnlyServer(address, "the live page", routes | {"/": routes["/index.html"]})
        self.port = self._server.port

    def show_frames(self, arrays: Mapping[str, Array], residual_names: Sequence[str]) -> None:
        """Show a batch's last frame. `arrays` is as for `draw_result`; the arrays are not copied."""
        if not len(arrays["frame_numbers"]):
            return
        shown = dict(arrays)
        if is_followed(arrays):
            shown["paths"] = self._recent("paths", path_rows(arrays), frame_clock(arrays)[-1], TRAIL_S)
        if "motion_db" in arrays:
            rows = np.column_stack([arrays["times_s"], arrays["motion_db"]])
            shown["motion"] = self._recent("motion", rows, rows[-1, 0], MOTION_S)
        self._batch = _Batch(shown, tuple(residual_names), time.monotonic())

    def _recent(self, key: str, rows: Array, now: float, seconds: float) -> Array:
        """The rows of the last few `seconds`, among these and those shown before. A row starts with its time."""
        if self._batch is not None and key in self._batch.arrays:
            rows = np.concatenate([self._batch.arrays[key], rows])
        return rows[(rows[:, 0] > now - seconds) & (rows[:, 0] <= now)]

    def show_network(self, nodes: Sequence[NodeView], links: Sequence[LinkView]) -> None:
        self._network = tuple(nodes), tuple(links)

    def show_totals(self, totals: Mapping[str, float | int | str], warnings: Sequence[str]) -> None:
        """Each key of `totals` is a tile's label. Only the newest warnings are shown."""
        self._totals = {"totals": list(totals.items()), "warnings": list(warnings[-MOST_WARNINGS:])}

    def close(self) -> None:
        self._server.close()

    def _state(self) -> Resource:
        batch, (nodes, links) = self._batch, self._network
        state = plain({"nodes": list(map(vars, nodes)), "links": list(map(vars, links)), **self._totals})
        state["expects"] = {"image": self._model.grid is not None, "symbols": self._model.modulation is not None}
        state["expects"]["motion"] = self._model.learns_background
        state["frame"] = batch and self._frame(batch)
        state["age"] = batch and time.monotonic() - batch.shown_at
        return "application/json", json.dumps(state, allow_nan=False, separators=(",", ":")).encode()

    def _frame(self, batch: _Batch) -> dict[str, Any]:
        with self._describing:
            if self._described is None or self._described[0] != batch.shown_at:
                self._described = batch.shown_at, describe_frame(self._model, batch.arrays, batch.residual_names)
            return self._described[1]


def _static(kind: str, body: bytes) -> Resource:
    return f"{kind}; charset=utf-8", body
