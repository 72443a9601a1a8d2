"""The Mappers' states in a live run. Its batches are tiny, so a state that travelled would outweigh the maps."""

from collections.abc import Mapping

from dsisd import limits
from dsisd.arrays import Array

States = Mapping[str, Mapping[str, Array]]  # by station


class LiveStates:
    """Keeps the states from before and after each run's latest batch, so that the batch can be solved again."""

    def __init__(self) -> None:
        self._runs: dict[str, tuple[int, States, States]] = {}

    def before(self, run: str, frames: Array) -> States:
        last_frame, before, after = self._runs.get(run, (-1, {}, {}))
        return after if frames[0] > last_frame else before

    def keep(self, run: str, frames: Array, before: States, after: States) -> None:
        others = [pair for pair in self._runs.items() if pair[0] != run][1 - limits.RUNS_AT_ONCE :]
        self._runs = dict(others) | {run: (int(frames[-1]), before, after)}
