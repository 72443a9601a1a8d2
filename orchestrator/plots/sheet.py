"""The look that all pictures share. Panels are placed in inches: automatic layout would double the time to draw."""

import io
from typing import Any

from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

INK, MUTED, RULE = "#1c2430", "#5d6878", "#dfe3e8"
COLOURS = ("#2563c9", "#d9730d", "#12876f", "#9a4fc4", "#c93756", "#6b7a1a")
HEADING = 1.05  # inches above the top row of panels


class Sheet(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows a plain figure only once pyplot has been used."""
        self.savefig(png := io.BytesIO(), format="png", dpi="figure")
        return png.getvalue()


def sheet(width: float, height: float, title: str, caption: str) -> Figure:
    figure = Sheet((width, height + HEADING), dpi=120, facecolor="white")
    FigureCanvasAgg(figure)
    inches, top = figure.dpi_scale_trans, height + HEADING
    figure.text(0.25, top - 0.36, title, transform=inches, size=13, weight="bold", color=INK)
    figure.text(0.25, top - 0.6, transform=inches, size=9, color=MUTED, **literal(caption, int(width * 14)))
    return figure


def panel(figure: Figure, left: float, bottom: float, width: float, height: float, title: str = "") -> Axes:
    across, up = figure.get_size_inches()
    axes = figure.add_axes((left / across, bottom / up, width / across, height / up), axisbelow=True)
    axes.tick_params(labelsize=8, colors=MUTED, length=2.5)
    axes.spines[:].set_color(RULE)
    for axis in (axes.xaxis, axes.yaxis):
        axis.label.set(size=9, color=MUTED)
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    size = 9.5 if width > 1 else 6.5
    shown = literal(title, int(width * 135 / size))["s"]
    axes.set_title(shown, loc="left", size=size, color=INK, pad=size / 2, y=1, parse_math=False)
    return axes


def remark(axes: Axes, text: str, colour: str = MUTED) -> None:
    """Say why a panel is empty."""
    axes.text(0.5, 0.6, text, transform=axes.transAxes, ha="center", va="center", size=9, color=colour, clip_on=True)


def literal(text: str, most: int) -> dict[str, Any]:
    """Arguments that draw a user's text as it is. What the font lacks is spelt out, so that names stay distinct."""
    font = font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))
    shown = "".join(c if c.isprintable() and font.get_char_index(ord(c)) else ascii(c)[1:-1] for c in text)
    return {"s": shown if len(shown) <= most else f"{shown[: most - 4]}…{shown[-3:]}", "parse_math": False}
