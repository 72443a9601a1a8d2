"""Hands out blocks of frames until every point meets its stopping rule.

A point's blocks are counted strictly in order, and the rule is applied after each. Blocks that were started past
the stop are dropped. So the counts do not depend on the number of workers, or on which finishes first.
"""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field

from orchestrator.experiments.sweep.point import Point, Totals
from orchestrator.experiments.workers import Workers

BLOCK_FRAMES = 100  # stored sweeps depend on this
TICK_SECONDS = 1.0


@dataclass(frozen=True)
class Stop:
    bit_errors: int
    frames: int
    block_errors: int = 100

    def reason(self, totals: Totals) -> str | None:
        if totals.bits.count >= self.bit_errors:
            return "bit_errors"
        if totals.blocks.count >= self.block_errors:
            return "block_errors"
        return "frames" if totals.frames >= self.frames else None

    def progress(self, totals: Totals) -> float:
        errors = max(totals.bits.count / self.bit_errors, totals.blocks.count / self.block_errors)
        return min(max(errors, totals.frames / self.frames), 1.0)


@dataclass
class _Queue:
    next_frame: int
    running: int = 0
    early: dict[int, Totals] = field(default_factory=dict)  # by first frame


def advance(
    totals: dict[Point, Totals], measure: Callable[[Point, range], Totals], stop: Stop, workers: Workers
) -> Iterator[int]:
    """Add to `totals` in place. It yields the number of workers after each block, and at least once a tick."""
    queues = {point: _Queue(counted.frames) for point, counted in totals.items() if not stop.reason(counted)}
    running: dict[Future[Totals], tuple[Point, int]] = {}
    count, counted_at = 0, -TICK_SECONDS
    while queues:
        if time.monotonic() - counted_at >= TICK_SECONDS:
            count, counted_at = workers.count(), time.monotonic()
        # A second task for each worker hides the time that results take to come back.
        while len(running) < 2 * max(count, 1) and (point := _next_point(queues, stop, len(running) >= count)):
            queue = queues[point]
            frames = range(queue.next_frame, min(queue.next_frame + BLOCK_FRAMES, stop.frames))
            running[workers.executor.submit(measure, point, frames)] = point, frames.start
            queue.next_frame, queue.running = frames.stop, queue.running + 1
        for future in wait(running, TICK_SECONDS, FIRST_COMPLETED).done:
            point, first = running.pop(future)
            if point not in queues:
                continue
            queue = queues[point]
            queue.early[first], queue.running = future.result(), queue.running - 1
            while point in queues and totals[point].frames in queue.early:
                totals[point] += queue.early.pop(totals[point].frames)
                if stop.reason(totals[point]):
                    del queues[point]
        yield count


def _next_point(queues: dict[Point, _Queue], stop: Stop, busy: bool) -> Point | None:
    """A point with no block under way. Running ahead of one may be wasted, so that is left to idle workers."""
    unfinished = [point for point, queue in queues.items() if queue.next_frame < stop.frames]
    point = min(unfinished, key=lambda point: queues[point].running, default=None)
    return None if point is None or (busy and queues[point].running) else point
