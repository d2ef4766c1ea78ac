"""`run --repeat`: home and run so many times, and one account of them all."""

import json
import statistics
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from intersample.core.errors import InputError, IntersampleError, RunError
from intersample.core.files import write_text
from intersample.launch.supervisor import run_folder
from intersample.launch.supervisor.repeat.homing import go_home
from intersample.launch.supervisor.repeat.series import Series, begin_series, ending, reason_of
from intersample.launch.supervisor.running import Request
from intersample.launch.terminal.progress import Progress
from intersample.runtime.monitor.recorder.summary import REPORT, exit_code

ACCOUNT = "runs.json"


def repeat_runs(request: Request, count: int, progress: Progress) -> dict[str, Any]:
    """Return runs.json's content with its `folder`. Raises only if nothing moved."""
    if request.from_here:
        raise InputError("--repeat starts each run from x0, and so it takes no --from-here.")
    if request.out and (taken := [*request.out.glob("run*"), *request.out.glob("home-*")]):
        raise InputError(f"--out {request.out} already holds {taken[0].name}. Name a new folder.")
    runs: list[dict[str, Any]] = []
    with begin_series(request, progress) as series:
        name = Path(series.scenario.source).stem
        folder = run_folder.claim(request.out, name, series.scenario.to_toml())
        reason = None
        try:
            while len(runs) < count and not reason:
                reason = _next_run(series, folder, runs, count)
                _write_account(folder, runs, count, reason)
        except (IntersampleError, KeyboardInterrupt) as error:
            if not series.moves:
                run_folder.give_up(folder)
                raise
            reason = reason_of(error)
        account = _write_account(folder, runs, count, reason)
    if request.report and runs:
        _write_pages(folder, account, progress)
    return {**account, "folder": str(folder)}


def series_exit_code(account: dict[str, Any]) -> int:
    """Return 4 after a fault or a stop, else 1 if a run violated something, else 0."""
    codes = [exit_code(summary) for summary in account["runs"]]
    by_violation = bool(codes) and account["runs"][-1].get("stopped_by_violation")
    if account["stop_reason"] and not by_violation:
        return RunError.exit_code
    return 1 if 1 in codes else max(codes)


def _next_run(series: Series, folder: Path, runs: list[dict[str, Any]], count: int) -> str | None:
    """Home, run, and add the summary to `runs`. Return why no run may follow, if that is so."""
    scenario, robot = series.scenario, series.request.robot
    number = f"{len(runs) + 1:0{len(str(count))}}"
    if robot:
        series.stage = f"Home before run {len(runs) + 1} of {count}: "
        if not (home := go_home(series, folder / f"home-{number}"))["at_home"]:
            return f"the robot did not get home: {home['stop_reason']}"
    else:  # a new simulator starts at x0, and draws other noise
        scenario = replace(scenario, sim=replace(scenario.sim, seed=scenario.sim.seed + len(runs)))
    series.stage = f"Run {len(runs) + 1} of {count}: "
    preface = f"This is the first of {count} runs. The robot goes home between them, unasked."
    runs.append(series.move("run", preface, scenario, series.task, folder / f"run-{number}"))
    last = runs[-1]
    over = last["completed"] or last.get("stopped_by_violation")
    return None if over and not robot and not last.get("interrupted") else ending(last)


def _write_account(
    folder: Path, runs: list[dict[str, Any]], count: int, reason: str | None
) -> dict[str, Any]:
    scores = [low for low, _ in (summary["robustness"] for summary in runs) if low is not None]
    account = {
        "format": 1,
        "asked": count,
        "count": len(runs),
        "satisfied": sum(summary["verdict"] == "satisfied" for summary in runs),
        "robustness": {
            "least": min(scores, default=None),
            "median": statistics.median(scores) if scores else None,
        },
        "stop_reason": reason,
        "runs": runs,
    }
    with suppress(InputError):  # a full disk must not hide the table
        write_text(folder / ACCOUNT, json.dumps(account, indent=2, allow_nan=False) + "\n")
    return account


def _write_pages(folder: Path, account: dict[str, Any], progress: Progress) -> None:
    """Last of all, so that the robot does not wait for them."""
    from intersample.report import write_report
    from intersample.report.pages.repeated import write_repeat_report

    try:
        progress.status("Writing the reports")
        write_repeat_report(account, folder / REPORT)
        for summary in account["runs"]:
            write_report(summary["folder"])
    except (IntersampleError, OSError, KeyboardInterrupt) as error:
        progress.warn(f"Not every report was written: {str(error) or 'interrupted'}")
