"""Other choices that are as robust and take less effort: a short branch and bound over QPs."""

from collections.abc import Callable, Sequence

import numpy as np

from intersample.planner.encoding.problem import TOLERANCE, Outcome, Problem, improved
from intersample.planner.task.deadline import Clock


def branch_and_bound(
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
