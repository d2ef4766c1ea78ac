"""From the plan for an exact robot, to one that is proved for every robot within the bounds."""

from dataclasses import replace

import numpy as np

from intersample.planner.attempts.nominal import Solution, attempt
from intersample.planner.attempts.robust.blame import refusal
from intersample.planner.attempts.robust.forecast import Course
from intersample.planner.attempts.robust.gains import Tuning
from intersample.planner.attempts.robust.reading import Reading
from intersample.planner.attempts.robust.request import Request
from intersample.planner.attempts.robust.tightening import Proved, Shortfall, Tightening
from intersample.planner.task.deadline import Clock
from intersample.planner.task.task import Task, scales

_OTHER_PRICES = (5.0, 0.2)  # times that of the inputs, for when the first gain gives no plan
_LEAST_SPARE = 1e-4  # of a typical robustness
_HOPELESS = 30.0  # a cost at which some error is about three times the room for it


def prove(task: Task, request: Request, pilot: Solution, clock: Clock, *, solved: bool) -> Proved:
    """Return a trajectory and its proof, or raise `NoPlanError`.

    Unless the `pilot` was `solved` for, it is the user's own, and is not changed.
    """
    clock.announce("Choosing the feedback")
    request, sizes = replace(request, task=task), scales(task)
    reading, seed = Reading(task, request.claim), pilot.trajectory(task)
    scores, margin = reading.scores(seed), task.margin or 0.0
    best = reading.outlook(scores, np.zeros((request.claim.stretches, request.claim.gauge.width)))[
        0
    ]
    if solved and task.margin is not None and task.formula is not None:
        bolder = replace(task, margin=margin + sizes.robustness)
        if most := attempt(bolder, sizes, clock.overtime(), seed=seed, least_effort=False):
            best = most.robustness
    spare = max(best - margin, _LEAST_SPARE * sizes.robustness)
    course = Course.of(request.claim, seed, request.rate)
    moved = np.ptp(pilot.nodes, axis=(0, 1))
    typical = np.where(moved > _LEAST_SPARE * sizes.signals, moved, sizes.signals)
    tuning = Tuning(request, course, reading.prices(scores, margin, spare), typical)

    def under(request: Request, clock: Clock) -> Proved | Shortfall:
        failures = []
        for factor in (1.0, *_OTHER_PRICES):
            prices = tuning.prices.copy()
            prices[:, -len(task.plant.inputs) :] *= factor
            law = replace(tuning, request=request, prices=prices).best()
            search = Tightening(request, reading, sizes, law, clock)
            found = search.of_task(pilot) if solved else search.of_given(pilot)
            if isinstance(found, Proved):
                return found
            failures.append(found)
            if request.gain is not None or law.cost > _HOPELESS or not clock.remaining:
                break
        return failures[0]

    if isinstance(found := under(request, clock), Shortfall):
        raise refusal(tuning, found, under, clock)
    return found
