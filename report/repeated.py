"""One page over the runs of a series: verdicts, violations, and the motions overlaid."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
from matplotlib.axes import Axes

from intersample.core.arrays import Vector
from intersample.core.files import write_text
from intersample.report.charts.decimation import decimated, drawable
from intersample.report.charts.plane import draw_plane, extent, plane_of
from intersample.report.charts.style import BAD, MEASURED, PLANNED, house_style, svg
from intersample.report.charts.time_series import draw_signal
from intersample.report.evidence import Episode, Evidence, gather
from intersample.report.markup import Markup, number, section, table, tag
from intersample.report.page import document
from intersample.report.sections.listings import MOST_ROWS
from intersample.report.sections.plots import _caption as caption
from intersample.report.sections.plots import _key as key
from intersample.report.sections.verdict import Headline, banner, interval
from intersample.report.sections.verdict import _figure as figure
from intersample.runtime.monitor.recorder.summary import REPORT, exit_code

_WIDE, _HALF = 10.0, 4.9  # inches
_POINTS = 6000  # buckets on one chart, shared among the runs
_TONES = {"satisfied": "good", "violated": "bad"}
_Curve = tuple[Vector, Vector]


@dataclass(frozen=True, eq=False)
class _Motion:
    """As much of one run as is drawn."""

    colour: str
    signals: list[_Curve]
    errors: list[_Curve]
    path: _Curve | None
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
            *_charts(run, motions),
        ]
    write_text(out, document(f"{headline.title} \u00b7 {label}", *sections))


def _motion(run: Evidence, buckets: int) -> _Motion:
    (t, values), (during, errors, _) = run.measured, run.compared
    pair, every = plane_of(run.plan), max(len(t) // (2 * buckets), 1)
    return _Motion(
        BAD if exit_code(run.summary) else MEASURED,
        [decimated(t, column, buckets) for column in values.T],
        [decimated(during, column, buckets) for column in errors.T],
        pair and (drawable(values[::every, pair[0]]), drawable(values[::every, pair[1]])),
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
    return table([*heads, *(f"Worst error of {name}" for name in names)], rows)


def _violations(motions: Sequence[_Motion]) -> Markup | None:
    rows: list[list[str]] = [
        [str(index), tag("span", e.kind, css="pill bad"), f"{number(e.start)} s", e.message]
        for index, motion in enumerate(motions, 1)
        for e in motion.episodes
    ]
    listing = table(["Run", "Check", "From", "What happened"], rows[:MOST_ROWS], css="episodes")
    rest = f"These are the first {MOST_ROWS} of {len(rows)}." if len(rows) > MOST_ROWS else None
    return section("Violations", listing, tag("p", rest, css="remark")) if rows else None


def _charts(last: Evidence, motions: Sequence[_Motion]) -> list[Markup]:
    plant, planned = last.plan.plant, Evidence.of_plan(last.plan)
    colours = [motion.colour for motion in motions]
    meanings = {MEASURED: "a clean run", BAD: "a run with a violation, or cut short"}
    lines = [("line", colour, text) for colour, text in meanings.items() if colour in colours]
    both = key(*lines, ("line", PLANNED, "planned"))

    def over(axes: Axes, curves: Sequence[_Curve | None], widen: bool = True) -> None:
        alpha = max(0.25, len(curves) ** -0.4)
        for curve, colour in zip(curves, colours, strict=True):
            axes.plot(*curve or (), color=colour, lw=1.1, alpha=alpha, zorder=3 + (colour == BAD))
        if widen:
            seen, (low, high) = axes.dataLim, axes.get_ylim()
            every = np.concatenate([curve[1] for curve in curves if curve])
            low, high = np.fmin.reduce(every, initial=low), np.fmax.reduce(every, initial=high)
            axes.set(xlim=(0, seen.x1), ylim=(low, high))

    def signal(axes: Axes, index: int) -> None:
        draw_signal(axes, planned, index)
        over(axes, [motion.signals[index] for motion in motions])

    def error(axes: Axes, index: int) -> None:
        axes.axhline(0, color=PLANNED, lw=0.9)
        over(axes, [motion.errors[index] for motion in motions], widen=False)
        axes.set_xlim(0, last.plan.duration)

    def stack(draw: Any, names: Sequence[str]) -> Markup:
        paired = len(names) > 3
        size = (_HALF, 1.7) if paired else (_WIDE, 1.9)
        figures = (
            tag("figure", caption(name, remark(name)), svg(partial(draw, index=index), *size))
            for index, name in enumerate(names)
        )
        return tag("div", *figures, css="pairs" if paired else "stack")

    def remark(name: str) -> str:
        return "estimated" if name in plant.states and name not in plant.measured else ""

    sections = [
        section("Motions, against time in seconds", both, stack(signal, plant.signals)),
        section("Distance from the plan", key(*lines), stack(error, plant.states)),
    ]
    if pair := plane_of(last.plan):

        def plane(axes: Axes) -> None:
            draw_plane(axes, planned, pair)
            over(axes, [motion.path for motion in motions], widen=False)

        across, up = np.ptp(extent(planned, pair), axis=0)
        width = min(_WIDE, 0.75 + 4.4 * across / up)
        chart = svg(plane, width, min(0.43 + (width - 0.75) * up / across, 5.5))
        scene = tag("figure", chart, both, style=f"max-width:{width * 100:.0f}px")
        sections.insert(0, section("Paths", tag("div", scene, css="scene")))
    return sections
