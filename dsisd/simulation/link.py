"""What every waveform's transmitter shares: the loop over frames, and the channel that they cross."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from dsisd.arrays import Array
from dsisd.errors import InputError, LimitError, require
from dsisd.imaging.basis import antenna_slices
from dsisd.model import Model, Station
from dsisd.recording import Recording
from dsisd.simulation.cards import as_logged
from dsisd.simulation.fading import Fading
from dsisd.simulation.propagation import Propagation
from dsisd.simulation.room import frame_times
from dsisd.simulation.setup import CELL, Setup, flag_of
from dsisd.simulation.stage import Stage
from dsisd.streams.samples import RecordedStream
from dsisd.waveforms.interface import Waveform

MOST_BYTES = 8 * 2**30  # of one call's frames


@dataclass(frozen=True, eq=False)
class Simulation:
    """A scenario, and its `truth`, with frames first:

    symbols         (frames, subcarriers, user antennas, data symbols); absent for channel estimates
    targets         (frames, scatterers, 2)
    amplitudes      (frames, scatterers)
    channels        (frames, subcarriers, all antennas, user antennas), with the direct path, faults and chains
    echo            as channels, of the scatterers alone; absent where channels were given
    paths, user     (frames, people, 2) and (frames, 2), in place of targets, in a room with walls
    times_s         (frames,), with cards; for one person also `route` (frames, 2) and `route_times_s`
    noise_power     (frames, stations)
    phase, gain_db, delay_s        (frames, stations), if any of the three is simulated

    A waveform adds its own, which docs/simulate.md lists.
    """

    model: Model
    recordings: dict[str, Recording]
    truth: dict[str, Array]
    grants: Sequence[Mapping[str, Any]] | None = None  # a cell's table, by rows

    @property
    def stored_truth(self) -> dict[str, Array]:
        """What goes in truth.npz: not the bulky channels, and no targets where there is no image of them to score."""
        left_out = {"channels", "echo"}
        if "route" in self.truth:
            left_out |= {"paths", "times_s"}
        if self.model.grid is None or np.size(self.truth.get("targets", ())) == 0:
            left_out |= {"targets", "amplitudes"}
        return {key: values for key, values in self.truth.items() if key not in left_out}


class Link(ABC):
    """A waveform's transmitter, and its path to the stations. Frame k depends only on the stage and on k."""

    unit: ClassVar[str] = "frame"  # what messages call a frame
    jitter: ClassVar[float] = 0.0  # the share of its interval by which a frame may be late
    snr_db: ClassVar[float] = Setup.snr_db  # the default of `dsisd feed`

    def __init__(self, stage: Stage) -> None:
        self.stage, self.setup, self.model = stage, stage.setup, stage.model
        self.rows = antenna_slices(list(self.setup.antenna_counts))  # each station's, among all antennas
        extra = self.setup.extra_noise_db
        self.extra_noise_db = np.pad(extra, (0, self.setup.stations - len(extra)))

    @classmethod
    def of_cell(cls) -> type["CellLink"] | None:
        """The link that serves the same waveform where grants schedule its streams."""
        return None

    @classmethod
    def presets(cls, of_scene: dict[str, Any]) -> dict[str, Any]:
        """The fields of a setup that take other defaults, given those that its scene changes."""
        return of_scene

    @classmethod
    @abstractmethod
    def check(cls, setup: Setup) -> None:
        """Refuse a setup that this waveform cannot serve."""

    @classmethod
    @abstractmethod
    def default_stage(cls, setup: Setup, waveform: Waveform | None, fading: Fading) -> Stage:
        """The stage in one of the simulator's built-in layouts, with the given table or a default one."""

    @classmethod
    @abstractmethod
    def setup_fields(cls, model: Model, symbols: int | None) -> dict[str, Any]:
        """The fields of a setup that follow from a user's model. `symbols` counts the pilots."""

    @abstractmethod
    def frames(self, numbers: range) -> tuple[list[Any], dict[str, Array]]:
        """Each station's frames, and their truth. A frame in a stream is its start index and its (time, antennas)."""

    @property
    @abstractmethod
    def frame_bytes(self) -> int:
        """The memory that one frame takes, at all stations."""

    @property
    def frames_at_once(self) -> int:
        return 1

    def tone_frequencies(self) -> Array:
        """The frequency of every tone that is sent, with the result's subcarriers first."""
        return np.asarray(self.model.frequencies)

    @cached_property
    def propagation(self) -> Propagation:
        return Propagation(self.stage, self.tone_frequencies())

    def check_size(self, spare_bytes: int = 0) -> None:
        if (size := self.setup.frames * self.frame_bytes + spare_bytes) > MOST_BYTES:
            raise LimitError(
                f"--frames: the limit is {MOST_BYTES / 2**30:g} GiB at a time, found {size / 2**30:,.1f} GiB; "
                "ask for fewer frames, symbols, subcarriers, antennas or scatterers"
            )

    def simulate(self, first_frame: int = 0) -> Simulation:
        """The setup's number of frames, from `first_frame` on."""
        require(first_frame >= 0, "first_frame", "a whole number of at least 0", first_frame)
        self.check_size()
        numbers, step, truths = range(first_frame, first_frame + self.setup.frames), self.frames_at_once, []

        def blocks() -> Iterator[list[Any]]:
            for start in range(0, len(numbers), step):
                stations, truth = self.frames(numbers[start : start + step])
                truths.append(truth)
                yield stations

        recordings = dict(zip(self.model.names, self.record(blocks()), strict=True))
        truth = {key: np.concatenate([each[key] for each in truths]) for key in truths[0]}
        model = self.revealed_model(first_frame)
        if self.setup.scene == "cards":
            truth["times_s"] = times = frame_times(self.setup, numbers).round(9)
            model = replace(model, frame_interval=None)
            recordings = as_logged(self.setup.seed, numbers, times, recordings)
            if self.setup.people == 1:
                truth |= {"route": truth["paths"][:, 0], "route_times_s": times}
        return Simulation(model, recordings, truth | self.fixed_truth())

    def streamed(self) -> Simulation:
        """The simulation for writing to disk. Its samples may be made only as they are read."""
        return self.simulate()

    def record(self, blocks: Iterable[list[Any]]) -> list[Recording]:
        """Each station's recording, from what `frames` gave."""
        held: list[Array] = []
        for index, stations in enumerate(blocks):
            held = held or [np.empty((self.setup.frames, *values.shape[1:]), np.complex64) for values in stations]
            for whole, values in zip(held, stations, strict=True):
                whole[index * self.frames_at_once :][: len(values)] = values
        if self.setup.output == "channels":
            return [replace(extras, channels=frames) for extras, frames in zip(self.extras(), held, strict=True)]
        return [replace(extras, samples=frames) for extras, frames in zip(self.extras(), held, strict=True)]

    def extras(self) -> list[Recording]:
        """Each station's background and calibration."""
        return [Recording() if self.stage.is_fading else self.propagation.extras(rows) for rows in self.rows]

    def revealed_model(self, first_frame: int) -> Model:
        """The scenario that the solver is given."""
        if self.setup.geometry:
            return self.model
        return replace(self.model, stations=tuple(map(Station, self.model.names)), user=None, grid=None)

    def fixed_truth(self) -> dict[str, Array]:
        """The truth that has no frame axis."""
        return {}


class CodedLink(Link):
    """A coded waveform's link. Frames cross the scene, or if the stage has `fading`, a fresh random channel each."""

    fixed: ClassVar[tuple[str, ...]] = ()  # the fields of a setup that the waveform settles
    has_bound: ClassVar[bool] = False  # whether it has `passed_with_true_channel`

    @classmethod
    def check(cls, setup: Setup) -> None:
        for key in cls.fixed:
            if getattr(setup, key) != getattr(Setup, key):
                raise InputError(f"{flag_of(key)} does not apply with --output {setup.output}")

    @classmethod
    def setup_fields(cls, model: Model, symbols: int | None) -> dict[str, Any]:
        if symbols is not None:
            raise InputError(f"--symbols does not apply to [{model.waveform.name}]")
        return cls.presets({}) | {"output": model.waveform.name}

    @abstractmethod
    def delivered(self, truth: Mapping[str, Array], result: Mapping[str, Array]) -> Array:
        """Whether each user's block or packet came out right, (frames, users)."""

    def passed_with_true_channel(self, number: int, frames: tuple[Array, ...]) -> list[bool]:
        """Which users' blocks pass in one frame, if the root knows every channel and noise."""
        raise NotImplementedError


class CellLink(Link):
    """A link to stations that record without a break, in fading. It has no frames, and `setup.frames` counts slots."""

    unit = "slot"
    served = ("snr_db", "frames", "seed", "output", "stations", "antennas", "extra_noise_db", "clock_ppm")

    @classmethod
    @abstractmethod
    def completed(cls, table: Any) -> Any:
        """The waveform's table. If it does not say who sends, it is filled in for the simulator's own scheduler."""

    @classmethod
    def check(cls, setup: Setup) -> None:
        usual = {each.name: each.default for each in fields(Setup)} | cls.presets({})
        for key in sorted(usual.keys() - {*cls.served, "user_antennas"}):
            if getattr(setup, key) != usual[key]:
                raise InputError(f"{flag_of(key)} does not apply to a cell")

    @classmethod
    def setup_fields(cls, model: Model, symbols: int | None) -> dict[str, Any]:
        return cls.presets({}) | {"output": model.waveform.name + CELL}

    @property
    @abstractmethod
    def slot_count(self) -> int:
        """From the first slot with a grant to the last."""

    @abstractmethod
    def streamed(self) -> Simulation: ...

    def simulate(self, first_frame: int = 0) -> Simulation:
        require(first_frame == 0, "first_frame", "0, since a cell is simulated whole", first_frame)
        made = self.streamed()
        streams = {name: each.stream for name, each in made.recordings.items() if each.stream}
        if (size := sum(8 * each.antennas * each.extent().held for each in streams.values())) > MOST_BYTES:
            found = f"found {size / 2**30:,.1f} GiB; `dsisd simulate` writes a cell of any length"
            raise LimitError(f"the limit is {MOST_BYTES / 2**30:g} GiB of samples in memory, {found}")
        recordings = {}
        for name, stream in streams.items():
            held = RecordedStream.of([stream.read(0, stream.extent().held)], [0])
            held.rate, held.carrier_hz = stream.rate, stream.carrier_hz
            recordings[name] = Recording(stream=held)
        truth = {key: values[np.arange(values.shape[0])] for key, values in made.truth.items()}
        return replace(made, recordings=recordings, truth=truth)

    def frames(self, numbers: range) -> tuple[list[Any], dict[str, Array]]:
        raise NotImplementedError

    @property
    def frame_bytes(self) -> int:
        raise NotImplementedError
