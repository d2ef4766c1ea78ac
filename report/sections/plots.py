"""The parts of the page that are charts, each with its caption and its key."""

import base64
import math
from functools import partial

import numpy as np

from intersample.report.charts import time_series as charts
from intersample.report.charts.plane import draw_plane, extent, plane_of, region_key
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
    svg,
)
from intersample.report.evidence import Evidence
from intersample.report.markup import Markup, number, section, tag
from intersample.report.sections.listings import timing_tables, tube_remark

_WIDE, _HALF = 10.0, 4.9  # inches
_Entry = tuple[str, str, str]  # the look of a sample of the key, its colour, its meaning


def scene_section(run: Evidence, animation: bytes | None) -> Markup | None:
    """Return the path among the regions and the animation, if there is either."""
    figures = []
    if pair := plane_of(run.plan):
        across, up = np.ptp(extent(run, pair), axis=0)
        width = _HALF if animation else min(_WIDE, 0.75 + 4.4 * across / up)
        height = min(0.43 + (width - 0.75) * up / across, 5.5)
        chart = svg(partial(draw_plane, run=run, pair=pair), width, height)
        x, y = (run.plan.plant.states[index] for index in pair)
        key = _key(*_lines(run), *(("area", *look) for look in region_key(run)), *_marks(run))
        caption = _caption(f"{y} against {x}", "starting at the ring; dots are the planned samples")
        figures.append(tag("figure", caption, chart, key, style=f"max-width:{width * 100:.0f}px"))
    if animation:
        source = f"data:image/gif;base64,{base64.b64encode(animation).decode()}"
        figures.append(tag("figure", tag("img", src=source, alt="An animation of the run")))
    title = "Path" if pair else "Animation"
    return section(title, tag("div", *figures, css="scene")) if figures else None


def states_section(run: Evidence) -> Markup:
    """Return each state with its tube and the spec's windows, and then the errors together."""
    states = run.plan.plant.states
    entries = [*_lines(run), ("solid", TUBE, "tube"), *_rules(run, states), *_marks(run)]
    parts = [_key(*entries), _signals(run, range(len(states)))]
    if run.summary and len(run.compared[0]):
        lines = [
            ("line" if state < len(SERIES) else "dashes", SERIES[state % len(SERIES)], name)
            for state, name in enumerate(states)
        ]
        caption = _caption("Distance from the plan", f"as a share of tolerance. {tube_remark(run)}")
        chart = svg(partial(charts.draw_errors, run=run), _WIDE, 1.9)
        parts.append(tag("figure", caption, chart, _key(*lines)))
    return section("States", *parts)


def inputs_section(run: Evidence) -> Markup:
    """Return each input with its limits."""
    plant = run.plan.plant
    key = _key(*_lines(run, "applied"), *_rules(run, plant.inputs), *_marks(run))
    return section("Inputs", key, _signals(run, range(len(plant.states), len(plant.signals))))


def bounds_section(run: Evidence) -> Markup:
    """Return the distance from the samples beside the exact excursion and Theorem 5's bound."""
    distance = ("line", MEASURED, "measured") if run.summary else ("line", PLANNED, "planned")
    key = _key(distance, ("line", GOOD, "exact bound of the plan"), ("line", BOUND, "Theorem 5"))
    remark = "from the farther of the interval's two planned samples, on a logarithmic scale"
    chart = svg(partial(charts.draw_bounds, run=run), _WIDE, 2.3)
    return section("Between samples", key, tag("figure", _caption("Distance", remark), chart))


def timing_section(run: Evidence) -> Markup | None:
    """Return the loop's timing, in figures and tick by tick."""
    parts = timing_tables(run)
    if len(run.recording.ticks):
        late = [] if run.summary.get("lockstep") else [("line", MEASURED, "lateness")]
        key = _key(*late, ("line", SERIES[1], "work"), ("dashes", CAUTION, "period"))
        chart = svg(partial(charts.draw_timing, run=run), _WIDE, 1.9)
        parts.append(tag("figure", _caption("Each tick", "in microseconds"), chart, key))
    return section("Loop timing", *parts) if parts else None


def _signals(run: Evidence, signals: range) -> Markup:
    plant = run.plan.plant
    paired = len(signals) > 1 and len(plant.signals) > 4
    figures = []
    for signal in signals:
        name, facts = plant.signals[signal], []
        if signal < len(plant.states):
            facts.append(f"tube \u00b1{number(run.tolerance[signal], 3)}")
            if (error := (run.summary.get("max_error") or {}).get(name)) is not None:
                facts.append(f"worst error {number(error, 3)}")
        if name in run.plan.limits:
            ends = (number(e) if math.isfinite(e) else "none" for e in run.plan.limits[name])
            facts.append(f"limits {' and '.join(ends)}")
        size = (_HALF, 1.7) if paired else (_WIDE, 2.1)
        chart = svg(partial(charts.draw_signal, run=run, signal=signal), *size)
        figures.append(tag("figure", _caption(name, " \u00b7 ".join(facts)), chart))
    return tag("div", *figures, css="pairs" if paired else "stack")


def _lines(run: Evidence, measured: str = "measured") -> list[_Entry]:
    if run.summary:
        return [("line", MEASURED, measured), ("dashes", PLANNED, "planned")]
    return [("line", PLANNED, "planned")]


def _rules(run: Evidence, names: tuple[str, ...]) -> list[_Entry]:
    asked = {demand.throughout for name in names for demand in charts.demands_on(run, name)}
    entries = [
        (False in asked, ("area", GOOD, "to reach")),
        (True in asked, ("area", BAD, "to stay out of")),
        (any(name in run.plan.limits for name in names), ("dashes", CAUTION, "limit")),
        (run.braking is not None, ("area", MUTED, "braking")),
    ]
    return [entry for shown, entry in entries if shown]


def _marks(run: Evidence) -> list[_Entry]:
    return [("mark", BAD, "violation")] if run.episodes else []


def _key(*entries: _Entry) -> Markup:
    items = (
        tag("li", tag("i", css=look, style=f"color:{colour}"), meaning)
        for look, colour, meaning in entries
    )
    return tag("ul", *items, css="key")


def _caption(name: str, remark: str) -> Markup:
    return tag("figcaption", tag("b", name), " ", remark)
