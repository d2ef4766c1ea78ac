"""Solve a task less its errors, until the errors of the solution are no more than were allowed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from intersample.core.arrays import Matrix, Vector
from intersample.core.plan.robust import RobustCertificate
from intersample.core.polynomials.piecewise import Piecewise
from intersample.planner.attempts.nominal import Solution, attempt
from intersample.planner.attempts.robust.forecast import Course, forecast
from intersample.planner.attempts.robust.gains import Law
from intersample.planner.attempts.robust.lead import Lead
from intersample.planner.attempts.robust.reading import Reading
from intersample.planner.attempts.robust.request import Request
from intersample.planner.certificate.closed_loop.claim import Verdict
from intersample.planner.certificate.closed_loop.tube import FINE, USUAL, Care, distinct
from intersample.planner.certificate.scores import Leaf
from intersample.planner.task.deadline import Clock
from intersample.planner.task.task import Scales, Task

_PAD = 1.1  # times a forecast, for what the proof will add and for a plan that changes a little
_ROUNDS = 8
_GENTLER, _MOST_GENTLER = 0.7, 16  # times the input of the last try; and how many tries
_WORTH = 0.03  # of the robustness: no try is made that could not gain this much
_NEAR = 0.9  # of the robustness that was solved for: a plan that keeps less is solved again


class Proved(NamedTuple):
    """A trajectory, and what holds of the loop about it."""

    solution: Solution
    certificate: RobustCertificate


class Shortfall(NamedTuple):
    """How the nearest try failed."""

    columns: Matrix  # its errors, by stretch
    broken: Sequence[str]  # limits that would be crossed
    robustness: float | None


@dataclass(frozen=True, eq=False)
class Tightening:
    """The search for a proved plan under one law."""

    request: Request
    reading: Reading
    scales: Scales
    law: Law
    lead: Lead
    clock: Clock

    def of_given(self, solution: Solution) -> Proved | Shortfall:
        """Prove what can be proved of a trajectory that may not be changed."""
        for care in (USUAL, FINE):
            verdict = self._check(solution, care)
            if self._is_enough(verdict):
                break
        if verdict.broken or verdict.robustness == -math.inf:
            return Shortfall(*verdict)
        return self._proved(solution, verdict)

    def of_task(self, pilot: Solution) -> Proved | Shortfall:
        """Start from the errors of a `pilot`, the plan for a robot with none."""
        seed = pilot.trajectory(self.request.task)
        task, allowed = self._gentlest(seed)
        failure, near = self._shortfall(seed, allowed), None
        for done in range(_ROUNDS):
            if (solution := self._solve(task, allowed, seed)) is None:
                break
            seed = solution.trajectory(task)
            bounded, forced = self._forecast(self._course(seed))
            failure = self._shortfall(seed, bounded + forced)
            wanted = (task.margin or 0.0) if done or task.margin else _NEAR * solution.robustness
            if not failure.broken and (failure.robustness is None or failure.robustness >= wanted):
                verdict = self._check(solution, USUAL)
                if self._is_enough(verdict):
                    return self._proved(solution, verdict)
                failure, near = Shortfall(*verdict), solution
                allowed = np.maximum(allowed, (1 + _PAD) / 2 * verdict.columns)
            allowed = np.maximum(allowed, self._padded(bounded, forced))
        if near is not None and self._is_enough(verdict := self._check(near, FINE)):
            return self._proved(near, verdict)
        return failure

    def _gentlest(self, seed: Piecewise) -> tuple[Task, Matrix]:
        """Use less of the input for as long as that saves more error than it loses robustness."""
        task, course = self.request.task, self._course(seed)
        bounded, forced = self._forecast(course)
        best = (task, self._padded(bounded, forced))
        if task.margin is not None or task.formula is None:
            return best  # the least effort is as gentle as can be
        n, most = len(task.x0), -math.inf
        rest = -np.linalg.pinv(task.plant.B) @ task.plant.derivative(
            task.x0, np.zeros(len(self.law.gain))
        )
        rest = rest.clip(course.inputs.min(axis=0), course.inputs.max(axis=0))
        swing = np.abs(course.inputs - rest).max(axis=0)
        swing = np.maximum(swing, _WORTH * self.scales.signals[n:])
        gauge, tried = self.request.claim.gauge, best
        for share in _GENTLER ** np.arange(1, _MOST_GENTLER):
            found = self._attempt(tried[0], tried[1], seed, least_effort=False)
            if found is not None and found.robustness > most:
                best, most = tried, found.robustness
            elif most > -math.inf:
                break
            peaks = forced.max(axis=0, keepdims=True)
            at_stake = max(gauge.lost(leaf, peaks)[0] for leaf in self.request.claim.leaves)
            if not peaks.any() or (1 - _GENTLER) * at_stake < _WORTH * most:
                break
            bounded, forced = self._forecast(
                course._replace(inputs=rest + share * (course.inputs - rest))
            )
            low, high = task.low.copy(), task.high.copy()
            low[n:] = np.maximum(low[n:], rest - share * swing)
            high[n:] = np.minimum(high[n:], rest + share * swing)
            tried = (replace(task, low=low, high=high), self._padded(bounded, forced))
        return best

    def _solve(self, task: Task, allowed: Matrix, seed: Piecewise) -> Solution | None:
        """Keep the seed's choices if they will do, since making them again takes far longer."""
        floor = (task.margin or 0.0) if task.formula else -math.inf
        found = self._attempt(task, allowed, seed, floor=floor)
        if found is None and self.reading.has_choices and self.clock.remaining:
            return self._attempt(task, allowed, None, floor=floor)
        return found

    def _attempt(
        self,
        task: Task,
        allowed: Matrix,
        seed: Piecewise | None,
        floor: float = -math.inf,
        least_effort: bool = True,
    ) -> Solution | None:
        claim = self.request.claim
        if not (allowed < 1e20 * self.scales.signals.max()).all():
            return None
        allowed = self.lead.excused(claim, allowed)
        # What the task already leaves unused of an input's limit is there for the feedback.
        true = replace(
            task, **dict(zip(("low", "high"), task.plant.limit_vectors(task.limits), strict=True))
        )
        ends = {face.weights: face.offset for _, face in true.faces()}
        unused: dict[Leaf, float] = {
            face: ends.get(face.weights, math.inf) - face.offset
            for name, face in task.faces()
            if name in task.plant.inputs
        }

        def errors(leaf: Leaf) -> tuple[float, Vector]:
            return claim.step, (claim.gauge.lost(leaf, allowed) - unused.get(leaf, 0.0)).clip(0)

        clock = self.clock if seed is None else self.clock.overtime()
        tight = replace(task, errors=errors)
        return attempt(tight, self.scales, clock, seed=seed, floor=floor, least_effort=least_effort)

    def _course(self, trajectory: Piecewise) -> Course:
        return Course.of(self.request.claim, trajectory, self.request.rate)

    def _forecast(self, course: Course) -> tuple[Matrix, Matrix]:
        """Return the bounded and the forced errors, in the columns of the gauge."""
        gauge = self.request.claim.gauge
        count, both = len(gauge.directions), np.zeros((2, course.stretches, gauge.width))
        for states, inputs, part in self.request.loop(*self.law[:2]).parts():
            own, which, lengths = distinct(gauge.directions[:, states])
            found = forecast([part], course._replace(inputs=course.inputs[:, inputs]), own)
            sizes = np.array([found.bounded[:, 0], found.forced[:, 0]])
            both[..., count + inputs] = sizes[..., len(own) :]
            if len(own):
                both[..., :count] += sizes[..., which] * lengths
        return both[0], both[1]

    def _padded(self, bounded: Matrix, forced: Matrix) -> Matrix:
        """The next plan will move at other moments, and need most feedback at an input's limit."""
        claim, m = self.request.claim, len(self.law.gain)
        spread = maximum_filter1d(forced, claim.split + 1, axis=0)
        spread[:, -m:] = forced[:, -m:].max(axis=0)
        return np.asarray(_PAD * (bounded + spread))

    def _shortfall(self, trajectory: Piecewise, columns: Matrix) -> Shortfall:
        robustness, broken = self.reading.outlook(self.reading.scores(trajectory), columns)
        return Shortfall(columns, broken, robustness if self.request.task.formula else None)

    def _check(self, solution: Solution, care: Care) -> Verdict:
        request = self.request
        self.clock.announce("Bounding the tracking error")
        loop, trajectory = request.loop(*self.law[:2]), solution.trajectory(request.task)
        return request.claim.check(loop, solution.samples, trajectory, care)

    def _is_enough(self, verdict: Verdict) -> bool:
        margin, robustness = self.request.task.margin or 0.0, verdict.robustness
        return not verdict.broken and (
            robustness is None or (robustness >= margin and robustness > 0)
        )

    def _proved(self, solution: Solution, verdict: Verdict) -> Proved:
        request, states = self.request, self.request.task.plant.states
        tube = verdict.columns[:, : len(states)]
        error = dict(zip(states, tube.max(axis=0).tolist(), strict=True))
        loop = (self.law.gain, request.rate, request.bounds)
        certificate = RobustCertificate(
            verdict.robustness, error, *loop, request.claim.step, tube, self.law.filter
        )
        return Proved(solution, certificate)
