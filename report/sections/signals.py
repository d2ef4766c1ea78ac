"""The parts of the page that show signals against time: outputs, states and inputs."""

import math
from collections.abc import Callable, Sequence
from functools import partial

from matplotlib.axes import Axes

from intersample.report.charts import time_series as charts
from intersample.report.charts.style import (
    BAD,
    CAUTION,
    ESTIMATED,
    GOOD,
    HALF,
    MEASURED,
    MUTED,
    PLANNED,
    TUBE,
    WIDE,
    svg,
)
from intersample.report.evidence import Evidence
from intersample.report.markup import Entry, Markup, caption, key, number, section, tag
from intersample.report.sections.listings import tube_remark

_FEW_JOINTS = 2  # with more, like signals share a chart, and the rest are folded away


def outputs_section(run: Evidence) -> Markup | None:
    """Return the outputs, and the coordinates of an arm's points."""
    plant = run.plan.plant
    names = [*plant.outputs, *(plant.arm.coordinates if plant.arm else ())]
    entries = [*lines(run), *_rules(run, names), *marks(run)]
    title = "Outputs" if plant.outputs else "Points"
    return section(title, key(*entries), _each(run, names)) if names else None


def states_section(run: Evidence) -> Markup:
    """Return each state with its tube and the spec's windows, and then the errors together."""
    plant, states = run.plan.plant, run.plan.plant.states
    entries = [*lines(run), *estimates(run), ("solid", TUBE, "tube"), *_rules(run, states)]
    parts = [key(*entries, *marks(run)), _each(run, states)]
    if (arm := plant.arm) and len(arm.joints) > _FEW_JOINTS:
        positions, speeds = ([states[i] for i in some] for some in (arm.positions, arm.speeds))
        together = [_together(run, "Positions", positions), _together(run, "Speeds", speeds)]
        parts = [*together, _folded("Each state, with its tube and limits", parts)]
    if run.summary and len(run.compared[0]):
        heading = caption("Distance from the plan", f"as a share of tolerance. {tube_remark(run)}")
        chart = svg(partial(charts.draw_errors, run=run), WIDE, 1.9)
        parts.append(tag("figure", heading, chart, _series(states)))
    return section("States", *parts)


def inputs_section(run: Evidence) -> Markup:
    """Return each input with its limits, and for an arm the torques that they take."""
    plant = run.plan.plant
    names = [*plant.inputs]
    torques = [name for name in plant.arm.torques if name in run.limits] if plant.arm else []
    if not plant.arm or len(plant.inputs) <= _FEW_JOINTS:
        names += [name for name in torques if name in (*run.plan.limits, *plant.observed)]
    parts = [key(*lines(run, "applied"), *_rules(run, names), *marks(run)), _each(run, names)]
    if plant.arm and len(plant.inputs) > _FEW_JOINTS:
        together = [_together(run, "Accelerations" if plant.arm.torques else "Forces", names)]
        if plant.arm.torques:
            together.append(_together(run, "Torques", plant.arm.torques, "by the file's model"))
        parts = [*together, _folded("Each input, with its limits", [*parts, _each(run, torques)])]
    return section("Inputs", *parts)


def lines(run: Evidence, measured: str = "measured") -> list[Entry]:
    """Return the key's entries for the two curves that most charts have."""
    if run.summary:
        return [("line", MEASURED, measured), ("dashes", PLANNED, "planned")]
    return [("line", PLANNED, "planned")]


def estimates(run: Evidence) -> list[Entry]:
    """Return the key's entry for states that no sensor gave, if there are any."""
    return [("line", ESTIMATED, "estimated")] if run.estimated else []


def marks(run: Evidence) -> list[Entry]:
    """Return the key's entry for violations, if there are any."""
    return [("mark", BAD, "violation")] if run.episodes else []


def chart_grid(figures: Sequence[tuple[Markup, Callable[[Axes], None]]], paired: bool) -> Markup:
    """Return captioned charts, two abreast or else one under another."""
    size = (HALF, 1.7) if paired else (WIDE, 2.1)
    drawn = (tag("figure", heading, svg(draw, *size)) for heading, draw in figures)
    return tag("div", *drawn, css="pairs" if paired else "stack")


def _each(run: Evidence, names: Sequence[str]) -> Markup:
    plant, figures = run.plan.plant, []
    for name in names:
        facts = ["estimated"] if name in run.estimated else []
        if name in plant.states:
            facts.append(f"tube \u00b1{number(run.tolerance[plant.states.index(name)], 3)}")
            if (error := (run.summary.get("max_error") or {}).get(name)) is not None:
                facts.append(f"worst error {number(error, 3)}")
        if name in run.limits:
            ends = (number(e) if math.isfinite(e) else "none" for e in run.limits[name])
            facts.append(f"limits {' and '.join(ends)}")
        draw = partial(charts.draw_signal, run=run, name=name)
        figures.append((caption(plant.label(name), " \u00b7 ".join(facts)), draw))
    return chart_grid(figures, len(names) > 1 and len(plant.signals) > 4)


def _together(run: Evidence, title: str, names: Sequence[str], remark: str = "") -> Markup:
    if not remark and run.summary:
        remark = "estimated" if {*names} & {*run.estimated} else "measured"
        remark += "; the plan is dashed"
    chart = svg(partial(charts.draw_together, run=run, names=names), WIDE, 2.1)
    labels = [run.plan.plant.label(name) for name in names]
    return tag("figure", caption(title, remark), chart, _series(labels))


def _series(labels: Sequence[str]) -> Markup:
    return key(*((*charts.series_look(place), label) for place, label in enumerate(labels)))


def _folded(title: str, parts: Sequence[Markup]) -> Markup:
    return tag("details", tag("summary", title), *parts)


def _rules(run: Evidence, names: Sequence[str]) -> list[Entry]:
    asked = {demand.throughout for name in names for demand in charts.demands_on(run, name)}
    entries = [
        (False in asked, ("area", GOOD, "to reach")),
        (True in asked, ("area", BAD, "to stay out of")),
        (any(name in run.limits for name in names), ("dashes", CAUTION, "limit")),
        (run.braking is not None, ("area", MUTED, "braking")),
    ]
    return [entry for shown, entry in entries if shown]
