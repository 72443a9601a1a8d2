"""Algorithm 1 as printed beside its repair, and the three ways to treat the symbols."""

from dataclasses import dataclass, replace
from itertools import product, repeat

import numpy as np

from dsisd.arrays import Array, each, energy
from dsisd.constellation import constellation
from dsisd.diagnostics.cures import SIMULATED
from dsisd.imaging.basis import make_basis
from dsisd.simulation import Setup, Simulation, simulate
from orchestrator.experiments.charts import METHOD_COLOURS, Curve, Panel
from orchestrator.experiments.reproduce import error_rates
from orchestrator.experiments.reproduce.printed import as_printed, laplacian
from orchestrator.experiments.reproduce.section import AS_IN_PAPER, PAPER_ROUNDS, SEED, Claim, Exhibit, Lab, Section
from orchestrator.plots.sheet import COLOURS
from orchestrator.running.solve import solve_in_process

SNR_DB = 20
PENALTIES = (0.1, 1.0, 10.0, 100.0)
VARIANTS = tuple(product((1, -1), PENALTIES))  # the sign of fusion's dual, and both penalties


@dataclass(frozen=True, eq=False)
class Course:
    """How an iteration went, with an entry for each round."""

    apart: Array  # the median over frames of ‖(L ⊗ I) f‖, which Theorem 1 takes to zero
    wrong: Array  # the share of the last station's symbols, which are the algorithm's output


def _course(made: Simulation, rounds: list[tuple[Array, Array]]) -> Course:
    """Summarise each round's ‖(L ⊗ I) f‖² and symbols."""
    points = constellation(made.model.modulation)
    sent = points.nearest(made.truth["symbols"][:, 0])
    apart = [np.sqrt(np.median(squared)) for squared, _ in rounds]
    return Course(np.array(apart), np.array([np.mean(points.nearest(symbols) != sent) for _, symbols in rounds]))


def printed_course(variant: tuple[int, float], frames: int) -> Course:
    made, (sign, penalty) = simulate(Setup(snr_db=SNR_DB, frames=frames, seed=SEED)), variant
    steps = as_printed(made, penalty, penalty, PAPER_ROUNDS, sign)
    return _course(made, [(energy(laplacian(step.images)), step.symbols[:, -2]) for step in steps])


def repaired_course(frames: int) -> Course:
    made = simulate(Setup(snr_db=SNR_DB, frames=frames, seed=SEED))
    result = solve_in_process(made.model, made.recordings, replace(AS_IN_PAPER, trace=True), stated=SIMULATED)
    nodes = np.concatenate([result.trace_f, result.trace_fusion_f[:, :, None]], axis=2)
    # The printed algorithm works on samples and rows of A that are scaled to unit power.
    samples = np.concatenate([np.asarray(recording.frames) for recording in made.recordings.values()], axis=2)
    power = energy(samples) / samples[0].size
    nodes = nodes.reshape(*nodes.shape[:3], -1) * each(make_basis(made.model).unit / np.sqrt(power), nodes[..., 0])
    rounds = [(energy(laplacian(nodes[:, k])), result.trace_x[:, k, -1, 0]) for k in range(PAPER_ROUNDS)]
    return _course(made, rounds)


def converges(courses: list[Course]) -> Claim:
    growth = [course.apart[-1] / course.apart[0] for course in courses]
    return Claim(
        "Algorithm 1 converges as printed",
        "converges, for any penalties",
        f"The consensus error ends at {min(growth):.0e} to {max(growth):.0e} times its first value.",
        f"After {PAPER_ROUNDS} rounds the consensus error is below round 1's, for any of {len(PENALTIES)} penalties and"
        " either sign of fusion's dual.",
        min(growth) < 1,
    )


def section(lab: Lab) -> Section:
    frames = lab.effort.frames
    courses = dict(zip(VARIANTS, lab.executor.map(printed_course, VARIANTS, repeat(frames)), strict=True))
    repaired = repaired_course(frames)

    point, _ = error_rates.receiver("dsisd")
    others = {name: (replace(point, projection=name), error_rates.HIGHEST_SNR) for name in ("points", "none")}
    receivers = {"hull": error_rates.receiver("dsisd"), **others, "central": error_rates.receiver("central")}
    curves = error_rates.measure_curves(lab, receivers)
    drawn = [
        curves["hull"].curve("hull (the default)", METHOD_COLOURS["dsisd"]),
        curves["points"].curve("points", COLOURS[4]),
        curves["none"].curve("none", COLOURS[5]),
        curves["central"].curve("central", METHOD_COLOURS["central"], "--"),
    ]
    panel = Panel("", "SNR (dB)", "Bit error rate", drawn)
    exhibits = [
        _beside(courses, repaired, frames),
        Exhibit.chart("projections", "dsisd with each --projection", [panel], error_rates.sampling(lab)),
    ]
    claims = [
        converges(list(courses.values())),
        error_rates.within_margin(
            "BER is close with the paper's projection, `points`", curves["points"], curves["central"]
        ),
        error_rates.within_margin(
            "BER is close with the paper's relaxation, `none`", curves["none"], curves["central"]
        ),
    ]
    paragraphs = [
        "In Algorithm 1 all nodes update at once, each from its neighbours' previous values. We read its sums as"
        " running over neighbours. The fusion node's dual is printed with the opposite sign to the stations', so we try"
        " both signs. With the signs alike, the error along a direction that the data leave free follows the roots of"
        " z² − 2(1 − ℓ)z + (1 − ℓ), with ℓ an eigenvalue of the normalised Laplacian. A star has ℓ = 2, so it grows by"
        " 1 + √2 a round, whatever the penalties. The figure shows the growth with either sign.",
        f"After {PAPER_ROUNDS} rounds, the printed algorithm's best variant has"
        f" {min(course.wrong[-1] for course in courses.values()):.1%} of its symbols wrong, and the repair"
        f" {repaired.wrong[-1]:.2%}. The repair is ordinary consensus ADMM, in which fusion averages the stations' new"
        " values within the round. It also has a ridge and over-relaxation. No choice of distances or scene removes the"
        " instability, as long as the grid has more cells than a station's channel has entries. The authors' own code"
        " may differ from what is printed.",
        "The second figure keeps the repair, and changes only what is done to the symbols in each round. `points`"
        " rounds them to the constellation, as the paper's fusion node does. `none` leaves them free, as in its"
        " problem (P2). `hull` confines them to the constellation's convex hull, and is ours.",
    ]
    return Section("Algorithm 1 as printed, and the repair", paragraphs, exhibits, claims)


def _beside(courses: dict[tuple[int, float], Course], repaired: Course, frames: int) -> Exhibit:
    rounds, colours = np.arange(1, PAPER_ROUNDS + 1), dict(zip(PENALTIES, COLOURS[1:], strict=False))

    def curves(part: str) -> list[Curve]:
        printed = [
            Curve(
                f"ρ = {penalty:g}, {'as printed' if sign > 0 else 'sign flipped'}",
                rounds,
                getattr(course, part),
                colour=colours[penalty],
                dashes="-" if sign > 0 else ":",
            )
            for (sign, penalty), course in courses.items()
        ]
        return [*printed, Curve("the repair", rounds, getattr(repaired, part), colour=METHOD_COLOURS["dsisd"])]

    panels = [
        Panel("Consensus error of the image", "Round", "‖(L ⊗ I) f‖", curves("apart")),
        Panel("Symbols of the last station", "Round", "Symbol error rate", curves("wrong"), log_y=False),
    ]
    caption = f"{frames} frames at {SNR_DB} dB, scaled to unit power. ρ is both penalties. The left panel has medians."
    return Exhibit.chart("algorithm_1", "Algorithm 1 as printed, beside the repair", panels, caption)
