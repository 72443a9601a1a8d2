"""What to simulate. The defaults are the paper's scenario."""

import math
from collections.abc import Collection
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

from dsisd import limits
from dsisd.constellation import BITS_PER_SYMBOL
from dsisd.errors import InputError
from dsisd.waveforms import registry
from dsisd.waveforms.interface import CodedWaveform

if TYPE_CHECKING:
    from dsisd.simulation.link import Link

SCENES = ("cells", "between", "point", "moving", "passing", "empty", "points", "walkers", "visitors", "roaming")
WALLED_SCENES = SCENES[-3:]
LAYOUTS = ("paper", "room", "square")
OUTPUTS = ("symbols", "channels", "time")
BURST_ECHO_DB = -10.0
_SQUARE = {"layout": "square", "output": "channels", "frequency_hz": 2.44e9, "bandwidth_hz": 80e6, "user_antennas": 2}
_WALKING = _SQUARE | {"stations": 4, "subcarriers": 16, "cells": 53, "frames": 200, "snr_db": 30.0}
_WALKING |= {"random_phase": True, "gain_db": 1.0, "delay_s": 25e-9}
# What these scenes take in place of the paper's defaults.
PRESETS: dict[str, dict[str, Any]] = {
    "points": _SQUARE | {"subcarriers": 4, "cells": 57, "frames": 40, "snr_db": 15.0, "scatterers": 3},
    "walkers": _WALKING,
    "visitors": _WALKING | {"frames": 600},
    "roaming": _WALKING | {"user_antennas": 1, "snr_db": 20.0, "interval_s": 0.05},
}
# The fields of a setup whose flags have other names.
FLAGS = {
    "snr_db": "snr",
    "bandwidth_hz": "bandwidth",
    "frequency_hz": "frequency",
    "gain_db": "gain",
    "delay_s": "delay",
}
FLAGS |= {"interval_s": "interval", "clock_ppm": "clock", "distortion_db": "distortion", "drift_deg": "drift"}
FLAGS |= {"geometry": "no_geometry"}


def flag_of(field: str) -> str:
    return "--" + FLAGS.get(field, field).replace("_", "-")


def transmitter_for(output: object, ofdm: bool = False) -> type["Link"]:
    """An output other than those of `OUTPUTS` names a coded waveform."""
    if isinstance(output, str) and output in OUTPUTS:
        return registry.find("ofdm" if ofdm or output == "time" else registry.DEFAULT).transmitter()
    kind = registry.lookup(output) if isinstance(output, str) else None
    if kind is None or not issubclass(kind, CodedWaveform):
        coded = [each.name for each in registry.known() if issubclass(each, CodedWaveform)]
        raise InputError(f"--output: expected one of {', '.join([*OUTPUTS, *coded])}, found {output!r}")
    return kind.transmitter()


def presets(scene: str, output: str, ofdm: bool = False) -> dict[str, Any]:
    return transmitter_for(output, ofdm).presets(PRESETS.get(scene, {}))


@dataclass(frozen=True)
class Setup:
    """`output="time"` turns `ofdm` on, which with geometry gives `echo_db` a value if it has none.

    So `dataclasses.replace(setup, output="symbols")` gives the same frames as clean symbols: the data tones, with no
    burst to find, no carrier offset, no clock error and no drift.
    """

    snr_db: float = 10.0  # inf for no noise
    frames: int = 20
    seed: int = 0
    output: str = "symbols"

    modulation: str = "bpsk"
    symbols: int = 100  # T, with the pilots
    pilots: int | None = None  # by default one for each user antenna, or two under `ofdm`
    subcarriers: int = 1
    bandwidth_hz: float = 20e6
    frequency_hz: float = 2.4e9
    ofdm: bool = False  # the tones and pilots of the simulator's own OFDM burst

    layout: str = "paper"
    stations: int = 3
    antennas: int | tuple[int, ...] = 8
    user_antennas: int = 4
    cells: int = 32  # along each side
    geometry: bool = True  # whether the model gives positions and a grid

    scene: str = "cells"
    scatterers: int = 12  # of "cells" and "between"
    position: tuple[float, float] = (0.2, -0.15)  # of "point"
    echo_db: float | None = None  # adds a direct path, with the echo at this level against it

    extra_noise_db: tuple[float, ...] = ()  # for the first stations
    random_phase: bool = False  # this and the next two are drawn for each station and frame
    gain_db: float = 0.0  # uniform within ±
    delay_s: float = 0.0  # uniform within ±
    calibration: bool = False  # receive chains differ, and the recordings say how
    distortion_db: float | None = None  # the transmitters' error power against a symbol's
    carrier_offset: float = 0.0  # time samples: each station's, within ± this many tone spacings
    drift_deg: float = 0.0  # time samples: each user antenna's phase moves by up to this through a burst
    clock_ppm: float = 0.0  # time samples: each station's sample clock, within ± this many parts in a million

    people: int = 2  # of "walkers" and "visitors"
    walls: float = 0.4  # the share of its amplitude that a wave keeps at a wall, in those and "roaming"
    interval_s: float = 0.024  # between their frames

    @classmethod
    def of(cls, **given: Any) -> "Setup":
        """With the scene's own defaults."""
        return cls(**presets(given.get("scene", ""), given.get("output", cls.output), given.get("ofdm", False)) | given)

    def __post_init__(self) -> None:
        for name in ("antennas", "position", "extra_noise_db"):
            if isinstance(getattr(self, name), list):
                object.__setattr__(self, name, tuple(getattr(self, name)))
        if self.output == "time":
            object.__setattr__(self, "ofdm", True)
        has_bursts = self.ofdm or self.output not in OUTPUTS
        if has_bursts and self.geometry and self.echo_db is None and self.scene not in WALLED_SCENES:
            # A burst reaches each station with an arbitrary phase and delay, which only a background can pin down.
            object.__setattr__(self, "echo_db", BURST_ECHO_DB)
        self._check_layout()
        self._check_signal()
        self._check_faults()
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

    def _check_layout(self) -> None:
        _choice("--layout", self.layout, LAYOUTS)
        _choice("--scene", self.scene, SCENES)
        _count("--stations", self.stations, 1, limits.STATIONS)
        if len(self.antenna_counts) != self.stations:
            raise InputError(
                f"--antennas: expected one count, or one for each of {self.stations} stations, "
                f"found {len(self.antenna_counts)}"
            )
        for count in self.antenna_counts:
            _count("--antennas", count, 1, limits.STATION_ANTENNAS)
        _count("--user-antennas", self.user_antennas, 1, limits.USER_ANTENNAS)
        _count("--cells", self.cells, 2, math.isqrt(limits.CELLS))
        _count("--scatterers", self.scatterers, 1, self.cells**2 if self.scene == "cells" else limits.CELLS)
        if not isinstance(self.position, tuple) or len(self.position) != 2:
            raise InputError(f"--position: expected x and y in metres, found {self.position!r}")
        for coordinate in self.position:
            _number("--position", coordinate, -1e3, 1e3)
        if self.echo_db is not None:
            _number("--echo", self.echo_db, -200, 200)
        _count("--people", self.people, 0, 20)
        _number("--walls", self.walls, 0, 1)
        _number("--interval", self.interval_s, 1e-6, 1e3)
        if self.scene in WALLED_SCENES and (self.echo_db is not None or not self.geometry):
            flag = "--echo" if self.geometry else "--no-geometry"
            raise InputError(f"{flag} does not apply with --scene {self.scene}, which is a whole room")

    def _check_signal(self) -> None:
        _choice("--modulation", self.modulation, BITS_PER_SYMBOL)
        if not (isinstance(self.snr_db, Real) and self.snr_db == math.inf):
            _number("--snr", self.snr_db, -200, 200, ", or inf")
        _count("--frames", self.frames, 1)
        _count("--seed", self.seed, 0)
        if self.pilots is not None:
            _count("--pilots", self.pilots, 1)
        _count("--symbols", self.symbols, self.pilot_symbols + 1, why=" (the pilots and one data symbol)")
        _count("--subcarriers", self.subcarriers, 1, limits.SUBCARRIERS)
        _number("--frequency", self.frequency_hz, 1e6, 1e12)
        wide = self.ofdm or self.subcarriers > 1
        _number("--bandwidth", self.bandwidth_hz, 1, self.frequency_hz if wide else 1e12)
        if self.output == "channels" and not self.geometry:
            raise InputError("--no-geometry: channel estimates can only be imaged, which needs the geometry")

    def _check_faults(self) -> None:
        if not isinstance(self.extra_noise_db, tuple) or len(self.extra_noise_db) > self.stations:
            raise InputError(
                f"--extra-noise: expected at most one level for each of {self.stations} stations, "
                f"found {self.extra_noise_db!r}"
            )
        for level in self.extra_noise_db:
            _number("--extra-noise", level, -100, 100)
        _number("--gain", self.gain_db, 0, 100)
        _number("--delay", self.delay_s, 0, 1e-3)
        _number("--carrier-offset", self.carrier_offset, 0, 32)
        _number("--drift", self.drift_deg, 0, 3600)
        _number("--clock", self.clock_ppm, 0, 1000)
        if self.distortion_db is not None:
            _number("--distortion", self.distortion_db, -200, 20)
            if self.output == "channels":
                raise InputError("--distortion: expected --output symbols or time, found channels")


def _choice(flag: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{flag}: expected one of {', '.join(choices)}, found {value!r}")


def _count(flag: str, value: object, least: int, most: int | None = None, why: str = "") -> None:
    whole = int(value) if isinstance(value, Integral) and not isinstance(value, bool) else None
    if whole is None or whole < least or (most is not None and whole > most):
        span = f"of at least {least}" if most is None else f"from {least} to {most}"
        raise InputError(f"{flag}: expected a whole number {span}{why}, found {value!r}")


def _number(flag: str, value: object, least: float, most: float, also: str = "") -> None:
    if not isinstance(value, Real) or isinstance(value, bool) or not least <= float(value) <= most:
        raise InputError(f"{flag}: expected a number from {least:g} to {most:g}{also}, found {value!r}")
