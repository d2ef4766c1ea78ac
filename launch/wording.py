"""Plans, models, summaries and probes as a few readable lines."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from intersample.core.errors import RunError
from intersample.core.plan import Plan

if TYPE_CHECKING:
    from intersample.planner import ModelReport

Lines = list[tuple[str, str]]  # a label, and its text

_MOST_SIGNALS, _MOST_EPISODES = 4, 10


def _peaks(plan: Plan) -> dict[str, float]:
    first = len(plan.plant.states)
    ends = (plan.trajectory.extremes(first + i) for i in range(len(plan.plant.inputs)))
    return {name: max(map(abs, pair)) for name, pair in zip(plan.plant.inputs, ends, strict=True)}


def _largest(values: Mapping[str, float | None]) -> str:
    known = {name: value for name, value in values.items() if value is not None}
    kept = sorted(known, key=known.__getitem__)[-_MOST_SIGNALS:]
    text = ", ".join(f"{name} {value:.3g}" for name, value in known.items() if name in kept)
    return text + (" (the largest)" if len(known) > len(kept) else "")


def require_consent(agrees: Callable[[str], bool], plan: Plan, endpoint: str) -> None:
    """Ask before hardware moves. A no raises `RunError`."""
    question = (
        f"The robot at {endpoint} is about to move for {plan.duration:g} s, with peak input "
        f"{_largest(_peaks(plan))}.\nStart?"
    )
    if not agrees(question):
        raise RunError("nothing was moved. To move hardware, answer y or give --yes.")


def plan_lines(plan: Plan) -> Lines:
    """Describe a plan and its certificate."""
    proof, lines = plan.certificate, []
    if proof.robustness is not None:
        where = "every instant" if proof.guarantee == "continuous" else "the samples"
        lines.append(("Robustness", f"{proof.robustness:.4g} at {where}"))
    if proof.guarantee != "continuous" and proof.continuous_robustness is not None:
        lines.append(("", f"{proof.continuous_robustness:.4g} at every instant"))
    shape = f"{len(plan.X)} intervals of {plan.tau:g} s, degree {plan.degree}"
    bounds = f"at most {plan.theorem5.max():.4g}; the exact excursion is {plan.exact.max():.4g}"
    return [*lines, ("Plan", shape), ("Peak input", _largest(_peaks(plan))), ("Theorem 5", bounds)]


def model_lines(report: "ModelReport") -> Lines:
    """Describe a discrete model."""
    verdict = "yes" if report.interpolates else "no"
    lines = [
        ("Least degree", str(report.least_degree or "none works")),
        ("Interpolates", f"{verdict}, at degree {report.degree} (residual {report.residual:.1e})"),
        ("", report.reason),
    ]
    if report.interpolates:
        lines.append(("X and U", "unique" if report.unique else "not unique"))
    for name, matrix in (("A_d", report.A_d), ("B_d", report.B_d)):
        if matrix is not None:
            rows = np.array2string(matrix, precision=10, separator=", ", max_line_width=400)
            lines.append((name, rows))
    return lines


def summary_lines(summary: Mapping[str, Any]) -> Lines:
    """Describe how a run or an audit came out."""
    lines = [("Verdict", summary["verdict"] + _robustness(*summary["robustness"]))]
    if summary["verdict"] == "violated" and summary.get("blamed"):
        when = "" if summary["decided_at"] is None else f", at {summary['decided_at']:.4g} s"
        lines.append(("Broken", f"{summary['blamed']}{when}"))
    if not summary["completed"] and summary["stop_reason"]:
        rest = " The robot is at rest." if summary.get("at_rest") else ""
        lines.append(("Cut short", f"{summary['stop_reason'].rstrip('.')}.{rest}"))
    counts = ", ".join(f"{count} {kind}" for kind, count in summary["violations"].items() if count)
    lines.append(("Violations", counts or "none"))
    opened = [line for line in summary.get("episodes", ()) if line["event"] == "open"]
    lines += [("", f"at {line['t']:.4g} s, {line['message']}") for line in opened[:_MOST_EPISODES]]
    if len(opened) > _MOST_EPISODES:
        lines.append(("", f"and {len(opened) - _MOST_EPISODES} more, which --json lists"))
    if summary["max_error"]:
        lines.append(("Worst error", _largest(summary["max_error"])))
    if (near := summary.get("theorem5")) and None not in near.values():
        share = f"{near['ratio']:.1%} of the bound at the nearest, at {near['t']:.4g} s"
        lines.append(("Theorem 5", share))
    if (timing := summary.get("timing")) and timing["ticks"]:
        held = f"{timing['missed']} missed, p99 lateness {timing['late_p99_us']:.0f} us"
        pace = "in lockstep" if summary.get("lockstep") else held
        lines.append(("Timing", f"{timing['ticks']} ticks at {timing['rate']:g} Hz, {pace}"))
    lines += [("Note", note) for note in summary.get("notes", ())]
    lines += [("Warning", warning) for warning in summary.get("warnings", ())]
    return lines + ([("Run folder", summary["folder"])] if "folder" in summary else [])


def _robustness(low: float | None, high: float | None) -> str:
    if low is None:
        return "" if high is None else f", robustness at most {high:.4g}"
    if high is None:
        return f", robustness at least {low:.4g}"
    return f", robustness {low:.4g}" + ("" if f"{low:.4g}" == f"{high:.4g}" else f" to {high:.4g}")


def probe_lines(result: Mapping[str, Any]) -> Lines:
    """Describe what `probe` found."""
    lines = [
        ("ok" if c["passed"] else "FAILED", f"{c['name']}: {c['seen']}") for c in result["checks"]
    ]
    if result["round_trip_p50_us"] is not None:
        trips = (
            f"p50 {result['round_trip_p50_us']:.0f} us, p99 {result['round_trip_p99_us']:.0f} us"
        )
        lines.append(("Round trip", trips))
    rates = (
        f"this link holds feedback up to {result['control_rate']:.0f} Hz; the watchdog needs "
        f"{result['least_executor_rate']:.0f} Hz or more"
    )
    return [*lines, ("Control rate", rates)]
