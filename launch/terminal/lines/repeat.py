"""The runs of `run --repeat`, as one table."""

from collections.abc import Mapping
from typing import Any

from intersample.launch.terminal.lines.layout import Lines, largest


def series_lines(account: Mapping[str, Any]) -> Lines:
    """Describe each run in a row, and then all of them."""
    runs, score = account["runs"], account["robustness"]
    rows = [("Verdict", "Robustness", "Violations", "Worst error"), *map(_row, runs)]
    widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)]
    texts = ["".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    lines = list(zip(["Run", *map(str, range(1, len(rows)))], texts, strict=True)) if runs else []
    lines.append(("Satisfied", f"{account['satisfied']} of {account['count']}"))
    if score["least"] is not None:
        lines.append(("Robustness", f"least {score['least']:.4g}, median {score['median']:.4g}"))
    if reason := account["stop_reason"]:
        made = f"after {account['count']} of {account['asked']} runs"
        lines.append(("Cut short", f"{made}: {reason.rstrip('.')}."))
    for label, key in (("Note", "notes"), ("Warning", "warnings")):
        lines += [(label, text) for text in dict.fromkeys(t for r in runs for t in r.get(key, ()))]
    return [*lines, ("Folder", account["folder"])]


def _row(summary: Mapping[str, Any]) -> tuple[str, ...]:
    low = summary["robustness"][0]
    counts = ", ".join(f"{count} {kind}" for kind, count in summary["violations"].items() if count)
    verdict = summary["verdict"] + ", cut short" * (not summary["completed"])
    score = "" if low is None else f"{low:.4g}"
    return verdict, score, counts or "none", largest(summary["max_error"] or {})
