"""The look of every chart, and a chart as SVG."""

import io
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from intersample.report.markup import Markup

INK, MUTED, GRID = "#1c2430", "#5f6b7a", "#e8ebf0"
MEASURED, PLANNED, TUBE = "#1f5fd6", "#1c2430", "#c9dcfb"
GOOD, BAD, CAUTION, BOUND = "#15803d", "#d02b2b", "#b86e00", "#7c3aed"
ESTIMATED, PROVED, UNSAFE = "#0d9488", "#bfe6cb", "#fbd38d"
SERIES = (MEASURED, "#e07b00", "#0d9488", BOUND, "#db2777", "#65a30d", "#64748b")
WIDE, HALF = 10.0, 4.9  # inches

_STYLE = {
    "font.size": 8.5,
    "text.color": INK,
    "text.parse_math": False,  # a $ in a user's name is a $
    "axes.edgecolor": "#c3cad4",
    "axes.labelcolor": MUTED,
    "axes.linewidth": 0.7,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "grid.color": GRID,
    "grid.linewidth": 0.7,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "xtick.major.size": 0,
    "ytick.major.size": 0,
    "lines.linewidth": 1.4,
    "svg.fonttype": "none",
    "svg.hashsalt": "intersample",
}
_MARGINS = (0.55, 0.27, 0.2, 0.16)  # inches: left, bottom, right, top


@contextmanager
def house_style() -> Iterator[None]:
    """Draw in the report's own style, whatever the user's matplotlibrc says."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the browser has fonts that matplotlib lacks
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            yield


def svg(draw: Callable[[Axes], None], width: float, height: float) -> Markup:
    """Return one chart, of a size in inches. Fixed margins line charts up, and save a layout."""
    figure = Figure(figsize=(width, height))
    left, bottom, right, top = _MARGINS
    box = (left / width, bottom / height, 1 - (left + right) / width, 1 - (bottom + top) / height)
    axes = figure.add_axes(box)
    draw(axes)
    # Left to itself, matplotlib measures every tick label to place titles that we do not have.
    axes.set_title("", y=1.0)
    axes.xaxis.set_label_coords(0.5, 0.0)
    axes.yaxis.set_label_coords(0.0, 0.5)
    text = io.StringIO()
    figure.savefig(text, format="svg", transparent=True)
    head, body = text.getvalue().split("<svg ", 1)[1].split("</metadata>", 1)
    view = re.findall(r'viewBox="[^"]*"', head)[0]
    body = re.sub(r'<g id="[^"]*"', "<g", re.sub(r"\s*\n\s*", " ", body))
    return Markup(f'<svg role="img" {view}>{body}')
