"""The other charts of the page: the path, the proof, the stops, the bounds and the timing."""

import base64
from functools import partial

import numpy as np

from intersample.report.charts import time_series as charts
from intersample.report.charts.plane import Pair, draw_plane, extent, planes_of, region_key
from intersample.report.charts.style import (
    BOUND,
    CAUTION,
    GOOD,
    HALF,
    MEASURED,
    PLANNED,
    PROVED,
    SERIES,
    UNSAFE,
    WIDE,
    svg,
)
from intersample.report.evidence import Evidence
from intersample.report.markup import Markup, caption, key, number, section, tag
from intersample.report.sections.listings import proof_words, stop_words, timing_tables
from intersample.report.sections.signals import chart_grid, estimates, lines, marks

_MOST_STOPS = 2  # states whose places of rest are drawn


def scene_section(run: Evidence, animation: bytes | None) -> Markup | None:
    """Return the path among the regions and the animation, if there is either."""
    planes = planes_of(run)
    figures = [_plane(run, pair, len(planes) + bool(animation) > 1) for pair in planes]
    if animation:
        source = f"data:image/gif;base64,{base64.b64encode(animation).decode()}"
        figures.append(tag("figure", tag("img", src=source, alt="An animation of the run")))
    if not planes:
        return section("Animation", tag("div", *figures, css="scene")) if figures else None
    entries = [*lines(run), *(("area", *look) for look in region_key(run)), *marks(run)]
    if run.rehearsal:
        entries += [("solid", UNSAFE, "a stop from here is not safe")] * bool(run.rehearsal.unsafe)
        entries.append(("dot", PLANNED, "rest after the plan"))
    return section("Path", key(*entries), tag("div", *figures, css="scene"))


def _plane(run: Evidence, pair: Pair, shared: bool) -> Markup:
    across, up = np.ptp(extent(run), axis=0)[list(pair)]
    width = HALF if shared else min(WIDE, 0.75 + 4.4 * across / up)
    height = min(0.43 + (width - 0.75) * up / across, 5.5)
    chart = svg(partial(draw_plane, run=run, pair=pair), width, height)
    x, y = (run.plan.plant.label(run.space[axis]) for axis in pair)
    heading = caption(f"{y} against {x}", "from the ring; dots are the planned samples")
    return tag("figure", heading, chart, style=f"max-width:{width * 100:.0f}px")


def proof_section(run: Evidence) -> Markup | None:
    """Return each state's distance from the plan, inside the tube that was proved."""
    if (robust := run.plan.certificate.robust) is None:
        return None
    plant = run.plan.plant
    figures = [
        (
            caption(
                plant.label(name), f"less its plan; proved within {number(robust.error[name], 3)}"
            ),
            partial(charts.draw_proof, run=run, state=state),
        )
        for state, name in enumerate(plant.states)
    ]
    shown = [*lines(run)[:-1], *estimates(run), ("solid", PROVED, "proved tube"), *marks(run)]
    return section(
        "Proof", *proof_words(run, robust), key(*shown), chart_grid(figures, len(figures) > 1)
    )


def stop_section(run: Evidence) -> Markup | None:
    """Return what the stop did, and what one from each moment would have done."""
    parts = stop_words(run)
    if stops := run.rehearsal:
        plant = run.plan.plant
        moved = np.ptp(stops.rests, axis=0) / run.tolerance if len(stops.rests) else run.tolerance
        ranked = [plant.states[i] for i in np.argsort(-moved, kind="stable") if moved[i] > 1e-3]
        names = [name for name in run.space if name in plant.states] or ranked or [plant.states[0]]
        figures = [
            (caption(plant.label(name)), partial(charts.draw_stops, run=run, name=name))
            for name in names[:_MOST_STOPS]
        ]
        entries = [("line", PLANNED, "planned"), ("dot", MEASURED, "rest after a stop from then")]
        entries += [("solid", UNSAFE, "not safe")] * bool(stops.unsafe)
        parts += [key(*entries), chart_grid(figures, len(figures) > 1)]
    return section("Stopping", *parts) if parts else None


def bounds_section(run: Evidence) -> Markup:
    """Return the distance from the samples beside the exact excursion and Theorem 5's bound."""
    shown = key(
        lines(run)[0], ("line", GOOD, "exact bound of the plan"), ("line", BOUND, "Theorem 5")
    )
    remark = "from the farther of the interval's two planned samples, on a logarithmic scale"
    chart = svg(partial(charts.draw_bounds, run=run), WIDE, 2.3)
    return section("Between samples", shown, tag("figure", caption("Distance", remark), chart))


def timing_section(run: Evidence) -> Markup | None:
    """Return the loop's timing, in figures and tick by tick."""
    parts = timing_tables(run)
    if len(run.recording.ticks):
        late = [] if run.summary.get("lockstep") else [("line", MEASURED, "lateness")]
        shown = key(*late, ("line", SERIES[1], "work"), ("dashes", CAUTION, "period"))
        chart = svg(partial(charts.draw_timing, run=run), WIDE, 1.9)
        parts.append(tag("figure", caption("Each tick", "in microseconds"), chart, shown))
    return section("Loop timing", *parts) if parts else None
