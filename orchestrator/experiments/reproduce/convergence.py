"""Theorem 1: consensus, stationarity, and a gap that falls as 1/K."""

from dataclasses import dataclass, replace
from itertools import repeat

import numpy as np

from dsisd.arrays import Array
from dsisd.diagnostics.cures import SIMULATED
from dsisd.simulation import Setup, Stage
from orchestrator.experiments.charts import Curve, Panel
from orchestrator.experiments.reproduce.section import AS_IN_PAPER, SEED, Claim, Exhibit, Lab, Section, slope
from orchestrator.plots.sheet import COLOURS, INK
from orchestrator.running.solve import solve_in_process

SNRS = (0, 10, 20, 30)
ROUNDS = 300
FRAMES_AT_ONCE = 4  # A frame's trace takes 24 MB.
AGREED, STATIONARY = 1e-3, 1e-6


@dataclass(frozen=True, eq=False)
class History:
    """Medians over frames, for each round."""

    consensus: Array  # the stations' rms distance from z, over ‖z‖
    gap: Array
    decisions: Array  # each frame's last round before its symbols were decided

    @property
    def slopes(self) -> tuple[float, float]:
        """The log-log slopes of Q, before any frame's symbols are decided, and after all are."""
        rounds, first, last = np.arange(1, len(self.gap) + 1), self.decisions.min(), self.decisions.max()
        return slope(rounds[:first], self.gap[:first]), slope(rounds[last:], self.gap[last:])


def history_at(snr_db: float, frames: int, rounds: int = ROUNDS) -> History:
    parts, settings = [], replace(AS_IN_PAPER, rounds=rounds, trace=True)
    for first in range(0, frames, FRAMES_AT_ONCE):
        made = Stage.of(Setup(snr_db, min(FRAMES_AT_ONCE, frames - first), SEED)).link().simulate(first)
        result = solve_in_process(made.model, made.recordings, settings, stated=SIMULATED)
        parts.append((result.residuals[..., 0], result.trace_gap, result.decision_round))
    consensus, gap, decisions = map(np.concatenate, zip(*parts, strict=True))
    return History(np.median(consensus, axis=0), np.median(gap, axis=0), decisions)


def section(lab: Lab) -> Section:
    histories = dict(zip(SNRS, lab.executor.map(history_at, SNRS, repeat(lab.effort.frames)), strict=True))
    slopes = ", ".join(f"{history.slopes[0]:.1f} at {snr} dB" for snr, history in histories.items())
    decided = ", ".join(f"{np.median(history.decisions):.0f} at {snr} dB" for snr, history in histories.items())
    paragraphs = [
        "The paper's Q adds the squared consensus errors to the squared gradients of its augmented Lagrangian. The"
        " repaired iteration has another Lagrangian, so we build Q from that in the same way. Station n holds an image"
        " f and symbols X, with scaled duals u and V, and fusion holds z and W:",
        "`A = μ‖z‖² + Σ [ w‖Y − H(f)X‖² + ρ_f(‖f − z‖² + 2Re⟨u, f − z⟩) + ρ_X(‖X − W‖² + 2Re⟨V, X − W⟩) ]`",
        "`Q = Σ [ ‖f − z‖² + ‖X − W‖² + ‖∇_f A‖² + ‖∇_X A‖² ]`",
        "Sums run over the stations, and samples are scaled to unit power. As in the paper, Q takes a round's new"
        " iterates with the duals from before it. It is the `trace_gap` that `dsisd run --trace` stores.",
        f"The solver decides a frame's symbols once they have settled. The median round is {decided}. It then sets its"
        " ridge and penalty anew, which makes the step in the curves. After that X is fixed, its terms drop out and"
        " the problem is convex. So only the rounds before the decision test the theorem's bi-convex setting. There"
        f" the log-log slope of Q is {slopes}, where 1/K has −1. Messages are in single precision, which sets the"
        " floor.",
    ]
    return Section("Theorem 1: convergence", paragraphs, [_exhibit(histories, lab.effort.frames)], claims(histories))


def claims(histories: dict[int, History]) -> list[Claim]:
    span = f"{min(histories)} to {max(histories)} dB"
    consensus = max(history.consensus[-1] for history in histories.values())
    fallen = max(history.gap[-1] / history.gap[0] for history in histories.values())
    before, after = histories[max(histories)].slopes
    return [
        Claim(
            "Theorem 1: the stations reach consensus",
            "error tends to 0",
            f"The error ends at {consensus:.0e} or less.",
            f"The median relative consensus error is under {AGREED:.0e} after {ROUNDS} rounds, from {span}.",
            consensus < AGREED,
        ),
        Claim(
            "Theorem 1: the limit is stationary",
            "gradient tends to 0",
            f"Q falls to {fallen:.0e} of its first value, or less.",
            f"The median Q falls under {STATIONARY:.0e} of round 1's in {ROUNDS} rounds, from {span}.",
            fallen < STATIONARY,
        ),
        Claim(
            "Theorem 1: Q falls as 1/K at high SNR",
            "slope −1",
            f"The slope is {before:.1f} before the symbols are decided, and {after:.1f} after.",
            f"At {max(histories)} dB, the log-log slope of the median Q is −1 or steeper, before and after the"
            " decision.",
            max(before, after) <= -1,
        ),
    ]


def _exhibit(histories: dict[int, History], frames: int) -> Exhibit:
    rounds = np.arange(1, ROUNDS + 1)

    def panel(title: str, y_name: str, part: str) -> Panel:
        curves = [
            Curve(f"{snr} dB", rounds, getattr(history, part), colour=colour)
            for (snr, history), colour in zip(histories.items(), COLOURS, strict=False)
        ]
        start = getattr(histories[max(histories)], part)[0]
        curves.append(Curve("1/K", rounds, start / rounds, colour=INK, dashes="--"))
        return Panel(title, "Round K", y_name, curves, log_x=True, ticks=(1, 3, 10, 30, 100, 300))

    panels = [
        panel("Consensus error of the image", "rms ‖f − z‖ / ‖z‖", "consensus"),
        panel("Optimality gap", "Q", "gap"),
    ]
    caption = f"Medians over {frames} frames. The 1/K line starts from the {max(histories)} dB curve's first round."
    return Exhibit.chart("convergence", "Convergence of dsisd on the star", panels, caption)
