"""Check that a `Model` makes sense. Messages use the scenario's keys, wherever the model came from."""

from dataclasses import replace

import numpy as np

from dsisd import limits
from dsisd.arrays import Array
from dsisd.constellation import constellation
from dsisd.errors import InputError, naming, require, require_distinct
from dsisd.model import FUSION, Grid, Model
from dsisd.streams.tuning import check_rate
from dsisd.waveforms.registry import STREAM_KEYS

TOUCHING = 1e-6  # metres; positions are seldom typed more finely, and the path gain 1/r has no meaning this close
USER = "user.antennas"
_FARTHEST = 1e9  # metres; squared distances stay far from overflow
_LOWEST_HZ = 1e5  # lower frequencies are in another unit
_RANK_TOLERANCE = 1e-6  # of the largest singular value: pilots travel in single precision


def check_name(name: str) -> None:
    """Any printable text will do as a station's name, so whatever shows or stores one must escape it."""
    limits.require_within(f"station {name[:20]!r}…: characters in its name", len(name), limits.NAME_LENGTH)
    require(name.strip() and name.isprintable(), "stations: name", "printable text", repr(name))
    require(name != FUSION, "stations: name", "any name but the fusion node's", repr(name))


def _check_positions(positions: Array, key: str, limit: int) -> None:
    shaped = positions.ndim == 2 and positions.shape[1] == 3 and len(positions) and positions.dtype.kind in "iuf"
    require(shaped, key, "one or more real positions, as (n, 3)", f"{positions.dtype} {positions.shape}")
    limits.require_within(key, len(positions), limit)
    valid = (abs(positions) < _FARTHEST).all(axis=1)
    require(valid.all(), key, "finite positions in metres", positions[valid.argmin()].tolist())


def _check_grid(grid: Grid) -> None:
    if grid.points is not None:
        require(grid.x is None and grid.y is None, "image", "points or else x and y", "both")
        _check_positions(grid.points, "image.points", limits.CELLS)
        return
    for key, centres in (("image.x", grid.x), ("image.y", grid.y)):
        if centres is None or centres.ndim != 1 or not len(centres) or centres.dtype.kind not in "iuf":
            found = "none" if centres is None else centres
            raise InputError(f"{key}: expected one or more cell centres, found {found}")
        valid = abs(centres) < _FARTHEST
        require(valid.all(), key, "finite positions in metres", centres[valid.argmin()])
        steps = np.diff(centres)
        require((steps > 0).all() or (steps < 0).all(), key, "distinct cell centres in order", "a repeat or a reversal")
    require(abs(grid.z) < _FARTHEST, "image.z", "a finite height in metres", grid.z)
    limits.require_within("image: cells", grid.cells, limits.CELLS)


def _nearest_on_axis(centres: Array, values: Array) -> Array:
    ordered = np.sort(centres)
    return ordered[np.searchsorted((ordered[1:] + ordered[:-1]) / 2, values)]


def _touches(grid: Grid, antennas: Array) -> Array:
    """Whether each antenna lies on a cell."""
    if grid.points is None:
        assert grid.x is not None and grid.y is not None
        x, y, z = antennas.T
        gaps = np.stack([x - _nearest_on_axis(grid.x, x), y - _nearest_on_axis(grid.y, y), z - grid.z])
        return abs(gaps).max(axis=0) < TOUCHING
    points = grid.points[np.argsort(grid.points[:, 0])]
    starts, stops = np.searchsorted(points[:, 0], [antennas[:, 0] - TOUCHING, antennas[:, 0] + TOUCHING])
    spans = zip(antennas, starts, stops, strict=True)
    return np.array([(abs(points[start:stop] - at) < TOUCHING).all(axis=1).any() for at, start, stop in spans])


def _check_antennas(model: Model) -> None:
    for key, antennas in _antennas(model).items():
        if antennas is not None:
            _check_positions(antennas, key, limits.USER_ANTENNAS if key == USER else limits.STATION_ANTENNAS)
    for station in model.stations:
        if station.position is not None:
            key = f"station {station.name}: position"
            require(station.antennas is None, key, "this or antennas", "both")
            require(model.learns_background, key, 'antennas in its place, or else background = "learn"', "neither")
            _check_positions(station.position[None], key, 1)


def _antennas(model: Model) -> dict[str, Array | None]:
    return {USER: model.user} | {f"station {each.name}: antennas": each.antennas for each in model.stations}


def _check_geometry(model: Model) -> None:
    arrays = _antennas(model)
    placed = {key: antennas for key, antennas in arrays.items() if antennas is not None}
    if model.grid is None:
        return
    _check_grid(model.grid)
    if model.learns_background:  # which divides by no distance, so anyone may stand on a cell
        require(model.user is not None, USER, "positions, which an image needs", "none")
        for each in model.stations:
            require(each.points is not None, f"station {each.name}", "antennas or a position, for the image", "neither")
        return
    require(model.frequencies is not None, "signal.frequencies_hz", "frequencies, which an image needs", "none")
    for key in arrays:
        require(key in placed, key, "positions, which an image needs", "none")
    if model.user_moves:
        del placed[USER]
    touching = _touches(model.grid, np.concatenate(list(placed.values())))
    for key, antennas in placed.items():
        on_cell, touching = touching[: len(antennas)], touching[len(antennas) :]
        found = f"antenna {on_cell.argmax()} on the image cell at {antennas[on_cell.argmax()].tolist()}"
        require(not on_cell.any(), key, "antennas away from the image's cells", found)


def _check_times(model: Model) -> None:
    interval, times, key = model.frame_interval, model.frame_times, "signal.frame_times_s"
    require(interval is None or 0 < interval < limits.SECONDS, "signal.frame_interval_s", "a positive time", interval)
    if times is not None:
        require(interval is None, key, "these or signal.frame_interval_s", "both")
        require(times.ndim == 1 and len(times), key, "a time for each frame", f"the shape {times.shape}")
        require((valid := abs(times) < limits.SECONDS).all(), key, "finite seconds", times[valid.argmin()])
        if len(stalls := np.flatnonzero(np.diff(times) <= 0)):
            found = f"{times[stalls[0] + 1]} for frame {stalls[0] + 1}, after {times[stalls[0]]}"
            require(False, key, "rising times", found)


def _check_tracking(model: Model, key: str) -> None:
    both = model.learns_background and model.user_moves
    require(not both, key, "a user who stays at a known place", 'user.position = "unknown"')
    grid, centre = model.grid, model.centre_hz
    if model.learns_background:
        require(centre, "signal", "carrier_hz for cards' logs or else frequencies_hz, which Doppler needs", "neither")
        if grid is None:
            require((centre or 0) > _LOWEST_HZ, "signal.frequencies_hz", "frequencies in hertz", centre)
            return
    found = "none" if grid is None else "points" if grid.points is not None else "one row of cells"
    require(grid and len(grid.shape) == 2 and min(grid.shape) > 1, key, "an [image] with x and y to search", found)


def _check_frequencies(frequencies: Array) -> None:
    key = "signal.frequencies_hz"
    listed = frequencies.ndim == 1 and len(frequencies) and frequencies.dtype.kind in "iuf"
    require(listed, key, "one or more frequencies", f"{frequencies.dtype} {frequencies.shape}")
    limits.require_within(key, len(frequencies), limits.SUBCARRIERS)
    valid = np.isfinite(frequencies) & (frequencies > 0)
    require(valid.all(), key, "positive frequencies in hertz", frequencies[valid.argmin()])
    require_distinct(frequencies.tolist(), key, "frequencies")


def _check_carrier(carrier: float, frequencies: Array | None) -> None:
    key = "signal.carrier_hz"
    require(1e7 < carrier < 1e12, key, "a frequency in hertz, such as 5.24e9", carrier)
    if frequencies is not None:
        middle = frequencies.mean()
        is_near = abs(carrier - middle) <= max(np.ptp(frequencies), 0.01 * middle)
        require(is_near, key, f"about {middle:,.0f} Hz, where signal.frequencies_hz lie", f"{carrier:,.0f} Hz")


def _check_pilot_shape(model: Model, pilots: Array) -> None:
    key = "signal.pilots"
    shaped = pilots.ndim == 3 and pilots.size and pilots.dtype.kind in "iufc"
    require(shaped, key, "numbers as (1 or subcarriers, user antennas, pilot symbols)", pilots.shape)
    users = pilots.shape[1]
    limits.require_within(f"{key}: user antennas", users, limits.USER_ANTENNAS)
    require(np.isfinite(pilots).all(), key, "finite values", "NaN or infinity")
    if model.user is not None:
        require(users == len(model.user), key, f"{len(model.user)} user antennas, as user.antennas has", users)


def _check_streams(model: Model) -> None:
    rates = {f"station {each.name}: sample_rate_hz": each.sample_rate for each in model.stations}
    if (stream := model.stream) is None:
        for key, rate in rates.items():
            require(rate is None, key, f"none without {STREAM_KEYS}", rate)
        return
    rate_key = f"{model.waveform.name}.sample_rate_hz"
    require(1 <= stream.rate <= 1e12, rate_key, "a rate in samples a second", stream.rate)
    for key, rate in {rate_key: stream.recorded_rate, **rates}.items():
        if rate is not None:
            with naming(key):
                check_rate(stream, rate)
    for key, value in (("frame_interval_s", model.frame_interval), ("frame_times_s", model.frame_times)):
        require(value is None, f"signal.{key}", "none, since a stream times its own bursts", "one")


def _check_coded(model: Model) -> None:
    table = f"[{model.waveform.name}]"
    others = model.pilots is not None or model.modulation or model.skip_tones or model.carrier_hz
    require(not others, "signal", f"no pilots, modulation, carrier or tones with {table}", "some")
    implied = replace(model, frequencies=None).with_waveform(model.waveform).frequencies
    is_implied = model.frequencies is None or np.array_equal(model.frequencies, np.asarray(implied))
    require(is_implied, "signal.frequencies_hz", f"none with {table}, whose carrier_hz gives them", "some")


def check_model(model: Model) -> None:
    """Refuse a model that is inconsistent, incomplete or past the limits. Nothing of the grid's size is allocated."""
    require(model.stations, "stations", "one or more", "none")
    limits.require_within("stations", len(model.stations), limits.STATIONS)
    for name in model.names:
        check_name(name)
    require_distinct(model.names, "stations", "names")
    _check_antennas(model)
    if model.frequencies is not None:
        _check_frequencies(model.frequencies)
    if model.carrier_hz is not None:
        _check_carrier(model.carrier_hz, model.frequencies)
    if model.is_coded:
        _check_coded(model)
    if model.pilots is not None:
        _check_pilot_shape(model, model.pilots)
    model.waveform.check(model)
    _check_streams(model)
    _check_geometry(model)
    _check_times(model)
    if model.tracking_key:
        _check_tracking(model, model.tracking_key)
    if model.pilots is None:
        require(model.modulation is None, "signal.pilots", "pilots to go with the modulation", "none")
        has_work = model.grid is not None or model.is_coded or model.learns_background
        require(has_work, "scenario", "signal.pilots to decode with, or an [image] to form", "neither")
    else:
        require(model.modulation is not None, "signal.modulation", "a modulation to go with the pilots", "none")
        constellation(model.modulation)


def check_arrays(model: Model) -> None:
    """Refuse a model that can track but not image, for work that needs every antenna's position and every tone."""
    for station in model.stations:
        require(station.position is None, f"station {station.name}", "antennas, which this needs", "only a position")
    _check_geometry(replace(model, learns_background=False))


def check_pilots(model: Model) -> None:
    """Refuse pilots that cannot tell the user's antennas apart on some subcarrier. Call `check_model` first."""
    if model.pilots is None:
        return
    pilots = model.tone_pilots
    largest = abs(pilots).max(axis=(1, 2), keepdims=True)
    ranks = np.linalg.matrix_rank(pilots / np.where(largest > 0, largest, 1), rtol=_RANK_TOLERANCE)
    worst = int(ranks.argmin())
    where = f" on tone {tones[worst]}" if (tones := model.spec.tones) else f" on subcarrier {worst}" * (len(pilots) > 1)
    expected = f"rank {model.user_antennas}, to tell the user's antennas apart"
    require(ranks[worst] >= model.user_antennas, "signal.pilots", expected, f"rank {ranks[worst]}{where}")
