"""Write a scenario folder that `load_scenario` reads back."""

import csv
import re
import zipfile
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
import tomli_w

from dsisd.arrays import Array
from dsisd.errors import InputError, require
from dsisd.files.atomic import make_folder
from dsisd.files.capture import LEARN
from dsisd.files.manifest import read_manifest
from dsisd.files.outputs import DEFAULT_GUARD, Guard
from dsisd.files.sample_stream import write_stream
from dsisd.model import FUSION, Grid, Model
from dsisd.recording import Frames, Recording
from dsisd.streams.samples import SampleStream
from dsisd.waveforms.registry import DEFAULT
from orchestrator.scenario.schema import FORMAT

ENDINGS = {"samples": ".npy", "channels": ".npy", "background": "-empty.npy", "calibration": "-chains.npy"}
ENDINGS |= {"stream": ".sigmf-meta", "times_s": "-times.npy"}
SCENARIO_FILE, PILOTS_FILE, TRUTH_FILE = "scenario.toml", "pilots.npy", "truth.npz"
_BLOCK_BYTES = 16 * 2**20
_RESERVED = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)  # Windows has no files by these names
_NUMBER_LIST = re.compile(r"\[\n((?: +[-+.\w]+,\n)+) *\]")  # as tomli-w writes one, with a line for each number

Table = dict[str, Any]


def file_stems(names: Iterable[str]) -> dict[str, str]:
    """A safe stem for each station's file names. The stems differ even on a file system that ignores case."""
    taken, stems = {PILOTS_FILE}, {}
    for name in names:
        stem = base = re.sub(r"[^A-Za-z0-9_-]+", "_", name).strip("_-") or "station"
        number = 1
        while _RESERVED.fullmatch(stem) or taken & (files := {stem.lower() + end for end in ENDINGS.values()}):
            number += 1
            stem = f"{base}-{number}"
        taken |= files
        stems[name] = stem
    return stems


def station_files(names: Iterable[str], roles: Collection[str]) -> list[str]:
    """The files of these stations, if each had one in each of these roles."""
    return [stem + ENDINGS[role] for stem in file_stems(names).values() for role in roles]


def check_scenario_files(folder: Path, guard: Guard, has_pilots: bool, files: Collection[str] = ()) -> None:
    """Refuse what `write_scenario` may not replace. `files` are those of the stations."""
    names = [SCENARIO_FILE, TRUTH_FILE, *[PILOTS_FILE] * has_pilots, *files]
    names += [_data_name(name) for name in files if name.endswith(ENDINGS["stream"])]
    # A scenario that dsisd did not write may hold real captures, so nothing in it is moved unasked.
    guard.check([folder / name for name in names], refuse_unlisted=SCENARIO_FILE not in read_manifest(folder))


def _write_frames(file: IO[bytes], frames: Frames, kind: str) -> None:
    """Write a .npy file a block at a time, since the frames may not fit in memory."""
    count, shape = frames.shape[0], tuple(map(int, frames.shape))
    step = max(1, _BLOCK_BYTES // (np.dtype(kind).itemsize * int(np.prod(shape[1:]))))
    np.lib.format.write_array_header_1_0(file, {"descr": kind, "fortran_order": False, "shape": shape})
    for start in range(0, count, step):
        file.write(np.ascontiguousarray(frames[np.arange(start, min(start + step, count))], kind).tobytes())


def _save_truth(path: Path, truth: Mapping[str, Frames]) -> None:
    """As `np.savez_compressed`, but a value may also be made as it is read."""
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for key, values in truth.items():
            with archive.open(f"{key}.npy", "w", force_zip64=True) as file:
                if isinstance(values, np.ndarray | np.generic):
                    np.save(file, values, allow_pickle=False)
                else:
                    _write_frames(file, values, values[np.arange(0)].dtype.str)


def _save_grants(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """A tuple's items are separated by spaces."""
    with path.open("w", newline="", encoding="utf-8") as file:
        (writer := csv.writer(file, lineterminator="\n")).writerow(rows[0])
        for row in rows:
            writer.writerow(" ".join(map(str, cell)) if isinstance(cell, tuple) else cell for cell in row.values())


def _data_name(metadata: str) -> str:
    return metadata.removesuffix("meta") + "data"


def _toml(table: Table) -> str:
    """The table as TOML, without its keys that are None, and with each list of numbers on one line."""
    text = tomli_w.dumps(_present(table), indent=2)
    return _NUMBER_LIST.sub(lambda found: f"[{' '.join(found[1].split()).removesuffix(',')}]", text)


def _present(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _present(each) for key, each in value.items() if each is not None}
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _positions(positions: Array | None, flat: bool) -> Array | None:
    return None if positions is None else positions[:, : 2 if flat else 3].astype(float)


def _span(key: str, centres: Array) -> Table:
    start, stop, cells = float(centres[0]), float(centres[-1]), len(centres)
    if not np.allclose(centres, np.linspace(start, stop, cells), rtol=0, atol=1e-6 * abs(stop - start)):
        raise InputError(f"image.{key}: expected evenly spaced cells, as a scenario file has, found uneven ones")
    return {"start": start, "stop": stop, "cells": cells}


def _image(grid: Grid, flat: bool) -> Table:
    height = None if flat else float(grid.z)
    if grid.points is not None:
        return {"z": height, "points": _positions(grid.points, flat)}
    assert grid.x is not None and grid.y is not None
    return {"z": height, "x": _span("x", grid.x), "y": _span("y", grid.y)}


def _signal(model: Model) -> Table:
    """The tables that say what is sent."""
    tables = {} if model.waveform.name == DEFAULT else {model.waveform.name: model.waveform.to_table()}
    if model.is_coded:
        return tables
    signal = {
        "frequencies_hz": None if model.frequencies is None else model.frequencies.astype(float),
        "carrier_hz": model.carrier_hz,
        "modulation": model.modulation,
        "pilots": None if model.pilots is None else PILOTS_FILE,
        "frame_interval_s": model.frame_interval,
        "frame_times_s": model.frame_times,
    }
    return {"signal": signal, **tables}


def write_scenario(
    folder: Path,
    model: Model,
    recordings: dict[str, Recording],
    *,
    comment: str = "",
    truth: dict[str, Array] | None = None,
    grants: Sequence[Mapping[str, Any]] | None = None,
    addresses: dict[str, str] | None = None,
    guard: Guard = DEFAULT_GUARD,
) -> Path:
    """Write the folder, and give the path of its scenario.toml.

    A station with an address gets its files too, if it has a recording, to be started with; the scenario omits them.
    """
    addresses = addresses or {}
    for name in model.names:
        require(name in recordings or name in addresses, f"station {name}", "a recording or an address", "neither")
    grid = model.grid
    placed = [model.user, grid.points if grid else None, *(station.points for station in model.stations)]
    flat = not (grid and grid.z) and not any(at[:, 2].any() for at in placed if at is not None)

    document: Table = {"format": FORMAT, **_signal(model)}
    if grid:
        document["image"] = _image(grid, flat)
    if model.user is not None:
        position = "unknown" if model.user_moves else None
        document["user"] = {"position": position, "antennas": _positions(model.user, flat)}
    if FUSION in addresses:
        document["fusion"] = {"address": addresses[FUSION]}
    text = "".join(f"# {line}".rstrip() + "\n" for line in comment.splitlines()) + _toml(document)
    arrays: dict[str, Frames | SampleStream] = {}
    for name, stem in file_stems(model.names).items():
        held = {role: values for role in ENDINGS if (values := getattr(recordings.get(name), role, None)) is not None}
        keys: Table = {role: stem + ENDINGS[role] for role in held}
        arrays |= {keys[role]: values for role, values in held.items()}
        keys = {"samples" if role == "stream" else role: file for role, file in keys.items()}
        if name in recordings and (sampling := recordings[name].sampling) is not None:
            keys["times_s"] = stem + ENDINGS["times_s"]
            arrays[keys["times_s"]] = sampling.times
        keys = {"name": name} | ({"address": addresses[name]} if name in addresses else keys)
        keys |= {"background": LEARN} if model.learns_background else {}
        station = model.station(name)
        keys["antennas"] = _positions(station.antennas, flat)
        keys["position"] = None if station.position is None else station.position[: 2 if flat else 3].astype(float)
        # tomli-w would put short tables inline, where a user could not add a line to one.
        text += "\n[[stations]]\n" + _toml(keys)

    tables = {str(scheduler.source): grants} if grants and (scheduler := model.waveform.scheduler()) else {}
    check_scenario_files(folder, guard, model.pilots is not None, [*arrays, *tables])
    make_folder(folder)
    # The truth is claimed even if there is none, since an earlier scenario's would score this one wrongly.
    with guard.staging(folder, "scenario", [TRUTH_FILE, SCENARIO_FILE]) as staging:
        if (pilots := model.pilots) is not None:
            np.save(staging / PILOTS_FILE, pilots[0] if len(pilots) == 1 else pilots, allow_pickle=False)
        for file, values in arrays.items():
            if isinstance(values, SampleStream):
                write_stream(values, staging / file, staging / _data_name(file))
            elif isinstance(values, np.ndarray) and values.ndim == 1:  # Times need their double precision.
                np.save(staging / file, values, allow_pickle=False)
            else:
                with (staging / file).open("wb") as opened:
                    _write_frames(opened, values, "<c8")
        if truth is not None:
            _save_truth(staging / TRUTH_FILE, truth)
        for file, rows in tables.items():
            _save_grants(staging / file, rows)
        (staging / SCENARIO_FILE).write_text(text, encoding="utf-8")
    return folder / SCENARIO_FILE
