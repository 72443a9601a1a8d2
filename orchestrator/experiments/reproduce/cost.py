"""Corollary 1: operations, time and bytes against the number of stations."""

import statistics
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count, pairwise

from dsisd.diagnostics.cures import SIMULATED
from dsisd.imaging.basis import make_basis
from dsisd.protocol.messages import Envelope
from dsisd.settings import Settings
from dsisd.simulation import Setup, Simulation, simulate
from orchestrator.experiments.charts import METHOD_COLOURS, Curve, Panel
from orchestrator.experiments.reproduce import operations
from orchestrator.experiments.reproduce.section import (
    AS_IN_PAPER,
    PAPER_ROUNDS,
    SEED,
    Claim,
    Exhibit,
    Lab,
    Section,
    slope,
)
from orchestrator.plots.sheet import MUTED
from orchestrator.running.solve import solve_in_process

METHODS = ("dsisd", "central", "weighted")
BATCHES, MOST_BATCH_FRAMES = 5, 40
LEAST_SLOPE = 0.75
JUDGED_STATIONS = (32, 64)  # counts need no run, so every effort is judged on the same ones


@dataclass(frozen=True)
class Cost:
    """The time and the backhaul bytes that one frame takes."""

    seconds: float
    sent: float


def measure(made: Simulation, method: str, batch: int) -> Cost:
    starts: dict[int, float] = {}

    def note_start(sender: str, receiver: str, envelope: Envelope) -> None:
        starts.setdefault(envelope.batch, time.perf_counter())

    settings = AS_IN_PAPER if method == "dsisd" else Settings(method)
    summary = solve_in_process(
        made.model, made.recordings, settings, batch=batch, observer=note_start, stated=SIMULATED
    ).summary
    # From one batch's first message to the next one's. The first batch also pays for a run's set-up and checks.
    seconds = statistics.median(later - earlier for earlier, later in pairwise(list(starts.values())[1:]))
    return Cost(seconds / batch, summary["backhaul_bytes"] / summary["frames"])


def count_ours(stations: int) -> operations.Ours:
    return operations.Ours(stations, make_basis(simulate(Setup(frames=1, stations=stations)).model).rank)


def section(lab: Lab) -> Section:
    sizes, batch = lab.effort.stations, min(lab.effort.frames, MOST_BATCH_FRAMES)
    counted = sorted({*sizes, *JUDGED_STATIONS})
    ours = dict(zip(counted, lab.executor.map(count_ours, counted), strict=True))
    costs: dict[str, list[Cost]] = {method: [] for method in METHODS}
    # Timed here, one after another, while the workers are idle.
    for number, stations in enumerate(sizes):
        lab.on_progress(sum(sizes[:number]) / sum(sizes))
        made = simulate(Setup(frames=BATCHES * batch, stations=stations, seed=SEED))
        for method in METHODS:
            costs[method].append(measure(made, method, batch))

    even = next(n for n in count(1) if operations.paper_proof(n) <= operations.paper_central(n))
    slower = [first.seconds / second.seconds for first, second in zip(costs["dsisd"], costs["central"], strict=True)]
    raw = [8.0 * stations * operations.ANTENNAS * operations.T for stations in sizes]
    paper = sizes.index(Setup.stations)
    paragraphs = [
        "The paper's counts assume dense least squares, whose cost grows with the square of the number of samples. That"
        f" is where its factor of N comes from. With {PAPER_ROUNDS} rounds for 1/ε, its proof's count falls below the"
        f" centralised one only from {even} stations on. The corollary's statement differs from its proof: there the"
        " number of edges, which is N on the star, multiplies the computation too.",
        "Our solvers never build the dense matrix, so the centralised solve is linear in N as well, and there is no"
        " factor to gain. Their counts are leading terms, worked out from the sizes of the products and solves. In"
        f" measured time, with all nodes on one core, `dsisd` takes {min(slower):.1f} to {max(slower):.1f} times as"
        " long as `central`. In a deployment, its stations would work in parallel.",
        f"With {Setup.stations} stations, `dsisd` sends {costs['dsisd'][paper].sent / raw[paper]:.1f} times the raw"
        f" samples and `weighted` {costs['weighted'][paper].sent / raw[paper]:.2f} times. By the paper's count, sending"
        f" every cell each round would take {8 * operations.paper_entries_sent(Setup.stations) / raw[paper]:.0f}"
        " times.",
        f"Our grid of {operations.M:,} cells is an assumption. A larger one would move the point at which the paper's"
        " two counts meet to more stations. It would not change how they grow.",
    ]
    return Section("Corollary 1: cost", paragraphs, [_exhibit(sizes, ours, costs, raw, batch)], claims(ours))


def claims(ours: dict[int, operations.Ours]) -> list[Claim]:
    def claim(name: str, saving: Callable[[int], float]) -> Claim:
        growth = slope(JUDGED_STATIONS, [saving(stations) for stations in JUDGED_STATIONS])
        first, last = JUDGED_STATIONS
        return Claim(
            f"Corollary 1: N times fewer operations, {name}",
            "ratio grows as N",
            f"The ratio goes as N^{growth:.2f}. It is {saving(Setup.stations):.2g} with {Setup.stations} stations,"
            f" and {saving(last):.2g} with {last}.",
            f"Centralised over distributed operations grows as N^{LEAST_SLOPE} or faster, from {first} to {last}"
            " stations.",
            growth >= LEAST_SLOPE,
        )

    return [
        claim("by its proof", lambda n: operations.paper_central(n) / operations.paper_proof(n)),
        claim("by its statement", lambda n: operations.paper_central(n) / operations.paper_statement(n)),
        claim("in our solvers", lambda n: ours[n].central / ours[n].dsisd),
    ]


def _exhibit(
    sizes: Sequence[int], ours: dict[int, operations.Ours], costs: dict[str, list[Cost]], raw: list[float], batch: int
) -> Exhibit:
    def formula(label: str, method: str, counter: Callable[[int], float], dashes: str = "--") -> Curve:
        return Curve(
            label, list(ours), list(map(counter, ours)), colour=METHOD_COLOURS[method], dashes=dashes, marker=""
        )

    def panel(title: str, y_name: str, curves: list[Curve], ticks: Sequence[int]) -> Panel:
        return Panel(title, "Stations N", y_name, curves, log_x=True, ticks=ticks)

    counts = [Curve(m, list(ours), [getattr(o, m) for o in ours.values()], colour=METHOD_COLOURS[m]) for m in METHODS]
    counts += [
        formula("paper: the proof", "dsisd", operations.paper_proof),
        formula("paper: the statement", "dsisd", operations.paper_statement, ":"),
        formula("paper: centralised", "central", operations.paper_central),
    ]
    times = [Curve(m, sizes, [cost.seconds for cost in costs[m]], colour=METHOD_COLOURS[m]) for m in METHODS]
    sent = [Curve(m, sizes, [cost.sent for cost in costs[m]], colour=METHOD_COLOURS[m]) for m in METHODS]
    whole = [8 * operations.paper_entries_sent(stations) for stations in sizes]
    sent.append(Curve("paper: every cell", sizes, whole, colour=METHOD_COLOURS["dsisd"], dashes="--", marker=""))
    sent.append(Curve("raw samples", sizes, raw, colour=MUTED, dashes=":", marker=""))
    panels = [
        panel("Counted operations", "Multiply-adds a frame", counts, list(ours)),
        panel("Measured time", "Seconds a frame", times, sizes),
        panel("Measured traffic", "Bytes a frame", sent, sizes),
    ]
    caption = (
        f"On the star at {Setup.snr_db:g} dB. Time is the median of {BATCHES - 2} batches of {batch} frames, after"
        " set-up. Broken lines are formulas, with 8 bytes for a complex number."
    )
    return Exhibit.chart("cost", "Cost against the number of stations", panels, caption)
