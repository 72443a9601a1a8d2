"""Write a scenario folder that `load_scenario` reads back."""

import json
import re
from collections.abc import Collection, Iterable
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from dsisd.arrays import Array
from dsisd.errors import InputError
from dsisd.files.air import write_air
from dsisd.files.atomic import make_folder, replacing
from dsisd.files.capture import LEARN
from dsisd.files.outputs import DEFAULT_GUARD, Guard, Owner, ours_if
from dsisd.model import FUSION, Grid, Model, Ofdm, Streaming, Wifi
from dsisd.recording import Frames, Recording
from dsisd.streams.air import Air
from orchestrator.scenario.record import SCENARIO_FILE, Record, checksum, with_record
from orchestrator.scenario.schema import FORMAT
from orchestrator.scenario.slots import nr_lines

ENDINGS = {"samples": ".npy", "channels": ".npy", "background": "-empty.npy", "calibration": "-chains.npy"}
ENDINGS |= {"air": ".sigmf-meta"}
PILOTS_FILE, TRUTH_FILE = "pilots.npy", "truth.npz"
_BLOCK_BYTES = 16 * 2**20
_RESERVED = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)  # Windows has no files by these names


def file_stems(names: Iterable[str]) -> dict[str, str]:
    """For each station, a start for its files' names that is safe, and distinct even where case is ignored."""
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


def quoted(text: str) -> str:
    """Printable text as a TOML string."""
    return json.dumps(text, ensure_ascii=False)


def scenario_files(folder: Path, names: Iterable[str], roles: Collection[str], pilots: bool) -> list[Path]:
    """What `write_scenario` would replace or delete, if each of these stations had a file in each of these roles."""
    stations = (stem + ENDINGS[role] for stem in file_stems(names).values() for role in roles)
    return [folder / name for name in (SCENARIO_FILE, TRUTH_FILE, *[PILOTS_FILE] * pilots, *stations)]


def save_array(path: Path, values: Array, guard: Guard = DEFAULT_GUARD) -> None:
    """A bare array does not say who wrote it, so only an equal one is simply replaced."""
    with replacing(path) as temporary:
        np.save(temporary, values, allow_pickle=False)
        guard.make_room([path], lambda old: ours_if(checksum(old) == checksum(temporary), Owner.UNKNOWN))


def _save_frames(path: Path, frames: Frames) -> None:
    """A block at a time, since the frames may not fit in memory."""
    count, shape = frames.shape[0], tuple(map(int, frames.shape))
    step = max(1, _BLOCK_BYTES // (8 * int(np.prod(shape[1:]))))
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<c8", "fortran_order": False, "shape": shape})
        for start in range(0, count, step):
            file.write(np.ascontiguousarray(frames[np.arange(start, min(start + step, count))], "<c8").data)


def _data_name(metadata: str) -> str:
    return metadata.removesuffix("meta") + "data"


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


def _ofdm(ofdm: Ofdm, streaming: Streaming | None) -> list[str]:
    keys = ["fft", "prefix", "pilot_starts", "data_start", "data_symbols", "data_tones"]
    keys += ["tracking_tones"] if ofdm.tracking_tones else []
    lines = ["[ofdm]", *(f"{key} = {np.asarray(getattr(ofdm, key)).tolist()}" for key in keys)]
    if ofdm.tracking_tones and ofdm.tracking_values is not None:
        rows = [
            [[value.real, value.imag] if value.imag else value.real for value in map(complex, row)]
            for row in np.atleast_2d(ofdm.tracking_values)
        ]
        lines.append(f"tracking_values = {rows[0]}" if len(rows) == 1 else f"tracking_sequence = {rows}")
    return lines + ([] if streaming is None else ["stream = true", f"sample_rate_hz = {streaming.rate}"])


def _wifi(wifi: Wifi) -> list[str]:
    lines = ["[wifi]", f"carrier_hz = {wifi.carrier_hz}"]
    return lines + [f"user_address = {quoted(wifi.user_address)}"] * bool(wifi.user_address)


def _signal(model: Model) -> list[str]:
    lines = ["[signal]"]
    if model.frequencies is not None:
        lines.append(f"frequencies_hz = {model.frequencies.astype(float).tolist()}")
    if model.modulation is not None:
        lines.append(f"modulation = {quoted(model.modulation)}")
    if model.pilots is not None:
        lines.append(f"pilots = {quoted(PILOTS_FILE)}")
    if model.frame_interval is not None:
        lines.append(f"frame_interval_s = {float(model.frame_interval)}")
    if model.frame_times is not None:
        lines.append(f"frame_times_s = {model.frame_times.tolist()}")
    return lines


def write_scenario(
    folder: Path,
    model: Model,
    recordings: dict[str, Recording],
    *,
    comment: str = "",
    truth: dict[str, Array] | None = None,
    addresses: dict[str, str] | None = None,
    guard: Guard = DEFAULT_GUARD,
    record: Record | None = None,
) -> Path:
    """Write the folder, and give the path of its scenario.toml.

    A station with an address gets its files too, if it has a recording, to be started with; the scenario omits them.
    """
    addresses = addresses or {}
    for name in model.names:
        if name not in recordings and name not in addresses:
            raise InputError(f"station {name}: expected a recording or an address, found neither")
    grid = model.grid
    placed = [model.user, grid.points if grid else None, *(station.antennas for station in model.stations)]
    flat = not (grid and grid.z) and not any(at[:, 2].any() for at in placed if at is not None)

    image = _image(grid, flat) if grid else []
    tables = [[*(f"# {line}".rstrip() for line in comment.splitlines()), f"format = {FORMAT}"]]
    tables += [_wifi(model.wifi) if model.wifi else nr_lines(model.nr) if model.nr else _signal(model)]
    tables += [_ofdm(model.ofdm, model.streaming) if model.ofdm else [], image]
    if model.user is not None:
        tables.append(
            ["[user]", *['position = "unknown"'] * model.user_moves, *_positions("antennas", model.user, flat)]
        )
    if FUSION in addresses:
        tables.append(["[fusion]", f"address = {quoted(addresses[FUSION])}"])
    arrays: dict[str, Frames | Air] = {}
    for name, stem in file_stems(model.names).items():
        held = {role: values for role in ENDINGS if (values := getattr(recordings.get(name), role, None)) is not None}
        keys = {role: stem + ENDINGS[role] for role in held}
        arrays |= {keys[role]: values for role, values in held.items()}
        keys = {"samples" if role == "air" else role: file for role, file in keys.items()}
        keys = {"name": name} | ({"address": addresses[name]} if name in addresses else keys)
        keys |= {"background": LEARN} if model.learns_background else {}
        antennas = model.station(name).antennas
        lines = [] if antennas is None else _positions("antennas", antennas, flat)
        tables.append(["[[stations]]", *(f"{key} = {quoted(value)}" for key, value in keys.items()), *lines])

    text = "\n\n".join("\n".join(table) for table in tables if table) + "\n"
    _write_files(text, model.pilots, arrays, truth, guard, record or Record(folder))
    return folder / SCENARIO_FILE


def _write_files(
    text: str,
    pilots: Array | None,
    arrays: dict[str, Frames | Air],
    truth: dict[str, Array] | None,
    guard: Guard,
    record: Record,
) -> None:
    """None takes its place until all are whole, so that the files and their record stay in step."""
    folder = record.folder
    paths = [*scenario_files(folder, (), (), pilots is not None), *(folder / name for name in arrays)]
    paths += [folder / _data_name(name) for name, held in arrays.items() if isinstance(held, Air)]
    guard.check(paths, record.owner)
    make_folder(folder)
    with ExitStack() as stack:
        scenario, written = stack.enter_context(replacing(folder / SCENARIO_FILE)), {}

        def stage(name: str) -> Path:
            written[name] = stack.enter_context(replacing(folder / name))
            return written[name]

        if pilots is not None:
            np.save(stage(PILOTS_FILE), pilots[0] if len(pilots) == 1 else pilots, allow_pickle=False)
        for name, held in arrays.items():
            if isinstance(held, Air):
                write_air(held, stage(name), stage(_data_name(name)))
            else:
                _save_frames(stage(name), held)
        if truth is not None:
            np.savez_compressed(stage(TRUTH_FILE), **truth)  # type: ignore[arg-type]
        left = {name: old for name, old in record.listed.items() if name != TRUTH_FILE and (folder / name).exists()}
        checksums = left | {name: checksum(path) for name, path in written.items()}
        scenario.write_text(with_record(text, checksums), encoding="utf-8")
        guard.make_room(paths, record.owner)
        if truth is None:
            (folder / TRUTH_FILE).unlink(missing_ok=True)  # an earlier scenario's truth would score this one wrongly
