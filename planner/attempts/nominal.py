"""The order of attempts: coarse before fine, and a reason when none of them gives a plan."""

import math
from dataclasses import dataclass, replace

from intersample.core.arrays import Array, Matrix
from intersample.core.errors import InputError, NoPlanError
from intersample.core.polynomials.piecewise import Piecewise
from intersample.core.stl.formula import predicates
from intersample.planner.diagnosis.causes import explain, proved_impossible
from intersample.planner.encoding.problem import CEILING, TOLERANCE
from intersample.planner.search.search import (
    USUAL,
    Candidate,
    Resolution,
    require_bounded,
    search,
    smooth,
    tightened,
)
from intersample.planner.task.deadline import Clock
from intersample.planner.task.task import Scales, Task

STRICTNESS = 1e-4  # of a typical robustness; by this much a strict predicate must clear its bound
_FINER = (Resolution(splits=2, pieces=4), Resolution(splits=4, pieces=8))
_REFINING = 10.0  # seconds for each finer search, so that a refusal does not take the whole limit


@dataclass(frozen=True)
class Solution:
    """A solver's trajectory, not yet certified."""

    samples: Matrix  # [sample][signal]
    nodes: Array  # [interval][node][signal]
    optimal: bool
    warnings: tuple[str, ...]
    robustness: float = 0.0  # as the solvers read the task; only a certificate proves it

    def trajectory(self, task: Task) -> Piecewise:
        """Return every signal as a piecewise polynomial."""
        return Piecewise(task.tau, task.interpolator.basis.to_chebyshev @ self.nodes)


def attempt(
    task: Task,
    scales: Scales,
    clock: Clock,
    *,
    seed: Piecewise | None = None,
    floor: float = -math.inf,
    least_effort: bool = True,
) -> Solution | None:
    """Solve once, with no finer search and no diagnosis. The robustness may be negative.

    With a `seed`, each choice is made as that trajectory prefers. Return None if no trajectory
    keeps the limits and reaches `floor`, or if none was found in time.
    """
    wanted = _wanted(task, scales)
    cap = min(CEILING, wanted + TOLERANCE)
    best, complete = search(task, scales, USUAL, floor / scales.robustness, cap, clock, seed)
    if best is None:
        return None
    if least_effort:
        return _smoothed(best, wanted, complete, clock)
    robustness = best.value * scales.robustness
    return Solution(*best.transcription.trajectory(best.variables), complete, (), robustness)


def _wanted(task: Task, scales: Scales) -> float:
    if task.formula is None:
        return 2 * TOLERANCE
    return CEILING if task.margin is None else task.margin / scales.robustness + 2 * TOLERANCE


def solve(task: Task, scales: Scales, clock: Clock, time_limit: float) -> Solution:
    """Return the trajectory of least effort among the most robust, or raise `NoPlanError`."""
    margin = (task.margin or 0.0) / scales.robustness
    wanted = _wanted(task, scales)
    best, complete = _best(task, scales, margin, wanted, clock, time_limit)
    strict = task.formula is not None and any(p.strict for p in predicates(task.formula))
    if best.value < TOLERANCE and task.formula is not None and strict:
        task = replace(task, formula=tightened(task.formula, STRICTNESS * scales.robustness))
        best, complete = _best(task, scales, margin, wanted, clock, time_limit)
    clock.announce("Finding the least effort")
    return _smoothed(best, wanted, complete, clock)


def _smoothed(best: Candidate, wanted: float, complete: bool, clock: Clock) -> Solution:
    require_bounded(best)
    samples, nodes, smoothed = smooth(best, wanted, clock)
    optimal = complete and (smoothed or bool(clock.remaining))
    warnings = []
    if not optimal:
        warnings.append("The search was cut short: the plan is certified, but may not be optimal.")
    if not smoothed:
        warnings.append(
            "The least-effort step failed, so the input may be rougher than it need be."
        )
    robustness = min(wanted, best.value) * best.problem.unit
    return Solution(samples, nodes, optimal, tuple(warnings), robustness)


def _best(
    task: Task, scales: Scales, margin: float, wanted: float, clock: Clock, time_limit: float
) -> tuple[Candidate, bool]:
    floor, cap = margin - TOLERANCE / 2, min(CEILING, wanted + TOLERANCE)
    clock.announce("Searching")
    best, complete = search(task, scales, USUAL, floor, cap, clock)
    if best is not None and best.value >= TOLERANCE:
        return best, complete
    if best is None and not complete:
        raise _unfinished(clock, time_limit)
    # With no plan, or none with any robustness to spare, a finer search is worth its time.
    needed = floor if best is None else 20 * TOLERANCE
    clock.announce("Checking whether any input could do better")
    impossible = bool(proved_impossible(task, scales, needed, clock))
    # At samples there is nothing to split, but more pieces still bound the limits more tightly.
    for resolution in () if impossible else _FINER if task.continuous else _FINER[-1:]:
        clock.announce("Searching more finely")
        try:
            finer, done = search(task, scales, resolution, floor, cap, clock.within(_REFINING))
        except InputError:  # the finer formula is past the size limit
            break
        if finer is not None and finer.value >= TOLERANCE:
            return finer, done
        best, complete = best or finer, complete and done
        if not done:
            break
    if best is None:
        raise explain(task, scales, floor, clock, impossible=impossible)
    return best, complete


def _unfinished(clock: Clock, time_limit: float) -> NoPlanError:
    if clock.remaining:
        return NoPlanError(
            "No plan is certified: the solver lost accuracy on this task. Try a [planner] tau "
            "nearer the plant's own time scale, a lower degree, or [limits] on the inputs.",
            "not-certified",
        )
    return NoPlanError(
        f"Out of time: no plan was found within [planner] time_limit = {time_limit:g} s, though "
        "one may exist. Raise time_limit, or make the search smaller with a larger tau.",
        "out-of-time",
    )
