"""How time, memory and bytes grow with cells, frames, subcarriers and stations."""

import tempfile
from functools import partial

import numpy as np

from benchmarks.measure import Stored, finish, in_turn, show, timed, watch
from dsisd.simulation import Setup, simulate
from tests.scoring import solve

BOTH = ("dsisd", "weighted")


def paper_case() -> None:
    with tempfile.TemporaryDirectory() as out:
        show("dsisd demo, s", in_turn({"": timed(lambda: watch("demo", "--out", out))}, 3)[""], most=20)
        show("dsisd demo: the largest service, MB", watch("demo", "--out", out)["service"], most=200)


def cells() -> None:
    stored = Stored(simulate(Setup(cells=513)))
    for method in BOTH:
        run = stored.run("--method", method)
        show(f"513 × 513 cells, 20 frames, {method} over gRPC: s", run["seconds"])
        for process in ("orchestrator", "service"):
            show(f"513 × 513 cells, {method}: {process}, MB", run[process], most=1000)


def frames() -> None:
    # The allocator takes several batches of `weighted` to settle, so its shorter run has eight.
    for method, count, repeats in (("weighted", 4160, 3), ("dsisd", 1040, 1)):
        few, many = (Stored(simulate(Setup(frames=frames))) for frames in (count, 10 * count))
        runs = [[stored.run("--method", method) for stored in (few, many)] for _ in range(repeats)]
        ratios = np.array([long["seconds"] / short["seconds"] for short, long in runs])
        show(f"{10 * count:,} frames over {count:,}, {method} over gRPC: time", ratios, most=12)
        for process in ("orchestrator", "service"):
            short, long = (np.median([run[process] for run in column]) for column in zip(*runs, strict=True))
            show(f"  {process}: {long:.0f} MB over {short:.0f} MB", long / short, most=1.1)


def subcarriers() -> None:
    for count in (52, 520):
        one, some = (simulate(Setup(subcarriers=count, frames=frames)) for frames in (1, 1 + 2080 // count))
        runs = [Stored(one).run("--method", "weighted", "--in-process") for _ in range(3)]
        show(f"{count} subcarriers, weighted, a frame with set-up: s", [run["seconds"] for run in runs], most=2)
        show(f"{count} subcarriers, weighted: MB", max(run["orchestrator"] for run in runs), most=500)
        for method in BOTH:
            times = in_turn(
                {"one": timed(partial(solve, one, method=method)), "some": timed(partial(solve, some, method=method))},
                5,
            )
            show(
                f"{count} subcarriers, {method}: subcarriers a second once set up",
                2080 / (times["some"] - times["one"]),
            )


def stations() -> None:
    for count in (2, 4, 8, 16, 32, 64):
        made = simulate(Setup(stations=count, frames=100))
        for method in BOTH:
            summaries = [solve(made, method=method).summary for _ in range(3)]
            size = summaries[0]["backhaul_bytes"] / 1e5
            label = f"{count} stations, {method}, {size:,.0f} kB a frame: ms a frame, with set-up"
            show(label, [10 * summary["seconds"] for summary in summaries])


if __name__ == "__main__":
    for part in (paper_case, cells, frames, subcarriers, stations):
        part()
    finish()
