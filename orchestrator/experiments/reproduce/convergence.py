"""Theorem 1: consensus, stationarity, and a gap that falls as 1/K."""

from dataclasses import dataclass
from itertools import repeat

import numpy as np

from dsisd.arrays import Array, energy
from dsisd.errors import RunError
from dsisd.settings import Settings
from dsisd.simulation import Setup, simulate
from orchestrator.experiments.charts import Curve, Panel
from orchestrator.experiments.reproduce.gap import Lagrangian
from orchestrator.experiments.reproduce.section import SEED, Claim, Exhibit, Lab, Section, slope
from orchestrator.experiments.reproduce.trace import Trace
from orchestrator.plots.sheet import COLOURS, INK

SNRS = (0, 10, 20, 30)
ROUNDS = 300
CHECKED_ROUNDS = (1, 10, 30)
MOST_GRADIENT_ERROR = 1e-5
AGREED, STATIONARY = 1e-3, 1e-6


@dataclass(frozen=True, eq=False)
class History:
    """Medians over frames, for each round."""

    consensus: Array  # the stations' rms distance from z, over ‖z‖
    gradient: Array  # squared
    gap: Array
    joint_rounds: int  # before the symbols are decided
    gradient_error: float

    @property
    def slopes(self) -> tuple[float, float]:
        """The log-log slopes of Q, before the symbols are decided and after."""
        rounds, joint = np.arange(1, len(self.gap) + 1), self.joint_rounds
        return slope(rounds[:joint], self.gap[:joint]), slope(rounds[joint:], self.gap[joint:])


def follow(snr_db: float, frames: int, rounds: int = ROUNDS) -> History:
    trace = Trace(simulate(Setup(snr_db=snr_db, frames=frames, seed=SEED)), Settings("dsisd", rounds))
    rng, medians, errors, joint = np.random.default_rng(SEED), [], [], 0
    for number, state in enumerate(trace.rounds(), start=1):
        lagrangian, image = Lagrangian(trace, state), state.image
        apart, gradient = lagrangian.gap()
        consensus = np.sqrt(energy(image.local - image.agreed) / len(state.tunings) / energy(image.agreed))
        medians.append(np.median([consensus, gradient, apart + gradient], axis=1))
        joint += state.symbols is not None
        if number in CHECKED_ROUNDS:
            errors.append(lagrangian.gradient_error(rng))
    consensus, gradient, gap = np.transpose(medians)
    return History(consensus, gradient, gap, joint, max(errors))


def section(lab: Lab) -> Section:
    histories = dict(zip(SNRS, lab.executor.map(follow, SNRS, repeat(lab.effort.frames)), strict=True))
    error, joint = max(history.gradient_error for history in histories.values()), histories[SNRS[-1]].joint_rounds
    if not error < MOST_GRADIENT_ERROR:
        raise RunError(f"the gradients in Q differ from finite differences by {error:.1e}, so Q cannot be trusted")
    slopes = ", ".join(f"{history.slopes[0]:.1f} at {snr} dB" for snr, history in histories.items())
    paragraphs = [
        "The paper's Q adds the squared consensus errors to the squared gradients of its augmented Lagrangian. The"
        " repaired iteration has another Lagrangian, so we build Q from that in the same way. Station n holds an image"
        " f and symbols X, with scaled duals u and V, and fusion holds z and W:",
        "`A = μ‖z‖² + Σ [ w‖Y − H(f)X‖² + ρ_f(‖f − z‖² + 2Re⟨u, f − z⟩) + ρ_X(‖X − W‖² + 2Re⟨V, X − W⟩) ]`",
        "`Q = ‖∇_z A‖² + Σ [ ‖f − z‖² + ‖X − W‖² + ‖∇_f A‖² + ‖∇_X A‖² ]`",
        "Sums run over the stations, and samples are scaled to unit power. As in the paper, Q takes a round's new"
        " iterates with the duals from before it. W comes from a projection, so it has no gradient term. All iterates"
        " are worked back from the solver's own messages. The gradients agree with central finite differences to"
        f" {error:.0e}, along random directions in f, X and z at rounds {', '.join(map(str, CHECKED_ROUNDS))}.",
        f"The solver decides the symbols at round {joint} and then sets its ridge and penalty anew, which makes the"
        " spike in the curves. After that X is fixed, its terms drop out and the problem is convex. So only the first"
        f" {joint} rounds test the theorem's bi-convex setting. There the log-log slope of Q is {slopes}, where 1/K has"
        " −1. Messages are in single precision, which sets the floor.",
    ]
    return Section("Theorem 1: convergence", paragraphs, [_exhibit(histories, lab.effort.frames)], claims(histories))


def claims(histories: dict[int, History]) -> list[Claim]:
    span = f"{min(histories)} to {max(histories)} dB"
    consensus = max(history.consensus[-1] for history in histories.values())
    fallen = max(history.gradient[-1] / history.gradient[0] for history in histories.values())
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
            f"The squared gradient falls to {fallen:.0e} of its first value, or less.",
            f"The median squared gradient falls under {STATIONARY:.0e} of round 1's in {ROUNDS} rounds, from {span}.",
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
