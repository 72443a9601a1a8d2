"""The public Python interface: arrays in, a result out. docs/api.md has examples.

Only the names in `__all__` are kept stable. Everything runs in this process, on the same node programs as the
gRPC services.
"""

import json
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from dsisd.errors import InputError, RunError
from dsisd.geometry import linear_array
from dsisd.model import Model
from dsisd.recording import Recording
from dsisd.settings import Settings
from orchestrator.job.from_arrays import make_model, make_recordings
from orchestrator.results.chunk import FORMAT_VERSION
from orchestrator.running.solve import Result, solve_in_process

__all__ = ["InputError", "Options", "Result", "RunError", "linear_array", "load_result", "solve", "solve_scenario"]


class Options(TypedDict, total=False):
    """The flags of `dsisd run` that shape a solve, with the same meanings and defaults."""

    method: str
    topology: str | Path | Sequence[tuple[str, str]]
    rounds: int
    tolerance: float
    batch: int
    projection: str
    prior: str
    bits: int
    average: int
    skip_bad_frames: bool
    noise_power: float
    ridge: float
    scale: float
    rho_f: float
    rho_x: float


def solve(
    samples: Mapping[str, ArrayLike] | None = None,
    *,
    channels: Mapping[str, ArrayLike] | None = None,
    pilots: ArrayLike | None = None,
    modulation: str | None = None,
    frequencies_hz: ArrayLike | None = None,
    user: ArrayLike | None = None,
    antennas: Mapping[str, ArrayLike] | None = None,
    x: ArrayLike | None = None,
    y: ArrayLike | None = None,
    z: float = 0.0,
    points: ArrayLike | None = None,
    backgrounds: Mapping[str, ArrayLike] | None = None,
    calibrations: Mapping[str, ArrayLike] | None = None,
    ofdm: Mapping[str, Any] | None = None,
    **options: Unpack[Options],
) -> Result:
    """Decode and image. Mappings go from a station's name to its array, and positions are (n, 2 or 3) in metres.

    samples         (frames, subcarriers, antennas, symbols), or (frames, antennas, time) with `ofdm`
    channels        in place of samples, pilots and modulation: (frames, subcarriers, antennas, user antennas)
    pilots          (user antennas, pilot symbols), or with subcarriers first; they open each frame
    modulation      "bpsk", "qpsk", "16qam" or "64qam"
    frequencies_hz  one for each subcarrier
    user, antennas  the user's antenna positions, and each station's
    x, y, z         the cell centres along each axis and the plane's height; with no cells, it only decodes
    points          scatterers' known positions, in place of x and y
    backgrounds     (subcarriers, antennas, user antennas): the channel with the scene empty
    calibrations    (antennas) or (subcarriers, antennas): each receive chain's response
    ofdm            the keys of a scenario's [ofdm] table

    Raises InputError, naming the argument, for anything that does not fit.
    """
    if (samples is None) == (channels is None):
        raise InputError(f"expected samples or channels, found {'neither' if samples is None else 'both'}")
    kind, arrays = ("samples", samples) if channels is None else ("channels", channels)
    if not isinstance(arrays, Mapping):
        raise InputError(f"{kind}: expected a mapping from station names to arrays, found {type(arrays).__name__}")
    model = make_model(list(arrays), pilots, modulation, frequencies_hz, user, antennas, (x, y, z, points), ofdm)
    return _solve(model, make_recordings(model, kind, arrays, backgrounds or {}, calibrations or {}), options)


def solve_scenario(path: str | Path, **options: Unpack[Options]) -> Result:
    """Solve a scenario whose stations all have files. Nothing is written, and no truth is read."""
    from orchestrator.running.deployment import open_recordings
    from orchestrator.scenario import load_scenario

    scenario = load_scenario(path)
    if remote := [name for name in scenario.model.names if name not in scenario.captures]:
        raise InputError(f"{scenario.path}: expected every station's file, found an address for {', '.join(remote)}")
    return _solve(scenario.model, open_recordings(scenario), options)


def load_result(folder: str | Path) -> Result:
    """Read what `dsisd run` wrote, with any release."""
    try:
        with np.load(Path(folder) / "result.npz") as stored:
            arrays = dict(stored)
        summary = json.loads((Path(folder) / "summary.json").read_text())
    except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{folder}: expected a whole result.npz and summary.json: {error}") from None
    if (version := arrays.get("format_version")) != FORMAT_VERSION:
        raise InputError(f"{folder}: expected format version {FORMAT_VERSION}, found {version}; is dsisd up to date?")
    return Result(arrays, summary)


def _solve(model: Model, recordings: Mapping[str, Recording], options: Options) -> Result:
    if unknown := options.keys() - Options.__annotations__.keys():
        raise InputError(
            f"expected options among {', '.join(Options.__annotations__)}, found {', '.join(sorted(unknown))}"
        )
    given: dict[str, Any] = {key: value for key, value in options.items() if value is not None}
    run = {key: given.pop(key) for key in ("topology", "batch", "skip_bad_frames") if key in given}
    return solve_in_process(model, recordings, Settings(**given), **run)
