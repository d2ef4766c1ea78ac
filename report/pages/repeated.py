"""One page over the runs of a series: verdicts, violations, and the motions overlaid."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
from matplotlib.axes import Axes

from intersample.core.arrays import Matrix, Vector
from intersample.core.files import write_text
from intersample.report.charts.decimation import decimated, drawable
from intersample.report.charts.plane import Pair, draw_plane, extent, planes_of, region_key
from intersample.report.charts.style import (
    BAD,
    GOOD,
    HALF,
    MEASURED,
    PLANNED,
    TUBE,
    WIDE,
    house_style,
    svg,
)
from intersample.report.charts.time_series import demands_on, draw_signal
from intersample.report.evidence import Episode, Evidence, gather
from intersample.report.markup import (
    Entry,
    Markup,
    caption,
    document,
    figure,
    key,
    number,
    section,
    table,
    tag,
)
from intersample.report.sections.listings import MOST_ROWS
from intersample.report.sections.signals import chart_grid
from intersample.report.sections.verdict import Headline, banner, interval
from intersample.runtime.monitor.recorder.summary import REPORT, exit_code

_MOST_ERRORS = 6  # columns of the table
_POINTS = 6000  # buckets on one chart, shared among the runs
_TONES = {"satisfied": "good", "violated": "bad"}
_Curve = tuple[Vector, Vector]


@dataclass(frozen=True, eq=False)
class _Motion:
    """As much of one run as is drawn."""

    colour: str
    signals: list[_Curve]
    errors: list[_Curve]
    path: Matrix  # in the plan's space
    episodes: Sequence[Episode]


def write_repeat_report(account: Mapping[str, Any], out: Path) -> None:
    """Write the page of runs.json's content. The runs' folders lie beside `out`."""
    runs, motions = account["runs"], []
    for summary in runs:
        run = gather(Path(summary["folder"]))
        motions.append(_motion(run, min(max(_POINTS // len(runs), 40), 300)))
    headline, label = _headline(account), f"Runs {out.resolve().parent.name}"
    notes = dict.fromkeys(note for summary in runs for note in summary.get("warnings", ()))
    with house_style():
        sections = [
            banner(headline, f"Intersample \u00b7 {label}", _figures(account), list(notes)),
            section("Runs", _runs_table(runs)),
            _violations(motions),
            _paths(run, motions),
            *_against_time(run, motions),
        ]
    write_text(out, document(f"{headline.title} \u00b7 {label}", *sections))


def _motion(run: Evidence, buckets: int) -> _Motion:
    (t, values), (during, errors, _) = run.measured, run.compared
    path = run.curves(run.space)[1]
    return _Motion(
        BAD if exit_code(run.summary) else MEASURED,
        [decimated(t, column, buckets) for column in values.T],
        [decimated(during, column, buckets) for column in errors.T],
        drawable(path[:: max(len(path) // (2 * buckets), 1)]),
        run.episodes,
    )


def _headline(account: Mapping[str, Any]) -> Headline:
    runs, satisfied = account["runs"], account["satisfied"]
    flawed = [str(i) for i, summary in enumerate(runs, 1) if exit_code(summary)]
    sentences = []
    if flawed:
        sentences.append(f"See run{'s' * (len(flawed) > 1)} {', '.join(flawed[:20])}.")
    if reason := account["stop_reason"]:
        sentences.append(f"The series ended after {len(runs)} of {account['asked']}: {reason}.")
    tone = "bad" if 1 in map(exit_code, runs) else "unsure" if sentences else "good"
    detail = " ".join(sentences) or "Every run completed, and no check was violated at any sample."
    title = f"{satisfied} of {len(runs)} run{'s' * (len(runs) > 1)} satisfied the spec"
    others = ", but other checks failed" * (satisfied == len(runs) and tone == "bad")
    return Headline(tone, title + others, detail)


def _figures(account: Mapping[str, Any]) -> list[Markup]:
    runs, score = account["runs"], account["robustness"]
    logged = [sum(summary["violations"].values()) for summary in runs]
    return [
        figure("Runs", str(len(runs)), f"of {account['asked']} asked for"),
        figure("Least robustness", number(score["least"]), f"median: {number(score['median'])}"),
        figure("Violations", str(sum(logged)), f"in {np.count_nonzero(logged)} of the runs"),
    ]


def _runs_table(runs: Sequence[Mapping[str, Any]]) -> Markup:
    names = list(dict.fromkeys(name for summary in runs for name in summary["max_error"] or ()))
    names = names[:_MOST_ERRORS]
    rows: list[list[str]] = []
    for index, summary in enumerate(runs, 1):
        verdict, errors = summary["verdict"], summary["max_error"] or {}
        pill = tag("span", verdict, css=f"pill {_TONES.get(verdict, 'unsure')}")
        cut = None if summary["completed"] else tag("span", summary["stop_reason"], css="remark")
        counts = [f"{count} {kind}" for kind, count in summary["violations"].items() if count]
        rows.append(
            [
                tag("a", f"Run {index}", href=f"{quote(Path(summary['folder']).name)}/{REPORT}"),
                tag("span", pill, cut),
                interval(summary["robustness"]),
                ", ".join(counts) or "none",
                *(number(errors.get(name), 3) for name in names),
            ]
        )
    heads = ["Run", "Verdict", "Robustness", "Violations"]
    return table([*heads, *(f"Worst error, {name}" for name in names)], rows)


def _violations(motions: Sequence[_Motion]) -> Markup | None:
    rows: list[list[str]] = [
        [str(index), tag("span", e.kind, css="pill bad"), f"{number(e.start)} s", e.message]
        for index, motion in enumerate(motions, 1)
        for e in motion.episodes
    ]
    listing = table(["Run", "Check", "From", "What happened"], rows[:MOST_ROWS], css="episodes")
    rest = f"These are the first {MOST_ROWS} of {len(rows)}." if len(rows) > MOST_ROWS else None
    return section("Violations", listing, tag("p", rest, css="remark")) if rows else None


def _lines(motions: Sequence[_Motion]) -> list[Entry]:
    meanings = {MEASURED: "a clean run", BAD: "a run with a violation, or cut short"}
    used = {motion.colour for motion in motions}
    runs = [("line", colour, text) for colour, text in meanings.items() if colour in used]
    return [*runs, ("line", PLANNED, "planned")]


def _overlay(axes: Axes, motions: Sequence[_Motion], curves: Sequence[_Curve]) -> None:
    alpha = max(0.25, len(curves) ** -0.3)
    for curve, colour in zip(curves, (motion.colour for motion in motions), strict=True):
        axes.plot(*curve, color=colour, lw=1.1, alpha=alpha, zorder=4 + (colour == BAD))


def _paths(last: Evidence, motions: Sequence[_Motion]) -> Markup | None:
    planned, figures = Evidence.of_plan(last.plan), []

    def draw(axes: Axes, pair: Pair) -> None:
        draw_plane(axes, planned, pair)
        _overlay(axes, motions, [(m.path[:, pair[0]], m.path[:, pair[1]]) for m in motions])

    for pair in (planes := planes_of(planned)):
        across, up = np.ptp(extent(planned), axis=0)[list(pair)]
        width = HALF if len(planes) > 1 else min(WIDE, 0.75 + 4.4 * across / up)
        chart = svg(partial(draw, pair=pair), width, min(0.43 + (width - 0.75) * up / across, 5.5))
        heading = caption(" against ".join(planned.space[axis] for axis in pair[::-1]))
        figures.append(tag("figure", heading, chart, style=f"max-width:{width * 100:.0f}px"))
    if not figures:
        return None
    entries = key(*_lines(motions), *(("area", *look) for look in region_key(planned)))
    return section("Paths", entries, tag("div", *figures, css="scene"))


def _against_time(last: Evidence, motions: Sequence[_Motion]) -> list[Markup]:
    plant, planned = last.plan.plant, Evidence.of_plan(last.plan)

    def signal(axes: Axes, index: int) -> None:
        draw_signal(axes, planned, plant.signals[index])
        _overlay(axes, motions, curves := [motion.signals[index] for motion in motions])
        (t, values), (low, high) = np.hstack(curves), axes.get_ylim()
        axes.set_xlim(0, np.fmax.reduce(t, initial=last.plan.duration))
        least, most = np.fmin.reduce(values, initial=high), np.fmax.reduce(values, initial=low)
        axes.set_ylim(min(low, least - (most - least) / 20), max(high, most + (most - least) / 20))

    def error(axes: Axes, index: int) -> None:
        axes.axhline(0, color=PLANNED, lw=0.9)
        _overlay(axes, motions, [motion.errors[index] for motion in motions])
        axes.set_xlim(0, last.plan.duration)
        axes.xaxis.set_major_formatter("{x:g} s")

    def grid(draw: Callable[..., None], names: Sequence[str]) -> Markup:
        headings = (caption(plant.label(n), "estimated" * (n in last.estimated)) for n in names)
        charts = [(heading, partial(draw, index=i)) for i, heading in enumerate(headings)]
        return chart_grid(charts, len(plant.signals) > 4)

    lines, windows = _lines(motions), {False: (GOOD, "to reach"), True: (BAD, "to stay out of")}
    asked = {demand.throughout for name in plant.signals for demand in demands_on(planned, name)}
    shaded = [("solid", TUBE, "tube"), *(("area", *windows[kind]) for kind in sorted(asked))]
    return [
        section("Motions", key(*lines, *shaded), grid(signal, plant.signals)),
        section("Distance from the plan", key(*lines), grid(error, plant.states)),
    ]
