"""Where the antennas and the scene are."""

import numpy as np
from matplotlib.patches import Rectangle

from dsisd.simulation import Setup, simulate
from dsisd.simulation.layout import SITES
from orchestrator.experiments import charts
from orchestrator.experiments.reproduce.section import SEED, WAVELENGTH, Exhibit, Lab, Section
from orchestrator.plots.sheet import COLOURS, INK, MUTED, RULE


def section(lab: Lab) -> Section:
    setup, site = Setup(frames=1, seed=SEED), SITES["paper"]
    made = simulate(setup)
    model, width = made.model, 2 * site.half_width
    parts = {"user": (np.asarray(model.user), "s", INK)}
    for station, angle, colour in zip(model.stations, site.angles_deg, COLOURS, strict=False):
        parts[f"{station.name} at {angle}°".replace("-", "−")] = np.asarray(station.antennas), "o", colour
    parts["scatterers of one frame"] = made.truth["targets"][0], "x", MUTED

    figure = charts.blank(7.5, 5.6, "The simulated layout")
    axes = figure.add_subplot(aspect="equal")
    charts.style(axes, "", "x, range (m)", "y, across range (m)")
    corner, grid = (-site.half_width, -site.half_width), f"image, {setup.cells} × {setup.cells} cells"
    axes.add_patch(Rectangle(corner, width, width, color=RULE, alpha=0.6, linewidth=0, label=grid))
    for name, (positions, marker, colour) in parts.items():
        axes.plot(positions[:, 0], positions[:, 1], marker, color=colour, markersize=6, label=name)
    axes.legend(loc="center left", bbox_to_anchor=(1.02, 0.5), frameon=False, fontsize=9)
    rows = [
        [name, *position[:2].round(6).tolist()] for name, (positions, _, _) in parts.items() for position in positions
    ]

    paragraphs = [
        f"The paper fixes the carrier ({setup.frequency_hz / 1e9:g} GHz), the antennas ({setup.user_antennas} at the"
        f" user and {setup.antennas} at each of {setup.stations} stations), the stations' angles, BPSK, frames of"
        f" {setup.symbols} symbols with {setup.pilot_symbols} pilots, and a star round a fusion node. We follow all of"
        " it.",
        "Its text gives no distances, antenna spacing, scene, grid, penalties or definition of SNR, and our copy lacks"
        f" its figures. We assume half-wavelength arrays that face the origin, the user's from {site.user_range} m and"
        f" the stations' from {site.station_range} m; an image {width} m ({width / WAVELENGTH:g} λ) wide; and in each"
        f" frame {setup.scatterers} unit scatterers on random cells, with random phases. SNR is the mean received"
        " signal power at an antenna, over all stations in a frame, divided by the noise variance.",
        "`dsisd` below is the repaired iteration, since Algorithm 1 as printed is a separate matter (section 7). Apart"
        " from that one and the bound, every method runs the same node programs as the services do.",
    ]
    caption = "Each dot is an antenna. The scatterers are drawn afresh in every frame."
    return Section("The layout", paragraphs, [Exhibit("layout", figure, ("part", "x_m", "y_m"), rows, caption)])
