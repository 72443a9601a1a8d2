"""A stage is the full description of a simulation: a setup, a model, and a scene or fading."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from dsisd.errors import InputError, require
from dsisd.imaging.basis import antenna_slices
from dsisd.model import Model, Station
from dsisd.simulation.cards import placed_counts
from dsisd.simulation.fading import Fading
from dsisd.simulation.scene import CustomScene
from dsisd.simulation.setup import Setup
from dsisd.waveforms.interface import Waveform

if TYPE_CHECKING:
    from dsisd.simulation.link import Link
    from dsisd.simulation.symbols import SymbolLink

FADING_ANTENNAS = 4  # at a station whose scenario gives none


def link_for(waveform: Waveform) -> type["Link"]:
    link = waveform.transmitter()
    return (waveform.scheduler() and link.of_cell()) or link


def refuse_cell(model: Model, advice: str) -> None:
    """For commands that work frame by frame."""
    if model.waveform.scheduler() is not None:
        raise InputError(f"expected frames or packets, found a cell with continuous streams. {advice}")


def setup_for(model: Model, counts: tuple[int, ...], symbols: int | None, **rest: Any) -> Setup:
    """The setup whose sizes are a model's. `counts` are the stations' antennas, and `symbols` counts the pilots."""
    sizes: dict[str, Any] = {"stations": len(counts), "antennas": counts, "user_antennas": model.user_antennas}
    return Setup(**link_for(model.waveform).setup_fields(model, symbols) | sizes | rest)


def walking(model: Model) -> dict[str, Any]:
    """The fields of a setup for a scenario that tracks people or its user."""
    interval = model.frame_interval or Setup.interval_s
    return {"scene": "roaming" if model.user_moves else "walkers", "interval_s": interval}


@dataclass(frozen=True, eq=False)
class Stage:
    """The model says where everything is and what is sent. Of the setup, only the sizes, noise and faults count."""

    setup: Setup
    model: Model
    scene: CustomScene = field(default_factory=CustomScene)
    fading: Fading | None = None  # for a coded waveform: the channel of the users who do not stand in a scene
    mcs: int | None = None  # for a coded waveform: the MCS of every user, in place of the table's
    slots: Sequence[Any] | None = None  # for a cell: the grants to send, in place of the simulator's own

    @staticmethod
    def of(setup: Setup, waveform: Waveform | None = None, fading: Fading | None = None) -> "Stage":
        """The stage of a setup, in one of the simulator's built-in layouts."""
        return setup.transmitter.default_stage(setup, waveform, fading or Fading())

    @property
    def is_fading(self) -> bool:
        """Whether frames cross random fading, and no scene."""
        return self.fading is not None and self.model.grid is None

    @property
    def length(self) -> int:
        """A frame's symbols, with the pilots."""
        return self.model.spec.symbols or self.setup.symbols

    def link(self) -> "Link":
        return link_for(self.model.waveform)(self)

    def with_setup(self, **changes: Any) -> "Stage":
        return replace(self, setup=replace(self.setup, **changes))

    def with_slots(self, slots: Iterable[Any], has_frames: bool) -> "Stage":
        """The stage of a cell that sends these slots. `has_frames` says whether the user also gave a length."""
        require(not has_frames, "--frames", "none, since the table of grants sets the length", "a number")
        return replace(self, slots=tuple(slots))

    def with_signal(self, modulation: str, pilots: int, symbols: int) -> "Stage":
        """The stage with another modulation and frame size. The waveform must be uncoded."""
        stage = replace(self.with_setup(modulation=modulation), model=replace(self.model, modulation=modulation))
        return cast("type[SymbolLink]", self.model.waveform.transmitter()).with_frame(stage, pilots, symbols)

    def with_first(self, stations: int, antennas: int | None) -> "Stage":
        """The stage with only the first stations, and the first antennas of each."""
        counts = self.setup.antenna_counts
        require(stations <= len(counts), "stations", f"at most the scenario's {len(counts)}", stations)
        if self.is_fading:  # Fading serves any number of antennas
            sizes = (antennas,) * stations if antennas else counts[:stations]
            return replace(self._with_counts(sizes), model=self.model.only(self.model.names[:stations]))
        fewest = min(counts[:stations])
        require((antennas or 0) <= fewest, "antennas", f"at most the {fewest} of the smallest station", antennas)
        kept = [np.arange(rows.start, rows.stop)[:antennas] for rows in antenna_slices(list(counts))[:stations]]
        placed = (
            each if each.antennas is None else replace(each, antennas=each.antennas[:antennas])
            for each in self.model.stations[:stations]
        )
        parts = {"channels": self.scene.channels, "backgrounds": self.scene.backgrounds}
        cut = {key: part[..., np.concatenate(kept), :] for key, part in parts.items() if part is not None}
        model, scene = replace(self.model, stations=tuple(placed)), replace(self.scene, **cut)
        return replace(self._with_counts(tuple(map(len, kept))), model=model, scene=scene)

    def _with_counts(self, counts: tuple[int, ...]) -> "Stage":
        return self.with_setup(
            stations=len(counts), antennas=counts, extra_noise_db=self.setup.extra_noise_db[: len(counts)]
        )


def fading_stage(model: Model, counts: tuple[int, ...], fading: Fading, **rest: Any) -> Stage:
    """A stage for a coded waveform in fading, which ignores the geometry. `rest` are fields of the setup."""
    bare = Model(tuple(map(Station, model.names)), frequencies=model.frequencies, waveform=model.waveform)
    return Stage(setup_for(bare, counts, None, **rest), bare, fading=fading)


def fading_counts(model: Model, held: Mapping[str, int] | None = None) -> tuple[int, ...]:
    """Each station's antennas: the count in `held`, or else in the model, or else the default."""
    placed = {each.name: len(each.antennas) for each in model.stations if each.antennas is not None}
    return tuple({**placed, **(held or {})}.get(name, FADING_ANTENNAS) for name in model.names)


def moving_target(
    model: Model, snr_db: float = Setup.snr_db, seed: int = 0, symbols: int | None = None, **rest: Any
) -> "Link":
    """A link that simulates `--scene passing`, or walkers if the model tracks. `symbols` counts the pilots."""
    require(model.grid, "", "a scenario with an [image] for the target to move in", "none; use --replay")
    require(model.frequencies is not None, "signal.frequencies_hz", "the tones to simulate", "none; use --replay")
    chosen = (walking(model) if model.tracking_key else {"scene": "passing"}) | {"snr_db": snr_db, "seed": seed} | rest
    return Stage(setup_for(model, placed_counts(model), symbols, **chosen), model).link()
