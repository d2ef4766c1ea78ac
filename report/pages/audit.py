"""The page of an audit: its verdict, what that rests on, and the signals with each breach."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from intersample.core.arrays import Vector
from intersample.core.files import write_text
from intersample.core.stl.formula import Predicate
from intersample.core.stl.spec import Spec, clauses, columns, nodes
from intersample.report.charts.decimation import BUCKETS, decimated
from intersample.report.charts.style import BAD, CAUTION, MEASURED, MUTED, PLANNED, house_style
from intersample.report.charts.time_series import DASHES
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
from intersample.runtime.monitor.robustness.clock import moving_on
from intersample.traces.audit import Audit

_MOST_CHARTS = 24
_MOST_DOTS = 80  # samples that are marked on a chart
_FAR = 4  # spans of the curve; a threshold farther off would flatten it
_TONES = {"satisfied": "good", "violated": "bad"}

_Line = Mapping[str, Any]  # the closing line of an episode


class _Chart(NamedTuple):
    curve: tuple[Vector, Vector]
    planned: tuple[Vector, Vector] | None
    thresholds: list[float]
    episodes: list[_Line]


def write_audit_page(found: Audit, name: str, out: Path) -> None:
    """Write the page of an audit of the log called `name`."""
    summary, headline = found.summary, _headline(found.summary)
    episodes = [line for line in summary["episodes"] if line["event"] == "close"]
    episodes.sort(key=lambda line: line["start"])
    notes = [tag("p", note, css="remark") for note in summary["notes"]]
    with house_style():
        page = document(
            f"{headline.title} \u00b7 Audit of {name}",
            banner(
                headline,
                f"Intersample \u00b7 Audit of {name}",
                _figures(summary, episodes),
                summary["warnings"],
            ),
            _formulas(summary),
            _signals(found, episodes),
            _violations(episodes),
            section("Notes", *notes) if notes else None,
        )
    write_text(out, page)


def _headline(summary: Mapping[str, Any]) -> Headline:
    verdict, counts = summary["verdict"], summary["violations"]
    title, words = f"{'Spec' if summary['spec'] else 'Checks'} {verdict}", []
    if summary["blamed"]:
        at = number(summary["decided_at"], 6)
        words.append(f"At {at} s it was certain that {summary['blamed']} fails.")
    if counts:
        words.append(f"Episodes logged: {', '.join(f'{n} {kind}' for kind, n in counts.items())}.")
    if not summary["completed"]:
        words.append(f"It is cut short: {str(summary['stop_reason']).rstrip('.')}.")
    detail = " ".join(words) or "No check was violated at any sample."
    if verdict != "violated" and counts.keys() - {"data"}:
        return Headline("bad", f"{title}, but other checks failed", detail)
    whole = verdict == "violated" or (summary["completed"] and not counts)
    return Headline(_TONES.get(verdict, "unsure") if whole else "unsure", title, detail)


def _figures(summary: Mapping[str, Any], episodes: Sequence[_Line]) -> list[Markup]:
    basis, figures = summary["basis"], []
    if summary["spec"]:
        figures.append(figure("Robustness", interval(summary["robustness"]), "in the spec's units"))
    breaches = [line for line in episodes if line["kind"] == "spec"]
    if breaches:
        worst = number(min(breaches, key=_peak)["peak_t"], 6)
        figures.append(figure("Breaches", number(len(breaches)), f"the worst at {worst} s"))
    span = "none" if not basis["span"] else " to ".join(number(t) for t in basis["span"]) + " s"
    return [
        *figures,
        figure("Rests on", f"{number(basis['rows'])} rows", f"of {number(basis['log_rows'])}"),
        figure("Span", span, f"the log is {number(basis['log_span'][1])} s long"),
    ]


def _peak(line: _Line) -> float:
    return -np.inf if line["peak"] is None else float(line["peak"])


def _formulas(summary: Mapping[str, Any]) -> Markup | None:
    entries = [(tag("code", entry["clause"]), entry) for entry in summary["clauses"]]
    entries += [(tag("span", f"watched: {k}"), v) for k, v in summary.get("watch", {}).items()]
    rows: list[list[str]] = [
        [
            label,
            tag("span", entry["verdict"], css=f"pill {_TONES.get(entry['verdict'], 'unsure')}"),
            interval(entry["robustness"]),
        ]
        for label, entry in entries[:MOST_ROWS]
    ]
    return section("Spec", table(["Clause", "Verdict", "Robustness"], rows)) if rows else None


def _violations(episodes: Sequence[_Line]) -> Markup | None:
    rows: list[list[str]] = [
        [
            tag("span", line["kind"], css=f"pill {'unsure' if line['kind'] == 'data' else 'bad'}"),
            *(f"{number(line[when], 6)} s" for when in ("start", "t")),
            line["message"],
        ]
        for line in episodes[:MOST_ROWS]
    ]
    rest = f"These are the first {MOST_ROWS} of {len(episodes)}; --json lists them all."
    listing = table(["Check", "From", "To", "What happened"], rows, css="episodes")
    more = tag("p", rest, css="remark") if episodes[MOST_ROWS:] else None
    return section("Violations", listing, more) if rows else None


def _signals(found: Audit, episodes: Sequence[_Line]) -> Markup | None:
    plan, parts = found.plan, _clauses(found)
    names = plan.plant.observed if plan else found.names
    used = sorted({column for clause in parts.values() for column in columns(clause)})
    shown = list(dict.fromkeys([*used, *range(len(found.names))]))
    charts = {}
    for column, curve in _curves(found, shown[:_MOST_CHARTS]).items():
        planned, name = None, names[column]
        if plan is not None:
            t = np.linspace(0, plan.duration, 2 * BUCKETS)
            planned = t, plan.plant.observe(plan.trajectory.at(t))[:, column]
        limits = plan.limits.get(name, ()) if plan else ()
        subjects = {subject for subject, clause in parts.items() if column in columns(clause)}
        own = [
            line
            for line in episodes
            if line["subject"] in subjects or {name, "gap", "time"} & {*line["subject"].split(", ")}
        ]
        label = plan.plant.label(name) if plan else name
        label += " (estimated)" * (name in found.summary.get("estimated", ()))
        charts[label] = _Chart(curve, planned, [*_thresholds(parts.values(), column), *limits], own)
    entries: list[tuple[bool, Entry]] = [
        (True, ("line", MEASURED, "logged")),
        (plan is not None, ("dashes", PLANNED, "planned")),
        (any(chart.thresholds for chart in charts.values()), ("dashes", CAUTION, "threshold")),
        (any(line["kind"] != "data" for line in episodes), ("area", BAD, "violation")),
        (any(line["kind"] != "data" for line in episodes), ("mark", BAD, "its peak")),
        (any(line["kind"] == "data" for line in episodes), ("area", MUTED, "bad data")),
    ]
    end = found.summary["t"]
    drawn = [
        (caption(name), partial(_draw, chart=chart, end=end)) for name, chart in charts.items()
    ]
    legend = key(*(entry for used, entry in entries if used))
    return section("Signals", legend, chart_grid(drawn, len(drawn) > 4)) if drawn else None


def _clauses(found: Audit) -> dict[str, Spec]:
    """Return each clause, by the subject that its episodes have."""
    parts = {clause.text: clause for clause in (clauses(found.spec) if found.spec else ())}
    for name, spec in found.watched.items():
        parts |= {name: spec, **{f"{name}: {clause.text}": clause for clause in clauses(spec)}}
    return parts


def _curves(found: Audit, shown: Sequence[int]) -> dict[int, tuple[Vector, Vector]]:
    """Thin each block by itself, so that a log of any length is drawn in the same memory."""
    parts: dict[int, list[tuple[Vector, Vector]]] = {column: [] for column in shown}
    latest, total = -np.inf, found.summary["samples"]
    for t, signals in found.samples():
        onward, latest = moving_on(t, latest), np.fmax.reduce(t, initial=latest)
        t, signals = t[onward], np.where(np.isfinite(signals), signals, np.nan)[onward]
        signals = found.plan.plant.observe(signals) if found.plan else signals
        gaps = np.flatnonzero(np.diff(t) > found.summary["max_gap"]) + 1
        t, signals = np.insert(t, gaps, t[gaps - 1]), np.insert(signals, gaps, np.nan, axis=0)
        for column in shown if len(t) else ():
            parts[column].append(decimated(t, signals[:, column], 1 + BUCKETS * len(t) // total))
    return {
        column: (np.concatenate([t for t, _ in some]), np.concatenate([y for _, y in some]))
        for column, some in parts.items()
        if some
    }


def _thresholds(parts: Iterable[Spec], column: int) -> list[float]:
    atoms = (node for part in parts for node in nodes(part) if isinstance(node, Predicate))
    plain = (atom for atom in atoms if columns(atom) == {column} and not atom.rate)
    return list({-atom.offset / atom.weights[column] for atom in plain})


def _draw(axes: Axes, chart: _Chart, end: float) -> None:
    t, values = chart.curve
    dots = {"marker": "o", "ms": 3, "drawstyle": "steps-post"} if len(t) <= _MOST_DOTS else {}
    axes.plot(t, values, color=MEASURED, lw=1.4)[0].set(**dots)
    if chart.planned:
        axes.plot(*chart.planned, color=PLANNED, lw=0.9, ls=DASHES)
    low, high = axes.get_ylim()
    for threshold in chart.thresholds:
        if low - _FAR * (high - low) < threshold < high + _FAR * (high - low):
            axes.plot([0, end], [threshold] * 2, color=CAUTION, lw=1.1, ls=DASHES)
    along = axes.get_xaxis_transform()
    for line in chart.episodes[:MOST_ROWS]:
        colour = MUTED if line["kind"] == "data" else BAD
        axes.axvspan(line["start"], line["t"], color=colour, alpha=0.16, lw=0.8, zorder=0.9)
    peaks = [line["peak_t"] for line in chart.episodes if line["kind"] != "data"]
    axes.plot(peaks, [1.035] * len(peaks), "v", color=BAD, ms=5.5, transform=along, clip_on=False)
    axes.set_xlim(0, end or 1)
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g} s"))
