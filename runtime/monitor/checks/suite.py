"""Every check on one stream of samples. A live run and an audit both come through here."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from intersample.core.arrays import Matrix, Vector
from intersample.core.plan.plan import Plan
from intersample.core.polynomials.piecewise import TIME_TOLERANCE
from intersample.core.stl.formula import predicates
from intersample.core.stl.parser import names_in, parse
from intersample.runtime.monitor.checks.data import DataCheck
from intersample.runtime.monitor.checks.episodes import KINDS, Found, Violation
from intersample.runtime.monitor.checks.limits import LimitCheck, SaturationCheck
from intersample.runtime.monitor.checks.spec import SpecCheck
from intersample.runtime.monitor.checks.tracking import Theorem5Check, TubeCheck
from intersample.runtime.monitor.settings import MonitorSettings


class Comparison(NamedTuple):
    """The samples of a block that were compared with the plan. A margin below 0 is a violation."""

    t: Vector
    planned: Matrix  # [sample][signal]
    margins: Matrix  # [sample][Theorem 5, each state's tube, each limited signal]


class Checks:
    """The result depends on the samples alone, not on how they are cut into blocks."""

    def __init__(
        self,
        plan: Plan | None,
        settings: MonitorSettings,
        period: float,
        *,
        spec: str | None = None,
        even: bool = True,
        absent: Collection[str] = (),
    ) -> None:
        """`spec` replaces the plan's. `absent` are inputs that the trace is known to lack."""
        settings.check(plan)
        self._plan = plan
        self._text = spec if spec is not None or plan is None else plan.spec
        self._own_spec = plan is not None and plan.spec is not None and self._text == plan.spec
        self.signals: Sequence[str] = plan.plant.signals if plan else names_in(self._text or "")
        self._states = len(plan.plant.states if plan else self.signals)
        self._expected = np.array([name not in absent for name in self.signals], dtype=bool)
        self._end = plan.duration if plan else np.inf
        self._max_gap = settings.longest_gap(period)
        self._data, self._saturation = DataCheck(self.signals, self._max_gap), SaturationCheck()
        self._spec: SpecCheck | None = None
        self._atoms = []
        if self._text is not None:
            formula = parse(self._text, self.signals, plan.regions if plan else None)
            self._spec = SpecCheck(formula, period if even else 0.0, self._max_gap)
            self._atoms = list(predicates(formula))
        if plan is not None:
            self._limits = LimitCheck(plan, settings.noise_allowance(plan))
            self._tube, self._theorem5 = TubeCheck(plan, settings), Theorem5Check(plan, settings)
            self.limited = self._limits.names
            self._tube_findings = self._describe_tube(plan)
        self._tracking, self._released, self._followed_to = True, False, 0.0
        self._last_inputs = np.full(len(self.signals) - self._states, np.nan)
        self._episodes = dict.fromkeys(KINDS, 0)
        self._samples = 0
        self.comparison: Comparison | None = None  # of the latest block

    def samples(self, t: Vector, signals: Matrix, tracking: bool = True) -> list[Violation]:
        """Check `signals[sample][signal]`. Once `tracking` is False the plan is abandoned."""
        self.comparison = None
        if not len(t):
            return []
        self._samples += len(t)
        if not tracking and not self._released:
            # A plan that was followed to its end is finished, not abandoned.
            self._released, self._tracking = True, bool(t[0] >= self._end - TIME_TOLERANCE)
        missing = ~np.isfinite(signals)
        t = np.where(np.isfinite(t), t, np.nan)
        if missing.any():
            signals = np.where(missing, np.nan, signals)
            missing &= self._expected
            # Nobody may know what a braking robot applies.
            missing[~(t < self._end - TIME_TOLERANCE) | (not self._tracking), self._states :] = 0
        with np.errstate(over="ignore", invalid="ignore"):  # absurd values fail the checks
            found, usable = self._data.samples(t, missing)
            if len(usable):
                lines = self._judge(t[usable], signals[usable])
                found += [(int(usable[at]), line) for at, line in lines]
        return self._logged([line for _, line in sorted(found, key=lambda pair: pair[0])])

    def clipped(self, t: float, actuators: Mapping[str, tuple[float, float]]) -> list[Violation]:
        """From `t` on, just these actuators are saturated, each with (wanted, limit)."""
        return self._logged(self._saturation.clipped(t, actuators))

    def silent(self, t: float, seconds: float) -> list[Violation]:
        """The robot has sent nothing for `seconds` since `t`."""
        return self._logged(self._data.silent(t, seconds))

    def finish(self) -> list[Violation]:
        """Close every open episode."""
        clock = self._data.clock
        lines = self._spec.finish() if self._spec else []
        if self._plan is not None:
            lines += self._leave_plan() + self._limits.finish(clock)
        return self._logged(lines + self._saturation.finish(clock) + self._data.finish())

    def findings(self) -> dict[str, Any]:
        """Return what the checks have found so far, under the summary's names."""
        found: dict[str, Any] = {
            "verdict": self._verdict_without_spec(),
            "robustness": [None, None],
            "decided_at": None,
            "blamed": None,
            "clauses": [],
            **(self._spec.findings() if self._spec else {}),
            "spec": self._text,
            "violations": {kind: count for kind, count in self._episodes.items() if count},
            "max_error": {},
            "theorem5": None,
            "tube": None,
            "samples": self._samples,
            "t": self._data.clock,
            "max_gap": self._max_gap,
            "warnings": [],
        }
        if self._episodes["data"] and found["verdict"] == "satisfied":
            found.update(verdict="undecided", decided_at=None)
            found["warnings"].append(
                "The good samples meet the spec, but some data is bad or missing."
            )
        if self._plan is not None:
            errors = zip(self._plan.plant.states, self._tube.max_error.tolist(), strict=True)
            found["max_error"] = {name: error for name, error in errors if not np.isnan(error)}
            found.update(theorem5=self._theorem5.nearest, tube=self._tube_findings)
            found["warnings"] += [
                f"Region {name} is unbounded, so Theorem 5 says nothing of it in intervals that "
                "have neither sample inside it."
                for name in self._theorem5.unbounded
            ]
        return found

    def _judge(self, t: Vector, signals: Matrix) -> Found:
        found = self._saturation.samples(t)
        if self._plan is not None:
            found += self._against_plan(self._plan, t, signals)
        # The plan's spec is not held against the braking that follows a stop; any other one is.
        if self._spec is not None and (self._tracking or not self._own_spec):
            found += self._spec.samples(t, self._with_final_input(t, signals))
        return found

    def _against_plan(self, plan: Plan, t: Vector, signals: Matrix) -> Found:
        found, limits = self._limits.samples(t, signals)
        count = int(t.searchsorted(self._end + TIME_TOLERANCE, "right")) if self._tracking else 0
        if count:
            during, x = t[:count], signals[:count, : self._states]
            planned = plan.trajectory.at(during)
            strayed, tube = self._tube.samples(during, x, planned[:, : self._states])
            escaped, theorem5 = self._theorem5.samples(during, x)
            found += strayed + escaped
            margins = np.concatenate([theorem5[:, None], tube, limits[:count]], axis=1)
            self.comparison = Comparison(during, planned, margins)
            self._followed_to = float(during[-1])
        if count < len(t):
            found += [(count, line) for line in self._leave_plan()]
            if self._tracking:
                self._followed_to = self._end
        return found

    def _with_final_input(self, t: Vector, signals: Matrix) -> Matrix:
        """A sample at the plan's very end carries the brake's input, which the spec is not of."""
        at = int(t.searchsorted(self._end - TIME_TOLERANCE))
        if at:
            self._last_inputs = signals[at - 1, self._states :]
        if at < len(t) and t[at] <= self._end + TIME_TOLERANCE:
            signals = signals.copy()
            signals[at, self._states :] = self._last_inputs
        return signals

    def _leave_plan(self) -> list[Violation]:
        return self._tube.finish(self._followed_to) + self._theorem5.finish(self._followed_to)

    def _verdict_without_spec(self) -> str:
        if any(count for kind, count in self._episodes.items() if kind != "data"):
            return "violated"
        return "satisfied" if self._followed_to >= self._end - TIME_TOLERANCE else "undecided"

    def _describe_tube(self, plan: Plan) -> dict[str, Any]:
        tolerance = dict(zip(plan.plant.states, self._tube.tolerance.tolist(), strict=True))
        on_inputs = [atom.text for atom in self._atoms if any(atom.weights[self._states :])]
        certified = all(
            size <= plan.certificate.tube.get(name, 0.0)
            for index, (name, size) in enumerate(tolerance.items())
            if any(atom.weights[index] for atom in self._atoms)
        )
        # A plan that is certified at its samples alone may itself break the spec between them.
        proved = self._own_spec and (plan.certificate.continuous_robustness or 0.0) > 0
        return {
            "tolerance": tolerance,
            "implies_spec": proved and certified and not on_inputs,
            "uncovered": list(dict.fromkeys(on_inputs)),
        }

    def _logged(self, lines: list[Violation]) -> list[Violation]:
        for index, line in enumerate(lines):
            self._episodes[line.kind] += line.event == "open"
            if self._plan is not None and 0 <= line.t <= self._end + TIME_TOLERANCE:
                lines[index] = replace(line, interval=int(self._plan.trajectory.interval(line.t)))
        return lines
