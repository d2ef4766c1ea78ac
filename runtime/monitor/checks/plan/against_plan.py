"""The checks that need a plan, and which of them apply while it is followed and after."""

from typing import Any, NamedTuple

import numpy as np

from intersample.core.arrays import Matrix, Vector
from intersample.core.plan.plan import Plan
from intersample.core.polynomials.piecewise import TIME_TOLERANCE
from intersample.core.stl.formula import Formula
from intersample.runtime.monitor.checks.episodes import Found, Violation
from intersample.runtime.monitor.checks.limits import LimitCheck
from intersample.runtime.monitor.checks.plan.stop import RestCheck, StopCheck
from intersample.runtime.monitor.checks.plan.tracking import Theorem5Check, TubeCheck
from intersample.runtime.monitor.settings import MonitorSettings


class Comparison(NamedTuple):
    """The samples of a block that were compared with the plan. A margin below 0 is a violation."""

    t: Vector
    planned: Matrix  # [sample][signal]
    margins: Matrix  # [sample][Theorem 5, each state's tube, each limited signal]


class PlanChecks:
    """Limits always; the tubes and Theorem 5 while the plan is followed; and then the stop."""

    def __init__(
        self, plan: Plan, settings: MonitorSettings, estimation: Vector, spec: Formula | None
    ) -> None:
        """`estimation` bounds the estimates' error. A stop is held to what `spec` keeps out of."""
        self._plan, noise = plan, settings.noise_allowance(plan, estimation)
        self.limits, self.rest = LimitCheck(plan, noise), RestCheck(plan, noise)
        self.tube = TubeCheck(plan, settings.tube(plan, estimation), noise)
        self._theorem5 = Theorem5Check(plan, settings.regions, noise)
        self._stop = StopCheck(plan, spec, noise)
        self._proof = None
        if robust := plan.certificate.robust:
            from intersample.runtime.monitor.checks.plan.proof.tube import ProofCheck  # loads SciPy

            self._proof = ProofCheck(plan, robust, noise)
        self.followed_to = 0.0  # seconds
        self.comparison: Comparison | None = None  # of the latest block

    def samples(self, t: Vector, signals: Matrix, tracking: bool) -> Found:
        """Take samples at rising times. `tracking` is False once the plan is abandoned."""
        plan, x = self._plan, signals[:, : len(self._plan.plant.states)]
        self.rest.samples(t, x)
        found, limits = self.limits.samples(t, signals)
        count = int(t.searchsorted(plan.duration + TIME_TOLERANCE, "right")) if tracking else 0
        if count:
            during, planned = t[:count], plan.trajectory.at(t[:count])
            strayed, tube = self.tube.samples(during, x[:count], planned[:, : x.shape[1]])
            escaped, theorem5 = self._theorem5.samples(during, x[:count])
            found += strayed + escaped
            found += self._proof.samples(during, signals[:count], planned) if self._proof else []
            margins = np.concatenate([theorem5[:, None], tube, limits[:count]], axis=1)
            self.comparison = Comparison(during, planned, margins)
            self.followed_to = float(during[-1])
        if count < len(t):
            found += [(count, line) for line in self._leave_plan()]
            found += [(count + at, v) for at, v in self._stop.samples(t[count:], signals[count:])]
            if tracking:
                self.followed_to = plan.duration
        return found

    def finish(self, t: float) -> list[Violation]:
        """Close every open episode."""
        return self._leave_plan() + self.limits.finish(t) + self._stop.finish(t)

    def findings(self) -> dict[str, Any]:
        """Return their part of the summary."""
        errors = zip(self._plan.plant.states, self.tube.max_error.tolist(), strict=True)
        return {
            "max_error": {name: error for name, error in errors if not np.isnan(error)},
            "theorem5": self._theorem5.nearest,
            "proof": self._proof.findings() if self._proof else None,
            "stop": self._stop.findings(),
            "warnings": [
                f"Region {name} is unbounded, so Theorem 5 says nothing of it in intervals that "
                "have neither sample inside it."
                for name in self._theorem5.unbounded
            ],
        }

    def _leave_plan(self) -> list[Violation]:
        checks = (self.tube, self._theorem5, self._proof)
        return [line for check in checks if check for line in check.finish(self.followed_to)]
