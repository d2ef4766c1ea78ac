"""Charts against time. Each draws on axes that it is given, for the page and the picture alike."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from intersample.core.arrays import Vector
from intersample.core.stl.formula import clauses
from intersample.report.charts.decimation import decimated, drawable
from intersample.report.charts.requirements import Demand, bears_on, demands
from intersample.report.charts.style import (
    BAD,
    BOUND,
    CAUTION,
    ESTIMATED,
    GOOD,
    MEASURED,
    MUTED,
    PLANNED,
    PROVED,
    SERIES,
    TUBE,
    UNSAFE,
)
from intersample.report.evidence import Episode, Evidence

DASHES = (0, (4, 3))
_MOST_DEMANDS = 40  # on one chart; more would hide the curves
_MOST_DOTS = 60  # planned samples on one chart
_MOST_MARKS = 500  # episodes on one chart
_FAR = 4  # spans of the curve; a limit farther off than this would flatten it, so is left out
_LEAST_SHARE = 1e-5  # of the greatest value, as the floor of a logarithmic axis


def draw_signal(axes: Axes, run: Evidence, name: str) -> None:
    """Draw any of the plant's names: measured and planned, with its tube, limits and windows."""
    plan, states = run.plan, run.plan.plant.states
    (t, planned), (times, measured) = (_curve(run, name, planned) for planned in (True, False))
    shown = [planned, measured]
    if name in states:
        size = run.tolerance[states.index(name)]
        axes.fill_between(t, planned - size, planned + size, color=TUBE, alpha=0.75, lw=0)
        shown += [planned - size, planned + size]
        if len(plan.x_d) <= _MOST_DOTS:
            grid = plan.tau * np.arange(len(plan.x_d))
            axes.plot(grid, plan.x_d[:, states.index(name)], "o", ms=2.6, color=PLANNED, zorder=4)
    if run.summary:
        axes.plot(times, measured, color=colour_of(run, name), lw=1.7)
    axes.plot(t, planned, color=PLANNED, lw=0.9 if run.summary else 1.5, ls=_plan_line(run))
    asked = demands_on(run, name)
    limits = [end for end in run.limits.get(name, ()) if math.isfinite(end)]
    edges = [edge + d.slope * at for d in asked for edge in (d.low, d.high) for at in d[:2]]
    low, high = _view(np.concatenate(shown), [*limits, *edges])
    for demand in asked:
        _draw_demand(axes, demand, low, high)
    for limit in limits:
        axes.axhline(limit, color=CAUTION, lw=1.1, ls=DASHES)
    axes.set_ylim(low, high)
    _frame(axes, run, _episodes_of(run, [name]))


def draw_together(axes: Axes, run: Evidence, names: Sequence[str]) -> None:
    """Draw like signals, one for each joint, in the colours of `series_look`."""
    for place, name in enumerate(names):
        look, colour = series_look(place)
        style = "-" if look == "line" else DASHES
        axes.plot(*_curve(run, name, not run.summary), color=colour, lw=1.5, ls=style)
        if run.summary:
            axes.plot(*_curve(run, name, True), color=PLANNED, lw=0.5, ls=DASHES)
    _frame(axes, run, _episodes_of(run, names))


def draw_proof(axes: Axes, run: Evidence, state: int) -> None:
    """Draw a state's distance from the plan, inside the distance that was proved."""
    robust, (t, errors, _) = run.plan.certificate.robust, run.compared
    assert robust is not None
    edges = np.repeat(robust.step * np.arange(len(robust.tube) + 1), 2)[1:-1]
    edges, size = np.minimum(edges, run.plan.duration), np.repeat(robust.tube[:, state], 2)
    axes.fill_between(edges, -size, size, fc=PROVED, ec=GOOD, lw=0.7)
    name = run.plan.plant.states[state]
    if run.summary:
        axes.plot(*decimated(t, errors[:, state]), color=colour_of(run, name), lw=1.2)
    left = [e for e in run.episodes if e.kind == "proof" and name in e.subject.split(", ")]
    _frame(axes, run, left)


def draw_stops(axes: Axes, run: Evidence, name: str) -> None:
    """Draw a planned state, where a stop from each moment leaves it, and when that is not safe."""
    stops, state = run.rehearsal, run.plan.plant.states.index(name)
    assert stops is not None
    axes.plot(*_curve(run, name, True), color=PLANNED, lw=1.3)
    axes.plot(stops.times, drawable(stops.rests[:, state]), "s", ms=3.5, mfc="white", mec=MEASURED)
    for start, end, _ in stops.unsafe:
        axes.axvspan(start, end, color=UNSAFE, lw=3 * (start == end), zorder=0.9, clip_on=False)
    _frame(axes, run, [])


def colour_of(run: Evidence, name: str) -> str:
    """Return the colour of what a run showed of a signal, which tells measured from estimated."""
    return ESTIMATED if name in run.estimated else MEASURED


def series_look(place: int) -> tuple[str, str]:
    """Return the look and the colour of one among several curves."""
    return "line" if place < len(SERIES) else "dashes", SERIES[place % len(SERIES)]


def draw_errors(axes: Axes, run: Evidence) -> None:
    """Draw each state's distance from the plan, in percent of its tolerance."""
    t, errors, _ = run.compared
    for state, size in enumerate(run.tolerance):
        look, colour = series_look(state)
        curve = decimated(t, 100 * np.abs(errors[:, state]) / size, 300)
        axes.plot(*curve, color=colour, lw=1.2, ls="-" if look == "line" else DASHES)
    if axes.dataLim.y1 > 100 / _FAR:
        axes.axhline(100, color=BAD, lw=1.1, ls=DASHES)
    axes.set_ylim(0, 1.1 * max(axes.dataLim.y1, 1e-3))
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
    asked = demands(run.formula, _row(run, name)) if run.formula else ()
    return list(dict.fromkeys(asked))[:_MOST_DEMANDS]


def _row(run: Evidence, name: str) -> Vector:
    """Return a name's weight on each value that a formula is written over, and then a constant."""
    plant = run.plan.plant
    if name in plant.nonlinear:
        return np.array([*(name == other for other in plant.observed), 0], dtype=float)
    further = np.zeros(len(plant.observed) - len(plant.signals))
    return np.insert(plant.rows([name])[0], -1, further)


def _curve(run: Evidence, name: str, planned: bool) -> tuple[Vector, Vector]:
    t, values = run.curves([name], planned)
    return decimated(t, values[:, 0])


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
    t = np.array([demand.start, demand.end])
    floor, ceiling = np.full(2, 2 * low - high), np.full(2, 2 * high - low)
    least, most = (edge + demand.slope * t for edge in (demand.low, demand.high))
    least, most = np.where(np.isinf(least), floor, least), np.where(np.isinf(most), ceiling, most)
    bands = [(floor, least), (most, ceiling)] if demand.throughout else [(least, most)]
    colour = BAD if demand.throughout else GOOD
    for bottom, top in bands:
        if (bottom < top).any():
            axes.fill_between(t, bottom, top, color=colour, alpha=0.11, lw=0, zorder=0.9)
            if demand.start == demand.end:
                axes.plot(t, [bottom[0], top[0]], color=colour, lw=2.5, alpha=0.6)
    for edge in (least, most):
        if edge.max() > low and edge.min() < high:
            axes.plot(t, edge, color=colour, lw=0.9, solid_capstyle="butt")


def _episodes_of(run: Evidence, names: Sequence[str]) -> list[Episode]:
    plant, row = run.plan.plant, np.abs([_row(run, name) for name in names]).sum(axis=0)
    parts = clauses(run.formula) if run.formula else ()
    blamed = {clause.text for clause in parts if bears_on(clause, row)}

    def concerns(episode: Episode) -> bool:
        if episode.kind == "spec":
            return episode.subject in blamed
        named = {plant.signal_of(name) for name in episode.subject.split(", ")}
        foreign = not named & {*plant.names}
        if episode.kind == "limit" and foreign:  # an actuator of the robot's
            return names[0] in plant.inputs
        return bool(named & {*names}) or (episode.kind == "data" and foreign)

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
    if axes.get_yscale() == "linear":
        axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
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
