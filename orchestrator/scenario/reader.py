"""From a scenario file to a checked `Model`, and where each station's data is."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from dsisd import limits
from dsisd.arrays import Array
from dsisd.checks import check_model, check_name, check_pilots
from dsisd.constellation import BITS_PER_SYMBOL
from dsisd.diagnostics.cures import Stated, in_fft_order
from dsisd.errors import InputError, naming, require
from dsisd.files.axes import Axis
from dsisd.files.capture import ArrayFile, Capture, asks_to_learn
from dsisd.files.source import Source
from dsisd.files.text import parse_toml, read_text
from dsisd.files.times import read_times
from dsisd.model import FUSION, Model
from dsisd.recording import Layout, Recording
from dsisd.waveforms.interface import CodedWaveform, Waveform
from dsisd.waveforms.registry import STREAM_KEYS
from orchestrator.scenario import schema
from orchestrator.scenario.places import read_places

_ADDRESS = re.compile(r"(\[[0-9A-Fa-f:.]+(%\w+)?\]|[A-Za-z0-9_][A-Za-z0-9_.-]*):(?P<port>[0-9]{1,5})")


@dataclass(frozen=True, eq=False)
class Scenario:
    path: Path
    model: Model
    captures: dict[str, Capture]  # of the stations that run here
    addresses: dict[str, str]  # of the stations that run elsewhere, and of fusion if it does
    truth: Path | None  # for scoring only
    stated: Stated = field(default_factory=Stated)

    def frame_length(self) -> int | None:
        """The symbols in a frame with its pilots, from a station's file. None if the waveform fixes them."""
        if self.model.pilots is None or self.model.spec.symbols:
            return None
        return next((recording.frames.shape[-1] for recording in self.open_recordings().values()), None)

    def antenna_counts(self) -> dict[str, int]:
        """The number of antennas at each station that has its files here."""
        held = self.open_recordings().items()
        return {name: each.stream.antennas if each.stream else each.frames.shape[-2] for name, each in held}

    def open_recordings(self) -> dict[str, Recording]:
        """Open the files of each station that has them here."""
        files = {name: capture for name, capture in self.captures.items() if capture.stream is None}
        return {name: capture.open(Layout.of(self.model, name)) for name, capture in files.items()}

    @property
    def streams(self) -> dict[str, str]:
        """The live source of each station that runs here and has one."""
        return {name: capture.stream for name, capture in self.captures.items() if capture.stream}


def _array_file(given: str | schema.FileTable, folder: Path) -> ArrayFile:
    if isinstance(given, str):
        return ArrayFile.parse(given, folder)
    axes = None if given.axes is None else tuple(given.axes)
    shape = None if given.shape is None else tuple(given.shape)
    return ArrayFile(folder / given.file, given.variable, axes, shape, given.format)


def _capture(station: schema.StationTable, folder: Path, needs_data: bool) -> Capture | None:
    sources = [key for key in ("samples", "channels", "address", "stream") if getattr(station, key) is not None]
    if len(sources) > 1 or (needs_data and not sources):
        keys = "samples, channels, address and stream" if "stream" in sources else "samples, channels and address"
        raise InputError(f"expected one of {keys}, found {' and '.join(sources) or 'none'}")
    files = {}
    for role in ("samples", "channels", "background", "calibration"):
        if (given := getattr(station, role)) is None or (role == "background" and asks_to_learn(given, folder)):
            continue
        if station.address is not None:
            raise InputError(
                f"expected no {role} beside address, found one. A station that runs elsewhere opens its own files: "
                f"start it with `dsisd station --{role} FILE`"
            )
        with naming(role):
            files[role] = _array_file(given, folder)
    with naming("stream"):
        stream = station.stream and str(Source.parse(station.stream, folder))
    times: ArrayFile | tuple[float, ...] | None = None
    if (timed := station.times_s) is not None:
        advice = "none beside address: start that station with `dsisd station --times-s FILE`"
        require(station.address is None, "times_s", advice, "some")
        with naming("times_s"):
            times = tuple(timed) if isinstance(timed, list) else _array_file(timed, folder)
    return Capture(**files, stream=stream, times=times) if files or stream else None


def _addresses(document: schema.Document) -> dict[str, str]:
    nodes = [(f"station {station.name}: address", station.name, station.address) for station in document.stations]
    addresses: dict[str, str] = {}
    for key, name, address in [*nodes, ("fusion.address", FUSION, document.fusion.address)]:
        if address is None:
            continue
        match = _ADDRESS.fullmatch(address)
        port = int(match["port"]) if match else 0
        require(0 < port < 2**16, key, '"host:port", with a port from 1 to 65535', repr(address))
        for other, taken in addresses.items():
            require(taken != address, key, "an address of its own", f"{address}, which {other} has too")
        addresses[name] = address
    return addresses


def _modulation(given: str | None) -> str | None:
    if given is None:
        return None
    name = re.sub(r"^qam(\d+)$", r"\1qam", re.sub(r"[\s_-]", "", given.lower()))
    require(name in BITS_PER_SYMBOL, "signal.modulation", f"one of {', '.join(BITS_PER_SYMBOL)}", repr(given))
    return name


def _pilots(file: ArrayFile, frequencies: Array | None, user: Array | None, waveform: Waveform) -> Array:
    rows, symbols = waveform.pilot_axes
    wanted = [
        Axis("subcarrier", rows or (None if frequencies is None else len(frequencies)), shared=True),
        Axis("user", None if user is None else len(user)),
        Axis("symbol", symbols),
    ]
    with naming(str(file.path)):
        return file.load("pilots", wanted, np.complex128)


def _check_waveform_keys(document: schema.Document, waveform: Waveform) -> None:
    stations, is_stream = document.stations, waveform.stream is not None
    if isinstance(waveform, CodedWaveform):
        signal_keys = document.signal.model_fields_set
        keys = [f"signal.{key}" for key in signal_keys if is_stream or not key.startswith("frame_")]
        keys = sorted(keys) + [f"station {each.name}: channels" for each in stations if each.channels is not None]
        require(not keys, "".join(keys[:1]), f"none with [{waveform.name}], which says all that is needed", "one")
    for each in stations:
        require(is_stream or not each.stream, f"station {each.name}: stream", f"none without {STREAM_KEYS}", "one")


def _check_sources(document: schema.Document, waveform: Waveform) -> None:
    """Stations with files must all decode, or all hold channel estimates, and [signal] must say the same."""
    decoding = [station.name for station in document.stations if station.samples is not None]
    imaging = [station.name for station in document.stations if station.channels is not None]
    if decoding and imaging:
        found = f"samples at {decoding[0]} and channels at {imaging[0]}"
        raise InputError(f"stations: expected samples at all or channels at all, found {found}")
    signal = document.signal
    _check_waveform_keys(document, waveform)
    if decoding and not isinstance(waveform, CodedWaveform):
        require(signal.pilots, "signal.pilots", f"a file, since station {decoding[0]} has samples", "none")
    if imaging:
        why = f"since station {imaging[0]} has channels"
        require(signal.pilots is None, "signal.pilots", f"none, {why}", "one")
        require(signal.modulation is None, "signal.modulation", f"none, {why}", "one")
        require(not waveform.to_table(), waveform.name, f"none, {why}", "one")


def _check_logs(signal: schema.Signal, stations: int, captures: dict[str, Capture]) -> None:
    if sum(capture.is_log for capture in captures.values()) == stations:
        for key in sorted(signal.model_fields_set & {"frequencies_hz", "skip_tones", "tone_order"}):
            raise InputError(f"signal.{key}: expected none, since the cards' logs give their own tones, found one")


def _carrier(signal: schema.Signal, captures: dict[str, Capture]) -> float | None:
    """signal.carrier_hz, or else the carrier that a card's log gives."""
    logs = {name: capture for name, capture in captures.items() if capture.is_log}
    if signal.carrier_hz is not None or signal.frequencies_hz is not None or not logs:
        return signal.carrier_hz
    for name, capture in logs.items():
        capture.check_readable(name)
        if capture.log.carrier_hz is not None:
            return capture.log.carrier_hz
    raise InputError("signal.carrier_hz: expected the channel's centre, since the logs do not give it, found none")


def _with_tones(signal: schema.Signal, model: Model) -> Model:
    """The model with its frequencies in the files' order, and without the subcarriers that are skipped."""
    if signal.tone_order == "fft":
        model = in_fft_order(model, model.frequencies)
    if not (skipped := signal.skip_tones):
        return model
    if model.spec.tones:
        raise InputError("signal.skip_tones: expected none with [ofdm]; leave those tones out of ofdm.data_tones")
    most = model.subcarriers or limits.SUBCARRIERS
    is_valid = len(set(skipped)) == len(skipped) < most and min(skipped) >= 0 and max(skipped) < most
    require(is_valid, "signal.skip_tones", f"some of the subcarriers 0 to {most - 1}, each once", skipped)
    return model.skipping(skipped)


def _stated(document: schema.Document) -> Stated:
    keys = {("", f"signal.{key}") for key in document.signal.model_fields_set}
    keys |= {(station.name, key) for station in document.stations for key in station.model_fields_set}
    listed = document.signal.frequencies_hz
    return Stated(frozenset(keys), None if listed is None else np.array(listed))


def _with_time(document: schema.Document, folder: Path, model: Model) -> Model:
    learning = [each.name for each in document.stations if asks_to_learn(each.background, folder)]
    user_moves = document.user is not None and document.user.position == "unknown"
    has_channels = any(each.channels for each in document.stations) or (model.carrier_hz and model.pilots is None)
    if has_channels and document.image is None and not user_moves:  # Motion is all that such a scenario can give.
        learning = list(model.names)
    if learning and (others := [name for name in model.names if name not in learning]):
        raise InputError(f'station {others[0]}: background: expected "learn", as station {learning[0]} has it')
    times = None
    if (given := document.signal.frame_times_s) is not None:
        with naming("signal.frame_times_s"):
            times = np.array(given) if isinstance(given, list) else read_times(_array_file(given, folder))
    return replace(
        model,
        learns_background=bool(learning),
        user_moves=user_moves,
        frame_interval=document.signal.frame_interval_s,
        frame_times=times,
    )


def _model(document: schema.Document, waveform: Waveform, folder: Path, carrier: float | None) -> Model:
    frequencies = None if (listed := document.signal.frequencies_hz) is None else np.array(listed)
    modulation = _modulation(document.signal.modulation)
    grid, user, stations = read_places(document, folder)
    pilots = None
    if document.signal.pilots is not None:
        with naming("signal.pilots"):
            pilots = _pilots(_array_file(document.signal.pilots, folder), frequencies, user, waveform)
    model = Model(stations, modulation, pilots, frequencies, user, grid, waveform)
    model = _with_tones(document.signal, replace(model, carrier_hz=carrier))
    check_model(model := waveform.complete(_with_time(document, folder, model)))
    check_pilots(model)
    return model


def load_scenario(path: Path | str, needs_data: bool = True) -> Scenario:
    """Read a scenario file, or the scenario.toml in a folder. Logs are opened only to find a missing carrier."""
    path = Path(path)
    if path.is_dir():
        path /= "scenario.toml"
    with naming(str(path)):
        document, waveform = schema.read_document(parse_toml(read_text(path)))
        limits.require_within("stations", len(document.stations), limits.STATIONS)
        captures = {}
        for station in document.stations:
            check_name(station.name)
            with naming(f"station {station.name}"):
                if capture := _capture(station, path.parent, needs_data):
                    captures[station.name] = capture
        _check_sources(document, waveform)
        _check_logs(document.signal, len(document.stations), captures)
        if not needs_data:
            untimed = document.signal.model_copy(update={"frame_times_s": None})
            document = document.model_copy(update={"signal": untimed})
        model = _model(document, waveform, path.parent, _carrier(document.signal, captures))
        addresses = _addresses(document)
    truth = path.with_name("truth.npz")
    return Scenario(path, model, captures, addresses, truth if truth.is_file() else None, _stated(document))
