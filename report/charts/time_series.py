"""Charts against time. Each draws on axes that it is given, for the page and the picture alike."""

import math
from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from intersample.core.arrays import Vector
from intersample.core.stl.formula import clauses, predicates
from intersample.report.charts.decimation import decimated
from intersample.report.charts.requirements import Demand, demands
from intersample.report.charts.style import (
    BAD,
    BOUND,
    CAUTION,
    GOOD,
    MEASURED,
    MUTED,
    PLANNED,
    SERIES,
    TUBE,
)
from intersample.report.evidence import Episode, Evidence

DASHES = (0, (4, 3))
_MOST_DEMANDS = 40  # on one chart; more would hide the curves
_MOST_DOTS = 60  # planned samples on one chart
_MOST_MARKS = 500  # episodes on one chart
_FAR = 4  # spans of the curve; a limit farther off than this would flatten it, so is left out
_LEAST_SHARE = 1e-5  # of the greatest value, as the floor of a logarithmic axis


def draw_signal(axes: Axes, run: Evidence, signal: int) -> None:
    """Draw a state or an input: measured and planned, its tube, limits, windows and violations."""
    plan, name = run.plan, run.plan.plant.signals[signal]
    t, planned = decimated(run.planned[0], run.planned[1][:, signal])
    times, measured = decimated(run.measured[0], run.measured[1][:, signal])
    shown = [planned, measured]
    if signal < len(plan.plant.states):
        size = run.tolerance[signal]
        axes.fill_between(t, planned - size, planned + size, color=TUBE, alpha=0.75, lw=0)
        shown += [planned - size, planned + size]
        if len(plan.x_d) <= _MOST_DOTS:
            grid = plan.tau * np.arange(len(plan.x_d))
            axes.plot(grid, plan.x_d[:, signal], "o", ms=2.6, color=PLANNED, zorder=4)
    if run.summary:
        axes.plot(times, measured, color=MEASURED, lw=1.7)
    axes.plot(t, planned, color=PLANNED, lw=0.9 if run.summary else 1.5, ls=_plan_line(run))
    asked = demands_on(run, name)
    limits = [end for end in plan.limits.get(name, ()) if math.isfinite(end)]
    low, high = _view(np.concatenate(shown), [*limits, *(e for d in asked for e in d[3:5])])
    for demand in asked:
        _draw_demand(axes, demand, low, high)
    for limit in limits:
        axes.axhline(limit, color=CAUTION, lw=1.1, ls=DASHES)
    axes.set_ylim(low, high)
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    _frame(axes, run, _episodes_of(run, signal))


def draw_errors(axes: Axes, run: Evidence) -> None:
    """Draw each state's distance from the plan, in percent of its tolerance."""
    t, errors, _ = run.compared
    for state, size in enumerate(run.tolerance):
        style = "-" if state < len(SERIES) else DASHES
        curve = decimated(t, 100 * np.abs(errors[:, state]) / size, 300)
        axes.plot(*curve, color=SERIES[state % len(SERIES)], lw=1.2, ls=style)
    if axes.dataLim.y1 > 100 / _FAR:
        axes.axhline(100, color=BAD, lw=1.1, ls=DASHES)
    axes.set_ylim(0, 1.1 * max(axes.dataLim.y1, 1e-3))
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.4g}%"))
    _frame(axes, run, [episode for episode in run.episodes if episode.kind == "tube"])


def draw_bounds(axes: Axes, run: Evidence) -> None:
    """Draw the distance from the interval's samples, under its exact and Theorem 5 bounds."""
    plan = run.plan
    t, distance = decimated(run.compared[0], run.compared[2])
    top = max(np.fmax.reduce(distance, initial=plan.theorem5.max()), 1e-9)
    least = np.fmin.reduce(distance, initial=plan.exact.min())
    floor = max(least / 1.5, _LEAST_SHARE * top)
    edges = np.repeat(plan.tau * np.arange(len(plan.x_d)), 2)[1:-1]
    for bound, colour in ((plan.theorem5, BOUND), (plan.exact, GOOD)):
        axes.plot(*decimated(edges, np.maximum(np.repeat(bound, 2), floor)), color=colour, lw=1.3)
    axes.plot(t, np.maximum(distance, floor), color=MEASURED if run.summary else PLANNED, lw=1.3)
    _logarithmic(axes, floor / 1.1, 2 * top)
    _frame(axes, run, [episode for episode in run.episodes if episode.kind == "theorem5"])


def draw_timing(axes: Axes, run: Evidence) -> None:
    """Draw how late each tick began and how long it worked, in microseconds."""
    t, late, work = run.recording.ticks.T
    series = [(work, SERIES[1])] + ([] if run.summary.get("lockstep") else [(late, MEASURED)])
    top = 10.0
    for seconds, colour in series:
        times, micros = decimated(t, np.maximum(1e6 * seconds, 1.0))
        axes.plot(times, micros, color=colour, lw=0.7, alpha=0.85)
        top = np.fmax.reduce(micros, initial=top)
    if rate := (run.summary.get("timing") or {}).get("rate"):
        axes.axhline(1e6 / rate, color=CAUTION, lw=1.1, ls=DASHES)
        top = max(top, 1e6 / rate)
    _logarithmic(axes, 1.0, 2 * top)
    _frame(axes, run, [])


def demands_on(run: Evidence, name: str) -> list[Demand]:
    """Return the windows of the spec that a signal's chart shows."""
    signal = run.plan.plant.signals.index(name)
    asked = dict.fromkeys(demands(run.formula) if run.formula else ())
    return [demand for demand in asked if demand.signal == signal][:_MOST_DEMANDS]


def _plan_line(run: Evidence) -> str | tuple[int, tuple[int, int]]:
    return DASHES if run.summary else "-"


def _view(values: Vector, edges: Iterable[float]) -> tuple[float, float]:
    """Return a range that holds the values, and those of the edges that are near enough."""
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    reach = _FAR * (high - low) or math.inf
    near = [edge for edge in edges if low - reach < edge < high + reach]
    low, high = min([low, *near]), max([high, *near])
    margin = max(0.1 * (high - low), 1e-6 * abs(high), 1e-9) if high > low else 1 + 0.1 * abs(high)
    return low - margin, high + margin


def _draw_demand(axes: Axes, demand: Demand, low: float, high: float) -> None:
    """Shade what must be reached in green, and what must be kept out of in red."""
    _, start, end, least, most, throughout = demand
    bands = [(low, least), (most, high)] if throughout else [(least, most)]
    colour = BAD if throughout else GOOD
    for bottom, top in ((max(bottom, low), min(top, high)) for bottom, top in bands):
        if bottom < top:
            axes.fill_between([start, end], bottom, top, color=colour, alpha=0.11, lw=0, zorder=0.9)
            if start == end:
                axes.plot([start, end], [bottom, top], color=colour, lw=2.5, alpha=0.6)
    for edge in (least, most):
        if low < edge < high:
            axes.plot([start, end], [edge, edge], color=colour, lw=0.9, solid_capstyle="butt")


def _episodes_of(run: Evidence, signal: int) -> list[Episode]:
    blamed = {
        clause.text
        for clause in (clauses(run.formula) if run.formula else ())
        if any(atom.weights[signal] for atom in predicates(clause))
    }
    signals = run.plan.plant.signals
    is_input = signal >= len(run.plan.plant.states)

    def concerns(episode: Episode) -> bool:
        if episode.kind == "spec":
            return episode.subject in blamed
        if episode.kind == "limit" and episode.subject not in signals:  # an actuator of the robot's
            return is_input
        named = episode.subject.split(", ")
        return signals[signal] in named or (episode.kind == "data" and not {*named} & {*signals})

    return [episode for episode in run.episodes if episode.kind != "theorem5" and concerns(episode)]


def _logarithmic(axes: Axes, low: float, high: float) -> None:
    axes.set_yscale("log")
    axes.set_ylim(low, max(high, 10 * low))
    axes.yaxis.set_major_locator(LogLocator(numticks=7))
    axes.yaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))


def _frame(axes: Axes, run: Evidence, episodes: list[Episode]) -> None:
    """Set the time axis, grey out what follows the plan, and mark episodes along the top."""
    axes.set_xlim(0, run.end)
    axes.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g} s"))
    if run.braking:
        axes.axvspan(*run.braking, color=MUTED, alpha=0.09, lw=0, zorder=0.8)
    episodes = episodes[:: 1 + len(episodes) // _MOST_MARKS]
    if not episodes:
        return
    along = axes.get_xaxis_transform()
    spans = [(e.start, run.end if e.end is None else e.end) for e in episodes if e.kind != "spec"]
    bars = [[(a, 1.0), (b, 1.0), (b, 1.025), (a, 1.025)] for a, b in spans]
    marks = PolyCollection(bars, color=BAD, lw=0, transform=along, clip_on=False, gid="violations")
    axes.add_collection(marks, autolim=False)
    starts = [episode.start for episode in episodes]
    tops = [1.035] * len(starts)
    axes.plot(starts, tops, "v", color=BAD, ms=5.5, transform=along, clip_on=False)
    for episode in episodes:
        if episode.kind == "spec":
            axes.axvline(episode.start, color=BAD, lw=1.2)
