"""The monitor's checks, after the fact, on a recording, a CSV file or a ROS bag."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from intersample.core.arrays import Matrix, Vector
from intersample.core.errors import InputError
from intersample.core.plan.plan import Plan
from intersample.core.polynomials.piecewise import TIME_TOLERANCE
from intersample.core.stl.parser import names_in, observing, spec_for, unused_in
from intersample.core.stl.spec import Spec, columns, reach
from intersample.core.stl.text.numbers import CONSTANTS
from intersample.runtime.monitor.checks.episodes import Violation
from intersample.runtime.monitor.checks.suite import Checks
from intersample.runtime.monitor.estimation import Estimation
from intersample.runtime.monitor.recorder.summary import Summary, make_summary, violation_line
from intersample.runtime.monitor.settings import MonitorSettings
from intersample.traces.basis import basis, cautions, check_clock, pending
from intersample.traces.log import Log, kind_of, open_log, signals_in
from intersample.traces.mcap.recording import Event, Recording, read_recording
from intersample.traces.table.columns import listed, named
from intersample.traces.table.reading import Reading
from intersample.traces.table.rows import BLOCK

Samples = Callable[[], Iterable[tuple[Vector, Matrix]]]  # gives the times and signals, in blocks


@dataclass(frozen=True, eq=False)
class Audit:
    """An audit's result, with all that its page shows."""

    summary: Summary
    plan: Plan | None
    names: Sequence[str]  # of the signals
    spec: Spec | None  # over them, or with a plan over what its plant observes
    watched: Mapping[str, Spec]
    samples: Samples


def audit(
    trace: str | PathLike[str],
    *,
    spec: str | None = None,
    plan: Plan | None = None,
    settings: MonitorSettings | None = None,
    time: str | None = None,
    time_unit: str | None = None,
    signals: Mapping[str, str] | None = None,
    hold: bool = False,
    time_zero: float | None = None,
) -> dict[str, Any]:
    """Check a run folder, its .mcap file, a CSV file or a ROS bag, and return a summary.

    It has the names of summary.json, with `cut` (the trace ends early), `basis` (the rows and the
    span that the verdict rests on), `notes` (sentences for the user) and `episodes` (the lines of
    violations.jsonl). A recording brings its own plan, spec and settings, each of which an argument
    replaces. The other arguments are the command's flags; `signals` gives the column of each name.
    """
    reading = Reading(time, time_unit, signals or {}, hold, time_zero)
    return examine(Path(trace), spec, plan, settings, reading).summary


def examine(
    path: Path,
    text: str | None,
    plan: Plan | None,
    settings: MonitorSettings | None,
    reading: Reading,
) -> Audit:
    """Do what `audit` does, and keep the samples at hand."""
    if kind_of(path) != "recording":
        return _examine_log(path, text, plan, settings or MonitorSettings(), reading)
    if reading != Reading():
        raise InputError(
            f"{path}: a run's own recording has its clock and its names. Leave out --time, "
            "--time-unit, --time-zero, --signal and --hold."
        )
    recording = read_recording(path)
    summary = replay(recording, spec=text, plan=plan, settings=settings)
    settings = settings or recording.settings
    signals = _signals_for(plan or recording.plan, recording, settings)
    seen = observing(plan or recording.plan, [*([text] if text else []), *settings.watch.values()])
    spec = None if summary["spec"] is None else spec_for(seen, summary["spec"])
    watched = settings.watched(lambda formula: spec_for(seen, formula, watched=True))
    samples = partial(_cut, recording.times, signals)
    return _explained(Audit(summary, seen, seen.plant.signals, spec, watched, samples))


def replay(
    recording: Recording,
    *,
    spec: str | None = None,
    plan: Plan | None = None,
    settings: MonitorSettings | None = None,
) -> Summary:
    """Give the checks all that the live ones were given, in the same order."""
    plan, allowed = plan or recording.plan, settings or recording.settings
    checks = Checks(plan, allowed, recording.period, spec=spec)
    t, signals = recording.times, _signals_for(plan, recording, allowed)
    lines: list[Violation] = []
    done, tracking = 0, True
    ending: dict[str, Any] | None = None
    for event in recording.events:
        lines += _fed(checks, _cut(t[done : event.sample], signals[done : event.sample]), tracking)
        done = max(done, event.sample)
        tracking = tracking and event.name != "abandoned"
        lines += _told(checks, event)
        ending = event.detail if event.name == "end" else ending
    lines += _fed(checks, _cut(t[done:], signals[done:]), tracking) + checks.finish()
    if ending is None:
        ending = {"completed": False, "stop_reason": "the recording was cut short"}
    if (spec, settings) != (None, None) or plan is not recording.plan:
        ending = {**ending, "stopped_by_violation": False}  # that was a verdict of other checks
    extra = {key: value for key, value in ending.items() if key != "dropped"}
    return _summary(checks, lines, {**extra, "cut": recording.cut}, list(recording.notes))


def _signals_for(plan: Plan, recording: Recording, settings: MonitorSettings) -> Matrix:
    """Another plan's plant makes its own estimates, from what the robot reported."""
    if plan is recording.plan:
        return np.hstack([recording.states, recording.inputs])
    recorded = (*recording.plan.plant.measured, *recording.plan.plant.inputs)
    needed = (*plan.plant.measured, *plan.plant.inputs)
    if lacking := [name for name in needed if name not in recorded]:
        raise InputError(
            f"the plan has {', '.join(lacking)}, but the recording has only {', '.join(recorded)}. "
            "Give a plan for the same plant, or none."
        )
    values = np.hstack([recording.measured, recording.inputs])[:, list(map(recorded.index, needed))]
    return _with_states(plan, Estimation(plan, settings, recording.period), recording.times, values)


def _with_states(plan: Plan, estimation: Estimation, t: Vector, reported: Matrix) -> Matrix:
    measured, inputs = np.split(reported, [len(plan.plant.measured)], axis=1)
    return np.hstack([estimation.states(t, measured, inputs), inputs])


def _told(checks: Checks, event: Event) -> list[Violation]:
    if event.name == "silent":
        return checks.silent(event.t, event.detail["seconds"])
    if event.name == "clipped":
        pairs = {name: np.array(pair, dtype=float) for name, pair in event.detail.items()}
        return checks.clipped(event.t, {name: (p[0], p[1]) for name, p in pairs.items()})
    return []


def _examine_log(
    path: Path, given: str | None, plan: Plan | None, settings: MonitorSettings, reading: Reading
) -> Audit:
    text = plan.spec if given is None and plan else given
    if plan is None and text is None:
        raise InputError(
            f"{path}: a log holds no task. Give --spec, --plan or both. Its signals are "
            f"{listed(signals_in(path, reading), 200)}."
        )
    settings.check(plan)
    texts = [*([] if text is None else [text]), *settings.watch.values()]
    plan = plan and observing(plan, texts)
    names = [*plan.plant.measured, *plan.plant.inputs] if plan else _names(path, texts, reading)
    spec = None if text is None else spec_for(plan, text, names)
    watched = settings.watched(lambda formula: spec_for(plan, formula, names, watched=True))
    specs = [*([spec] if spec else []), *watched.values()]
    log = open_log(path, names, reading, _unused_inputs(plan, specs) if plan else (), settings)
    try:
        check_clock(log, specs, plan.duration if plan else None)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    checks = Checks(
        plan, settings, log.period, spec=given, even=log.even, absent=log.absent, signals=names
    )
    lines = _fed(checks, _samples(log, plan, settings), True) + checks.finish()
    found = checks.findings()
    needed = max(plan.duration if plan else 0.0, reach(spec, open_window=0.0) if spec else 0.0)
    settled = plan is None and found["verdict"] != "undecided"
    short = found["t"] < needed - TIME_TOLERANCE and not settled
    reason = f"the trace ends at {found['t']:.6g} s, and the task needs {needed:.6g} s"
    ending = {"completed": not short, "stop_reason": reason if short else None, "cut": short}
    notes = [f"No column is named {name}, so that input is not checked." for name in log.absent]
    summary = _summary(checks, lines, {**ending, "warnings": log.warnings}, log.notes + notes)
    signals = plan.plant.signals if plan else names
    samples = partial(_samples, log, plan, settings)
    return _explained(Audit(summary, plan, signals, spec, watched, samples))


def _names(path: Path, texts: Sequence[str], reading: Reading) -> list[str]:
    """A word such as `pi` is a signal if the log has one of that name."""
    words = {name for text in texts for name in names_in(text, CONSTANTS)} & {*CONSTANTS}
    titles = signals_in(path, reading) if words and path.is_file() else []
    known = [*reading.signals, *(word for word in words if named(titles, word))]
    return list(dict.fromkeys(name for text in texts for name in names_in(text, known)))


def _unused_inputs(plan: Plan, specs: Iterable[Spec]) -> list[str]:
    plant, used = plan.plant, sorted(set().union(*map(columns, specs)))
    if any(state not in plant.measured for state in plant.states):  # the filter needs them
        return []
    blind = np.where(np.eye(len(plant.signals)), np.nan, plan.trajectory.at(0.0))
    matters = np.isnan(plant.observe(blind)[len(plant.states) :, used]).sum(axis=1)
    return [name for name, needed in zip(plant.inputs, matters, strict=True) if not needed]


def _samples(
    log: Log, plan: Plan | None, settings: MonitorSettings
) -> Iterator[tuple[Vector, Matrix]]:
    estimation = plan and Estimation(plan, settings, log.period)
    for block in log.rows:
        t, values = block[:, 0], block[:, 1:]
        yield t, _with_states(plan, estimation, t, values) if plan and estimation else values


def _cut(t: Vector, signals: Matrix) -> Iterator[tuple[Vector, Matrix]]:
    return ((t[at : at + BLOCK], signals[at : at + BLOCK]) for at in range(0, len(t), BLOCK))


def _fed(
    checks: Checks, blocks: Iterable[tuple[Vector, Matrix]], tracking: bool
) -> list[Violation]:
    return [line for t, signals in blocks for line in checks.samples(t, signals, tracking)]


def _summary(
    checks: Checks, lines: list[Violation], ending: Mapping[str, Any], notes: list[str]
) -> Summary:
    extra = {**ending, "notes": [*notes, *ending.get("notes", ())]}
    how = (bool(ending.get("completed")), ending.get("stop_reason"), ending.get("timing"))
    summary = make_summary(checks.findings(), *how, extra)
    return {**summary, "episodes": [violation_line(line) for line in lines]}


def _explained(found: Audit) -> Audit:
    summary, spec = found.summary, found.spec
    summary["basis"] = basis((t for t, _ in found.samples()), spec)
    if spec is not None and summary["spec"] != (found.plan and found.plan.spec):
        summary["warnings"] += cautions(spec, unused_in(summary["spec"]))
        undecided = summary["verdict"] == "undecided" and "data" not in summary["violations"]
        if undecided and (advice := pending(spec, summary["t"])):
            summary["notes"].append(advice)
    return found
