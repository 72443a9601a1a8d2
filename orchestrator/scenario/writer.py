"""Write a scenario folder that `load_scenario` reads back."""

import json
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from dsisd.arrays import Array
from dsisd.errors import InputError
from dsisd.files.atomic import make_folder, replacing
from dsisd.model import FUSION, Grid, Model, Ofdm
from dsisd.recording import Frames, Recording
from orchestrator.scenario.schema import FORMAT

ENDINGS = {"samples": ".npy", "channels": ".npy", "background": "-empty.npy", "calibration": "-chains.npy"}
_BLOCK_BYTES = 16 * 2**20
_RESERVED = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)  # Windows has no files by these names


def file_stems(names: Iterable[str]) -> dict[str, str]:
    """For each station, a start for its files' names that is safe, and distinct even where case is ignored."""
    taken, stems = {"pilots.npy"}, {}
    for name in names:
        stem = base = re.sub(r"[^A-Za-z0-9_-]+", "_", name).strip("_-") or "station"
        number = 1
        while _RESERVED.fullmatch(stem) or taken & (files := {stem.lower() + end for end in ENDINGS.values()}):
            number += 1
            stem = f"{base}-{number}"
        taken |= files
        stems[name] = stem
    return stems


def quoted(text: str) -> str:
    """Printable text as a TOML string."""
    return json.dumps(text, ensure_ascii=False)


def save_array(path: Path, values: Array) -> None:
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.save(file, values, allow_pickle=False)


def _save_frames(path: Path, frames: Frames) -> None:
    """A block at a time, since the frames may not fit in memory."""
    count, shape = frames.shape[0], tuple(map(int, frames.shape))
    step = max(1, _BLOCK_BYTES // (8 * int(np.prod(shape[1:]))))
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<c8", "fortran_order": False, "shape": shape})
        for start in range(0, count, step):
            file.write(np.ascontiguousarray(frames[np.arange(start, min(start + step, count))], "<c8").data)


def _positions(key: str, positions: Array, flat: bool) -> list[str]:
    return [f"{key} = [", *(f"  {row}," for row in positions[:, : 2 if flat else 3].astype(float).tolist()), "]"]


def _span(key: str, centres: Array) -> str:
    start, stop, cells = float(centres[0]), float(centres[-1]), len(centres)
    if not np.allclose(centres, np.linspace(start, stop, cells), rtol=0, atol=1e-6 * abs(stop - start)):
        raise InputError(f"image.{key}: expected evenly spaced cells, as a scenario file has, found uneven ones")
    return f"{key} = {{ start = {start}, stop = {stop}, cells = {cells} }}"


def _image(grid: Grid, flat: bool) -> list[str]:
    height = [f"z = {float(grid.z)}"] if grid.z or not flat else []
    if grid.points is not None:
        return ["[image]", *height, *_positions("points", grid.points, flat)]
    assert grid.x is not None and grid.y is not None
    return ["[image]", _span("x", grid.x), _span("y", grid.y), *height]


def _ofdm(ofdm: Ofdm) -> list[str]:
    keys = ["fft", "prefix", "pilot_starts", "data_start", "data_symbols", "data_tones"]
    keys += ["tracking_tones"] if ofdm.tracking_tones else []
    lines = ["[ofdm]", *(f"{key} = {np.asarray(getattr(ofdm, key)).tolist()}" for key in keys)]
    if ofdm.tracking_tones and ofdm.tracking_values is not None:
        values = [
            [value.real, value.imag] if value.imag else value.real for value in map(complex, ofdm.tracking_values)
        ]
        lines.append(f"tracking_values = {values}")
    return lines


def _signal(folder: Path, model: Model) -> list[str]:
    lines = ["[signal]"]
    if model.frequencies is not None:
        lines.append(f"frequencies_hz = {model.frequencies.astype(float).tolist()}")
    if model.modulation is not None:
        lines.append(f"modulation = {quoted(model.modulation)}")
    if model.pilots is not None:
        save_array(folder / "pilots.npy", model.pilots[0] if len(model.pilots) == 1 else model.pilots)
        lines.append('pilots = "pilots.npy"')
    return lines


def _station_files(folder: Path, stem: str, recording: Recording) -> dict[str, str]:
    """Save a station's arrays, and give each role's file name."""
    names = {}
    for role, ending in ENDINGS.items():
        if (values := getattr(recording, role)) is not None:
            _save_frames(folder / (stem + ending), values)
            names[role] = stem + ending
    return names


def write_scenario(
    folder: Path,
    model: Model,
    recordings: dict[str, Recording],
    *,
    comment: str = "",
    truth: dict[str, Array] | None = None,
    addresses: dict[str, str] | None = None,
) -> Path:
    """Write the folder, and give the path of its scenario.toml.

    A station with an address gets its files too, if it has a recording, to be started with; the scenario omits them.
    """
    addresses = addresses or {}
    for name in model.names:
        if name not in recordings and name not in addresses:
            raise InputError(f"station {name}: expected a recording or an address, found neither")
    make_folder(folder)
    grid = model.grid
    placed = [model.user, grid.points if grid else None, *(station.antennas for station in model.stations)]
    flat = not (grid and grid.z) and not any(at[:, 2].any() for at in placed if at is not None)

    image = _image(grid, flat) if grid else []
    tables = [[*(f"# {line}".rstrip() for line in comment.splitlines()), f"format = {FORMAT}"], _signal(folder, model)]
    tables += [_ofdm(model.ofdm) if model.ofdm else [], image]
    if model.user is not None:
        tables.append(["[user]", *_positions("antennas", model.user, flat)])
    if FUSION in addresses:
        tables.append(["[fusion]", f"address = {quoted(addresses[FUSION])}"])
    for name, stem in file_stems(model.names).items():
        keys = _station_files(folder, stem, recordings[name]) if name in recordings else {}
        keys = {"name": name} | ({"address": addresses[name]} if name in addresses else keys)
        antennas = model.station(name).antennas
        lines = [] if antennas is None else _positions("antennas", antennas, flat)
        tables.append(["[[stations]]", *(f"{key} = {quoted(value)}" for key, value in keys.items()), *lines])

    if truth is None:
        (folder / "truth.npz").unlink(missing_ok=True)  # an earlier scenario's truth would score this one wrongly
    else:
        with replacing(folder / "truth.npz") as temporary, temporary.open("wb") as file:
            np.savez_compressed(file, **truth)  # type: ignore[arg-type]
    path = folder / "scenario.toml"
    with replacing(path) as temporary:
        temporary.write_text("\n\n".join("\n".join(table) for table in tables if table) + "\n", encoding="utf-8")
    return path
