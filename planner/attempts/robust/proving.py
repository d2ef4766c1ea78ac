"""From the plan for an exact robot, to one that is proved for every robot within the bounds."""

from dataclasses import replace
from functools import partial

import numpy as np

from intersample.planner.attempts.nominal import Solution, attempt
from intersample.planner.attempts.robust.blame import refusal
from intersample.planner.attempts.robust.forecast import Course
from intersample.planner.attempts.robust.gains import Tuning
from intersample.planner.attempts.robust.lead import Lead
from intersample.planner.attempts.robust.reading import Reading
from intersample.planner.attempts.robust.request import Request
from intersample.planner.attempts.robust.tightening import Proved, Shortfall, Tightening
from intersample.planner.task.deadline import Clock
from intersample.planner.task.task import Task, scales

# Each is tried if those before it give no plan: the lead, and a factor on the price of the inputs.
_TRIES = ((0.0, 1.0), (0.25, 1.0), (0.0, 5.0), (0.08, 1.0), (0.0, 0.2))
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

    pilots: dict[float, tuple[Task, Solution | None]] = {0.0: (task, pilot)}

    def pilot_for(lead: Lead) -> tuple[Task, Solution | None]:
        if lead.share not in pilots:
            early = replace(task, formula=task.formula and lead.widened(task.formula))
            found = None
            if solved and early.formula != task.formula:
                found = attempt(early, sizes, clock.overtime(), seed=seed, floor=margin)
            pilots[lead.share] = early, found
        return pilots[lead.share]

    def under(request: Request, clock: Clock, tries: int = len(_TRIES)) -> Proved | Shortfall:
        failures = []
        for share, factor in _TRIES[:tries]:
            early, first = pilot_for(Lead(share))
            if first is None or (factor != 1 and request.gain is not None):
                continue
            prices = tuning.prices.copy()
            prices[:, -len(task.plant.inputs) :] *= factor
            course = Course.of(request.claim, first.trajectory(task), request.rate)
            law = Tuning(request, course, prices, typical).best()
            search = Tightening(
                replace(request, task=early), reading, sizes, law, Lead(share), clock
            )
            found = search.of_task(first) if solved else search.of_given(first)
            if isinstance(found, Proved):
                return found
            failures.append(found)
            if law.cost > _HOPELESS or not clock.remaining:
                break
        return failures[0]

    if isinstance(found := under(request, clock), Shortfall):
        raise refusal(tuning, found, partial(under, tries=2), clock)
    return found
