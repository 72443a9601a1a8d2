"""A scenario's `truth.npz`, for error figures and for marks in the picture. No node ever sees it."""

import zipfile
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path

import numpy as np

from dsisd.arrays import Array
from dsisd.constellation import constellation
from dsisd.diagnostics.cures import SKIP_TONES
from dsisd.diagnostics.finding import Finding
from dsisd.errors import InputError
from dsisd.model import Model
from dsisd.waveforms.report import report_for
from orchestrator.results.tally import Tally
from orchestrator.results.true_paths import TruePaths

PATH_KEYS = ("paths", "times_s", "route", "route_times_s")


class Truth:
    def __init__(self, source: Path | Mapping[str, Array], model: Model) -> None:
        # A stream's frames are the bursts that were found, so only what has times can be matched with them.
        self._is_stream = model.stream is not None
        self._modulation, self._report = None if self._is_stream else model.modulation, report_for(model)
        self.targets: Array | None = None  # (frames, targets, 2)
        self._labels: Array | None = None
        self._sent: Array | None = None  # what a coded waveform carried
        self._problem: str | None = None
        self._path_arrays: dict[str, Array] | None = None  # None if the file cannot be read
        try:
            with np.load(source) if isinstance(source, Path) else nullcontext(source) as stored:
                self._path_arrays = {key: stored[key] for key in PATH_KEYS if key in stored}
                if self._is_stream:
                    return
                symbols, targets = stored.get("symbols"), stored.get("targets")
                self._sent = stored.get(self._report.truth_key)
            if targets is not None and targets.ndim == 3 and targets.shape[2] >= 2:
                self.targets = targets[..., :2].astype(float, casting="same_kind")
            if symbols is not None and model.modulation is not None:
                self._labels = np.stack([constellation(model.modulation).nearest(frame) for frame in symbols])
        except (OSError, ValueError, TypeError, EOFError, zipfile.BadZipFile) as error:
            self._problem = f"it cannot be read ({error})"

    def paths(self) -> TruePaths | None:
        """Where people were, if the truth says. Raises InputError if that cannot be used."""
        if self._path_arrays is None:
            raise InputError(self._problem or "it cannot be read")
        return TruePaths.of(self._path_arrays, needs_times=self._is_stream)

    def score(self, arrays: Mapping[str, Array], tally: Tally) -> None:
        """Add a batch's error rates to the tally. Frames that were not decoded are left out."""
        if self._sent is not None and (problem := self._report.score(self._sent, arrays, tally)):
            tally.find(Finding("truth_unused", problem))
            self._sent = None
        if self._modulation is None:
            return
        frames, found = arrays["frame_numbers"], arrays["bits"]
        skipped: list[int] = next((each["value"] for each in reversed(tally.cures) if each["key"] == SKIP_TONES), [])
        if skipped and self._labels is not None and self._labels.shape[1:2] == (found.shape[1] + len(skipped),):
            self._labels = np.delete(self._labels, skipped, axis=1)
        if self._labels is not None and (
            self._labels.shape[1:] != found.shape[1:-1] or frames[-1] >= len(self._labels)
        ):
            self._problem = f"its symbols have the shape {self._labels.shape}, unlike the result's"
            self._labels = None
        if self._labels is not None:
            wrong = constellation(self._modulation).bits(self._labels[frames]) != found
            tally.note("symbol_error_rate", wrong.any(axis=-1).mean(axis=(1, 2, 3)), arrays["decoded"])
            tally.note("bit_error_rate", wrong.mean(axis=(1, 2, 3, 4)), arrays["decoded"])
        elif self._problem is not None:
            tally.find(Finding("truth_unused", f"No error rates are given from truth.npz: {self._problem}."))
            tally.sums.pop("symbol_error_rate", None)
            tally.sums.pop("bit_error_rate", None)
            self._problem = None
