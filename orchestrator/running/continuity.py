"""What a run carries from batch to batch: the decoders' states, and if it tracks, its clock, Mappers and tracker."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from dsisd.arrays import Array
from dsisd.model import FUSION, Model
from dsisd.protocol.control import Start
from dsisd.protocol.solution import ROOT, CarriedState, Solution
from orchestrator.job.batching import Assignment, frame_times
from orchestrator.job.clock import Clock
from orchestrator.job.job import Job
from orchestrator.results.chunk import Chunk
from orchestrator.results.tracking import Tracking

_CLOCK, _MAPPER, _DECODER = "clock", "mapper-", "decoder-"  # keys in a stored state, beside the tracker's own


class _States:
    """The states of one kind, by name. They are stored by index, since a name could be any text."""

    def __init__(self, kind: str, names: tuple[str, ...], stored: Mapping[str, Array]) -> None:
        self._prefixes = {name: f"{kind}{index}-" for index, name in enumerate(names)}
        self.held: dict[str, Mapping[str, Array]] = {
            name: {key.removeprefix(prefix): values for key, values in stored.items() if key.startswith(prefix)}
            for name, prefix in self._prefixes.items()
        }

    def stored(self) -> dict[str, Array]:
        return {
            start + key: values for name, start in self._prefixes.items() for key, values in self.held[name].items()
        }


class Continuity:
    """Solving changes nothing here, so a batch can be solved any number of times before `track` and `keep`.

    `stored` is the state of a run that is resumed. With a `live_run`, the nodes keep the Mappers' states.
    """

    def __init__(self, job: Job, stored: Mapping[str, Array], live_run: str | None) -> None:
        self._job, self._live_run = job, live_run
        self._clock = Clock(stored[_CLOCK]) if _CLOCK in stored else Clock()
        self._mappers = _States(_MAPPER, job.model.names, stored)
        self._decoders = _States(_DECODER, (*job.model.names, ROOT), stored)
        self._tracked = {key: values for key, values in stored.items() if not key.startswith((_MAPPER, _DECODER))}
        self._tracking: Tracking | None = None

    def for_decoders(self, start: Start) -> Start:
        """`start` with the decoders' states. The root's is left out of a search, in which the root has no part."""
        held = [pair for pair in self._decoders.held.items() if pair[1] and not (start.search and pair[0] == ROOT)]
        return replace(start, decoder_states=tuple(CarriedState(name, name, state) for name, state in held))

    def take_up(self, solutions: Iterable[Solution | None]) -> None:
        """Go on from what the stations' decoders have found in a search."""
        self._decoders.held |= {state.station: state.arrays for it in solutions if it for state in it.decoder_states}

    def for_mappers(self, start: Start, assignment: Assignment) -> Start:
        """`start` with the times and the states that the Mappers need."""
        model, at_root = self._job.model, self._job.method.moves_samples
        if not model.learns_background:
            return start
        times, held = frame_times(model, assignment), self._mappers.held
        if assignment.timeline is None:  # Otherwise only some bursts become frames, and the decoder picks rising ones.
            times = self._clock.tick(times, len(start.frames))[0].times
        states = tuple(CarriedState(name, FUSION if at_root else name, held[name]) for name in assignment.held)
        return replace(start, times=times, since=assignment.since, states=states, live_run=self._live_run)

    def track(self, model: Model, chunk: Chunk) -> None:
        """Track through a solved batch. `model` has the run's cures."""
        chunk.clock, self._clock = self._clock.tick(chunk.arrays.get("times_s"), len(chunk.arrays["frame_numbers"]))
        if self._tracking is None:
            stored = {key: values for key, values in self._tracked.items() if key != _CLOCK}
            self._tracking = Tracking(model, self._job.settings.keep_channels, stored)
        self._tracking.add(chunk)
        self._tracked = chunk.tracker_state | {_CLOCK: self._clock.state}

    def keep(self, chunk: Chunk) -> None:
        """Go on from this batch, and give it the state to store."""
        self._mappers.held |= chunk.mapper_states
        self._decoders.held |= chunk.decoder_states
        chunk.tracker_state = self._tracked | self._mappers.stored() | self._decoders.stored()
