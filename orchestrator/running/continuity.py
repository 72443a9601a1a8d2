"""What a run that tracks carries from batch to batch: its clock, the Mappers' states and the tracker."""

from collections.abc import Mapping
from dataclasses import replace

from dsisd.arrays import Array
from dsisd.model import FUSION, Model
from dsisd.protocol.control import Start
from dsisd.protocol.solution import MapperState
from orchestrator.job.batching import Assignment, frame_times
from orchestrator.job.clock import Clock
from orchestrator.job.job import Job
from orchestrator.results.chunk import Chunk
from orchestrator.results.tracking import Tracking

_CLOCK, _MAPPER = "clock", "mapper-"  # keys in a stored state, beside the tracker's own


class Continuity:
    """Only `advance` changes anything, so a batch can be solved any number of times before it.

    `stored` is the state of a run that is resumed. With a `live_run`, the nodes keep the Mappers' states.
    """

    def __init__(self, job: Job, stored: Mapping[str, Array], live_run: str | None) -> None:
        self._job, self._live_run = job, live_run
        self._clock = Clock(stored[_CLOCK]) if _CLOCK in stored else Clock()
        self._prefixes = {name: f"{_MAPPER}{index}-" for index, name in enumerate(job.model.names)}
        self._states: dict[str, Mapping[str, Array]] = {
            name: {key.removeprefix(prefix): values for key, values in stored.items() if key.startswith(prefix)}
            for name, prefix in self._prefixes.items()
        }
        self._stored = {key: values for key, values in stored.items() if key != _CLOCK and not key.startswith(_MAPPER)}
        self._tracking: Tracking | None = None

    def for_mappers(self, start: Start, assignment: Assignment) -> Start:
        """`start` with the times and the states that the Mappers need."""
        model, at_root = self._job.model, self._job.method.moves_samples
        if not model.learns_background:
            return start
        times = frame_times(model, assignment)
        if assignment.timeline is None:  # Otherwise only some bursts become frames, and the decoder picks rising ones.
            times = self._clock.tick(times, len(start.frames))[0].times
        states = tuple(MapperState(name, FUSION if at_root else name, self._states[name]) for name in assignment.held)
        return replace(start, times=times, since=assignment.since, states=states, live_run=self._live_run)

    def advance(self, model: Model, chunk: Chunk) -> None:
        """Track through a solved batch, and give it the state to store. `model` has the run's cures."""
        chunk.clock, self._clock = self._clock.tick(chunk.arrays.get("times_s"), len(chunk.arrays["frame_numbers"]))
        if self._tracking is None:
            self._tracking = Tracking(model, self._job.settings.keep_channels, self._stored)
        self._tracking.add(chunk)
        self._states |= chunk.mapper_states
        mappers = {
            self._prefixes[name] + key: values for name, state in self._states.items() for key, values in state.items()
        }
        chunk.tracker_state = chunk.tracker_state | mappers | {_CLOCK: self._clock.state}
