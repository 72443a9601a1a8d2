"""bound.png: how well a point could be placed on each cell."""

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from dsisd.arrays import Array
from dsisd.model import Model
from orchestrator.plots.layout import draw_layout
from orchestrator.plots.scene import MARGIN, SIDE
from orchestrator.plots.sheet import MUTED, panel, remark, sheet


def draw_bound(model: Model, bounds: Array, caption: str) -> Figure:
    grid = model.grid
    assert grid is not None
    figure = sheet(SIDE + 2.2, SIDE + MARGIN, "Cramér-Rao bound on one point's position", caption)
    axes, millimetres = panel(figure, 0.8, MARGIN, SIDE, SIDE), np.ma.masked_invalid(1e3 * bounds)
    draw_layout(axes, model, grid, MUTED)
    if millimetres.count() == 0:
        remark(axes, "These antennas cannot place a point")
        return figure
    colours = LogNorm(millimetres.min(), max(np.percentile(millimetres.compressed(), 99), 2.5 * millimetres.min()))
    cells: ScalarMappable
    if grid.points is not None or 1 in grid.shape:
        x, y, _ = grid.positions().T
        cells = axes.scatter(x, y, 20, millimetres.ravel(), norm=colours, zorder=1.5)
    else:
        cells = axes.pcolormesh(np.asarray(grid.x), np.asarray(grid.y), millimetres, norm=colours, zorder=1.5)
    bar = figure.colorbar(cells, panel(figure, SIDE + 1, MARGIN, 0.14, SIDE), extend="max")
    bar.ax.yaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
    bar.ax.yaxis.set_major_formatter(FormatStrFormatter("%g"))
    bar.set_label("least rms error (mm)")
    return figure
