"""What to simulate. The defaults are the paper's scenario."""

import math
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import BeforeValidator

from dsisd import limits
from dsisd.constellation import BITS_PER_SYMBOL
from dsisd.errors import InputError, require
from dsisd.schema import Within, check_fields, one_of
from dsisd.waveforms import registry
from dsisd.waveforms.interface import CodedWaveform

if TYPE_CHECKING:
    from dsisd.simulation.link import Link

PEOPLED_SCENES = ("walkers", "visitors", "cards")
WALLED_SCENES = (*PEOPLED_SCENES, "roaming")
SCENES = ("cells", "between", "point", "moving", "passing", "empty", "points", *WALLED_SCENES)
LAYOUTS = ("paper", "room", "square", "corner")
OUTPUTS = ("symbols", "channels", "time")
CELL = "-cell"  # follows a waveform's name in the output of its cell
BURST_ECHO_DB = -10.0
CARD_ANTENNAS = 3
_SQUARE = {"layout": "square", "output": "channels", "frequency_hz": 2.44e9, "bandwidth_hz": 80e6, "user_antennas": 2}
_WALKING = _SQUARE | {"stations": 4, "subcarriers": 16, "cells": 53, "frames": 200, "snr_db": 30.0}
_WALKING |= {"random_phase": True, "gain_db": 1.0, "delay_s": 25e-9}
_CARDS = {"layout": "corner", "stations": 3, "antennas": CARD_ANTENNAS, "user_antennas": 1, "people": 1}
_CARDS |= {"frequency_hz": 5.2e9, "bandwidth_hz": 20e6, "subcarriers": 30, "interval_s": 0.0025, "frames": 4000}
# What these scenes take in place of the paper's defaults.
PRESETS: dict[str, dict[str, Any]] = {
    "points": _SQUARE | {"subcarriers": 4, "cells": 57, "frames": 40, "snr_db": 15.0, "scatterers": 3},
    "walkers": _WALKING,
    "visitors": _WALKING | {"frames": 600},
    "cards": _WALKING | _CARDS,
    "roaming": _WALKING | {"user_antennas": 1, "snr_db": 20.0, "interval_s": 0.05},
}
# The fields of a setup whose flags have other names.
FLAGS = {
    "snr_db": "snr",
    "bandwidth_hz": "bandwidth",
    "frequency_hz": "frequency",
    "gain_db": "gain",
    "delay_s": "delay",
    "interval_s": "interval",
    "clock_ppm": "clock",
    "distortion_db": "distortion",
    "drift_deg": "drift",
    "echo_db": "echo",
    "extra_noise_db": "extra_noise",
    "geometry": "no_geometry",
}

Count = Annotated[int, Within(1)]
Decibels = Annotated[float, Within(-200, 200)]
Modulation = Annotated[str, one_of(BITS_PER_SYMBOL)]
Stations = Annotated[int, Within(1, limits.STATIONS)]
Antennas = Annotated[int, Within(1, limits.STATION_ANTENNAS)]
Metres = Annotated[float, Within(-1e3, 1e3)]
_OR_INFINITE = BeforeValidator(lambda value: 0 if isinstance(value, float) and value == math.inf else value)


def flag_of(field: str) -> str:
    return "--" + FLAGS.get(field, field).replace("_", "-")


def transmitter_for(output: object, ofdm: bool = False) -> type["Link"]:
    """An output other than those of `OUTPUTS` names a coded waveform, or its cell."""
    if isinstance(output, str) and output in OUTPUTS:
        return registry.find("ofdm" if ofdm or output == "time" else registry.DEFAULT).transmitter()
    kind = registry.lookup(output.removesuffix(CELL)) if isinstance(output, str) else None
    link = kind.transmitter() if kind is not None and issubclass(kind, CodedWaveform) else None
    if link and (link := link.of_cell() if str(output).endswith(CELL) else link):
        return link
    coded = [each.name for each in registry.known() if issubclass(each, CodedWaveform)]
    cells = [name + CELL for name in coded if name in registry.BUILT_IN and transmitter_for(name).of_cell()]
    raise InputError(f"--output: expected one of {', '.join([*OUTPUTS, *coded, *cells])}, found {output!r}")


@dataclass(frozen=True)
class Setup:
    """The flags of `dsisd simulate`.

    `output="time"` turns `ofdm` on, and with geometry that gives `echo_db` a default. So
    `dataclasses.replace(setup, output="symbols")` gives the same frames as clean symbols: the data tones, with no
    burst to find, no carrier offset, no clock error and no drift.
    """

    snr_db: Annotated[Decibels, _OR_INFINITE] = 10.0  # inf for no noise
    frames: Count = 20
    seed: Annotated[int, Within(0)] = 0
    output: str = "symbols"

    modulation: Modulation = "bpsk"
    symbols: Count = 100  # T, with the pilots
    pilots: Count | None = None  # by default one for each user antenna, or two under `ofdm`
    subcarriers: Annotated[int, Within(1, limits.SUBCARRIERS)] = 1
    bandwidth_hz: Annotated[float, Within(1, 1e12)] = 20e6
    frequency_hz: Annotated[float, Within(1e6, 1e12)] = 2.4e9
    ofdm: bool = False  # whether to use the tones and pilots of the simulator's OFDM burst

    layout: Annotated[str, one_of(LAYOUTS)] = "paper"
    stations: Stations = 3
    antennas: Antennas | tuple[Antennas, ...] = 8
    user_antennas: Annotated[int, Within(1, limits.USER_ANTENNAS)] = 4
    cells: Annotated[int, Within(2, math.isqrt(limits.CELLS))] = 32  # along each side
    geometry: bool = True  # whether the model gives positions and a grid

    scene: Annotated[str, one_of(SCENES)] = "cells"
    scatterers: Annotated[int, Within(1, limits.CELLS)] = 12  # in the scenes "cells" and "between"
    position: tuple[Metres, Metres] = (0.2, -0.15)  # in the scene "point"
    echo_db: Decibels | None = None  # adds a direct path, with the echo at this level against it

    extra_noise_db: tuple[Annotated[float, Within(-100, 100)], ...] = ()  # for the first stations
    # These three are drawn for each station and frame. The gain and the delay are uniform within ± their value.
    random_phase: bool = False
    gain_db: Annotated[float, Within(0, 100)] = 0.0
    delay_s: Annotated[float, Within(0, 1e-3)] = 0.0
    calibration: bool = False  # whether receive chains differ, with their responses in the recordings
    distortion_db: Annotated[float, Within(-200, 20)] | None = None  # the transmitters' error vector magnitude
    # These three need time samples. Each is drawn within ± its value.
    carrier_offset: Annotated[float, Within(0, 32)] = 0.0  # each station's, in tone spacings
    drift_deg: Annotated[float, Within(0, 3600)] = 0.0  # of each user antenna's phase, through a burst
    clock_ppm: Annotated[float, Within(0, 1000)] = 0.0  # each station's sample clock error

    people: Annotated[int, Within(0, 20)] = 2  # in `PEOPLED_SCENES`
    walls: Annotated[float, Within(0, 1)] = 0.4  # the walls' reflection coefficient, in `WALLED_SCENES`
    interval_s: Annotated[float, Within(1e-6, 1e3)] = 0.024  # between frames, in `WALLED_SCENES`

    @classmethod
    def of(cls, **given: Any) -> "Setup":
        """A setup in which the fields that are not given take the defaults of its scene and its waveform."""
        transmitter = transmitter_for(given.get("output", cls.output), given.get("ofdm", False))
        return cls(**transmitter.presets(PRESETS.get(given.get("scene", ""), {})) | given)

    def __post_init__(self) -> None:
        for name in ("antennas", "position", "extra_noise_db"):
            if isinstance(getattr(self, name), list):
                object.__setattr__(self, name, tuple(getattr(self, name)))
        check_fields(self, flag_of)
        if self.output == "time":
            object.__setattr__(self, "ofdm", True)
        has_bursts = self.ofdm or self.output not in OUTPUTS
        if has_bursts and self.geometry and self.echo_db is None and self.scene not in WALLED_SCENES:
            # A burst reaches each station with an arbitrary phase and delay, which only a background can pin down.
            object.__setattr__(self, "echo_db", BURST_ECHO_DB)
        self._check_combinations()
        self.transmitter.check(self)

    @property
    def transmitter(self) -> type["Link"]:
        return transmitter_for(self.output, self.ofdm)

    @property
    def antenna_counts(self) -> tuple[int, ...]:
        return self.antennas if isinstance(self.antennas, tuple) else (self.antennas,) * self.stations

    @property
    def pilot_symbols(self) -> int:
        return self.pilots or self.user_antennas * (2 if self.ofdm else 1)

    @property
    def description(self) -> str:
        """One line that is enough to make the same frames again."""
        changed = [f"{f.name}={getattr(self, f.name)!r}" for f in fields(self) if getattr(self, f.name) != f.default]
        return f"Simulated: the paper's scenario{', with ' * bool(changed)}{', '.join(changed)}."

    def _check_combinations(self) -> None:
        each, counts, levels = f"for each of {self.stations} stations", self.antenna_counts, self.extra_noise_db
        require(len(counts) == self.stations, "--antennas", f"one count, or one {each}", len(counts))
        require(len(levels) <= self.stations, "--extra-noise", f"at most one level {each}", levels)
        expected = f"more than the {self.pilot_symbols} pilots, to leave a data symbol"
        require(self.symbols > self.pilot_symbols, "--symbols", expected, self.symbols)
        if self.scene == "cells":
            cells = int(self.cells) ** 2
            require(self.scatterers <= cells, "--scatterers", f"at most one for each of {cells} cells", self.scatterers)
        if self.scene in WALLED_SCENES and (self.echo_db is not None or not self.geometry):
            flag = "--echo" if self.geometry else "--no-geometry"
            raise InputError(f"{flag} does not apply with --scene {self.scene}, which is a whole room")
        require(self.layout != "corner" or self.scene == "cards", "--layout corner", "--scene cards", self.scene)
        if self.scene == "cards":
            require(self.output == "channels", "--output", "channels with --scene cards, as a card logs", self.output)
        if self.ofdm or self.subcarriers > 1:
            expected = f"at most the carrier's {self.frequency_hz:g} Hz"
            require(self.bandwidth_hz <= self.frequency_hz, "--bandwidth", expected, self.bandwidth_hz)
        if self.output == "channels":
            require(self.geometry, "--no-geometry", "--output symbols or time, which need no image", "channels")
            require(self.distortion_db is None, "--distortion", "--output symbols or time", "channels")
