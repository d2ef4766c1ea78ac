"""Branch and bound on the choices themselves, which needs no big-M value.

Each step solves a convex problem with the atoms required so far, and branches on the choice that
its answer breaks most. Choices that no answer breaks are never made.
"""

from collections.abc import Callable, Sequence

import numpy as np

from intersample.planner.clock import Clock
from intersample.planner.highs import HighsModel
from intersample.planner.problem import TOLERANCE, Outcome, Problem

GAP = 1e-4  # relative; a branch that cannot gain this much is not searched


def improved(value: float) -> float:
    """Return the least value that counts as better than `value`."""
    return value + GAP * abs(value) + TOLERANCE if value > -np.inf else value


def branch_and_bound(
    problem: Problem,
    solve: Callable[[Sequence[int]], Outcome],
    best: Outcome,
    steps: float,
    clock: Clock,
    *,
    level: float | None = None,
    floor: float = -np.inf,
) -> Outcome:
    """Improve on `best` in at most `steps` calls of `solve`, which takes the required atoms.

    Every choice must hold with robustness `level`, or if that is None, with the value found.
    """
    logic, potential = problem.logic, problem.potential
    pending: list[tuple[tuple[int, ...], float]] = [((logic.root,), np.inf)]
    complete = True
    while pending:
        required, bound = pending.pop()
        if bound < improved(best.value):
            continue
        if steps < 1 or not clock.remaining:
            return Outcome(best.variables, best.value, complete=False)
        steps -= 1
        atoms, choices = logic.implied(required)
        found = solve(atoms)
        complete &= found.complete
        if found.variables is None or found.value < improved(best.value):
            continue
        values = problem.robustness(found.variables)
        settled = set(required)
        # A choice that was made may look broken only because one within it is.
        choices = [c for c in choices if settled.isdisjoint(logic.children[c])]
        worst = min(choices, key=values.__getitem__, default=None)
        wanted = found.value if level is None else level
        if worst is None or values[worst] >= wanted - TOLERANCE / 10:
            best = found
            if level is None:
                clock.note(best.value * problem.unit)
            continue
        for option in sorted(logic.children[worst], key=values.__getitem__):
            if potential[option] >= (floor if level is None else level):
                limit = min(found.value, potential[option]) if level is None else found.value
                pending.append(((*required, option), limit))
    return Outcome(best.variables, best.value, complete)


class RobustnessProgram:
    """One LP whose atoms are switched on and off, so that each solve starts from the last."""

    def __init__(self, problem: Problem, floor: float, cap: float, clock: Clock) -> None:
        self._problem = problem
        self._model = HighsModel(problem, floor, cap, clock)
        self._model.set_options(presolve="off")
        self._rows: dict[int, list[tuple[int, float]]] = {}
        self._active: set[int] = set()

    def solve(self, atoms: Sequence[int]) -> Outcome:
        """Return the most robust trajectory for these atoms."""
        model, wanted = self._model, set(atoms)
        for atom in sorted((wanted ^ self._active) & self._rows.keys()):
            for row, bound in self._rows[atom]:
                model.set_lower_bound(row, bound if atom in wanted else -np.inf)
        if new := [atom for atom in atoms if atom not in self._rows]:
            rows, owners = self._problem.rows_of(new)
            first = model.add_rows(rows.plus(model.level, -1.0))
            for row, (atom, offset) in enumerate(zip(owners, rows.offsets, strict=True), first):
                self._rows.setdefault(int(atom), []).append((row, -float(offset)))
        self._active = wanted
        found, complete = model.solve()
        if found is None or not complete:
            return Outcome(None, -np.inf, complete)
        return Outcome(found[: model.level], float(found[model.level]), complete)
