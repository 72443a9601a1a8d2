"""Tells which files of a scenario folder the first release wrote, by making them again from the folder's comment."""

import ast
import re
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from dsisd.arrays import Array
from dsisd.files.outputs import first_bytes
from dsisd.model import Model
from dsisd.recording import Recording
from orchestrator.scenario import load_scenario, write_scenario
from orchestrator.scenario.record import SCENARIO_FILE, Record
from orchestrator.simulation import Setup, simulate
from orchestrator.tools.fresnel import import_fresnel

_SIMULATED = re.compile(r"# (Simulated: the paper's scenario(?:, with (.*))?\.)\r?$", re.MULTILINE)
_IMPORTED = re.compile(r"# (The channels are measured \(Institut Fresnel, .* are simulated, at (\S+) dB\.)")
_CANNOT_REMAKE = (ValueError, TypeError, SyntaxError, KeyError, OSError, MemoryError)

Made = tuple[Model, dict[str, Recording], dict[str, Array] | None]


def remake(folder: Path, table: Path | None = None, seed: int = 0) -> Mapping[str, str] | None:
    """An imported folder needs its `table`, and its comment omits the seed, so `seed` and the default are tried."""
    path = folder / SCENARIO_FILE
    head = first_bytes(path, 2**14).decode(errors="replace") if path.is_file() else ""
    if not (match := _SIMULATED.match(head) or _IMPORTED.match(head)):
        return None
    try:
        addresses = load_scenario(path).addresses
        made = _simulated(match[2] or "") if match.re is _SIMULATED else _imported(folder, match, table, seed)
        model, recordings, truth = (made[0], {}, None) if addresses else made
        with TemporaryDirectory() as again:
            write_scenario(Path(again), model, recordings, comment=match[1], truth=truth, addresses=addresses)
            return Record(Path(again)).listed
    except _CANNOT_REMAKE:
        return {}


def _simulated(changes: str) -> Made:
    pairs = re.findall(r"(\w+)=(\(.*?\)|[^,]+)", changes)
    given: dict[str, Any] = {key: np.inf if text == "inf" else ast.literal_eval(text) for key, text in pairs}
    made = simulate(Setup(**given))
    return made.model, made.recordings, made.stored_truth


def _imported(folder: Path, comment: re.Match[str], table: Path | None, seed: int) -> Made:
    model = load_scenario(folder).model
    if table is None or model.user is None or model.frequencies is None:
        raise ValueError
    with np.load(folder / "truth.npz") as truth:
        symbols = truth["symbols"]
    for tried in dict.fromkeys((seed, 0)):
        made = import_fresnel(
            table,
            ghz=(model.frequencies / 1e9).tolist(),
            rotation_deg=round(np.degrees(np.arctan2(model.user[0, 1], model.user[0, 0]))),
            snr_db=float(comment[2]),
            frames=len(symbols),
            modulation=str(model.modulation),
            seed=tried,
            total_field="station phases" in comment[1],
        )
        if np.array_equal(made[2]["symbols"], symbols):
            break
    return made
