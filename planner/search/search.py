"""From a task to a trajectory: make the choices, and find the most robustness."""

from dataclasses import dataclass, replace

import numpy as np

from intersample.core.arrays import Array, Matrix, Vector
from intersample.core.polynomials.piecewise import Piecewise
from intersample.planner.encoding.formula.leaves import solvable
from intersample.planner.encoding.formula.logic import Logic
from intersample.planner.encoding.formula.unrolling import at_every_instant, at_samples
from intersample.planner.encoding.problem import Outcome, Problem
from intersample.planner.encoding.rows import Rows
from intersample.planner.encoding.transcription import Transcription
from intersample.planner.search.choices.conflict_driven import choose
from intersample.planner.search.choices.milp import has_big_m, mixed_integer
from intersample.planner.search.convex import most_robust
from intersample.planner.task.deadline import Clock, OutOfTimeError
from intersample.planner.task.task import Scales, Task
from intersample.planner.tolerances import ACCURACY, BACK_OFFS, SLACK, TOLERANCE

_MILP_ATOMS = 200  # past this, the conflict-driven search is many times faster than the MILP
_NO_ROWS = Rows.stack([])


@dataclass(frozen=True)
class Resolution:
    """How finely a search looks. Finer finds more, and takes longer."""

    splits: int  # choices in an interval; the faces of a round region are multiplied by it too
    pieces: int  # of an interval, on which polynomials are bounded


USUAL = Resolution(splits=1, pieces=4)  # more pieces gain under 1% on the built-in tasks


@dataclass(frozen=True)
class Candidate:
    """A trajectory whose choices are made, with its scaled robustness."""

    transcription: Transcription
    resolution: Resolution
    problem: Problem
    variables: Vector
    value: float
    held: Rows  # those of clauses that have no margin; they are among the problem's inequalities

    def trajectory(self, variables: Vector | None = None) -> tuple[Matrix, Array]:
        """Return the samples and node values of these variables or others, less their rounding."""
        problem, variables = self.problem, self.variables if variables is None else variables
        floors = [self.held, problem.inequalities.shifted(ACCURACY)]
        if self.value > -TOLERANCE:
            floors.append(problem.rows_of(problem.best_atoms(variables)))
        return self.transcription.trajectory(variables, Rows.stack(floors))


def unroll(task: Task, splits: int, clock: Clock | None = None) -> Logic:
    """Return the sufficient conditions for the task's guarantee."""
    logic = Logic(clock.check) if clock else Logic()
    if task.formula is None:
        return logic
    if task.continuous:
        return at_every_instant(logic, task.formula, task.tau, task.intervals, splits)
    return at_samples(logic, task.formula, task.tau)


def search(
    task: Task,
    scales: Scales,
    resolution: Resolution,
    floor: float,
    cap: float,
    clock: Clock,
    seed: Piecewise | None = None,
    held: Rows = _NO_ROWS,
) -> tuple[Candidate | None, bool]:
    """Return the most robust candidate that reaches `floor`, and whether the search finished.

    With a `seed`, each choice is made as that trajectory prefers, and no other is tried.
    """
    task = solvable(task, scales, task.margin or 0.0, resolution.splits)
    try:
        transcription, logic = Transcription(task, scales), unroll(task, resolution.splits, clock)
        problem = transcription.problem(logic, resolution.pieces)
    except OutOfTimeError:
        return None, False
    if len(held):
        rows = Rows.stack([problem.inequalities, held])
        problem = replace(problem, inequalities=rows, period=None)
    atoms, choices = logic.implied([logic.root])
    chosen, as_in_paper = Outcome(None, -np.inf, complete=True), False
    if choices and seed is not None:
        values = problem.evaluate(transcription.scores_of(seed, logic, resolution.pieces))
        atoms = logic.implied([logic.root], values)[0]
    elif choices:
        small = len(logic.atoms) <= _MILP_ATOMS
        as_in_paper = not task.continuous and small and has_big_m(problem, cap)
        chosen = (mixed_integer if as_in_paper else choose)(problem, floor, cap, clock)
        if chosen.variables is None:
            return None, chosen.complete
        atoms = problem.best_atoms(chosen.variables)
        clock = clock.overtime()
        cap = min(cap, problem.potential[logic.root])
    # Near 0 the interior-point method is needed too: it is finer, and shows which rows are stuck.
    settled = chosen.complete and chosen.value * BACK_OFFS[0] > SLACK and not as_in_paper
    best = chosen if settled else most_robust(problem, atoms, cap, clock)
    if best.variables is None and chosen.variables is not None:
        best = replace(chosen, complete=True)
    complete = chosen.complete and best.complete
    if best.variables is None or best.value < floor:
        return None, complete
    return Candidate(transcription, resolution, problem, best.variables, best.value, held), complete
