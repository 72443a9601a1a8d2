"""Whether a `Model` makes sense. Messages use the scenario's keys, wherever the model came from."""

from collections import Counter
from collections.abc import Hashable, Iterable

import numpy as np

from dsisd import limits
from dsisd.arrays import Array
from dsisd.constellation import constellation
from dsisd.errors import InputError, naming
from dsisd.model import FUSION, WIFI_TONES, Grid, Model, Nr, Ofdm, Wifi
from dsisd.streams.tuning import Tuning
from dsisd.waveforms.nr.checks import check_nr

TOUCHING = 1e-6  # metres; positions are seldom typed more finely, and the path gain 1/r has no meaning this close
_FARTHEST = 1e9  # metres; squared distances stay far from overflow
_LARGEST_FFT = 65_536
_LONGEST_BURST = limits.BATCH_BYTES // 8
_RANK_TOLERANCE = 1e-6  # of the largest singular value: pilots travel in single precision


def _require(holds: object, key: str, expected: str, found: object) -> None:
    if not holds:
        raise InputError(f"{key}: expected {expected}, found {found}")


def _require_distinct(values: Iterable[Hashable], key: str, what: str) -> None:
    for value, count in Counter(values).items():
        _require(count == 1, key, f"distinct {what}", f"{value!r} {count} times")


def check_name(name: str) -> None:
    """Any printable text will do as a station's name, so whatever shows or stores one must escape it."""
    limits.require_within(f"station {name[:20]!r}…: characters in its name", len(name), limits.NAME_LENGTH)
    _require(name.strip() and name.isprintable(), "stations: name", "printable text", repr(name))
    _require(name != FUSION, "stations: name", "any name but the fusion node's", repr(name))


def _check_positions(positions: Array, key: str, limit: int) -> None:
    shaped = positions.ndim == 2 and positions.shape[1] == 3 and len(positions) and positions.dtype.kind in "iuf"
    _require(shaped, key, "one or more real positions, as (n, 3)", f"{positions.dtype} {positions.shape}")
    limits.require_within(key, len(positions), limit)
    sound = (abs(positions) < _FARTHEST).all(axis=1)
    _require(sound.all(), key, "finite positions in metres", positions[sound.argmin()].tolist())


def _check_grid(grid: Grid) -> None:
    if grid.points is not None:
        _require(grid.x is None and grid.y is None, "image", "points or else x and y", "both")
        _check_positions(grid.points, "image.points", limits.CELLS)
        return
    for key, centres in (("image.x", grid.x), ("image.y", grid.y)):
        if centres is None or centres.ndim != 1 or not len(centres) or centres.dtype.kind not in "iuf":
            raise InputError(
                f"{key}: expected one or more cell centres, found {'none' if centres is None else centres}"
            )
        sound = abs(centres) < _FARTHEST
        _require(sound.all(), key, "finite positions in metres", centres[sound.argmin()])
        steps = np.diff(centres)
        _require((steps > 0).all() or (steps < 0).all(), key, "distinct cell centres in order", "a repeat or a turn")
    _require(abs(grid.z) < _FARTHEST, "image.z", "a finite height in metres", grid.z)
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


def _check_geometry(model: Model) -> None:
    arrays = {"user.antennas": (model.user, limits.USER_ANTENNAS)}
    arrays |= {f"station {each.name}: antennas": (each.antennas, limits.STATION_ANTENNAS) for each in model.stations}
    placed = {key: antennas for key, (antennas, _) in arrays.items() if antennas is not None}
    for key, antennas in placed.items():
        _check_positions(antennas, key, arrays[key][1])
    if model.grid is None:
        return
    _check_grid(model.grid)
    _require(model.frequencies is not None, "signal.frequencies_hz", "frequencies, which an image needs", "none")
    for key in arrays:
        _require(key in placed, key, "positions, which an image needs", "none")
    if model.user_moves:
        del placed["user.antennas"]
    touching = _touches(model.grid, np.concatenate(list(placed.values())))
    for key, antennas in placed.items():
        own, touching = touching[: len(antennas)], touching[len(antennas) :]
        found = f"antenna {own.argmax()} on the image cell at {antennas[own.argmax()].tolist()}"
        _require(not own.any(), key, "antennas away from the image's cells", found)


def _check_times(model: Model) -> None:
    interval, times, key = model.frame_interval, model.frame_times, "signal.frame_times_s"
    _require(interval is None or 0 < interval < limits.SECONDS, "signal.frame_interval_s", "a positive time", interval)
    if times is not None:
        _require(interval is None, key, "these or signal.frame_interval_s", "both")
        _require(times.ndim == 1 and len(times), key, "a time for each frame", f"the shape {times.shape}")
        _require((sound := abs(times) < limits.SECONDS).all(), key, "finite seconds", times[sound.argmin()])
        if len(stalls := np.flatnonzero(np.diff(times) <= 0)):
            found = f"{times[stalls[0] + 1]} for frame {stalls[0] + 1}, after {times[stalls[0]]}"
            _require(False, key, "rising times", found)


def _check_following(model: Model, key: str) -> None:
    both = model.learns_background and model.user_moves
    _require(not both, key, "a user who stays at a known place", 'user.position = "unknown"')
    grid = model.grid
    found = "none" if grid is None else "points" if grid.points is not None else "one row of cells"
    _require(grid and len(grid.shape) == 2 and min(grid.shape) > 1, key, "an [image] with x and y to search", found)


def _check_frequencies(frequencies: Array) -> None:
    key = "signal.frequencies_hz"
    listed = frequencies.ndim == 1 and len(frequencies) and frequencies.dtype.kind in "iuf"
    _require(listed, key, "one or more frequencies", f"{frequencies.dtype} {frequencies.shape}")
    limits.require_within(key, len(frequencies), limits.SUBCARRIERS)
    sound = np.isfinite(frequencies) & (frequencies > 0)
    _require(sound.all(), key, "positive frequencies in hertz", frequencies[sound.argmin()])
    _require_distinct(frequencies.tolist(), key, "frequencies")


def _check_pilot_shape(model: Model, pilots: Array) -> None:
    key = "signal.pilots"
    shaped = pilots.ndim == 3 and pilots.size and pilots.dtype.kind in "iufc"
    _require(shaped, key, "numbers as (1 or subcarriers, user antennas, pilot symbols)", pilots.shape)
    rows, users, symbols = pilots.shape
    limits.require_within(f"{key}: user antennas", users, limits.USER_ANTENNAS)
    _require(np.isfinite(pilots).all(), key, "finite values", "NaN or infinity")
    if model.user is not None:
        _require(users == len(model.user), key, f"{len(model.user)} user antennas, as user.antennas has", users)
    if model.ofdm is not None:
        starts = len(model.ofdm.pilot_starts)
        _require(rows == model.ofdm.fft, key, f"a row for each of {model.ofdm.fft} FFT bins", rows)
        _require(symbols == starts, key, f"{starts} pilot symbols, as ofdm.pilot_starts has", symbols)
        return
    limits.require_within(f"{key}: subcarriers", rows, limits.SUBCARRIERS)
    if model.frequencies is not None:
        count = len(model.frequencies)
        _require(rows in (1, count), key, f"1 or {count} subcarriers, as signal.frequencies_hz has", rows)


def check_ofdm(ofdm: Ofdm) -> None:
    _require(ofdm.fft >= 2, "ofdm.fft", "2 or more bins", ofdm.fft)
    limits.require_within("ofdm.fft", ofdm.fft, _LARGEST_FFT)
    _require(0 <= ofdm.prefix <= ofdm.fft, "ofdm.prefix", f"0 to {ofdm.fft} samples", ofdm.prefix)
    _require(ofdm.data_symbols >= 1, "ofdm.data_symbols", "1 or more", ofdm.data_symbols)
    _require(ofdm.data_start >= 0, "ofdm.data_start", "0 or more", ofdm.data_start)
    _require(ofdm.data_tones, "ofdm.data_tones", "one or more tones", "none")
    for key, tones in (("ofdm.data_tones", ofdm.data_tones), ("ofdm.tracking_tones", ofdm.tracking_tones)):
        for tone in tones:
            hint = f" (tone {tone} is bin {tone + ofdm.fft})" if -ofdm.fft <= tone < 0 else ""
            _require(0 <= tone < ofdm.fft, key, f"FFT bins from 0 to {ofdm.fft - 1}", f"{tone}{hint}")
    _require_distinct(ofdm.tones, "ofdm.data_tones and ofdm.tracking_tones", "tones")
    limits.require_within("ofdm.data_tones", len(ofdm.tones), limits.SUBCARRIERS)

    values = np.zeros(0) if ofdm.tracking_values is None else ofdm.tracking_values
    count = len(ofdm.tracking_tones)
    shaped = values.shape[-1:] == (count,) and values.ndim <= 2 and (values.size or not count)
    _require(shaped, "ofdm.tracking_values", f"one for each of {count} tracking tones", np.atleast_1d(values).shape[-1])
    _require(np.isfinite(values).all() and values.all(), "ofdm.tracking_values", "finite values other than 0", values)

    key, starts = "ofdm.pilot_starts", sorted(ofdm.pilot_starts)
    _require(starts and starts[0] >= 0, key, "one or more starts, each 0 or more", starts)
    data_end = ofdm.data_start + ofdm.data_symbols * (ofdm.fft + ofdm.prefix)
    limits.require_within("ofdm: samples in a burst", max(data_end, starts[-1] + ofdm.fft), _LONGEST_BURST)
    _require((np.diff(starts) >= ofdm.fft).all(), key, f"windows at least {ofdm.fft} samples apart", starts)
    for start in starts:
        clear = start + ofdm.fft <= ofdm.data_start or start >= data_end
        _require(clear, key, f"windows clear of the data at samples {ofdm.data_start} to {data_end - 1}", start)


def _check_streams(model: Model) -> None:
    table, streaming = "wifi" if model.wifi else "ofdm", model.streaming
    rates = {f"station {each.name}: sample_rate_hz": each.sample_rate for each in model.stations}
    if streaming is None:
        _require(model.wifi is None, "wifi", "stations that hold streams", "frames")
        for key, rate in rates.items():
            _require(rate is None, key, "none without [wifi] or ofdm.stream = true", rate)
        return
    _require((model.wifi is None) != (model.ofdm is None), "scenario", "[wifi] or [ofdm] for its streams", "not one")
    _require(model.wifi is None or streaming.rate == 20e6, "Streaming.rate", "20 MS/s for [wifi]", streaming.rate)
    _require(1 <= streaming.rate <= 1e12, f"{table}.sample_rate_hz", "a rate in samples a second", streaming.rate)
    for key, rate in {f"{table}.sample_rate_hz": streaming.recorded_rate, **rates}.items():
        if rate is not None:
            with naming(key):
                Tuning.of(model).check_rate(rate)
    for key, value in (("frame_interval_s", model.frame_interval), ("frame_times_s", model.frame_times)):
        _require(value is None, f"signal.{key}", "none, since a stream times its own bursts", "one")
    if model.wifi is not None:
        _check_wifi(model, model.wifi)


def _check_wifi(model: Model, wifi: Wifi) -> None:
    _require(model.pilots is None and not model.skip_tones, "signal", "no pilots or tones with [wifi]", "some")
    carrier = wifi.carrier_hz
    _require(carrier is None or 4e7 < carrier < 1e12, "wifi.carrier_hz", "a channel's centre in hertz", carrier)
    _require(0 <= wifi.sense_interval < limits.SECONDS, "wifi.sense_interval_s", "0 or more", wifi.sense_interval)
    _require(abs(wifi.full_scale_dbm or 0) < 300, "wifi.full_scale_dbm", "a level in dBm", wifi.full_scale_dbm)
    _require(model.subcarriers == WIFI_TONES, "signal.frequencies_hz", "none with [wifi]", "some")
    users = 1 if model.user is None else len(model.user)
    _require(users == 1, "user.antennas", "one position, since these packets have one stream", users)
    if model.grid is not None:
        _require(carrier, "wifi.carrier_hz", "the channel's centre, which an image needs", "none")
        _require(wifi.user_address, "wifi.user_address", "the address of the sender that stands at [user]", "none")
    kept = not (wifi.user_address and wifi.kept_senders) or wifi.user_address in wifi.kept_senders
    _require(
        kept, "wifi.only_senders or --sender", f"wifi.user_address, {wifi.user_address}, among them", "only others"
    )


def _check_slots(model: Model, nr: Nr) -> None:
    check_nr(nr)
    others = model.pilots is not None or model.modulation or model.ofdm or model.streaming or model.skip_tones
    _require(not others, "nr", "no pilots, modulation, tones, [ofdm] or [wifi] beside it", "some")
    listed = model.frequencies is None or np.array_equal(model.frequencies, np.asarray(nr.frequencies))
    _require(listed, "signal.frequencies_hz", "none with [nr], whose carrier_hz gives them", "some")
    if model.grid is not None:
        _require(nr.carrier_hz, "nr.carrier_hz", "the carrier's centre, which an image needs", "none")
        _require(len(nr.sensed) == 1, "nr.sensed_rnti", "the rnti of the user that stands at [user]", "none")
    if model.user is not None and len(nr.sensed) == 1:
        expected = f"a position for each of the sensed user's {model.user_antennas} layers"
        _require(len(model.user) == model.user_antennas, "user.antennas", expected, len(model.user))


def check_model(model: Model) -> None:
    """Refuse a model that is inconsistent, incomplete or past the limits. Nothing of the grid's size is allocated."""
    _require(model.stations, "stations", "one or more", "none")
    limits.require_within("stations", len(model.stations), limits.STATIONS)
    for name in model.names:
        check_name(name)
    _require_distinct(model.names, "stations", "names")
    if model.nr is not None:
        _check_slots(model, model.nr)
    if model.frequencies is not None:
        _check_frequencies(model.frequencies)
    if model.ofdm is not None:
        check_ofdm(model.ofdm)
        _require(model.pilots is not None, "signal.pilots", "pilots, which [ofdm] needs", "none")
        if model.frequencies is not None:
            tones, count = len(model.ofdm.data_tones), len(model.frequencies)
            _require(count == tones, "signal.frequencies_hz", f"one for each of {tones} data tones", count)
    _check_streams(model)
    _check_geometry(model)
    _check_times(model)
    if model.follows:
        _check_following(model, model.follows)
    if model.pilots is None:
        _require(model.modulation is None, "signal.pilots", "pilots to go with the modulation", "none")
        has_work = model.grid is not None or model.holds_samples
        _require(has_work, "scenario", "signal.pilots to decode with, or an [image] to form", "neither")
    else:
        _require(model.modulation is not None, "signal.modulation", "a modulation to go with the pilots", "none")
        constellation(model.modulation)
        _check_pilot_shape(model, model.pilots)


def check_pilots(model: Model) -> None:
    """Refuse pilots that cannot tell the user's antennas apart on some subcarrier. Call `check_model` first."""
    if model.pilots is None:
        return
    pilots = model.tone_pilots
    largest = abs(pilots).max(axis=(1, 2), keepdims=True)
    ranks = np.linalg.matrix_rank(pilots / np.where(largest > 0, largest, 1), rtol=_RANK_TOLERANCE)
    worst = int(ranks.argmin())
    where = f" on tone {model.ofdm.tones[worst]}" if model.ofdm else f" on subcarrier {worst}" * (len(pilots) > 1)
    expected = f"rank {model.user_antennas}, to tell the user's antennas apart"
    _require(ranks[worst] >= model.user_antennas, "signal.pilots", expected, f"rank {ranks[worst]}{where}")
