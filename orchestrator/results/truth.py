"""Error rates against a scenario's `truth.npz`. Only solved batches meet it; no node ever does."""

import zipfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from dsisd.arrays import Array
from dsisd.constellation import constellation
from dsisd.model import Model
from orchestrator.results.tally import Tally


class Truth:
    def __init__(self, path: Path, model: Model) -> None:
        self._path, self._points = path, constellation(model.modulation)
        self._labels: Array | None = None
        self._problem: str | None = None
        try:
            with np.load(path) as stored:
                symbols = stored.get("symbols")
            if symbols is not None:
                self._labels = np.stack([self._points.nearest(frame) for frame in symbols])
        except (OSError, ValueError, TypeError, EOFError, zipfile.BadZipFile) as error:
            self._problem = f"it cannot be read ({error})"

    def score(self, arrays: Mapping[str, Array], tally: Tally) -> None:
        """Frames that were not decoded are left out."""
        frames, found = arrays["frame_numbers"], arrays["bits"]
        if self._labels is not None and (
            self._labels.shape[1:] != found.shape[1:-1] or frames[-1] >= len(self._labels)
        ):
            self._problem = f"its symbols have the shape {self._labels.shape}, unlike the result's"
            self._labels = None
        if self._labels is not None:
            wrong = self._points.bits(self._labels[frames]) != found
            tally.note("symbol_error_rate", wrong.any(axis=-1).mean(axis=(1, 2, 3)), arrays["decoded"])
            tally.note("bit_error_rate", wrong.mean(axis=(1, 2, 3, 4)), arrays["decoded"])
        elif self._problem is not None:
            tally.findings.append(f"No error rates are given from {self._path.name}: {self._problem}.")
            tally.sums = {key: value for key, value in tally.sums.items() if not key.endswith("_error_rate")}
            self._problem = None
