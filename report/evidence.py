"""All that is known of a run, gathered from whatever its folder still holds."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from intersample.core.arrays import Matrix, Vector
from intersample.core.errors import InputError
from intersample.core.plan.file import load_plan
from intersample.core.plan.plan import Plan
from intersample.core.plan.space import space_of
from intersample.core.polynomials.piecewise import TIME_TOLERANCE
from intersample.core.stl.formula import Formula
from intersample.core.stl.parser import formula_of
from intersample.core.system.plant import Limits
from intersample.runtime.monitor.checks.plan.tracking import distance_from_samples
from intersample.runtime.monitor.recorder.summary import (
    PLAN,
    RECORDING,
    SUMMARY,
    VIOLATIONS,
    read_summary,
)
from intersample.runtime.monitor.robustness.clock import moving_on
from intersample.traces.audit import replay
from intersample.traces.mcap.recording import Recording, read_recording

_BLOCK = 2**14  # samples compared with the plan at once, which bounds the memory
_PLAN_POINTS = 1500  # the least at which the plan is drawn
_INTERVAL_POINTS = 12  # the least in each of its intervals
_MOST_POSES = 100_000  # samples at which an arm's points and torques are worked out
_SUMMARY_TYPES = {"verdict": str, "violations": dict, "max_error": dict, "clauses": list}
_LINE_TYPES = {"kind": str, "event": str, "subject": str, "message": str, "t": float}


@dataclass(frozen=True)
class Episode:
    """A violation from its opening line to its closing one, if that was written."""

    kind: str
    subject: str
    start: float
    end: float | None
    message: str
    outcome: str


@dataclass(frozen=True, eq=False)
class Rehearsal:
    """What a stop would do, as that was worked out before the run."""

    on_path: bool
    unsafe: list[tuple[float, float, str]]  # from when to when it is not safe, and what it does
    times: Vector
    rests: Matrix  # [time][state]: where a stop from then ends
    last: Matrix  # [sample][state] of the stop at the plan's end


@dataclass(frozen=True, eq=False)
class Evidence:
    """A plan, and what happened when it was run. For a plan alone, `summary` is empty."""

    recording: Recording
    summary: Mapping[str, Any] = field(default_factory=dict)
    episodes: Sequence[Episode] = ()
    notes: Sequence[str] = ()

    @classmethod
    def of_plan(cls, plan: Plan) -> "Evidence":
        """Return the evidence of a plan that has not been run."""
        return cls(Recording.empty(plan, "The plan has not been run."))

    @property
    def plan(self) -> Plan:
        """The plan that was to be followed."""
        return self.recording.plan

    @cached_property
    def formula(self) -> Formula | None:
        """The plan's spec."""
        return formula_of(self.plan)

    @cached_property
    def tolerance(self) -> Vector:
        """The half-width of each state's tube."""
        used = (self.summary.get("tube") or {}).get("tolerance") or {}
        default = zip(self.plan.plant.states, self.recording.settings.tube(self.plan), strict=True)
        return np.array([used.get(name) or size for name, size in default])

    @cached_property
    def space(self) -> tuple[str, ...]:
        """The two or three names that place the robot, if there are such."""
        return space_of(self.plan)

    @cached_property
    def estimated(self) -> tuple[str, ...]:
        """The states of a run that no sensor gave."""
        plant = self.plan.plant
        return tuple(name for name in plant.states if self.summary and name not in plant.measured)

    @cached_property
    def limits(self) -> Limits:
        """The plan's limits, and what an arm's motors can give."""
        plant = self.plan.plant
        own = {plant.signal_of(name): ends for name, ends in self.plan.limits.items()}
        return {**(plant.arm.efforts if plant.arm else {}), **own}

    @cached_property
    def rehearsal(self) -> Rehearsal | None:
        """The stops that were rehearsed, if the summary has them whole."""
        try:
            found, shape = self.summary["rehearsal"], (-1, len(self.plan.plant.states))
            return Rehearsal(
                found["kind"] == "path",
                [(float(u["from"]), float(u["to"]), str(u["what"])) for u in found["unsafe"]],
                np.array([stop["t"] for stop in found["stops"]], float),
                np.array([stop["rest"] for stop in found["stops"]], float).reshape(shape),
                np.array([*found["end"]["path"], found["end"]["rest"]], float).reshape(shape),
            )
        except (KeyError, TypeError, ValueError):
            return None

    def curves(self, names: Sequence[str], planned: bool = False) -> tuple[Vector, Matrix]:
        """Return times, and at them any of the plant's names, as measured or as planned."""
        plant, (t, signals) = self.plan.plant, self.planned if planned else self.measured
        if not {*names} & {*plant.nonlinear}:
            return t, plant.values(names, signals)
        t, values = self._nonlinear[planned]
        return t, values[:, [plant.names.index(name) for name in names]]

    @cached_property
    def _nonlinear(self) -> list[tuple[Vector, Matrix]]:
        plant, found = self.plan.plant, []
        for t, signals in (self.measured, self.planned):
            some = slice(None, None, 1 + len(t) // _MOST_POSES)
            found.append((t[some], plant.values(plant.names, signals[some])))
        return found

    @cached_property
    def end(self) -> float:
        """The last time to draw: that of the plan or of the braking after it."""
        return float(np.max(self.measured[0], initial=self.plan.duration))

    @cached_property
    def planned(self) -> tuple[Vector, Matrix]:
        """Times on a fine grid, and every planned signal at them."""
        intervals = len(self.plan.X)
        count = intervals * max(_INTERVAL_POINTS, -(-_PLAN_POINTS // intervals))
        t = np.linspace(0, self.plan.duration, count + 1)
        return t, self.plan.trajectory.at(t)

    @cached_property
    def measured(self) -> tuple[Vector, Matrix]:
        """The samples whose time moves on, with a row of NaN in each gap to break the line."""
        run = self.recording
        onward = moving_on(run.times)
        t, values = run.times[onward], np.hstack([run.states, run.inputs])
        values = values if onward.all() else values[onward]
        gaps = np.flatnonzero(np.diff(t) > run.settings.longest_gap(run.period)) + 1
        if len(gaps):
            return np.insert(t, gaps, t[gaps - 1]), np.insert(values, gaps, np.nan, axis=0)
        return t, values

    @cached_property
    def followed_to(self) -> float:
        """The time up to which the plan was followed."""
        left = [event.t for event in self.recording.events if event.name == "abandoned"]
        return float(np.nanmin([self.plan.duration, *left]))

    @cached_property
    def braking(self) -> tuple[float, float] | None:
        """The times between which the robot was recorded after it left or finished the plan."""
        last = float(np.max(self.measured[0], initial=0.0))
        return (self.followed_to, last) if last > self.followed_to + TIME_TOLERANCE else None

    @cached_property
    def compared(self) -> tuple[Vector, Matrix, Vector]:
        """While the plan was followed: times, each state's error, and Theorem 5's distance."""
        t, values = self.measured if self.summary else self.planned
        count = int(t.searchsorted(self.followed_to + TIME_TOLERANCE, "right"))
        t, x = t[:count], values[:count, : len(self.plan.plant.states)]
        errors, distance = np.empty(x.shape), np.empty(count)
        for block in (slice(at, at + _BLOCK) for at in range(0, count, _BLOCK)):
            errors[block] = x[block] - self.plan.state(t[block])
            interval = self.plan.trajectory.interval(t[block])
            distance[block] = distance_from_samples(self.plan, interval, x[block])
        return t, errors, distance


def gather(run: Path) -> Evidence:
    """Read a run folder or an .mcap file. What the monitor left unfinished is worked out again."""
    if (run / PLAN).is_file() and not (run / RECORDING).exists():
        recording = Recording.empty(load_plan(run / PLAN), f"The folder has no {RECORDING}.")
    else:
        recording = read_recording(run)
    summary, notes = _final_summary(run), list(recording.notes)
    lines = _logged_lines(run) if summary else None
    if summary is None or lines is None:
        replayed = replay(recording)
        lines = replayed["episodes"]
        if summary is None and run.is_dir():
            notes.append(f"The monitor left no final {SUMMARY}: this page rests on the recording.")
        summary = summary or replayed
    notes += [*summary.get("warnings", ()), *summary.get("notes", ())]
    return Evidence(recording, summary, _episodes(lines), list(dict.fromkeys(map(str, notes))))


def _final_summary(run: Path) -> dict[str, Any] | None:
    try:
        summary = read_summary(run)
    except InputError:
        return None
    ended = summary.get("completed") or summary.get("stop_reason")
    return summary if ended and _fits(summary, _SUMMARY_TYPES) else None


def _logged_lines(run: Path) -> list[dict[str, Any]] | None:
    try:
        lines = [json.loads(line) for line in (run / VIOLATIONS).read_bytes().splitlines()]
    except (OSError, ValueError):
        return None
    return lines if all(_fits(line, _LINE_TYPES) for line in lines) else None


def _fits(entry: object, types: Mapping[str, type]) -> bool:
    return isinstance(entry, dict) and all(isinstance(entry.get(k), t) for k, t in types.items())


def _episodes(lines: Sequence[Mapping[str, Any]]) -> list[Episode]:
    """Pair the lines of each check in their order. A closing line may know of an earlier start."""
    episodes: list[Episode] = []
    unclosed: dict[tuple[str, str], int] = {}
    for line in lines:
        check = line["kind"], line["subject"]
        if line["event"] == "open":
            unclosed[check] = len(episodes)
            episodes.append(
                Episode(
                    *check, line["t"] or 0.0, None, line["message"], "Its end was not recorded."
                )
            )
        elif line["event"] == "close" and (at := unclosed.pop(check, None)) is not None:
            start = line.get("start") or episodes[at].start
            episodes[at] = replace(
                episodes[at], start=start, end=line["t"], outcome=line["message"]
            )
    return episodes
