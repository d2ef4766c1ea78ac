"""From a task to a trajectory: choose, find the most robustness, then the least effort."""

from dataclasses import dataclass, replace

import numpy as np

from intersample.core.arrays import Array, Matrix, Vector
from intersample.core.errors import InputError
from intersample.core.polynomials.piecewise import Piecewise
from intersample.core.stl.formula import And, Formula, Or, Predicate, Release, Until
from intersample.planner.encoding.logic import Logic
from intersample.planner.encoding.problem import CEILING, TOLERANCE, Outcome, Problem, improved
from intersample.planner.encoding.transcription import Transcription
from intersample.planner.encoding.unrolling import at_every_instant, at_samples
from intersample.planner.search.branch_and_bound import branch_and_bound
from intersample.planner.search.choices.conflict_driven import choose
from intersample.planner.search.choices.milp import has_big_m, mixed_integer
from intersample.planner.search.convex import least_effort, most_robust
from intersample.planner.task.deadline import Clock
from intersample.planner.task.task import Scales, Task

_MILP_ATOMS = 200  # past this, the conflict-driven search is many times faster than the MILP
_BACK_OFFS = (1e-5, 1e-3)  # shares of the best robustness given up to leave the QP some room
_EFFORT_WORK = 60_000  # matrix entries, summed over the QPs that try other choices
_RECHOICES = 4


@dataclass(frozen=True)
class Resolution:
    """How finely a search looks. Finer finds more, and takes longer."""

    splits: int  # choices in an interval
    pieces: int  # of an interval, on which polynomials are bounded


USUAL = Resolution(splits=1, pieces=4)  # more pieces gain under 1% on the built-in tasks


@dataclass(frozen=True)
class Candidate:
    """A trajectory whose choices are made, with its scaled robustness."""

    transcription: Transcription
    problem: Problem
    variables: Vector
    value: float


def unroll(task: Task, splits: int) -> Logic:
    """Return the sufficient conditions for the task's guarantee."""
    if task.formula is None:
        return Logic()
    if task.continuous:
        return at_every_instant(task.formula, task.tau, task.intervals, splits)
    return at_samples(task.formula, task.tau)


def search(
    task: Task,
    scales: Scales,
    resolution: Resolution,
    floor: float,
    cap: float,
    clock: Clock,
    seed: Piecewise | None = None,
) -> tuple[Candidate | None, bool]:
    """Return the most robust candidate that reaches `floor`, and whether the search finished.

    With a `seed`, each choice is made as that trajectory prefers, and no other is tried.
    """
    transcription, logic = Transcription(task, scales), unroll(task, resolution.splits)
    problem = transcription.problem(logic, resolution.pieces)
    atoms, choices = logic.implied([logic.root])
    chosen = Outcome(None, -np.inf, complete=True)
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
    best = most_robust(problem, atoms, cap, clock)
    if best.variables is None and chosen.variables is not None:
        best = chosen
    complete = chosen.complete and best.complete
    if best.variables is None or best.value < floor:
        return None, complete
    return Candidate(transcription, problem, best.variables, best.value), complete


def require_bounded(candidate: Candidate) -> None:
    """Refuse a task whose robustness can be made as large as one likes."""
    if candidate.value > CEILING / 2:
        task = candidate.transcription.task
        open_ended = ~np.isfinite(task.high - task.low)[len(task.x0) :]
        names = [name for name, free in zip(task.plant.inputs, open_ended, strict=True) if free]
        raise InputError(
            "[task] spec has no greatest robustness: a larger input always earns more. Set "
            f"[planner] margin, or tighten [limits] on {', '.join(names or task.plant.inputs)}."
        )


def smooth(candidate: Candidate, wanted: float, clock: Clock) -> tuple[Matrix, Array, bool]:
    """Return the samples and node values of least effort with robustness `wanted` or the best.

    The flag is False if the QP failed, so that the candidate is returned as it is.
    """
    problem, effort = candidate.problem, candidate.transcription.effort()
    atoms = problem.best_atoms(candidate.variables)
    for share in _BACK_OFFS:
        # A margin is a promise, so no more than rounding may be taken from it.
        spare = max(candidate.value, 0.0) if wanted == CEILING else 0.0
        level = min(wanted, candidate.value - share * (spare + 100 * TOLERANCE))
        best = least_effort(problem, effort, atoms, level, clock.overtime())
        if best.variables is not None:
            break
    else:
        return *candidate.transcription.trajectory(candidate.variables), False

    # The choices were made for robustness alone. Those that suit the smoothed trajectory are as
    # robust and may be cheaper; a small task can afford to try the others too.
    for _ in range(_RECHOICES):
        assert best.variables is not None
        if atoms == (atoms := problem.best_atoms(best.variables)):
            break
        found = least_effort(problem, effort, atoms, level, clock)
        if found.value < improved(best.value):
            break
        best = found
    if problem.logic.implied([problem.logic.root])[1]:
        steps = _EFFORT_WORK // (len(problem.inequalities.entries) + len(problem.scores.entries))
        best = branch_and_bound(
            problem,
            lambda required: least_effort(problem, effort, required, level, clock),
            best,
            level,
            steps,
            clock,
        )
    assert best.variables is not None
    return *candidate.transcription.trajectory(best.variables), True


def tightened(formula: Formula, amount: float) -> Formula:
    """Return the formula with each strict predicate made harder by `amount`."""
    match formula:
        case Predicate():
            return replace(formula, offset=formula.offset - amount * formula.strict)
        case And() | Or():
            return replace(formula, parts=tuple(tightened(p, amount) for p in formula.parts))
        case Until() | Release():
            left, right = tightened(formula.left, amount), tightened(formula.right, amount)
            return replace(formula, left=left, right=right)
        case _:
            return replace(formula, body=tightened(formula.body, amount))
