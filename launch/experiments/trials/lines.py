"""The result of many trials, as a few readable lines."""

from collections.abc import Mapping
from typing import Any

from intersample.experiments.trials import sentences
from intersample.launch.terminal.lines.layout import Lines, largest


def trials_lines(result: Mapping[str, Any]) -> Lines:
    """Describe how the trials came out."""
    again, lines = sentences.command(result["folder"]), []
    if result["count"] < result["asked"]:
        kept = f"{result['count']:,} of {result['asked']:,} trials are done and kept."
        lines.append(("Interrupted", f"{kept} Go on with: {again}"))
    if not result["count"]:
        return lines
    lines.append(("Satisfied", sentences.share(result)))
    if (spread := result["robustness"])["least"] is not None:
        lines.append(("Robustness", f"least {spread['least']:.4g}, median {spread['median']:.4g}"))
    lines += [
        ("Proof", sentences.proof(result)),
        ("Broken", "\n".join(f"{clause} in {n:,}" for clause, n in result["clauses"].items())),
        ("Cut short", f"{result['cut_short']:,}" if result["cut_short"] else ""),
        ("Violations", sentences.counts(result["violations"]) or "none"),
        ("False bound", sentences.counts(result["broken"])),
        ("Worst error", largest({result["labels"][k]: e for k, e in result["max_error"].items()})),
        ("Driven by", sentences.driver(result)),
        ("Worst trials", "\n".join(map(_trial, result["worst"]))),
        ("Replay", f"{again} --replay {result['worst'][0]['trial']}"),
    ]
    lines += [("Warning", warning) for warning in result["warnings"]]
    return [*lines, ("Folder", result["folder"])]


def _trial(line: Mapping[str, Any]) -> str:
    robustness = "" if line["robustness"] is None else f", robustness {line['robustness']:.4g}"
    cause = line["stop_reason"] or line["clause"]
    return f"{line['trial']} ({line['kind']}): {line['verdict']}{robustness}" + f"; {cause}" * bool(
        cause
    )
