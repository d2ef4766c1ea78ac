"""A run, an audit or a probe, as a few readable lines."""

from collections.abc import Mapping, Sequence
from typing import Any

from intersample.launch.terminal.lines.layout import Lines, largest

_MOST_EPISODES = 10


def summary_lines(summary: Mapping[str, Any]) -> Lines:
    """Describe how a run or an audit came out."""
    lines = [("Verdict", summary["verdict"] + _robustness(*summary["robustness"]))]
    if summary["verdict"] == "violated" and summary.get("blamed"):
        when = "" if summary["decided_at"] is None else f", at {summary['decided_at']:.4g} s"
        lines.append(("Broken", f"{summary['blamed']}{when}"))
    if not summary["completed"] and summary["stop_reason"]:
        rest = " The robot is at rest." * bool(
            summary.get("at_rest") and not summary.get("stop_failure")
        )
        lines.append(("Cut short", f"{summary['stop_reason'].rstrip('.')}.{rest}"))
    watched = (summary.get("watch") or {}).items()
    verdicts = [
        f"{k}: {found['verdict']}{_robustness(*found['robustness'])}" for k, found in watched
    ]
    lines += [("Watched", "\n".join(verdicts))] * bool(verdicts) + _stop_lines(summary)
    counts = ", ".join(f"{count} {kind}" for kind, count in summary["violations"].items() if count)
    lines.append(("Violations", counts or "none"))
    lines += _episode_lines(summary.get("episodes", ()))
    if summary["max_error"]:
        lines.append(("Worst error", largest(_labelled(summary, summary["max_error"]))))
    if estimated := _labelled(summary, dict.fromkeys(summary.get("estimated") or (), 0.0)):
        lines.append(("Estimated", f"{', '.join(estimated)}, which the robot does not report"))
    if proof := summary.get("proof"):
        lines.append(("Proof", _proof(proof, summary.get("labels") or {})))
    if (near := summary.get("theorem5")) and None not in near.values():
        share = f"{near['ratio']:.1%} of the bound at the nearest"
        if near["ratio"] > 1:
            allowed = near["bound"] + near["allowance"]
            share = f"exceeded: {near['distance']:.3g} where {allowed:.3g} is allowed"
        lines.append(("Theorem 5", f"{share}, at {near['t']:.4g} s"))
    if (timing := summary.get("timing")) and timing["ticks"]:
        held = f"{timing['missed']} missed, p99 lateness {timing['late_p99_us']:.0f} us"
        pace = "in lockstep" if summary.get("lockstep") else held
        lines.append(("Timing", f"{timing['ticks']} ticks at {timing['rate']:g} Hz, {pace}"))
    lines += [("Note", note) for note in summary.get("notes", ())]
    lines += [("Warning", warning) for warning in summary.get("warnings", ())]
    return lines + ([("Run folder", summary["folder"])] if "folder" in summary else [])


def _episode_lines(episodes: Sequence[Mapping[str, Any]]) -> Lines:
    ends: dict[tuple[str, str], list[Mapping[str, Any]]] = {}
    for line in reversed([line for line in episodes if line["event"] == "close"]):
        ends.setdefault((line["kind"], line["subject"]), []).append(line)
    opened, lines = [line for line in episodes if line["event"] == "open"], []
    for line in opened[:_MOST_EPISODES]:
        text, due = (
            f"at {line['t']:.4g} s, {line['message']}",
            ends.get((line["kind"], line["subject"])),
        )
        end = due.pop() if due else None
        if end and end["peak"] is not None and end["kind"] != "data":
            until = f"until {end['t']:.4g} s" if end["recovered"] else "to the end"
            text += f" It lasts {until}, and peaks at {end['peak']:.4g} at {end['peak_t']:.4g} s."
        lines.append(("", text))
    if len(opened) > _MOST_EPISODES:
        lines.append(("", f"and {len(opened) - _MOST_EPISODES} more, which --json lists"))
    return lines


def _stop_lines(summary: Mapping[str, Any]) -> Lines:
    lines, stop, failure = [], summary.get("stop"), summary.get("stop_failure")
    if failure:
        lines.append(("Stop failed", f"{failure}." + " The robot is at rest." * summary["at_rest"]))
    if stop and (failure or not summary["completed"] or summary["violations"].get("region")):
        when = f"from {stop['t']:.4g} s, for {stop['seconds']:.3g} s"
        lines.append(("Stop", f"{when}, moving by {largest(_labelled(summary, stop['travel']))}"))
    return lines


def _labelled(summary: Mapping[str, Any], values: Mapping[str, float]) -> dict[str, float]:
    labels = summary.get("labels") or {}
    return {labels.get(name, name): value for name, value in values.items()}


def _proof(proof: Mapping[str, Any], labels: Mapping[str, str]) -> str:
    if not proof["held"]:
        return f"does not cover this run: [uncertainty] {proof['broken']} is most likely too small"
    if proof["t"] is None:
        return ""
    nearest = f"{proof['ratio']:.0%} of the proved tube, at {proof['t']:.4g} s"
    return f"held; {labels.get(proof['signal'], proof['signal'])} came nearest, with {nearest}"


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
