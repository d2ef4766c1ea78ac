"""The least effort at a given robustness: a QP, then a short search for cheaper choices."""

from collections.abc import Callable, Sequence

import numpy as np

from intersample.core.arrays import Vector
from intersample.planner.encoding.problem import Outcome, Problem
from intersample.planner.search.convex import least_effort
from intersample.planner.search.search import Candidate
from intersample.planner.task.deadline import Clock
from intersample.planner.tolerances import BACK_OFFS, TOLERANCE, improved

_WORK = 60_000  # matrix entries, summed over the QPs that try other choices
_RECHOICES = 4


def smooth(
    candidate: Candidate, wanted: float, clock: Clock, *, choose: bool = True
) -> Vector | None:
    """Return the variables of least effort with robustness `wanted` or the best; or None."""
    problem, effort = candidate.problem, candidate.transcription.effort()
    atoms = problem.best_atoms(candidate.variables)
    for share in BACK_OFFS:
        # A margin is a promise, so no more than rounding may be taken from it.
        spare = max(candidate.value, 0.0) if wanted == np.inf else 0.0
        level = min(wanted, candidate.value - share * (spare + 100 * TOLERANCE))
        best = least_effort(problem, effort, atoms, level, clock.overtime())
        if best.variables is not None:
            break
    else:
        return None

    def solve(required: Sequence[int]) -> Outcome:
        return least_effort(problem, effort, required, level, clock, best.variables)

    # The choices were made for robustness alone. Those that suit the smoothed trajectory are as
    # robust and may be cheaper; a small task can afford to try the others too.
    for _ in range(_RECHOICES):
        assert best.variables is not None
        if atoms == (atoms := problem.best_atoms(best.variables)):
            break
        if (found := solve(atoms)).value < improved(best.value):
            break
        best = found
    if choose and problem.logic.implied([problem.logic.root])[1]:
        steps = _WORK // (len(problem.inequalities.entries) + len(problem.scores.entries))
        best = _branch_and_bound(problem, solve, best, level, steps, clock)
    return best.variables


def _branch_and_bound(
    problem: Problem,
    solve: Callable[[Sequence[int]], Outcome],
    best: Outcome,
    level: float,
    steps: int,
    clock: Clock,
) -> Outcome:
    """Improve on `best` in at most `steps` calls of `solve`, which takes the required atoms.

    Each step branches on the choice that its answer leaves furthest under robustness `level`.
    """
    logic = problem.logic
    pending: list[tuple[tuple[int, ...], float]] = [((logic.root,), np.inf)]
    while pending and steps > 0 and clock.remaining:
        required, bound = pending.pop()
        if bound < improved(best.value):
            continue
        steps -= 1
        atoms, choices = logic.implied(required)
        found = solve(atoms)
        if found.variables is None or found.value < improved(best.value):
            continue
        values = problem.robustness(found.variables)
        settled = set(required)
        # A choice that was made may look broken only because one within it is.
        choices = [c for c in choices if settled.isdisjoint(logic.children[c])]
        worst = min(choices, key=values.__getitem__, default=None)
        if worst is None or values[worst] >= level - TOLERANCE / 10:
            best = found
            continue
        pending += [
            ((*required, option), found.value)
            for option in sorted(logic.children[worst], key=values.__getitem__)
            if problem.potential[option] >= level
        ]
    return best
