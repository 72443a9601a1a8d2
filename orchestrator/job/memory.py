"""Estimates a run's memory before it is allocated. The multiples of each array are fitted to measured peaks."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from dsisd.errors import LimitError
from dsisd.imaging.basis import GROWTH, Basis
from dsisd.imaging.render import CACHE_BYTES
from dsisd.memory import require_memory
from dsisd.protocol.program import Plan
from orchestrator.job.batching import Assignment, frame_bytes, symbols_in_frame, trace_bytes
from orchestrator.job.job import Job

COMPLEX = 16  # bytes, in double precision
SMALLER_OPERATOR = "Use fewer antennas, a narrower band, a smaller imaged area or fewer cells"


@dataclass(frozen=True)
class Placement:
    """Which parts of a run are on this machine. By default all are, in one process, as for the API."""

    remote: Collection[str] = ()  # the nodes that run elsewhere
    one_process: bool = True
    keeps_result: bool = True  # in memory, and not on disk


def basis_bytes(rows: int, rank: int) -> int:
    """The peak of `make_basis`: its directions twice and a few blocks of columns, or five times their product."""
    return COMPLEX * (rows * (3 * rank + 6 * min(rows, GROWTH)) + 5 * rank**2)


def require_for_basis(shape: tuple[int, int, int], cells: int, rank: int) -> None:
    bands, antennas, users = shape
    what = (
        f"The imaging operator for {antennas:,} antennas, {users} user antennas, {bands} independent"
        f" tone{'s' * (bands != 1)} and {cells:,} cells"
    )
    require_memory(what, basis_bytes(math.prod(shape), rank), SMALLER_OPERATOR)


def require_for_solving(
    job: Job, plans: Mapping[str, Plan], assignment: Assignment, total: int | None, placement: Placement
) -> None:
    """Refuse a run that would not fit in memory. This needs the basis, since all else grows with its rank."""

    def require(what: str, frames: int, kept: int, advice: str) -> None:
        own = _orchestrator_bytes(job, plans, assignment, frames) + kept * _result_bytes(job, assignment)
        nodes = [
            _node_bytes(job, plan, assignment, frames) for name, plan in plans.items() if name not in placement.remote
        ]
        lasting, passing = sum(each for each, _ in nodes), [each for _, each in nodes]
        if placement.one_process:  # where nodes take turns
            require_memory(what, own + lasting + max(passing), advice)
        else:
            require_memory(what, own + lasting + sum(passing), advice, max([own, *map(sum, nodes)]))

    frames = min(assignment.batch_size, total or assignment.batch_size)
    if job.settings.trace:
        # Reading a trace takes as much memory as keeping it, so `dsisd run` refuses one too.
        size = 2 * (total or frames) * trace_bytes(job, assignment.held)
        require_memory(f"The trace of {total or frames:,} frames", size, "Trace fewer frames, cells or --rounds")
    needs = [
        ("Solving one frame", 1, 0, SMALLER_OPERATOR + ", or --method weighted" * job.method.images_at_stations),
        (f"A batch of {frames:,} frames", frames, 0, "Give a smaller --batch"),
    ]
    if placement.keeps_result and total and total > frames:
        advice = "Solve fewer frames at a time, or use `dsisd run`, which keeps its result on disk"
        needs.append((f"The result of {total:,} frames", frames, total, advice))
    try:
        require(*needs[-1])
    except LimitError:  # Asking the system is slow, so only now is the smallest need that fails sought.
        for need in needs[:-1]:
            require(*need)
        raise


def _result_bytes(job: Job, assignment: Assignment) -> int:
    """The bytes of one frame's result: the two images, and the symbols with their bits and soft values."""
    model, held = job.model, next(iter(assignment.held.values()))
    symbols = (model.subcarriers or held.shape[1]) * model.user_antennas * symbols_in_frame(model, held)
    copies = 1 + len(assignment.held) / 2 * (job.method.graphs == "none")
    return int(copies * (16 * (model.grid.cells if model.grid else 0) + 20 * symbols)) + trace_bytes(
        job, assignment.held
    )


def _orchestrator_bytes(job: Job, plans: Mapping[str, Plan], assignment: Assignment, frames: int) -> int:
    bases = [plan.basis for plan in plans.values() if plan.place.parent is None and plan.basis is not None]
    size = 3 * frames * _result_bytes(job, assignment) // 2
    for basis in bases:
        tiles = 12 * (job.model.grid.cells if job.model.grid else 0) * basis.rank
        size += 2 * basis.factor.nbytes + tiles * (tiles <= CACHE_BYTES // len(bases))
    return size


def _node_bytes(job: Job, plan: Plan, assignment: Assignment, frames: int) -> tuple[int, int]:
    """The bytes that a node holds throughout a batch, and those that it needs besides during one step."""
    name, basis = plan.place.name, plan.basis
    holders = [each for each in plan.model.names if each == name or job.method.moves_samples]
    samples = frames * sum(frame_bytes(assignment.held[each]) for each in holders)
    lasting, passing = 2 * samples, samples
    if basis is not None and plan.place.parent is None:
        lasting += 2 * basis.factor.nbytes
        passing += basis.factor.nbytes
    if basis is not None and name in holders and job.method.images_at_stations:
        rows = _own_rows(plan, basis)
        side = min(rows, basis.rank)
        lasting += COMPLEX * (rows * basis.rank + side * (rows + basis.rank))
        passing += COMPLEX * max(rows * basis.rank + 4 * side**2, frames * rows * side)
    return lasting, passing


def _own_rows(plan: Plan, basis: Basis) -> int:
    bands, _, users, _ = basis.factor.shape
    antennas = plan.model.station(plan.place.name).antennas
    return 0 if antennas is None else bands * len(antennas) * users
