"""The run loop, which `dsisd run` and the API share. They differ in where they store each batch."""

from collections.abc import Callable, Iterator
from typing import Protocol

from dsisd.diagnostics.finding import Finding
from orchestrator.job.batching import ActiveNodes, Assignment
from orchestrator.job.job import Job
from orchestrator.results.chunk import Chunk
from orchestrator.results.tally import Tally
from orchestrator.results.truth import Truth
from orchestrator.running.driver import Driver, Schedule
from orchestrator.running.recorded import RecordedSchedule
from orchestrator.running.slotted import SlotSchedule
from orchestrator.running.streamed import StreamSchedule


class RunSchedule(Schedule, Protocol):
    def record(self, chunk: Chunk, tally: Tally) -> None:
        """Add to the tally whatever the schedule needs in order to resume after this batch."""


def recorded_schedule(job: Job, driver: Driver, active_nodes: Callable[[], ActiveNodes], tally: Tally) -> RunSchedule:
    """The schedule for stations that read files, from where `tally` leaves off."""
    if job.model.stream:
        return (StreamSchedule if job.timetable is None else SlotSchedule)(job, driver, active_nodes, tally)
    return RecordedSchedule(job, active_nodes, tally.next_frame, tally.matching.get("first_step"))


def run_loop(
    job: Job, driver: Driver, schedule: RunSchedule, tally: Tally, truth: Truth | None, store: Callable[[Chunk], None]
) -> Iterator[tuple[Assignment, Chunk]]:
    """Solve, count and store each batch in turn. A batch is yielded once it is stored and committed."""
    for assignment, chunk in driver.batches(schedule):
        chunk.findings.extend(_failed_links(job, assignment))
        tally.add(job, assignment, chunk)
        schedule.record(chunk, tally)
        if truth is not None:
            truth.score(chunk.arrays, tally)
        store(chunk)
        schedule.commit(assignment)
        yield assignment, chunk


def _failed_links(job: Job, assignment: Assignment) -> Iterator[Finding]:
    for ends in job.graph.subgraph(assignment.graph).edges:
        if not assignment.graph.has_edge(*ends):
            between = " and ".join(sorted(ends))
            sentence = f"The link between {between} failed, and some frames were solved without it."
            yield Finding("link_failed", sentence, subject=between)
