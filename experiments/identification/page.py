"""The page of a fit: measured against predicted, the terms, and what is left unexplained."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from intersample.core.arrays import Matrix, Vector
from intersample.experiments.identification.result import EVIDENCE, Identification
from intersample.report.charts.decimation import decimated
from intersample.report.charts.style import (
    CAUTION,
    MEASURED,
    MUTED,
    PLANNED,
    WIDE,
    house_style,
    svg,
)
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

_LINEAR = "#e07b00"


def page(result: Identification, source: str) -> str:
    """Return one HTML file, for a fit to the log that `source` names."""
    headline, label = _headline(result), f"Fit to {source}"
    with house_style():
        top = banner(headline, f"Intersample \u00b7 {label}", _figures(result), result.notes())
        parts = [_predictions(result), _terms(result), _unexplained(result), _log(result)]
    return document(f"{headline.title} \u00b7 {label}", top, *parts)


def _headline(result: Identification) -> Headline:
    if not result.validated:
        return Headline("bad", "Fit not validated", EVIDENCE)
    if all(term.determined for term in result.terms()):
        return Headline("good", "Fit validated", EVIDENCE)
    return Headline("unsure", "Fit validated, but not all of it is determined", EVIDENCE)


def _figures(result: Identification) -> list[Markup]:
    scores = {k: v for k, v in result.validation.scores.items() if v is not None}
    count, figures = len(result.samples.t), []
    if scores:
        worst = min(scores, key=scores.__getitem__)
        reach = f"of the motion of {worst}, {number(result.validation.horizon, 2)} s ahead"
        figures.append(("Predicted", f"{max(scores[worst], 0):.1%}", reach))
    for name, (size, unit) in result.friction().items():
        figures.append(("Dry friction", number(size, 3), f"against {name}, in the unit of {unit}"))
    delay, lag = result.lateness()
    figures.append(("Delay", f"{delay:g} ms", f"and a lag of {lag:g} ms" if lag else "and no lag"))
    step = f"{number(result.fitted)} fitted; one every {number(result.samples.period * 1e3, 3)} ms"
    return [figure(*entry) for entry in (*figures, ("Samples", number(count), step))]


def _predictions(result: Identification) -> Markup:
    found, rubs = result.validation, bool(result.friction())
    curves = [(found.measured, MEASURED, "-"), (found.predicted, PLANNED, "--")]
    curves += [(found.linear, _LINEAR, "--")] * rubs

    def draw(axes: Axes, sensor: int) -> None:
        for values, colour, dashes in curves[::-1][:rubs] + curves[:2]:
            axes.plot(*decimated(_apart(found.t), _apart(values[sensor])), dashes, color=colour)

    figures = [
        _chart(
            name,
            "too little motion to score" if score is None else f"{score:.1%} predicted",
            partial(draw, sensor=i),
            2.2,
        )
        for i, (name, score) in enumerate(found.scores.items())
    ]
    lines = [
        ("line", MEASURED, "measured"),
        ("dashes", PLANNED, "predicted" + ", with dry friction" * rubs),
    ]
    lines += [("dashes", _LINEAR, "by the linear plant alone")] * rubs
    remark = (
        "These samples were not fitted. Each prediction starts from the estimated state, and runs "
        f"for {number(found.horizon, 2)} s on the logged input alone. Time is in seconds."
    )
    return section(
        "Measured against predicted", tag("p", remark, css="remark"), key(*lines), *figures
    )


def _apart(windows: Matrix) -> Vector:
    return np.pad(windows, ((0, 0), (0, 1)), constant_values=np.nan).ravel()


def _terms(result: Identification) -> Markup | None:
    rows = [
        [
            t.name,
            number(t.guess),
            number(t.value, 5),
            number(t.error, 2),
            "yes" if t.determined else "no",
        ]
        for t in result.terms()
    ]
    heads = ["Term", "First guess", "Fitted", "Standard error", "Determined"]
    remark = tag("p", "Every other entry is as the scenario gave it.", css="remark")
    return section("The plant", table(heads, rows), remark) if rows else None


def _unexplained(result: Identification) -> Markup:
    figures = []
    for kind, name, bound, t, values in result.residuals():
        draw = partial(_draw, result=result, t=t, values=values, bound=bound)
        figures.append(_chart(name, f"{kind}, within \u00b1{number(bound)}", draw, 1.5))
    remark = (
        "With this disturbance and these sensor errors, the linear plant gives exactly the log."
    )
    lines = key(("dashes", CAUTION, "bound in [uncertainty]"), ("area", MUTED, "not fitted"))
    return section(
        "What the plant leaves unexplained", tag("p", remark, css="remark"), lines, *figures
    )


def _log(result: Identification) -> Markup:
    plant, samples = result.plant, result.samples
    signals = zip((*plant.measured, *plant.inputs), (*samples.y, *samples.u), strict=True)
    figures = [
        _chart(
            name,
            f"from {number(row.min(), 3)} to {number(row.max(), 3)}",
            partial(_draw, result=result, t=samples.t, values=row),
            1.5,
        )
        for name, row in signals
    ]
    return section("The log", *figures)


def _draw(
    axes: Axes, result: Identification, t: Vector, values: Vector, bound: float = 0.0
) -> None:
    gaps = np.searchsorted(
        t, [result.samples.t[part.start] for part in result.samples.stretches[1:]]
    )
    curve = decimated(np.insert(t, gaps, t[gaps]), np.insert(values, gaps, np.nan))
    axes.plot(*curve, color=MEASURED, linewidth=0.8)
    axes.axvspan(
        result.validation.t.min(), result.validation.t.max(), color=MUTED, alpha=0.12, lw=0
    )
    axes.set_xlim(*result.samples.t[[0, -1]])
    for level in (bound, -bound) if bound else ():
        axes.axhline(level, color=CAUTION, linestyle="--", linewidth=1.0)


def _chart(name: str, remark: str, draw: partial[None], height: float) -> Markup:
    return tag("figure", caption(name, remark), svg(draw, WIDE, height))
