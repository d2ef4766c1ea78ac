"""report.html for many trials: the share, the spread of motions, and what drives the failures."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from intersample.core.arrays import Array
from intersample.core.files import write_text
from intersample.experiments.trials import sentences
from intersample.experiments.trials.folder import Line
from intersample.experiments.trials.page import charts
from intersample.experiments.trials.trial import BINS, Runner, bin_starts
from intersample.report.charts.style import BAD, BOUND, HALF, PLANNED, TUBE, WIDE, house_style, svg
from intersample.report.markup import (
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
from intersample.report.sections.verdict import Headline, banner
from intersample.runtime.monitor.recorder.summary import REPORT

Result = Mapping[str, Any]

_MOST_STATES = 6  # those with the greatest errors, for their tolerance
_MOST_SCATTERS = 4
_AXES = {
    "gain": "off by this share",
    "disturbance": "its mean",
    "noise": "its mean",
    "start": "the distance from x0",
    "delay": "in seconds",
    "lag": "in seconds",
}


def write_page(
    folder: Path, runner: Runner, result: Result, lines: Sequence[Line], errors: Array
) -> None:
    """Write the folder's page. `errors` is `[trial][bin][state]`, for the first trials."""
    headline, label = _headline(result), f"Trials {folder.resolve().name}"
    scored = [line for line in lines if line["robustness"] is not None]
    with house_style():
        page = document(
            f"{headline.title} \u00b7 {label}",
            banner(headline, f"Intersample \u00b7 {label}", _figures(result), result["warnings"]),
            _robustness(runner, result, scored),
            _drivers(runner, result, scored),
            _motions(runner, result, errors),
            _worst(folder, result),
            tag("footer", f"Seed {result['seed']}. trials.jsonl has a line for each trial."),
        )
    write_text(folder / REPORT, page)


def _headline(result: Result) -> Headline:
    count, failed = result["count"], result["count"] - result["satisfied"]
    details = [f"The share satisfied is {sentences.confidence(result)}."]
    if proof := sentences.proof(result):
        details.append(f"Against the proof: {proof}.")
    if result["violations"]:
        details.append(f"The monitor logged {sentences.counts(result['violations'])}.")
    if result["broken"]:
        details.append(f"The bound that it took to be false: {sentences.counts(result['broken'])}.")
    title = (
        f"{failed:,} of {count:,} trials failed"
        if failed
        else f"{count:,} of {count:,} trials satisfied"
    )
    doubtful = result["violations"] or result["cut_short"] or result["warnings"]
    return Headline("bad" if failed else "unsure" if doubtful else "good", title, " ".join(details))


def _figures(result: Result) -> list[Markup]:
    tally, spread = f"{result['satisfied']:,} of {result['count']:,}", result["robustness"]
    figures = [figure("Satisfied", sentences.percent(result["share"]), tally)]
    if spread["least"] is not None:
        median = f"median {number(spread['median'])}"
        figures.append(figure("Least robustness", number(spread["least"]), median))
    if (proof := result["proof"]) and proof["robustness"] is not None:
        below = f"{proof['below']:,} of {proof['covered']:,} fell below"
        remark = below if proof["covered"] else "but not for these robots"
        figures.append(figure("Proved", number(proof["robustness"]), remark))
    if sentences.driver(result):
        cause = result["drivers"][0]["source"].capitalize()
        figures.append(figure("Costs most", cause, "in the worst trials"))
    return figures


def _robustness(runner: Runner, result: Result, scored: Sequence[Line]) -> Markup:
    rows = [
        [kind, number(found["count"]), number(found["satisfied"])]
        + [number(found["robustness"][key]) for key in ("least", "median")]
        for kind, found in result["kinds"].items()
    ]
    kinds = table(["Kind", "Trials", "Satisfied", "Least robustness", "Median"], rows)
    if not scored:
        return section("Trials by kind", kinds)
    values, certificate = (
        np.array([x["robustness"] for x in scored]),
        runner.campaign.plan.certificate,
    )
    marks = [
        (PLANNED, "planned", certificate.robustness),
        (BOUND, "proved", certificate.robust.robustness if certificate.robust else None),
        (BAD, "fails below", 0.0 if values.min() < np.ptp(values) else None),
    ]
    places = {colour: value for colour, _, value in marks if value is not None}
    draw = partial(charts.draw_histogram, values=values, kinds=_kinds(scored), marks=places)
    lines = [("dashes", colour, name) for colour, name, _ in marks if colour in places]
    title = caption("Trials", "by the robustness of the true motion")
    chart = tag("figure", title, svg(draw, WIDE, 2.0), key(*_kind_entries(), *lines))
    return section("Robustness", chart, kinds)


def _drivers(runner: Runner, result: Result, scored: Sequence[Line]) -> Markup | None:
    if not result["drivers"]:
        return None
    most = max(found["robustness"] or 0.0 for found in result["drivers"])
    rows = [
        [
            found["source"],
            tag("span", _bar(found["robustness"], most), number(found["robustness"], 3)),
            f"{round(100 * found['error'])}%",
            f"{found['mended']} of {found['trials']}",
        ]
        for found in result["drivers"]
    ]
    heads = ["Without", "Robustness gained", "Error saved", "Failures mended"]
    failures = result["satisfied"] < result["count"]
    remark = "The worst trials were run again, with one source of error taken away at a time."
    parts = [
        tag("p", remark, css="remark"),
        table(heads[: 3 + failures], [row[: 3 + failures] for row in rows]),
    ]
    if result["clauses"]:
        broken = [[tag("code", text), number(count)] for text, count in result["clauses"].items()]
        parts.append(table(["The first clause to fail", "Trials"], broken))
    if figures := _scatters(runner, result, scored):
        parts += [tag("div", *figures, css="pairs"), key(*_kind_entries())]
    return section("What drives the failures" if failures else "What costs robustness", *parts)


def _scatters(runner: Runner, result: Result, scored: Sequence[Line]) -> list[Markup]:
    """Draw the robustness against each drawn quantity, for the sources that cost most."""
    y, figures = np.array([line["robustness"] for line in scored]), []
    for source in (found["source"] for found in result["drivers"] if found["source"] in _AXES):
        drawn = [line["robot"][source] for line in scored]
        tables = [value if isinstance(value, dict) else {"": value} for value in drawn]
        columns = {k: [row.get(k, 0.0) for row in tables] for k in (tables[0] if tables else ())}
        varied = [name for name, x in columns.items() if np.ptp(x) > 1e-9 * np.abs(x).max()]
        if varied:
            name = max(varied, key=lambda name: _bearing(np.array(columns[name]), y))
            place = f" on {runner.campaign.plan.plant.label(name)}" * bool(name)
            draw = partial(charts.draw_scatter, x=columns[name], y=y, kinds=_kinds(scored))
            title = caption(f"Robustness against {source}{place}", _AXES[source])
            figures.append(tag("figure", title, svg(draw, HALF, 1.9)))
    return figures[:_MOST_SCATTERS]


def _bearing(x: Array, y: Array) -> float:
    return float(abs((x - x.mean()) @ (y - y.mean())) / x.std())


def _motions(runner: Runner, result: Result, errors: Array) -> Markup:
    campaign, worst = runner.campaign, result["worst"][0]["trial"]
    plan, robust, bands = campaign.plan, campaign.plan.certificate.robust, charts.spread(errors)
    own = (
        errors[worst - 1] if worst <= len(errors) else runner.run([runner.drawer.draw(worst)])[0][1]
    )
    width = plan.duration / BINS
    t = bin_starts(campaign) + width / 2
    planned, figures = plan.state(t), []
    # A bin holds its greatest error, so it is set beside the widest that the tube gets there.
    tube = (
        robust.tube_at(t[:, None] + np.linspace(-0.5, 0.5, 9) * width).max(axis=1)
        if robust
        else None
    )
    strain = np.array([*result["max_error"].values()]) / campaign.monitor.tube(plan)
    for at in sorted(np.argsort(-strain)[:_MOST_STATES]):
        name, band = plan.plant.label(plan.plant.states[at]), bands[:, :, at]
        motion = partial(
            charts.draw_spread, centre=planned[:, at], worst=own[:, at], t=t, bands=band
        )
        proved = None if tube is None else tube[:, at]
        error = partial(charts.draw_errors, worst=own[:, at], tube=proved, t=t, bands=band)
        figures.append(tag("figure", caption(name, "the true motion"), svg(motion, HALF, 1.8)))
        figures.append(tag("figure", caption(name, "less the plan"), svg(error, HALF, 1.8)))
    which = "all trials" if len(errors) == result["count"] else f"the first {len(errors)} trials"
    entries = [("line", PLANNED, "planned"), ("solid", TUBE, which)]
    entries += [("solid", charts.MOST, "nine in ten"), ("line", BAD, f"the worst, trial {worst}")]
    entries += [("dashes", BOUND, "proved tube")] * bool(robust)
    some = f"These are the {_MOST_STATES} states with the greatest errors, for their tolerance."
    remark = tag("p", some, css="remark") if len(strain) > _MOST_STATES else None
    return section("Spread of motions", remark, key(*entries), tag("div", *figures, css="pairs"))


def _worst(folder: Path, result: Result) -> Markup:
    rows = [
        [
            str(line["trial"]),
            tag("span", line["kind"], style="white-space:nowrap"),
            tag(
                "span",
                line["verdict"],
                css=f"pill {'good' if line['verdict'] == 'satisfied' else 'bad'}",
            ),
            number(line["robustness"]),
            line["stop_reason"] or tag("code", line["clause"]),
            ", ".join(line["violations"]) or "nothing",
        ]
        for line in result["worst"]
    ]
    heads = ["Trial", "Kind", "Verdict", "Robustness", "Decided by", "Logged"]
    replay = tag("code", f"{sentences.command(folder)} --replay {rows[0][0]}")
    return section("Worst trials", table(heads, rows), tag("p", "For a full run of one: ", replay))


def _kinds(lines: Sequence[Line]) -> Array:
    return np.array([line["kind"] for line in lines])


def _kind_entries() -> list[tuple[str, str, str]]:
    return [("solid", colour, kind) for kind, colour in charts.KIND_COLOURS.items()]


def _bar(value: float | None, most: float) -> Markup | None:
    if most <= 0:
        return None
    fill = tag("i", style=f"width:{100 * max(value or 0.0, 0.0) / most:.0f}%")
    return tag("span", fill, css="track plain")
