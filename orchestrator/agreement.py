"""Checks that what the stations hold fits the scenario, and each other."""

import math
from collections.abc import Mapping

from dsisd import limits
from dsisd.errors import InputError
from dsisd.model import Model
from dsisd.recording import Description
from dsisd.settings import Settings

BATCH_BYTES = 10_000_000  # the default batch: about 500 frames of the paper's size
IMAGE_BYTES = 64 * 2**20


def _label(name: str, held: Description) -> str:
    return f"station {name} ({held.source})" if held.source else f"station {name}"


def check_station(model: Model, name: str, held: Description) -> None:
    def require(holds: bool, expected: str, found: object) -> None:
        if not holds:
            raise InputError(f"{_label(name, held)}: expected {expected}, found {found}")

    shape, positions = held.shape, model.station(name).antennas
    if model.modulation is None:
        require(held.kind == "channels", "channels, as the scenario has no modulation or pilots", held.kind)
    else:
        require(held.kind == "samples", "samples, as the scenario has a modulation and pilots", held.kind)
    axes = "antennas, time" if model.ofdm else "subcarriers, antennas, " + ("symbols" if model.modulation else "users")
    require(len(shape) == axes.count(",") + 2, f"frames of ({axes})", f"the shape {shape[1:]}")
    require(held.live or shape[0] > 0, "at least one frame", "none")
    require(min(shape[1:]) > 0, "no empty axis", f"the shape {shape[1:]}")
    if positions is not None:
        require(shape[-2] == len(positions), f"{len(positions)} antennas, as in the scenario", shape[-2])
    limits.require_within(f"{_label(name, held)}: antennas", shape[-2], limits.STATION_ANTENNAS)
    if model.ofdm is not None:
        require(shape[-1] >= model.ofdm.length, f"{model.ofdm.length} time samples or more, for one burst", shape[-1])
        return
    require(model.subcarriers in (None, shape[1]), f"{model.subcarriers} subcarriers, as in the scenario", shape[1])
    if model.pilots is None:
        require(shape[-1] == model.user_antennas, f"{model.user_antennas} user antennas", shape[-1])
    else:
        require(shape[-1] > model.pilots.shape[-1], f"more symbols than the {model.pilots.shape[-1]} pilots", shape[-1])


def check_alike(model: Model, name: str, held: Description, others: Mapping[str, Description]) -> None:
    """Stations may differ in antennas, and in how many time samples they recorded."""
    axes = {0: "frames"} if model.ofdm else {0: "frames", 1: "subcarriers", 3: "symbols"}
    for other, theirs in others.items():
        for axis, what in axes.items():
            if held.shape[axis] != theirs.shape[axis]:
                raise InputError(
                    f"{_label(name, held)}: expected {theirs.shape[axis]} {what}, as {_label(other, theirs)} has,"
                    f" found {held.shape[axis]}"
                )


def check_finite(name: str, held: Description) -> None:
    if held.bad_frames:
        raise InputError(
            f"{_label(name, held)}: expected finite {held.kind}, found NaN or infinity in {listed(held.bad_frames)};"
            " --skip-bad-frames leaves such frames out"
        )


def listed(frames: tuple[int, ...] | list[int], count: int | None = None) -> str:
    """Frame numbers for a sentence. `count` is how many there are, where only the first are given."""
    count = len(frames) if count is None else count
    shown = ", ".join(map(str, frames[:8])) + (f" and {count - len(frames[:8]):,} more" if count > 8 else "")
    return f"frame {shown}" if count == 1 else f"frames {shown}"


def symbols_in_frame(model: Model, held: Description) -> int:
    if model.ofdm is not None:
        return len(model.ofdm.windows)
    return held.shape[-1] if held.kind == "samples" else 1


def batch_size(model: Model, settings: Settings, held: Mapping[str, Description], asked: int | None) -> int:
    """Frames in a batch: whole groups of `--average`, and few enough for every message to stay under its limit."""
    sizes = [8 * math.prod(description.shape[1:]) for description in held.values()]
    first = next(iter(held.values()))
    symbols = (model.subcarriers or first.shape[1]) * model.user_antennas * symbols_in_frame(model, first)
    # A solution holds up to 33 bytes a symbol, and the estimates of all stations may travel in one message.
    largest = max(*sizes, 33 * symbols, sum(sizes) * model.user_antennas // symbols_in_frame(model, first) // 2)
    most = min(max(limits.BATCH_BYTES // largest, 1), limits.BATCH_FRAMES)
    if asked is None:
        cells = 0 if model.grid is None else model.grid.cells * (len(held) + 2 if settings.method == "local" else 2)
        asked = max(min(BATCH_BYTES // sum(sizes), IMAGE_BYTES // (8 * cells + 1), most), 1)
    size = max(asked // settings.average, 1) * settings.average
    what = "--batch: frames of this size in a batch" if size <= asked else "--average: frames of this size together"
    limits.require_within(what, size if first.live else min(size, first.shape[0]), most)
    return size
