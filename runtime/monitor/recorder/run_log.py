"""A live run's checks and its folder, behind one object that the monitor's loop feeds."""

import json
import math
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from intersample.core.arrays import Matrix, Vector
from intersample.core.errors import InputError
from intersample.core.plan.file import save_plan
from intersample.core.plan.plan import Plan
from intersample.runtime.monitor.checks.episodes import Violation
from intersample.runtime.monitor.checks.suite import Checks
from intersample.runtime.monitor.recorder import topics
from intersample.runtime.monitor.recorder.summary import (
    PLAN,
    RECORDING,
    SUMMARY,
    VIOLATIONS,
    Summary,
    make_summary,
    plain,
    violation_line,
    write_summary,
)
from intersample.runtime.monitor.recorder.writer import FolderWriter
from intersample.runtime.monitor.settings import MonitorSettings

SUMMARY_PERIOD = 0.5  # seconds between rewrites of summary.json while nothing is violated


class _Memory:
    """Stands where the folder's writer does, and keeps the samples and the violations."""

    dropped = 0

    def __init__(self) -> None:
        self.signals: list[Matrix] = []
        self.lines: list[dict[str, Any]] = []

    def rows(self, topic: str, rows: Matrix) -> None:
        pass

    def message(self, topic: str, content: Mapping[str, Any]) -> None:
        if topic == topics.VIOLATIONS:
            self.lines.append(dict(content))

    def summary(self, summary: Summary) -> None:
        pass

    def warnings(self) -> list[str]:
        return []

    def close(self) -> None:
        pass


def _prepare(folder: Path, plan: Plan) -> None:
    for name in (RECORDING, VIOLATIONS, SUMMARY):
        if (folder / name).exists():
            raise InputError(f"{folder}: holds a run already ({name}). Use a new folder.")
    folder.mkdir(parents=True, exist_ok=True)
    if not (folder / PLAN).exists():
        save_plan(plan, folder / PLAN)


class RunLog:
    """Checks each sample, and writes run.mcap, violations.jsonl and summary.json as it goes.

    Only the constructor and `close` wait for the disk. Times are seconds of plan time.
    """

    def __init__(
        self, folder: Path | None, plan: Plan, settings: MonitorSettings, period: float
    ) -> None:
        """`period` is the robot's nominal time between states. With no `folder`, see `kept`."""
        if not 0 < period < math.inf:
            raise InputError(f"the robot's period is {period}, but must be above 0 seconds.")
        self._folder, self._plant = folder, plan.plant
        self._checks = Checks(plan, settings, period)
        self._writer: FolderWriter | _Memory = _Memory()
        if folder is not None:
            try:
                _prepare(folder, plan)
                layouts = topics.layouts(plan.plant, self._checks.against_plan.limits.names)
                self._writer = FolderWriter(folder, plan, settings, period, layouts)
            except OSError as error:
                raise InputError(f"{folder}: cannot be written: {error.strerror}.") from None
        estimated = self._checks.estimation.estimated
        self._estimated = [1 + plan.plant.states.index(name) for name in estimated]  # columns
        self._samples, self._tracking = 0, True
        self._robustness: list[float | None] = [None, None]
        self._summary_due = time.monotonic() + SUMMARY_PERIOD
        self._final: Summary | None = None
        if folder is not None:
            write_summary(folder, self.status())

    def samples(
        self, t: ArrayLike, x: ArrayLike, u: ArrayLike, tracking: bool = True
    ) -> list[Violation]:
        """Check and record what was measured, and the inputs that the robot applied from then on.

        `tracking=False` says that the plan was abandoned, so that the robot is being stopped.
        """
        times, estimation = np.asarray(t, dtype=float).reshape(-1, 1), self._checks.estimation
        if not len(times):
            return []
        measured = np.asarray(x, dtype=float).reshape(len(times), len(self._plant.measured))
        inputs = np.asarray(u, dtype=float).reshape(len(times), len(self._plant.inputs))
        states = estimation.states(times[:, 0], measured, inputs)
        rows = np.concatenate([times, states, inputs], axis=1)
        if self._tracking and not tracking:
            self._tracking = False
            self._event("abandoned", float(times[0, 0]), {})
        self._samples += len(rows)
        if isinstance(self._writer, _Memory):
            self._writer.signals.append(rows)
        if self._estimated:
            self._writer.rows(topics.ESTIMATE, rows[:, [0, *self._estimated]])
        self._writer.rows(topics.STATE, np.concatenate([times, measured, inputs], axis=1))
        lines = self._checks.samples(rows[:, 0], rows[:, 1:], tracking)
        if compared := self._checks.against_plan.comparison:
            during = compared.t[:, None]
            self._writer.rows(topics.PLANNED, np.concatenate([during, compared.planned], axis=1))
            self._writer.rows(topics.MARGINS, np.concatenate([during, compared.margins], axis=1))
        return self._logged(lines)

    def commands(self, t: ArrayLike, u: ArrayLike, late: ArrayLike, work: ArrayLike) -> None:
        """Record the executor's ticks: the input commanded, and lateness and work in seconds."""
        times = np.asarray(t, dtype=float).ravel()
        if len(times):
            inputs = np.asarray(u, dtype=float).reshape(len(times), len(self._plant.inputs))
            self._writer.rows(topics.COMMAND, np.column_stack([times, inputs, late, work]))

    def clipped(self, t: float, actuators: Mapping[str, tuple[float, float]]) -> list[Violation]:
        """From `t` on, just these actuators are saturated, each with (wanted, limit)."""
        self._event("clipped", t, actuators)
        return self._logged(self._checks.clipped(t, actuators))

    def silent(self, t: float, seconds: float) -> list[Violation]:
        """The robot has sent nothing for `seconds` since `t`."""
        self._event("silent", t, {"seconds": seconds})
        return self._logged(self._checks.silent(t, seconds))

    def motion(self, frozen: bool) -> str | None:
        """Return what, in the latest samples, speaks against rest."""
        return self._checks.against_plan.rest.motion(frozen)

    def flush(self) -> None:
        """Have summary.json brought up to date if it is due. Never waits for the disk."""
        if time.monotonic() >= self._summary_due:
            self._summary_due = time.monotonic() + SUMMARY_PERIOD
            summary = self.status()
            self._record_robustness(summary)
            self._writer.summary(summary)

    def status(self) -> Summary:
        """Return the summary so far."""
        if self._final is not None:
            return self._final
        warnings = self._writer.warnings()
        return make_summary(self._checks.findings(), False, None, None, {"warnings": warnings})

    def close(
        self,
        completed: bool,
        stop_reason: str | None,
        timing: Mapping[str, Any] | None,
        extra: Mapping[str, Any] | None = None,
    ) -> Summary:
        """End the files, and return the final summary. `extra` adds keys, and warnings."""
        if self._final is not None:
            return self._final
        self._logged(self._checks.finish())
        summary = make_summary(self._checks.findings(), completed, stop_reason, timing, extra or {})
        self._record_robustness(summary)
        ending = {key: summary[key] for key in ("completed", "stop_reason", "timing")}
        ending.update(extra or {})
        self._event("end", summary["t"], {**ending, "dropped": self._writer.dropped})
        self._writer.close()
        summary["warnings"] += self._writer.warnings()
        try:
            if self._folder is not None:
                write_summary(self._folder, summary)
        except InputError as error:
            summary["warnings"] = list(dict.fromkeys([*summary["warnings"], str(error)]))
        self._final = summary
        return summary

    def kept(self) -> tuple[list[dict[str, Any]], Vector, Matrix, Matrix]:
        """Return the violations' lines, and t, x and u, of a log that has no folder."""
        memory = self._writer if isinstance(self._writer, _Memory) else _Memory()
        rows = np.concatenate([np.empty((0, 1 + len(self._plant.signals))), *memory.signals])
        t, x, u = np.split(rows, [1, 1 + len(self._plant.states)], axis=1)
        return memory.lines, t[:, 0], x, u

    def _event(self, event: str, t: float, detail: Mapping[str, Any]) -> None:
        """Record what an audit must replay, with its place among the recorded samples."""
        place = self._samples - self._writer.dropped
        content = {"event": event, "t": plain(t), "sample": place}
        self._writer.message(topics.EVENTS, {**content, "detail": json.dumps(plain(detail))})

    def _record_robustness(self, summary: Summary) -> None:
        if summary["robustness"] != self._robustness:
            self._robustness = summary["robustness"]
            row = np.array([[summary["t"], *self._robustness]], dtype=float)
            self._writer.rows(topics.ROBUSTNESS, row)

    def _logged(self, lines: list[Violation]) -> list[Violation]:
        for line in lines:
            self._writer.message(topics.VIOLATIONS, violation_line(line))
            self._summary_due = -math.inf
        return lines
