"""A whole result in memory. This is public, as `dsisd.api.Result`."""

import json
import textwrap
import zipfile
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dsisd import validation
from dsisd.arrays import Array
from dsisd.errors import InputError, require
from dsisd.files.atomic import make_folder
from dsisd.files.lock import locked
from dsisd.files.outputs import Guard
from dsisd.keywords import public, with_keywords
from dsisd.model import Grid, Model, Station
from dsisd.waveforms.packets import PACKETS, Packet, listed_packets
from orchestrator import plots
from orchestrator.results.chunk import FORMAT_VERSION, channels_key
from orchestrator.results.earlier import keep_live_result
from orchestrator.results.labelled import axes_of, to_dataset
from orchestrator.results.names import ARRAYS, SUMMARY
from orchestrator.results.preview import preview
from orchestrator.results.publish import check_result_files, publish
from orchestrator.results.summary import coded_warnings, headlines
from orchestrator.results.tables import tables_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from xarray import Dataset

MOST_WARNINGS = 4  # in a repr


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """`arrays` is what `result.npz` holds, and `summary` what `summary.json` does. Arrays are attributes too."""

    arrays: dict[str, Array]
    summary: dict[str, Any]
    _model: Model | None = field(default=None, kw_only=True)  # these three are for pictures, and no file holds them
    _true_targets: Array | None = field(default=None, kw_only=True)
    _true_paths: Array | None = field(default=None, kw_only=True)
    _with_flags: dict[str, str] = field(default_factory=dict, kw_only=True)  # each warning, as files hold it

    def __getattr__(self, key: str) -> Array:
        arrays = vars(self).get("arrays", {})
        if key not in arrays:
            hints = {"channels": "solve with keep_channels=True", "packets": "its scenario's waveform gives none"}
            advice = hints.get(key) or f"it has {', '.join(sorted(arrays))}"
            raise AttributeError(f"this result has no array {key!r}; {advice}")
        return arrays[key]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.arrays]

    def __repr__(self) -> str:
        shapes: dict[tuple[int, ...], list[str]] = {}
        for key in axes_of(self.arrays):
            shapes.setdefault(self.arrays[key].shape, []).append(key)
        held = "; ".join(f"{', '.join(keys)} {shape}" for shape, keys in shapes.items())
        rows = [*(headlines(self.summary) if "settings" in self.summary else {}).items(), ("arrays", held)]
        warnings = coded_warnings(self.summary)
        rows += [("note", sentence) for sentence in self.summary.get("notes", [])]
        rows += [("warning", sentence) for sentence in warnings[:MOST_WARNINGS]]
        rows += [("", f'and {more} more in summary["warnings"]')] if (more := len(warnings[MOST_WARNINGS:])) else []
        lines = (
            textwrap.fill(text, 100, initial_indent=f"  {label:<16}", subsequent_indent=" " * 18, max_lines=6)
            for label, text in rows
        )
        return "\n".join(["<dsisd result>", *lines])

    @property
    def channels(self) -> dict[str, Array]:
        """With `keep_channels`: each station's estimates by name, (frames, subcarriers, antennas, user antennas)."""
        keys = {str(name): channels_key(index) for index, name in enumerate(self.station_names)}
        if not (kept := {name: self.arrays[key] for name, key in keys.items() if key in self.arrays}):
            raise AttributeError  # which `__getattr__` puts into words
        return kept

    @property
    def packets(self) -> list[Packet]:
        """Each MAC frame whose frame check sequence was good, in order of time."""
        if PACKETS not in self.arrays:
            raise AttributeError
        return list(listed_packets(self.arrays, self.station_names.tolist()))

    @public
    def save(self, folder: str | Path, *, force: bool = False) -> None:
        """Write the files that `dsisd run` would, for `load_result` and `dsisd export`.

        A file that has changed since dsisd wrote it is refused, or with `force` moved aside. A live run's result is
        kept, in a folder of its own.
        """
        stored: dict[str, Any] = self.arrays
        folder, guard = validation.path("folder", folder), Guard(force)
        check_result_files(folder, guard, tables_of(stored) + [plots.MOTION_PICTURE] * ("doppler_db" in stored))
        make_folder(folder)
        summary, model = self.summary | {"result_frames": len(self.frame_numbers)}, self._geometry()
        if self._with_flags:
            summary["warnings"] = [self._with_flags.get(each, each) for each in self.summary["warnings"]]
        shown = preview(model, self.arrays, self._true_targets, self._true_paths)
        with locked(folder):
            keep_live_result(folder, guard.say)
            publish(folder, model, summary, lambda path: np.savez(path, **stored), shown, guard)

    def plot(
        self, kind: str | None = None, first: int = 0, *, ax: "Axes | None" = None, label: str | None = None
    ) -> "Figure":
        """Draw the "image", "constellation" or "convergence" of a few frames, from the row `first` on, or the "motion".

        By default it is the image, or else the motion, or else the constellation. The image of a result with tracks or
        the user's positions shows their whole paths, and the motion is the whole run's too.

        ax     Matplotlib axes to draw on, whose figure is then returned. They show one image, the level of motion, or
               every user antenna's symbols together. Several results' residuals may share them, in a colour each
        label  the result's name in the picture, in place of its method
        """
        from matplotlib.axes import Axes

        require(isinstance(ax, Axes | None), "ax", "one Matplotlib Axes", type(ax).__name__)
        require(isinstance(label, str | None), "label", "text", repr(label))
        kinds = [kind for kind, key in plots.SHOWING.items() if key in self.arrays]
        require(kinds, "", "a result with an image or symbols to draw", "neither")
        is_known = isinstance(kind, str | None) and kind in (None, *kinds)
        require(is_known, "kind", f"one of {', '.join(kinds)}, which this result has", repr(kind))
        is_row = isinstance(first, int | np.integer) and 0 <= first < len(self.frame_numbers)
        require(is_row, "first", f"a row from 0 to {len(self.frame_numbers) - 1}", repr(first))
        model, settings, residuals = self._geometry(), self.summary["settings"], list(self.summary["residuals"])
        shown, kind = preview(model, self.arrays, self._true_targets, self._true_paths, first), kind or kinds[0]
        if ax is not None:
            name = f"{settings['method']}, {settings['topology']}" if label is None else label
            return plots.draw_on(ax, kind, model, shown, name, residuals)
        caption = plots.describe(model, settings["method"]) if label is None else label
        figure = plots.draw(kind, model, shown, caption, residuals)
        assert figure is not None
        return figure

    def to_xarray(self) -> "Dataset":
        """The arrays with named axes and coordinates. It needs the extra `dsisd[xarray]`."""
        return to_dataset(self.arrays, self.summary)

    def _geometry(self) -> Model:
        """The model to draw with. A stored result knows its cells, but not where the antennas were."""
        if self._model is not None:
            return self._model
        grid = Grid(self.x, self.y) if "x" in self.arrays else None
        grid = Grid(points=self.points) if "points" in self.arrays else grid
        return Model(tuple(map(Station, self.summary["stations"])), self.summary["settings"]["modulation"], grid=grid)


def for_python(result: Result) -> Result:
    """The result with keywords in its warnings, in place of flags. `save` puts the flags back."""
    summary = result.summary
    stored, own = summary.get("warnings", []), (summary.get("stations"), summary.get("settings"))
    warnings = [with_keywords(each, *own) for each in stored]
    if warnings == stored:
        return result
    return replace(
        result, summary=summary | {"warnings": warnings}, _with_flags=dict(zip(warnings, stored, strict=True))
    )


def load_result(folder: str | Path) -> Result:
    """Read what `dsisd run` or `Result.save` wrote, with any release."""
    folder = validation.path("folder", folder)
    try:
        with np.load(folder / ARRAYS) as stored:
            arrays = dict(stored)
        summary = json.loads((folder / SUMMARY).read_text())
    except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{folder}: expected a whole result.npz and summary.json: {error}") from None
    if (version := arrays.get("format_version")) != FORMAT_VERSION:
        raise InputError(f"{folder}: expected format version {FORMAT_VERSION}, found {version}; is dsisd up to date?")
    return for_python(Result(arrays, summary))
