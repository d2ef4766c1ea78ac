"""The monitor's checks, after the fact, on a recording or on a CSV file."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from mcap.writer import MCAP0_MAGIC

from intersample.core.arrays import Matrix, Vector
from intersample.core.errors import InputError
from intersample.core.plan.plan import Plan
from intersample.core.polynomials.piecewise import TIME_TOLERANCE
from intersample.core.stl.formula import horizon, predicates
from intersample.core.stl.parser import names_in, parse
from intersample.runtime.monitor.checks.episodes import Violation
from intersample.runtime.monitor.checks.suite import Checks
from intersample.runtime.monitor.recorder.summary import Summary, make_summary, violation_line
from intersample.runtime.monitor.settings import MonitorSettings
from intersample.traces.csv.trace import read_csv
from intersample.traces.mcap.recording import Event, Recording, read_recording

_BLOCK = 2**14  # samples checked at once, which bounds the memory
_EVEN = 1e-3  # of the period: steps that differ by less make an evenly sampled trace


def audit(
    trace: str | PathLike[str],
    *,
    spec: str | None = None,
    plan: Plan | None = None,
    settings: MonitorSettings | None = None,
) -> dict[str, Any]:
    """Check a run folder, an .mcap file or a CSV file, and return a summary.

    It has the names of summary.json, with `cut` (the trace ends early), `notes` (sentences for
    the user) and `episodes` (the lines of violations.jsonl). A recording brings its own plan, spec
    and settings, each of which an argument replaces.
    """
    trace = Path(trace)
    if _is_recording(trace):
        return replay(read_recording(trace), spec=spec, plan=plan, settings=settings)
    return _audit_csv(trace, spec, plan, settings or MonitorSettings())


def replay(
    recording: Recording,
    *,
    spec: str | None = None,
    plan: Plan | None = None,
    settings: MonitorSettings | None = None,
) -> Summary:
    """Give the checks all that the live ones were given, in the same order."""
    plan = plan or recording.plan
    checks = Checks(plan, settings or recording.settings, recording.period, spec=spec)
    t, signals = recording.times, _signals_for(plan, recording)
    lines: list[Violation] = []
    done, tracking = 0, True
    ending: dict[str, Any] | None = None
    for event in recording.events:
        lines += _fed(checks, t[done : event.sample], signals[done : event.sample], tracking)
        done = max(done, event.sample)
        tracking = tracking and event.name != "abandoned"
        lines += _told(checks, event)
        ending = event.detail if event.name == "end" else ending
    lines += _fed(checks, t[done:], signals[done:], tracking) + checks.finish()
    if ending is None:
        ending = {"completed": False, "stop_reason": "the recording was cut short"}
    if (spec, settings) != (None, None) or plan is not recording.plan:
        ending = {**ending, "stopped_by_violation": False}  # that was a verdict of other checks
    extra = {key: value for key, value in ending.items() if key != "dropped"}
    return _summary(checks, lines, {**extra, "cut": recording.cut}, list(recording.notes))


def _is_recording(trace: Path) -> bool:
    if trace.is_dir() or trace.suffix.lower() == ".mcap":
        return True
    try:
        if not trace.is_file():  # a pipe can be read only once
            return False
        with trace.open("rb") as file:
            return bool(file.read(len(MCAP0_MAGIC)) == MCAP0_MAGIC)
    except OSError:  # reading it as CSV will say why
        return False


def _signals_for(plan: Plan, recording: Recording) -> Matrix:
    recorded = recording.plan.plant.signals
    if lacking := [name for name in plan.plant.signals if name not in recorded]:
        raise InputError(
            f"the plan has {', '.join(lacking)}, but the recording has only {', '.join(recorded)}. "
            "Give a plan for the same plant, or none."
        )
    columns = [recorded.index(name) for name in plan.plant.signals]
    return np.hstack([recording.states, recording.inputs])[:, columns]


def _told(checks: Checks, event: Event) -> list[Violation]:
    if event.name == "silent":
        return checks.silent(event.t, event.detail["seconds"])
    if event.name == "clipped":
        pairs = {name: np.array(pair, dtype=float) for name, pair in event.detail.items()}
        return checks.clipped(event.t, {name: (p[0], p[1]) for name, p in pairs.items()})
    return []


def _audit_csv(
    path: Path, spec: str | None, plan: Plan | None, settings: MonitorSettings
) -> Summary:
    text = plan.spec if spec is None and plan else spec
    if plan is None and text is None:
        raise InputError(f"{path}: a CSV file holds no task. Give --spec, --plan or both.")
    names = list(plan.plant.signals) if plan else names_in(text or "")
    formula = None if text is None else parse(text, names, plan.regions if plan else None)
    atoms = list(predicates(formula)) if formula else []
    optional = [
        name
        for index, name in enumerate(names)
        if plan and name in plan.plant.inputs and not any(atom.weights[index] for atom in atoms)
    ]
    table = read_csv(path, names, optional)
    steps = np.diff(table.times)
    steps = steps[steps > 0]
    period = float(np.median(steps)) if len(steps) else 0.0
    even = bool((np.abs(steps - period) <= _EVEN * period).all())
    checks = Checks(plan, settings, period, spec=spec, even=even, absent=table.absent)
    lines = _fed(checks, table.times, table.values, True) + checks.finish()
    found = checks.findings()
    needed = max(plan.duration if plan else 0.0, horizon(formula) if formula else 0.0)
    settled = plan is None and found["verdict"] != "undecided"
    short = found["t"] < needed - TIME_TOLERANCE and not settled
    reason = f"the trace ends at {found['t']:.6g} s, and the task needs {needed:.6g} s"
    ending = {"completed": not short, "stop_reason": reason if short else None, "cut": short}
    return _summary(checks, lines, ending, table.notes)


def _fed(checks: Checks, t: Vector, signals: Matrix, tracking: bool) -> list[Violation]:
    blocks = (slice(at, at + _BLOCK) for at in range(0, len(t), _BLOCK))
    return [line for block in blocks for line in checks.samples(t[block], signals[block], tracking)]


def _summary(
    checks: Checks, lines: list[Violation], ending: Mapping[str, Any], notes: list[str]
) -> Summary:
    extra = {**ending, "notes": [*notes, *ending.get("notes", ())]}
    how = (bool(ending.get("completed")), ending.get("stop_reason"), ending.get("timing"))
    summary = make_summary(checks.findings(), *how, extra)
    return {**summary, "episodes": [violation_line(line) for line in lines]}
