"""With the choices made: the most robustness (an LP) and the least effort (a QP).

Clarabel's interior-point method takes time in proportion to the number of intervals. The simplex
and active-set methods of HiGHS do not.
"""

from collections.abc import Sequence
from dataclasses import replace

import clarabel
import numpy as np
from scipy import sparse

from intersample.core.arrays import Vector
from intersample.planner.encoding.problem import Outcome, Problem
from intersample.planner.encoding.rows import Rows
from intersample.planner.task.deadline import Clock
from intersample.planner.tolerances import ACCEPTABLE, ACCURACY

_LIGHT = 1e-3  # weight of the effort; near the best robustness it would need huge multipliers
# Most variables leave the robustness as it is, so the LP's optimum is a whole face. With Clarabel's
# own 1e-8, one in twenty such LPs stalls short of ACCURACY.
_REGULARISATION = 1e-7
_MANY_ROWS = 2000  # from which it pays to leave out those that a known trajectory clears well
_CLEAR = 0.05  # of a scaled row: with more slack than this, it is unlikely to bind
_ROUNDS = 3  # of adding rows that were wrongly left out, before all are taken


def most_robust(problem: Problem, atoms: Sequence[int], cap: float, clock: Clock) -> Outcome:
    """Return the trajectory that makes the least robust of `atoms` most so, up to `cap`."""
    level = problem.variables
    ceiling = Rows.repeat(-np.ones((1, 1)), cap, np.array([[level]]))
    rows = Rows.stack([problem.inequalities, problem.rows_of(atoms).plus(level, -1.0), ceiling])
    cost = np.append(np.zeros(level), -1.0)
    found, complete = minimise(Rows.stack([]), cost, problem.equalities, rows, clock)
    if found is None:
        return Outcome(None, -np.inf, complete)
    return Outcome(found[:level], float(found[level]), complete)


def least_effort(
    problem: Problem,
    effort: Rows,
    atoms: Sequence[int],
    level: float,
    clock: Clock,
    near: Vector | None = None,
) -> Outcome:
    """Minimise the squares of `effort` with `atoms` at `level`. The value is minus their sum.

    Variables that are `near` the answer only make it faster.
    """
    rows = Rows.stack([problem.inequalities, problem.rows_of(atoms).shifted(-level)])
    slopes = effort.entries * effort.offsets[effort.rows]
    cost = np.bincount(effort.columns, slopes, problem.variables).astype(float)
    light = replace(effort, entries=effort.entries * np.sqrt(_LIGHT))

    def within(some: Rows) -> Outcome:
        found, complete = minimise(light, cost * _LIGHT, problem.equalities, some, clock)
        value = -np.inf if found is None else -float((effort.at(found) ** 2).sum())
        return Outcome(found, value, complete)

    if near is not None and len(rows) > _MANY_ROWS:
        taken = rows.at(near) < _CLEAR
        for _ in range(_ROUNDS):
            if (outcome := within(rows.select(taken))).variables is None:
                break
            slack = rows.at(outcome.variables)
            if (taken | (slack >= 0)).all():
                return outcome
            taken |= slack < _CLEAR
    return within(rows)


def minimise(
    squares: Rows, cost: Vector, equalities: Rows, inequalities: Rows, clock: Clock
) -> tuple[Vector | None, bool]:
    """Return the least of `|squares|^2 / 2 + cost @ x`, or None; and whether that is final.

    The offsets of `squares` are left out.
    """
    root = squares.matrix(len(cost))
    hessian = sparse.triu(root.T @ root, format="csc")
    sizes = np.bincount(inequalities.rows, np.abs(inequalities.entries), len(inequalities))
    found, status = _run(hessian, cost, equalities, inequalities, clock)
    if status in ("PrimalInfeasible", "AlmostPrimalInfeasible"):
        return None, True
    if status in ("Solved", "AlmostSolved", "InsufficientProgress"):
        slack = ACCEPTABLE * max(1.0, np.abs(found).max())
        if (inequalities.at(found) >= -slack * np.maximum(sizes, 1.0)).all() and (
            np.abs(equalities.at(found)) <= slack
        ).all():
            return found, True
    return None, False


def _run(
    hessian: sparse.csc_array, cost: Vector, equalities: Rows, inequalities: Rows, clock: Clock
) -> tuple[Vector, str]:
    rows = Rows.stack([equalities, inequalities])
    # Clarabel's tolerance grows with the largest offset, so a row with much slack is scaled down.
    sizes = np.concatenate([np.ones(len(equalities)), inequalities.offsets.clip(1.0)])
    np.maximum.at(sizes, rows.rows, np.abs(rows.entries))
    matrix = (sparse.diags_array(-1 / sizes) @ rows.matrix(len(cost))).tocsc()
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.direct_solve_method = "qdldl"  # one thread, so the answer repeats to the bit
    settings.equilibrate_enable = False  # the rows are scaled already, and it stalls thin QPs
    settings.static_regularization_constant = _REGULARISATION
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = ACCURACY
    settings.iterative_refinement_reltol = settings.iterative_refinement_abstol = ACCURACY / 10
    settings.time_limit = clock.remaining
    cones = [clarabel.ZeroConeT(len(equalities)), clarabel.NonnegativeConeT(len(inequalities))]

    def solve() -> tuple[Vector, str]:
        solver = clarabel.DefaultSolver(
            hessian, cost, matrix, rows.offsets / sizes, cones, settings
        )
        solver.set_termination_callback(lambda _: clock.stop.is_set())
        solution = solver.solve()
        return np.array(solution.x), str(solution.status)

    return clock.run(solve)
