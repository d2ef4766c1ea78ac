"""From the plan for an exact robot, to one that is proved for every robot within the bounds."""

from dataclasses import replace
from functools import cache, partial

import numpy as np

from intersample.core.arrays import Vector
from intersample.planner.attempts.nominal import Solution, attempt
from intersample.planner.attempts.robust.blame import refusal, require_room, unfinished
from intersample.planner.attempts.robust.forecast import Course
from intersample.planner.attempts.robust.gains import Tuning
from intersample.planner.attempts.robust.lead import Lead
from intersample.planner.attempts.robust.reading import Reading
from intersample.planner.attempts.robust.request import Request
from intersample.planner.attempts.robust.tightening import Again, Proved, Tightening
from intersample.planner.certificate.arm.certify import nonlinear_limits
from intersample.planner.certificate.closed_loop.claim import Verdict
from intersample.planner.task.deadline import Clock, OutOfTimeError
from intersample.planner.task.task import Scales, Task, scales

# Each is tried if those before it give no plan: the lead, and the caution of the tuning.
_TRIES = ((0.0, 1.0), (0.25, 1.0), (0.0, 5.0), (0.08, 1.0), (0.0, 0.2), (0.25, 0.2))
_QUICK_TRIES = 2  # for each bound that a diagnosis tries
_HOPELESS = 1e3  # a cost at which some error is about ten times the room for it
_STILL = 1e-4  # of a typical size, or of a typical robustness: less gives no scale

_TORQUES = (
    "The torque limits hold for the plan itself, but are not proved with the feedback added. "
    "The proof assumes that no joint reaches its limit."
)


def prove(
    task: Task,
    request: Request,
    pilot: Solution,
    clock: Clock,
    *,
    solved: bool,
    again: Again | None = None,
) -> Proved:
    """Return a trajectory and its proof, or raise `NoPlanError`.

    Unless the `pilot` was `solved` for, it is the user's own, and is not changed. A task that is
    not linear brings its own way to be solved `again`.
    """
    clock.announce("Choosing the feedback")
    request = request.about(task)
    require_room(request, pilot)
    search = _Search(request, pilot, clock, solved, again)
    try:
        found = search.under(request, clock)
    except OutOfTimeError:
        raise unfinished(request) from None
    if isinstance(found, Verdict):
        raise refusal(search.tuning, found, partial(search.under, tries=_QUICK_TRIES), clock)
    earlier = () if pilot.optimal else pilot.warnings
    warnings = (*earlier, *found.solution.warnings, *_caveats(task))
    optimal = pilot.optimal and found.solution.optimal
    solution = replace(found.solution, optimal=optimal, warnings=tuple(dict.fromkeys(warnings)))
    return Proved(solution, found.certificate)


def _caveats(task: Task) -> list[str]:
    plant, limited = task.plant, nonlinear_limits(task.plant, task.limits)
    return [_TORQUES] if plant.arm and not set(limited).isdisjoint(plant.arm.torques) else []


class _Search:
    """What stays the same from one try to the next, and from one set of bounds to another."""

    def __init__(
        self, request: Request, pilot: Solution, clock: Clock, solved: bool, again: Again | None
    ) -> None:
        task, claim = request.task, request.claim
        self._task, self._pilot, self._clock = task, pilot, clock
        self._solved, self._again, self._linear = solved, again, solved and again is None
        self._scales, self._reading = scales(task), Reading(task, claim)
        self._seed, self._early = pilot.trajectory(task), cache(self._arriving)
        scores = self._reading.scores(self._seed)
        best = self._reading.outlook(scores, np.zeros((claim.stretches, claim.gauge.width)))[0]
        prices = self._reading.prices(scores, task.margin or 0.0, self._spare(best))
        course = Course.of(claim, self._seed, request.rate)
        self.tuning = Tuning(request, course, prices, _typical(pilot, self._scales))

    def _spare(self, robustness: float) -> float:
        """Return about how much robustness the best plan has over the margin."""
        task, typical = self._task, self._scales.robustness
        if task.margin is not None and task.formula is not None and self._linear:
            bolder, clock = replace(task, margin=task.margin + typical), self._clock.overtime()
            if best := attempt(bolder, self._scales, clock, seed=self._seed, least_effort=False):
                return max(best.robustness - task.margin, _STILL * typical)
        return robustness if robustness > _STILL * typical else _STILL**0.5 * typical

    def _arriving(self, lead: Lead) -> tuple[Task, Solution | None]:
        task, clock = self._task, self._clock.overtime()
        if not lead.share:
            return task, self._pilot
        early = replace(task, formula=task.formula and lead.widened(task.formula))
        if not self._linear or early.formula == task.formula:
            return early, None
        return early, attempt(early, self._scales, clock, seed=self._seed, floor=task.margin or 0.0)

    def under(self, request: Request, clock: Clock, tries: int = len(_TRIES)) -> Proved | Verdict:
        """Return a proved plan for the request's bounds, or how the first try failed."""
        failures = []
        for share, caution in _TRIES[:tries]:
            task, pilot = self._early(Lead(share))
            if pilot is None or (caution != 1 and request.gain is not None):
                continue
            course = Course.of(request.claim, pilot.trajectory(task), request.rate)
            law = replace(self.tuning, request=request, course=course, caution=caution).best()
            tools = (self._reading, self._scales, law, Lead(share), clock, self._again)
            search = Tightening(replace(request, task=task), *tools)
            found = search.of_task(pilot) if self._solved else search.of_given(pilot)
            if isinstance(found, Proved):
                return found
            failures.append(found)
            if law.cost > _HOPELESS or not clock.remaining:
                break
        return failures[0]


def _typical(pilot: Solution, sizes: Scales) -> Vector:
    moved = np.ptp(pilot.nodes, axis=(0, 1))
    return np.where(moved > _STILL * sizes.signals, moved, sizes.signals)
