"""summary.json and the lines of violations.jsonl, and the exit code that a summary earns."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from intersample.core.errors import InputError
from intersample.core.files import check_format, read_text, write_text
from intersample.runtime.monitor.checks.episodes import Violation

FORMAT = 1
PLAN, RECORDING, VIOLATIONS, SUMMARY = "plan.json", "run.mcap", "violations.jsonl", "summary.json"
REPORT = "report.html"
_MAX_BYTES = 64 * 2**20
_CLOSING_KEYS = ("start", "peak", "peak_t", "recovered")

Summary = dict[str, Any]


def make_summary(
    findings: Mapping[str, Any],
    completed: bool,
    stop_reason: str | None,
    timing: Mapping[str, Any] | None,
    extra: Mapping[str, Any],
) -> Summary:
    """Join the checks' findings with how the run ended. `extra` adds keys, and warnings."""
    summary: Summary = plain(
        {
            "format": FORMAT,
            "completed": completed,
            "stop_reason": stop_reason,
            **findings,
            "timing": timing,
            **extra,
            "warnings": [*findings["warnings"], *extra.get("warnings", ())],
        }
    )
    return summary


def exit_code(summary: Mapping[str, Any]) -> int:
    """Return 0 if all was well, 1 if something was violated, 4 for a fault, a stop or bad data."""
    episodes = {kind for kind, count in (summary.get("violations") or {}).items() if count}
    violated = summary.get("verdict") == "violated" or bool(episodes - {"data"})
    if summary.get("stopped_by_violation"):
        return 1
    if not summary.get("completed"):
        # A trace that merely ends early can still show a violation for certain.
        return 1 if violated and summary.get("cut") else 4
    if violated:
        return 1
    faulty = episodes or summary.get("stop_failure")
    return 0 if summary.get("verdict") == "satisfied" and not faulty else 4


def write_summary(folder: Path, summary: Mapping[str, Any]) -> None:
    """Replace the folder's summary.json in one step."""
    write_text(folder / SUMMARY, json.dumps(plain(summary), indent=2, allow_nan=False) + "\n")


def read_summary(folder: Path) -> Summary:
    """Return the folder's summary.json. Raises `InputError` if it is missing, damaged or newer."""
    path = folder / SUMMARY
    text = read_text(path, _MAX_BYTES)
    try:
        summary = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not a whole JSON file ({error}).") from None
    check_format(str(path), summary.get("format") if isinstance(summary, dict) else None, FORMAT)
    return dict(summary)


def refuse_run_file(run: Path, out: Path) -> None:
    """Raise `InputError` if writing `out` would destroy a part of the run's own record."""
    folder = run if run.is_dir() else run.parent
    own = [run, *(folder / name for name in (PLAN, RECORDING, VIOLATIONS, SUMMARY))]
    if out.is_file() and any(path.is_file() and out.samefile(path) for path in own):
        raise InputError(f"{out}: is a part of the run, and would be lost. Choose another name.")


def violation_line(violation: Violation) -> dict[str, Any]:
    """Return the object that violations.jsonl holds for one end of an episode."""
    line = {"format": FORMAT, **plain(asdict(violation))}
    closes = violation.event == "close"
    return {key: value for key, value in line.items() if closes or key not in _CLOSING_KEYS}


def plain(value: Any) -> Any:
    """Return `value` in JSON's own types, with None for NaN and the infinities."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, np.generic | np.ndarray):
        return plain(value.tolist())
    return value if value is None or isinstance(value, int | str) else str(value)
