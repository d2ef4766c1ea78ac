"""Every check on one stream of samples. A live run and an audit both come through here."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from intersample.core.arrays import Matrix, Vector
from intersample.core.plan.plan import Plan
from intersample.core.polynomials.piecewise import TIME_TOLERANCE
from intersample.core.stl.formula import Formula
from intersample.core.stl.parser import formula_of, names_in, observing, spec_for
from intersample.core.stl.spec import Spec
from intersample.runtime.monitor.checks.data import DataCheck
from intersample.runtime.monitor.checks.episodes import KINDS, Found, Violation
from intersample.runtime.monitor.checks.formulas.spec import SpecCheck
from intersample.runtime.monitor.checks.formulas.watch import WatchCheck
from intersample.runtime.monitor.checks.limits import SaturationCheck
from intersample.runtime.monitor.checks.plan.against_plan import PlanChecks
from intersample.runtime.monitor.estimation import Estimation
from intersample.runtime.monitor.settings import MonitorSettings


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
        signals: Sequence[str] = (),
    ) -> None:
        """`spec` replaces the plan's. `absent` are inputs that the trace is known to lack.

        With no plan, `signals` names the columns; by default they are those of the spec.
        """
        settings.check(plan)
        texts = [*([] if spec is None else [spec]), *settings.watch.values()]
        self._plan = plan = plan and observing(plan, texts)
        self._text = spec if spec is not None or plan is None else plan.spec
        self._own_spec = plan is not None and plan.spec is not None and self._text == plan.spec
        self.signals = plan.plant.signals if plan else (*(signals or names_in(spec or "true")),)
        self._states = len(plan.plant.states if plan else self.signals)
        self._expected = np.array([name not in absent for name in self.signals], dtype=bool)
        self._end = plan.duration if plan else np.inf
        self._max_gap = settings.longest_gap(period)
        self._data = DataCheck(self.signals, self._max_gap, plan.plant.label if plan else str)
        self._saturation = SaturationCheck()
        formula = None if self._text is None else _parsed(plan, self._text, self.signals)
        watched = settings.watched(lambda text: _parsed(plan, text, self.signals, watched=True))
        timing, states = (period if even else 0.0, self._max_gap), self._states if plan else None
        self._spec = SpecCheck(formula, *timing, states=states) if formula else None
        self._watch = WatchCheck(watched, *timing, states)
        self._tracking, self._left_at, self._first_bad = True, np.inf, np.inf
        self._last_inputs = np.full(len(self.signals) - self._states, np.nan)
        self._episodes = dict.fromkeys(KINDS, 0)
        self._samples = 0
        if plan is not None:  # these two exist only with one
            self.estimation = Estimation(plan, settings, period)
            own = _planned_for(plan) if self._own_spec else None
            self.against_plan = PlanChecks(plan, settings, self.estimation.error, own)
            self._basis = self._describe_basis(plan, formula)
            self._watch_basis = {k: self._behind(text) for k, text in settings.watch.items()}

    def samples(self, t: Vector, signals: Matrix, tracking: bool = True) -> list[Violation]:
        """Check `signals[sample][signal]`. Once `tracking` is False the plan is abandoned."""
        if self._plan is not None:
            self.against_plan.comparison = None
        if not len(t):
            return []
        self._samples += len(t)
        if not tracking and self._left_at == np.inf:
            self._left_at = float(t[0]) if np.isfinite(t[0]) else self._data.clock
            # A plan that was followed to its end is finished, not abandoned.
            self._tracking = self._left_at >= self._end - TIME_TOLERANCE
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
        lines = (self._spec.finish() if self._spec else []) + self._watch.finish()
        if self._plan is not None:
            lines += self.against_plan.finish(clock)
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
        if watched := self._watch.findings():
            found["watch"] = watched
        if self._plan is not None:
            found |= self.against_plan.findings() | self._basis
            verdicts = {"The verdict": found["rests_on"]}
            for name, states in self._watch_basis.items():
                verdicts[f"The verdict on {name}"] = watched[name]["rests_on"] = states
            found["warnings"] += [
                f"{verdict} rests on an estimate of {estimated}, which no sensor reports."
                for verdict, states in verdicts.items()
                if (estimated := ", ".join(map(self._plan.plant.label, states)))
            ]
        found["warnings"] += (self._spec.warnings() if self._spec else []) + self._watch.warnings()
        if found["verdict"] == "satisfied" and self._is_spoiled(found["decided_at"] or 0.0):
            found.update(verdict="undecided", decided_at=None)
            found["warnings"].append(
                "The good samples meet the spec, but some data is bad or missing."
            )
        return found

    def _is_spoiled(self, decided_at: float) -> bool:
        """Whether bad data casts doubt on the verdict. That of a stop which came later does not."""
        bad = self._first_bad
        return bad < decided_at or (bad < self._end - TIME_TOLERANCE and bad <= self._left_at)

    def _judge(self, t: Vector, signals: Matrix) -> Found:
        found = self._saturation.samples(t)
        if self._plan is not None:
            found += self.against_plan.samples(t, signals, self._tracking)
            signals = self._plan.plant.observe(self._with_final_input(t, signals))
        # The plan's spec is not held against the braking that follows a stop; any other one is.
        if self._spec is not None and (self._tracking or not self._own_spec):
            found += self._spec.samples(t, signals)
        return found + self._watch.samples(t, signals)

    def _with_final_input(self, t: Vector, signals: Matrix) -> Matrix:
        """A sample at the plan's very end carries the brake's input, which the spec is not of."""
        at = int(t.searchsorted(self._end - TIME_TOLERANCE))
        if at:
            self._last_inputs = signals[at - 1, self._states :]
        if at < len(t) and t[at] <= self._end + TIME_TOLERANCE:
            signals = signals.copy()
            signals[at, self._states :] = self._last_inputs
        return signals

    def _verdict_without_spec(self) -> str:
        if any(count for kind, count in self._episodes.items() if kind != "data"):
            return "violated"
        finished = self._plan and self.against_plan.followed_to >= self._end - TIME_TOLERANCE
        return "satisfied" if finished else "undecided"

    def _behind(self, text: str | None) -> list[str]:
        """Return the estimated states on which a formula rests, or else the other checks."""
        estimated = self.estimation.estimated
        return self.estimation.behind(names_in(text)) if estimated and text else estimated

    def _describe_basis(self, plan: Plan, formula: Spec | None) -> dict[str, Any]:
        """Return the summary's entries on what a verdict rests on."""
        rests_on, tube = self._behind(self._text), self.against_plan.tube.describe(formula)
        tube["implies_spec"] &= self._own_spec and not rests_on
        labels = {name: label for name in self.signals if (label := plan.plant.label(name)) != name}
        basis = {"estimated": self.estimation.estimated, "rests_on": rests_on}
        return {"tube": tube, **basis, "labels": labels}

    def _logged(self, lines: list[Violation]) -> list[Violation]:
        for index, line in enumerate(lines):
            self._episodes[line.kind] += line.event == "open"
            if line.kind == "data":
                self._first_bad = min(self._first_bad, line.t)
            if self._plan is not None and 0 <= line.t <= self._end + TIME_TOLERANCE:
                lines[index] = replace(line, interval=int(self._plan.trajectory.interval(line.t)))
        return lines


# Trials check one plan thousands of times, and parsing would be half of the work.
@lru_cache(maxsize=32)
def _parsed(plan: Plan | None, text: str, signals: tuple[str, ...], watched: bool = False) -> Spec:
    return spec_for(plan, text, signals, watched)


@lru_cache(maxsize=1)
def _planned_for(plan: Plan) -> Formula | None:
    return formula_of(plan)
