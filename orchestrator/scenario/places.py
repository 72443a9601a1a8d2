"""A scenario's geometry: the image's cells and everyone's antennas."""

from pathlib import Path

import numpy as np

from dsisd import limits
from dsisd.arrays import Array
from dsisd.errors import InputError, naming, require
from dsisd.files.positions import read_positions
from dsisd.geometry import in_space, linear_array
from dsisd.model import Grid, Station
from orchestrator.scenario import schema


def _positions(given: schema.Positions, folder: Path, limit: int) -> Array:
    """Positions from a file, a linear array or a list, as (n, 2) or (n, 3)."""
    if isinstance(given, str):
        return read_positions(folder / given)
    if isinstance(given, schema.LinearArray):
        limits.require_within("count", given.count, limit)
        return linear_array(given.centre, given.angle_deg, given.spacing, given.count)
    require(len(set(map(len, given))) == 1, "", "[x, y] for all or [x, y, z] for all", "a mix")
    return np.array(given)


def _centres(span: schema.Span, key: str) -> Array:
    expected = "start and stop to be the first and last cell's centre"
    found = f"{span.cells} from {span.start} to {span.stop}"
    require((span.start == span.stop) == (span.cells == 1), key, expected, found)
    return np.linspace(span.start, span.stop, span.cells)


def _grid(image: schema.Image, points: Array | None, z: float) -> Grid:
    if points is not None and image.x is None and image.y is None:
        return Grid(z=z, points=points)
    if points is not None or image.x is None or image.y is None:
        found = ", ".join(key for key in ("x", "y", "points") if getattr(image, key) is not None)
        raise InputError(f"image: expected x and y, or else points, found {found or 'none of them'}")
    limits.require_within("image: cells", image.x.cells * image.y.cells, limits.CELLS)
    return Grid(_centres(image.x, "image.x"), _centres(image.y, "image.y"), z)


def _check_heights(given: dict[str, Array], image: schema.Image) -> None:
    """Refuse positions with no height beside others that are off the image's plane, as a likely oversight."""
    flat = [key for key, positions in given.items() if positions.shape[1] == 2]
    raised = [key for key, at in given.items() if at.shape[1] == 3 and (at[:, 2] != (image.z or 0.0)).any()]
    if flat and raised:
        raise InputError(
            f"{flat[0]}: expected [x, y, z], since {raised[0]} has heights off the image's plane at "
            f"z = {image.z or 0.0}, found [x, y]. Give every position a height"
        )


def _station(table: schema.StationTable, placed: dict[str, Array]) -> Station:
    antennas, position = (placed.get(f"station {table.name}: {key}") for key in ("antennas", "position"))
    position = None if position is None else position[0]
    return Station(table.name, antennas, table.conjugate, table.sample_rate_hz, position=position)


def read_places(document: schema.Document, folder: Path) -> tuple[Grid | None, Array | None, tuple[Station, ...]]:
    """The grid, the user's antennas, and the stations."""
    image = document.image
    entries = [
        ("image.points", image.points if image else None, limits.CELLS),
        ("user.antennas", document.user.antennas if document.user else None, limits.USER_ANTENNAS),
    ]
    for each in document.stations:
        entries.append((f"station {each.name}: antennas", each.antennas, limits.STATION_ANTENNAS))
        entries.append((f"station {each.name}: position", [each.position] if each.position else None, 1))
    given = {}
    with np.errstate(over="ignore", invalid="ignore"):  # absurd numbers become infinite, which `check_model` refuses
        for key, entry, limit in entries:
            if entry is not None:
                with naming(key):
                    given[key] = _positions(entry, folder, limit)
        z = (image.z or 0.0) if image else 0.0
        placed = {key: in_space(positions, z) for key, positions in given.items()}
        if document.user is not None and document.user.position == "unknown":
            placed["user.antennas"] = in_space(given.pop("user.antennas"))  # offsets, which are level with the plane
        if image is not None:
            _check_heights(given, image)
        grid = _grid(image, placed.get("image.points"), z) if image else None
    return grid, placed.get("user.antennas"), tuple(_station(each, placed) for each in document.stations)
