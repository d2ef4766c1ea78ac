"""Choosing a run's folder, and completing it once the processes have gone."""

from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any

from intersample.core.errors import InputError, IntersampleError
from intersample.core.plan.file import load_plan, plan_to_json
from intersample.core.plan.plan import Plan
from intersample.runtime.monitor.recorder import summary as files

SCENARIO = "scenario.toml"
_OURS = (SCENARIO, files.REPORT, files.PLAN, files.RECORDING, files.VIOLATIONS, files.SUMMARY)


def require_unused(out: Path | None, plan: Plan | None = None) -> None:
    """Refuse a folder in which a run would replace a file. It may already hold this `plan`."""
    if out is None:
        return
    if out.exists() and not out.is_dir():
        raise InputError(f"--out {out} is a file. Name a new folder.")
    for name in _OURS:
        path = out / name
        if path.exists() and not (name == files.PLAN and plan and _holds(path, plan)):
            raise InputError(
                f"--out {out} already holds {name}, and a run replaces nothing. Name a new folder."
            )


def _holds(path: Path, plan: Plan) -> bool:
    with suppress(InputError):
        return plan_to_json(load_plan(path)) == plan_to_json(plan)
    return False


def claim(out: Path | None, name: str, scenario: str, plan: Plan | None = None) -> Path:
    """Return `out`, or else a new runs/NAME-DATE-TIME, with the scenario written into it."""
    require_unused(out, plan)
    folder = stem = out or Path("runs", f"{name}-{datetime.now():%Y%m%d-%H%M%S}")
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        for number in count(2):
            with suppress(FileExistsError):
                folder.mkdir(exist_ok=out is not None)
                break
            folder = Path(f"{stem}-{number}")  # another run began in the same second
        with (folder / SCENARIO).open("x", encoding="utf-8") as file:  # the first to come wins
            file.write(scenario)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}. Try --out.") from None
    return folder


def give_up(folder: Path) -> None:
    """Remove what `claim` and the monitor made for a run in which nothing moved."""
    with suppress(OSError):
        for name in _OURS:
            (folder / name).unlink(missing_ok=True)
        folder.rmdir()


def with_report(folder: Path, summary: files.Summary, wanted: bool = True) -> files.Summary:
    """Write the page, and return the summary with its `folder`. A failure only adds a warning."""
    try:
        if wanted:
            from intersample.report import write_report

            write_report(folder)
    except (IntersampleError, OSError, KeyboardInterrupt) as error:
        summary["warnings"].append(f"No report was written: {str(error) or 'interrupted'}")
    return {**summary, "folder": str(folder)}


def complete_summary(
    folder: Path, fault: str | None, outcomes: Mapping[str, Mapping[str, Any]]
) -> files.Summary:
    """Add to the monitor's summary what only the supervisor and the other processes know."""
    executor, robot = outcomes.get("executor", {}), outcomes.get("simulator")
    summary = dict(outcomes.get("monitor") or files.read_summary(folder))
    if "monitor" not in outcomes and not summary["completed"]:
        summary["stop_reason"] = executor.get("reason")
        summary["at_rest"] = executor.get("at_rest", False)
        summary["warnings"].append("The monitor did not see the run out, so its files end early.")
    if fault and not summary["completed"]:
        summary["stop_reason"], summary["stopped_by_violation"] = fault, False
    if "gain" in executor:
        summary["gain"] = executor["gain"]
    if robot:
        summary["robot"] = {key: value for key, value in robot.items() if key != "fault"}
        if robot["fault"]:
            summary["warnings"].append(f"The simulator ended with a fault: {robot['fault']}.")
    try:
        files.write_summary(folder, summary)
    except InputError as error:
        summary["warnings"].append(str(error))
    return summary
