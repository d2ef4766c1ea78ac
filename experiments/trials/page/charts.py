"""The charts of many trials."""

import warnings
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from intersample.core.arrays import Array, Matrix, Vector
from intersample.experiments.trials.drawing.draws import KINDS
from intersample.report.charts.style import BAD, BOUND, MUTED, PLANNED, SERIES, TUBE

KIND_COLOURS = dict(zip(KINDS, (SERIES[1], SERIES[2], SERIES[0]), strict=True))
MOST = "#7fa8ee"  # the band that holds nine trials in ten

_BARS = 60
_MOST_DOTS = 800  # in one chart; a page of many more is slow to open


def spread(errors: Array) -> Array:
    """Return `[least, 5%, 95%, most][bin][state]`, over the trials that got as far as each bin."""
    if not np.isnan(errors).any():
        return np.asarray(np.quantile(errors, [0, 0.05, 0.95, 1], axis=0))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN")
        return np.asarray(np.nanquantile(errors, [0, 0.05, 0.95, 1], axis=0))


def draw_spread(axes: Axes, t: Vector, centre: Vector, bands: Matrix, worst: Vector) -> None:
    """Draw the bands of `spread` and the worst trial's error, around `centre`."""
    for low, high, colour in ((0, 3, TUBE), (1, 2, MOST)):
        axes.fill_between(t, centre + bands[low], centre + bands[high], color=colour, linewidth=0)
    axes.plot(t, centre, color=PLANNED, linewidth=0.8)
    axes.plot(t, centre + worst, color=BAD, linewidth=1.0)
    axes.set_xlim(0, t[-1] + t[0])
    axes.xaxis.set_major_formatter("{x:g} s")


def draw_errors(axes: Axes, t: Vector, bands: Matrix, worst: Vector, tube: Vector | None) -> None:
    """Draw the distance from the plan, within the proved tube if there is one."""
    draw_spread(axes, t, np.zeros(len(t)), bands, worst)
    for side in () if tube is None else (tube, -tube):
        axes.plot(t, side, color=BOUND, linewidth=1.0, linestyle="--")


def draw_histogram(axes: Axes, values: Vector, kinds: Array, marks: dict[str, float]) -> None:
    """Count the trials by robustness. Each of `marks` is a colour, and where it is drawn."""
    low, high = float(values.min()), float(values.max())
    whole = max([high, *marks.values()]) - min([low, *marks.values()])
    width = max(whole, 1e-6 * abs(high), 1e-12) / (2 * _BARS)
    bars = min(max(int((high - low) / width), 1), _BARS)
    edges, below = np.linspace(low, max(high, low + width), bars + 1), np.zeros(bars)
    for kind, colour in KIND_COLOURS.items():
        above = below + np.histogram(values[kinds == kind], edges)[0]
        axes.stairs(above, edges, baseline=below, fill=True, color=colour, linewidth=0)
        below = above
    for colour, value in marks.items():
        axes.axvline(value, color=colour, linewidth=1.2, linestyle="--")
    axes.use_sticky_edges = False
    axes.margins(x=0.03)
    axes.set_ylim(bottom=0)
    axes.locator_params("y", integer=True)


def draw_scatter(axes: Axes, x: Sequence[float], y: Vector, kinds: Array) -> None:
    """Draw the first trials, and the worst of the rest."""
    shown = np.zeros(len(y), dtype=bool)
    shown[:_MOST_DOTS] = shown[np.argsort(y)[: _MOST_DOTS // 10]] = True
    for kind, colour in reversed(KIND_COLOURS.items()):
        dots = shown & (kinds == kind)
        axes.plot(np.array(x)[dots], y[dots], ".", color=colour, markersize=3, alpha=0.6)
    axes.locator_params(nbins=6)
    if y.min() < 0 < y.max():
        axes.axhline(0, color=MUTED, linewidth=0.8)
