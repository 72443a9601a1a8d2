"""Lemma 1: with no noise, as many pilots as the user has antennas free the image from the unknown symbols."""

import math
from itertools import repeat

import numpy as np

from dsisd.constellation import constellation
from dsisd.simulation import Setup, simulate
from orchestrator.experiments import dense
from orchestrator.experiments.charts import METHOD_COLOURS, Curve, Panel
from orchestrator.experiments.errors import CUTOFF, image_errors
from orchestrator.experiments.intervals import Errors
from orchestrator.experiments.reproduce.section import SEED, Claim, Exhibit, Lab, Section
from orchestrator.experiments.sweep.engine import Stop
from orchestrator.experiments.sweep.point import Point
from orchestrator.plots.sheet import INK

USERS = Setup.user_antennas
PILOTS = range(1, 2 * USERS + 1)
METHODS = ("dsisd", "central", "weighted")
EXACT = 0.01
FORMULAS = "the paper's formulas"


def from_pilots_alone(pilots: int, frames: int) -> tuple[float, Errors]:
    """The pseudo-inverse image from the pilots, then zero-forcing on it: the mean image error, and symbol errors."""
    made = simulate(Setup(snr_db=math.inf, frames=frames, pilots=pilots, seed=SEED))
    transmit, receive = dense.path_matrices(made.model)
    samples = np.concatenate([np.asarray(made.recordings[name].samples)[:, 0] for name in made.model.names], axis=1)
    inverse = np.linalg.pinv(dense.image_operator(transmit, receive, made.model.tone_pilots[0]), rcond=CUTOFF)
    images = np.stack([inverse @ dense.vec(frame[:, :pilots]) for frame in samples])
    soft = np.linalg.pinv(receive @ (images[:, :, None] * transmit.T)) @ samples[..., pilots:]
    points = constellation(made.model.modulation)
    wrong = points.nearest(soft) != points.nearest(made.truth["symbols"][:, 0])
    return float(image_errors(made, images).mean()), Errors.of(wrong)


def section(lab: Lab) -> Section:
    frames = 4 * lab.effort.frames
    images, errors = map(list, zip(*lab.executor.map(from_pilots_alone, PILOTS, repeat(frames)), strict=True))
    image_curves = [Curve(FORMULAS, PILOTS, images, colour=INK)]
    symbols = {FORMULAS: errors}
    for method in METHODS:
        points = [Point(method, math.inf, pilots=pilots) for pilots in PILOTS]
        totals = lab.count(points, Stop(bit_errors=10**9, frames=frames))
        means = [total.image_error / total.frames for total in totals]
        image_curves.append(Curve(method, PILOTS, means, colour=METHOD_COLOURS[method]))
        symbols[method] = [total.symbols for total in totals]
    rates = [
        Curve(name, PILOTS, [errors.rate for errors in counts], colour=METHOD_COLOURS.get(name, INK))
        for name, counts in symbols.items()
    ]
    panels = [
        Panel("Image", "Pilots", "Relative error", image_curves, ticks=PILOTS),
        Panel("Symbols", "Pilots", "Symbol error rate", rates, log_y=False, ticks=PILOTS),
    ]

    def wrong(name: str) -> int:
        return sum(errors.count for errors in symbols[name][USERS - 1 :])

    enough, fewer = max(images[USERS - 1 :]), min(images[: USERS - 1])
    claim = Claim(
        f"Lemma 1: {USERS} pilots decouple image and symbols",
        f"from {USERS} pilots on",
        f"The image error is {enough:.0e}, with {wrong(FORMULAS)} symbol errors. With fewer pilots it is {fewer:.2f}"
        " or more.",
        f"With no noise and {USERS} or more pilots, the pilots alone give the image within {EXACT:.0%}, and that image"
        " decodes every symbol.",
        enough < EXACT and wrong(FORMULAS) == 0,
    )
    paragraphs = [
        "If the image does not depend on the unknown symbols, the pilots alone must give it. So we apply the paper's"
        " pseudo-inverse to the pilot columns, and decode by zero-forcing on that image. The reference is the part of"
        f" the scene that the antennas can see at all, with singular values under {CUTOFF:.0e} of the largest dropped.",
        f"Our solvers run on the same frames. With {USERS} or more pilots, their symbol errors are:"
        f" {', '.join(f'`{method}` {wrong(method):,}' for method in METHODS)}. Their images keep a small ridge even"
        " with no noise, which leaves out the weakest directions, and so their error levels off."
        " `dsisd` also stops after its usual number of rounds, before those directions have settled.",
        "The lemma gives a sufficient condition. How much fewer pilots can still do depends on our layout, since the"
        " geometry ties the user's antennas together.",
    ]
    caption = f"No noise, and {frames} frames at each point. The user has {USERS} antennas."
    return Section(
        "Lemma 1: pilots", paragraphs, [Exhibit.chart("pilots", "Error against pilots", panels, caption)], [claim]
    )
