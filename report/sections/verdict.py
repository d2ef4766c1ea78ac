"""The top of the page: the verdict in words, and the few figures that back it."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from intersample.core.plan.plan import Plan
from intersample.report.evidence import Evidence
from intersample.report.markup import Markup, figure, number, tag


class Headline(NamedTuple):
    """What to say first."""

    tone: str  # "good", "bad" or "unsure"
    title: str
    detail: str


def run_headline(run: Evidence) -> Headline:
    """Say what became of a run. Only one that completed with nothing logged is "good"."""
    summary = run.summary
    verdict, counts = summary["verdict"], summary.get("violations") or {}
    sentences = []
    if summary.get("blamed"):
        at = number(summary.get("decided_at"))
        sentences.append(f"At {at} s it was certain that {summary['blamed']} fails.")
    if counts:
        listed = ", ".join(f"{count} {kind}" for kind, count in counts.items())
        sentences.append(f"Episodes logged: {listed}.")
    if not summary.get("completed"):
        reason = str(summary.get("stop_reason")).rstrip(".")
        sentences.append(f"The run did not complete ({reason}).")
    if summary.get("stop_failure"):
        sentences.append(f"The stop failed: {str(summary['stop_failure']).rstrip('.')}.")
    if not summary.get("samples"):
        sentences.append("No sample was recorded.")
    detail = " ".join(sentences) or "The run completed, and no check was violated at any sample."
    subject = "Spec" if run.plan.spec else "Checks"
    if verdict == "violated":
        return Headline("bad", f"{subject} violated", detail)
    title = f"{subject} {verdict}"
    if summary.get("stopped_by_violation"):
        return Headline("bad", f"Stopped on a violation; {title.lower()}", detail)
    if counts.keys() - {"data"}:
        return Headline("bad", f"{title}, but other checks failed", detail)
    if summary.get("stop_failure"):
        return Headline("bad", f"{title}, but the stop failed", detail)
    if verdict == "satisfied" and not summary.get("completed"):
        return Headline("unsure", f"{title}, but the run was cut short", detail)
    return Headline("good" if verdict == "satisfied" else "unsure", title, detail)


def plan_headline(plan: Plan) -> Headline:
    """Say what was proved of a plan."""
    proof = plan.certificate
    if proof.robustness is None:
        return Headline("unsure", "Plan with no spec", "It obeys the plant and keeps its limits.")
    dense = proof.continuous_robustness
    if dense is not None and dense > 0:
        detail = (
            f"The plan meets the spec at every instant, with robustness {number(dense)} or more."
        )
        if proof.robust and proof.robust.robustness is not None:
            least = number(proof.robust.robustness)
            detail += f" So does every robot within the stated bounds, with {least} or more."
        return Headline("good", "Plan certified", detail)
    if proof.robustness > 0:
        detail = "The plan meets the spec at its samples. Between them, that is not proved."
        return Headline("unsure", "Plan certified at the samples only", detail)
    tone = "bad" if proof.robustness < 0 else "unsure"
    return Headline(
        tone, "Plan not certified", "It is not proved to meet the spec with any margin."
    )


def banner(
    headline: Headline, label: str, figures: Sequence[Markup], notes: Sequence[str]
) -> Markup:
    """Return the verdict, the figures under it, and whatever the reader must be warned of."""
    words = (tag("p", label, css="label"), tag("h1", headline.title), tag("p", headline.detail))
    return tag(
        "header",
        tag("div", *words, css=f"verdict {headline.tone}"),
        tag("ul", *(tag("li", note) for note in notes), css="notes") if notes else None,
        tag("dl", *figures, css="figures"),
    )


def run_figures(run: Evidence) -> list[Markup]:
    """Return the robustness, the worst error, the nearest approach to Theorem 5, and the extent."""
    summary, figures = run.summary, []
    if run.plan.spec:
        planned = f"planned: {number(run.plan.certificate.robustness)}"
        if robust := run.plan.certificate.robust:
            planned += f"; proved: {number(robust.robustness)}"
        figures.append(figure("Robustness", interval(summary.get("robustness")), planned))
    tolerance = dict(zip(run.plan.plant.states, run.tolerance.tolist(), strict=True))
    errors = {
        name: size for name, size in (summary.get("max_error") or {}).items() if size is not None
    }
    if errors:
        name = max(errors, key=lambda name: errors[name] / tolerance[name])
        percent = number(100 * errors[name] / tolerance[name], 3)
        share = f"{run.plan.plant.label(name)}: {percent}% of its tolerance"
        figures.append(figure("Worst error", number(errors[name], 3), share))
    if (nearest := summary.get("theorem5")) and nearest["ratio"] is not None:
        figures.append(figure("Theorem 5", f"{number(100 * nearest['ratio'], 3)}%", _near(nearest)))
    reach = f"over {number(summary.get('t'))} s; the plan is {number(run.plan.duration)} s"
    return [*figures, figure("Samples", number(summary.get("samples")), reach)]


def plan_figures(plan: Plan) -> list[Markup]:
    """Return the certified robustness, the plan's extent and its bounds."""
    proof = plan.certificate
    where = "at every instant" if proof.guarantee == "continuous" else "at the samples"
    proved = number(proof.robust.robustness) if plan.spec and proof.robust else None
    extent = f"{len(plan.X)} intervals of {number(plan.tau)} s, degree {plan.degree}"
    return [
        *([figure("Robustness", number(proof.robustness), where)] if plan.spec else []),
        *([figure("Proved", proved, "for every robot within the bounds")] if proved else []),
        figure("Duration", f"{number(plan.duration)} s", extent),
        figure("Exact excursion", number(plan.exact.max()), "greatest, from either sample"),
        figure("Theorem 5", number(plan.theorem5.max()), "greatest bound on that excursion"),
    ]


def interval(ends: Sequence[float | None] | None) -> str:
    """Return an interval of robustness in words. None is an open end."""
    low, high = ends or (None, None)
    if low is None:
        return "unknown" if high is None else f"\u2264 {number(high)}"
    if high is None:
        return f"\u2265 {number(low)}"
    return number(low) if number(low) == number(high) else f"{number(low)} to {number(high)}"


def _near(nearest: Mapping[str, Any]) -> str:
    return f"of the bound at most, at {number(nearest['t'])} s"
