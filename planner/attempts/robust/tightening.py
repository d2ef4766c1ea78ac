"""Solve a task less its errors, until the errors of the solution are no more than were allowed."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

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

_PAD = 1.12  # times a forecast, for what the proof will add and for a plan that changes a little
_LEAN = 1.03  # likewise for a proved error, or for a task with no room to spare
_ROUNDS = 8
_VAST = 1e6  # typical sizes; a solver can do nothing with greater errors
_GENTLER, _MOST_GENTLER = 0.7, 16  # times the input of the last try; and how many tries
_WORTH = 0.03  # of the robustness: no try is made that could not gain this much
_NEAR = 0.9  # of the robustness that was solved for: a plan that keeps less is solved again

Again = Callable[[Task, Solution], Solution | None]  # solves a tightened task, from an earlier plan


class Proved(NamedTuple):
    """A trajectory, and what holds of the loop about it."""

    solution: Solution
    certificate: RobustCertificate


@dataclass(frozen=True, eq=False)
class Tightening:
    """The search for a proved plan under one law."""

    request: Request
    reading: Reading
    scales: Scales
    law: Law
    lead: Lead
    clock: Clock
    again: Again | None

    def of_given(self, solution: Solution) -> Proved | Verdict:
        """Prove what can be proved of a trajectory that may not be changed."""
        for care in (USUAL, FINE):
            verdict = self._check(solution, care)
            if self._is_enough(verdict):
                break
        if verdict.broken or verdict.robustness == -math.inf:
            return verdict
        return self._proved(solution, verdict)

    def of_task(self, pilot: Solution) -> Proved | Verdict:
        """Start from the errors of a `pilot`, the plan for a robot with none.

        If padded errors leave no room, go on with lean ones, and with the finer proof.
        """
        seed, solution, lean = pilot.trajectory(self.request.task), pilot, False
        task, allowed = self._gentlest(seed)
        failure = self._outlook(seed, allowed)
        for done in range(_ROUNDS):
            if (found := self._solve(task, allowed, solution)) is None:
                if lean:
                    break
                allowed, lean = np.zeros(allowed.shape), True
            solution = found or solution
            seed = solution.trajectory(task)
            bounded, forced = self._forecast(self._course(seed))
            verdict = self._outlook(seed, bounded + forced)
            hoped = -math.inf if done or task.margin or lean else _NEAR * solution.robustness
            if self._is_enough(verdict) and (verdict.robustness or hoped) >= hoped:
                verdict = self._check(solution, FINE if lean else USUAL)
                if self._is_enough(verdict):
                    return self._proved(solution, verdict)
            failure = verdict if found else failure
            allowed = np.maximum(allowed, _LEAN * verdict.columns)
            if not lean:
                allowed = np.maximum(allowed, self._padded(bounded, forced))
        return failure

    def _gentlest(self, seed: Piecewise) -> tuple[Task, Matrix]:
        """Use less of the input for as long as that saves more error than it loses robustness."""
        task, course = self.request.task, self._course(seed)
        bounded, forced = self._forecast(course)
        best = (task, self._padded(bounded, forced))
        if task.margin is not None or task.formula is None or self.again:
            return best
        n, most = len(task.x0), -math.inf
        rest = -np.linalg.pinv(task.plant.B) @ task.drift
        rest = rest.clip(course.inputs.min(axis=0), course.inputs.max(axis=0))
        swing = np.abs(course.inputs - rest).max(axis=0)
        swing = np.maximum(swing, _WORTH * self.scales.signals[n:])
        gauge, tried = self.request.claim.gauge, best
        for share in _GENTLER ** np.arange(1, _MOST_GENTLER):
            found = self._attempt(*tried, seed, least_effort=False)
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

    def _solve(self, task: Task, allowed: Matrix, last: Solution) -> Solution | None:
        """Keep the last plan's choices if they will do: making them again takes far longer."""
        if self.again:
            tight = self._tightened(task, allowed)
            return None if tight is None else self.again(tight, last)
        floor = (task.margin or 0.0) if task.formula else -math.inf
        found = self._attempt(task, allowed, last.trajectory(task), floor=floor)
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
        if (tight := self._tightened(task, allowed)) is None:
            return None
        clock = self.clock if seed is None else self.clock.overtime()
        return attempt(tight, self.scales, clock, seed=seed, floor=floor, least_effort=least_effort)

    def _tightened(self, task: Task, allowed: Matrix) -> Task | None:
        """Return the task less these errors, or None if they plainly leave no room."""
        claim, inputs = self.request.claim, task.plant.inputs
        low, high = task.plant.limit_vectors(task.limits)
        signals = np.r_[: len(task.x0), -len(inputs) : 0]
        if not (
            allowed.max(axis=0)[signals]
            <= np.minimum((high - low) / 2, _VAST * self.scales.signals)
        ).all():
            return None
        allowed = self.lead.excused(claim, allowed)
        # What the task already leaves unused of an input's limit is there for the feedback.
        ends = {face.weights: face.offset for _, face in replace(task, low=low, high=high).faces()}
        unused: dict[Leaf, float] = {
            face: ends.get(face.weights, math.inf) - face.offset
            for name, face in task.faces()
            if name in inputs
        }

        def errors(leaf: Leaf) -> tuple[float, Vector]:
            return claim.step, (claim.gauge.lost(leaf, allowed) - unused.get(leaf, 0.0)).clip(0)

        return replace(task, errors=errors)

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
            both[..., :count] += sizes[..., which] * lengths
        return both[0], both[1]

    def _padded(self, bounded: Matrix, forced: Matrix) -> Matrix:
        """The next plan will move at other moments, and need most feedback at an input's limit."""
        split, m = self.request.claim.split, len(self.law.gain)
        spread = np.pad(forced, ((split // 2, split // 2), (0, 0)))
        spread = sliding_window_view(spread, split + 1, axis=0).max(axis=2)
        # What an actuator's start calls for is over by then.
        spread[:, -m:] = np.maximum(
            spread[:, -m:], forced[min(split, len(forced) // 2) :, -m:].max(0)
        )
        return np.asarray(_PAD * (bounded + spread))

    def _outlook(self, trajectory: Piecewise, columns: Matrix) -> Verdict:
        robustness, broken = self.reading.outlook(self.reading.scores(trajectory), columns)
        return Verdict(columns, broken, robustness if self.request.task.formula else None)

    def _check(self, solution: Solution, care: Care) -> Verdict:
        request = self.request
        self.clock.announce("Bounding the tracking error")
        loop, trajectory = request.loop(*self.law[:2]), solution.trajectory(request.task)
        care = care._replace(pause=self.clock.overtime().check)
        return self.clock.run(lambda: request.claim.check(loop, solution.samples, trajectory, care))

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
