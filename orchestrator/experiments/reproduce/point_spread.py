"""The claims about resolution."""

import math
from itertools import repeat

import numpy as np

from orchestrator.experiments import charts
from orchestrator.experiments.charts import METHOD_COLOURS, Curve, Panel
from orchestrator.experiments.reproduce.lobes import CELLS, Spread, point_spreads
from orchestrator.experiments.reproduce.section import Claim, Exhibit, Lab, Section
from orchestrator.plots.sheet import COLOURS, INK

SNRS = (0, 10, 20, 30, 40)
JUDGED_SNR = 20
PAPER_WIDTHS = (1.0, 0.4)
DIRECTIONS = ("in range", "across range")
NEAR_PAPER, NEAR_CENTRAL = 0.2, 0.1
FLOOR_DB = -25
CURVE_COLOURS = (METHOD_COLOURS["dsisd"], METHOD_COLOURS["central"], *COLOURS[3:])


def section(lab: Lab) -> Section:
    by_snr = dict(zip(SNRS, lab.executor.map(point_spreads, SNRS, repeat(lab.effort.frames)), strict=True))
    spreads = by_snr[JUDGED_SNR]
    lowest, highest = (_widths(by_snr[snr]["dsisd"]) for snr in (SNRS[0], SNRS[-1]))
    paragraphs = [
        f"One scatterer stands at the origin, and is imaged on {CELLS} × {CELLS} cells at {JUDGED_SNR} dB. The point"
        f" spread is the mean of |`reflectivity`|² over {lab.effort.frames} frames. Widths are between the half-power"
        " points, on cuts along x and y through the peak. The oblique stations' lobes lie across both cuts, so the"
        " gain over one station is judged by area.",
        "Our assumptions could explain a difference here more than anywhere. With one frequency, resolution in range"
        " comes only from the spread of angles under which the antennas see the scatterer, so it depends on the"
        " distances and on where the scatterer stands. It also depends on the ridge, which follows the noise: the lobe"
        f" of `dsisd` is {lowest} at {SNRS[0]} dB, and {highest} at {SNRS[-1]} dB. The paper gives none of these, and"
        " its image has no ridge.",
        "A lone scatterer gives a channel of rank one, on which no method can separate the user's antennas. Wrong"
        " symbols then show as misfit, which raises the ridge and widens the lobe. That hurts zero-forcing most, so"
        " `central` can be the wider of the two.",
    ]
    return Section("Point spread", paragraphs, [_pictures(spreads), _cuts(by_snr)], claims(spreads))


def claims(spreads: dict[str, Spread]) -> list[Claim]:
    ours, central, *alone = spreads.values()
    found = [
        Claim(
            f"3 dB width {direction}",
            f"{paper:g} λ",
            _length(width),
            f"At {JUDGED_SNR} dB, the width for `dsisd` is within {NEAR_PAPER:.0%} of the paper's.",
            abs(width / paper - 1) <= NEAR_PAPER,
        )
        for direction, paper, width in zip(DIRECTIONS, PAPER_WIDTHS, ours.widths, strict=True)
    ]
    areas = [spread.area for spread in alone]
    return [
        *found,
        Claim(
            "Point spread is like the centralised one",
            "similar",
            f"The widths are {_widths(ours)}, and those of `central` are {_widths(central)}.",
            f"Both widths are within {NEAR_CENTRAL:.0%} of those for `central`.",
            bool(np.allclose(ours.widths, central.widths, rtol=NEAR_CENTRAL, atol=0)),
        ),
        Claim(
            "Resolution is finer than one station's",
            "finer",
            f"The main lobe covers {ours.area:.2f} λ². One station's covers {min(areas):.2f} to {max(areas):.2f} λ².",
            "The main lobe's area above half power is smaller than for any station alone.",
            ours.area < min(areas),
        ),
    ]


def _length(width: float) -> str:
    return "past the grid" if math.isnan(width) else f"{width:.2f} λ"


def _widths(spread: Spread) -> str:
    return " × ".join(map(_length, spread.widths))


def _pictures(spreads: dict[str, Spread]) -> Exhibit:
    figure = charts.blank(13, 3.5, f"Point spread at {JUDGED_SNR} dB")
    rows: list[list[object]] = []
    for number, (name, spread) in enumerate(spreads.items(), start=1):
        axes = figure.add_subplot(1, len(spreads), number, aspect="equal")
        charts.style(axes, f"{name}\n{_widths(spread)}", "x, range (λ)", "y, across range (λ)" * (number == 1))
        decibels, axis = 10 * np.log10(spread.power), spread.axis
        mesh = axes.pcolormesh(axis, axis, decibels, vmin=FLOOR_DB, vmax=0, cmap="magma")
        axes.contour(axis, axis, spread.power, [0.5], colors="#1fb5c9", linewidths=1.1)
        places = axis.round(4).tolist()
        for y, line in zip(places, decibels.round(2).tolist(), strict=True):
            rows += [[name, x, y, value] for x, value in zip(places, line, strict=True)]
    bar = figure.colorbar(mesh, ax=figure.axes, shrink=0.75, pad=0.01)
    charts.style(bar.ax, "", "", "dB against the peak")
    caption = "Titles give the 3 dB widths in range and across it. The blue outline is half power."
    return Exhibit("point_spread", figure, ("method", "x_wavelengths", "y_wavelengths", "power_db"), rows, caption)


def _cuts(by_snr: dict[int, dict[str, Spread]]) -> Exhibit:
    spreads = by_snr[JUDGED_SNR]
    looks = dict(zip(spreads, zip(CURVE_COLOURS, ("-", "--", "-", "-", "-"), strict=True), strict=True))
    cuts, widths = [], []
    for index, direction in enumerate(DIRECTIONS):
        curves = [
            Curve(name, spreads[name].axis, spreads[name].cuts[index], colour=colour, dashes=dashes)
            for name, (colour, dashes) in looks.items()
        ]
        cuts.append(Panel(f"Cut {direction}, {JUDGED_SNR} dB", f"{'xy'[index]} (λ)", "Power", curves, log_y=False))
        curves = [
            Curve(name, SNRS, [by_snr[snr][name].widths[index] for snr in SNRS], colour=colour, dashes=dashes)
            for name, (colour, dashes) in looks.items()
        ]
        curves.append(Curve("the paper", SNRS, [PAPER_WIDTHS[index]] * len(SNRS), colour=INK, dashes=":", marker=""))
        widths.append(Panel(f"3 dB width {direction}", "SNR (dB)", "Width (λ)", curves, log_y=False, ticks=SNRS))
    panels = [*cuts, *widths]
    figure = charts.draw("Cuts through the point spread, and its widths against SNR", panels, columns=2)
    caption = "A width is left out where a half-power point lies off the grid."
    return Exhibit("point_spread_widths", figure, charts.COLUMNS, list(charts.table(panels)), caption)
