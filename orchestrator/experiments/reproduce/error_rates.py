"""Bit error rate against SNR, and the claim that the distributed method is within 2 dB of the centralised one."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

from orchestrator.experiments.charts import METHOD_COLOURS, Curve, Panel
from orchestrator.experiments.intervals import Errors
from orchestrator.experiments.reproduce.section import PAPER_ROUNDS, Claim, Exhibit, Lab, Section
from orchestrator.experiments.sweep.point import BOUND, Point

LEVELS = (1e-2, 1e-3)
MARGIN_DB = 2.0
LOWEST_SNR, HIGHEST_SNR = -6, 22
# The better methods leave no errors to count well before the highest SNR.
TOP_SNR = {"dsisd": 10, "weighted": 6, "central": 18, "local": 12, BOUND: 6}


@dataclass(frozen=True)
class ErrorCurve:
    snrs: list[float]
    errors: list[Errors]

    def snr_for(self, level: float) -> float:
        """Where the rate first falls through `level`, interpolated on a log scale. It is inf if it never does."""
        # Half an error stands in for none, which has no logarithm.
        rates = [max(errors.count, 0.5) / errors.trials for errors in self.errors]
        if rates[0] <= level:
            return self.snrs[0]
        for (left, above), (right, below) in pairwise(zip(self.snrs, rates, strict=True)):
            if below <= level:
                return left + (right - left) * math.log(above / level) / math.log(above / below)
        return math.inf

    def described(self, level: float) -> str:
        snr = self.snr_for(level)
        return f"{snr:.1f} dB" if math.isfinite(snr) else f"over {self.snrs[-1]:g} dB"

    def curve(self, label: str, colour: str, dashes: str = "-") -> Curve:
        low, high = zip(*(errors.interval() for errors in self.errors), strict=True)
        return Curve(label, self.snrs, [errors.rate for errors in self.errors], low, high, colour, dashes)


def measure_curves(lab: Lab, receivers: dict[str, tuple[Point, int]]) -> dict[str, ErrorCurve]:
    """Each receiver is a point, whose SNR is swept, and the highest SNR for it."""
    points = {
        name: [replace(point, snr_db=snr) for snr in range(LOWEST_SNR, top + 1, lab.effort.snr_step)]
        for name, (point, top) in receivers.items()
    }
    everything = [point for part in points.values() for point in part]
    errors = dict(zip(everything, (totals.bits for totals in lab.count(everything)), strict=True))
    return {name: ErrorCurve([p.snr_db for p in part], [errors[p] for p in part]) for name, part in points.items()}


def receiver(method: str) -> tuple[Point, int]:
    point = Point(method, 0, rounds=PAPER_ROUNDS, detector="nearest") if method == "dsisd" else Point(method, 0)
    return point, TOP_SNR[method]


def within_margin(name: str, ours: ErrorCurve, central: ErrorCurve) -> Claim:
    gaps = [ours.snr_for(level) - central.snr_for(level) for level in LEVELS]

    def described(gap: float, level: float) -> str:
        if not math.isfinite(gap):
            needs = f"{ours.described(level)}, and `central` needs {central.described(level)}"
            return f"For a BER of {level:.0e} it needs {needs}."
        return f"For a BER of {level:.0e} it needs {abs(gap):.1f} dB {'more' if gap > 0 else 'less'} than `central`."

    return Claim(
        name,
        f"within {MARGIN_DB:g} dB",
        " ".join(map(described, gaps, LEVELS)),
        f"For a BER of {' and of '.join(f'{level:.0e}' for level in LEVELS)}, it needs at most {MARGIN_DB:g} dB more"
        " SNR than `central`.",
        all(gap <= MARGIN_DB for gap in gaps),
    )


def sampling(lab: Lab) -> str:
    stop = lab.effort.stop
    return (
        f"A point stops at {stop.bit_errors:,} bit errors or {stop.frames:,} frames, and all methods see the same"
        " frames. Bars are 95% intervals, taken over frames."
    )


def section(lab: Lab) -> Section:
    curves = measure_curves(lab, {method: receiver(method) for method in TOP_SNR})
    labels = {method: "ML, true channel" if method == BOUND else method for method in curves}
    drawn = [curve.curve(labels[method], METHOD_COLOURS[method]) for method, curve in curves.items()]
    panel = Panel("", "SNR (dB)", "Bit error rate", drawn)

    def needed(level: float) -> str:
        parts = (f"{'the bound' if name == BOUND else f'`{name}`'} {c.described(level)}" for name, c in curves.items())
        return f"For a BER of {level:.0e}: {', '.join(parts)}."

    paragraphs = [
        "`central` is the paper's baseline: all samples in one place, the channel from the pilots, then zero-forcing."
        " Ours takes that channel from a ridge image of the pilots, where the paper has a pseudo-inverse."
        f" `dsisd` runs {PAPER_ROUNDS} rounds. `local` is the first station alone, with ML detection. The bound is ML"
        " with the true channel, which no receiver can beat.",
        " ".join(map(needed, LEVELS)),
        "We read the claim as a limit on the loss, so doing better than `central` by any margin passes. Zero-forcing"
        " still ignores that symbols lie on a constellation, while the repaired `dsisd` uses that in"
        " every round. Section 7 applies the same rule to the paper's own ways of treating the symbols.",
        "Our assumptions matter to the size of the gap. A dozen scatterers in a small scene make badly conditioned"
        " channels, on which zero-forcing suffers most. A richer scene would bring the curves closer together, and"
        " another definition of SNR would shift them all alike.",
    ]
    claim = within_margin("BER of `dsisd` is close to the centralised one", curves["dsisd"], curves["central"])
    return Section(
        "Bit error rate", paragraphs, [Exhibit.chart("ber", "Bit error rate", [panel], sampling(lab))], [claim]
    )
