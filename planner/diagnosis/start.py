"""Clauses that the start alone breaks. No solver is asked, so no tolerance can hide the breach."""

import numpy as np

from intersample.core.errors import NoPlanError
from intersample.core.stl.formula import (
    Always,
    And,
    Eventually,
    Formula,
    Or,
    Predicate,
    Release,
    Within,
    clauses,
)
from intersample.planner.certificate.certify import quoted
from intersample.planner.task.task import Task

_ROUNDING = 4 * np.finfo(float).eps  # of a score's terms


def require_true_at_start(task: Task) -> None:
    """Refuse a task with a clause that is false at time 0, whatever the input."""
    for clause in clauses(task.formula) if task.formula else ():
        if (score := _breach(task, clause)) is not None:
            how = (
                f"falls short of 0 by {-score:.3g}" if score else "is on the edge of a strict bound"
            )
            raise NoPlanError(
                "No plan exists: the task is impossible for any input.\n"
                f"Cannot be met: {quoted(clause)}. At t = 0 it already {how}.\n"
                "Change [plant] x0, or let the clause begin later.",
                "impossible",
            )


def _breach(task: Task, formula: Formula) -> float | None:
    """Return a robustness that the formula cannot exceed, if it is surely false at time 0."""
    if isinstance(formula, Predicate | Within):
        return _leaf_breach(task, formula)
    if isinstance(formula, And | Or):
        scores = [_breach(task, part) for part in formula.parts]
        false = [score for score in scores if score is not None]
        if isinstance(formula, And):
            return min(false, default=None)
        return max(false) if false and len(false) == len(scores) else None
    if formula.start or isinstance(formula, Eventually):
        return None
    if isinstance(formula, Always | Release):
        return _breach(task, formula.body if isinstance(formula, Always) else formula.right)
    return _breach(task, Or((formula.left, formula.right))) if task.continuous else None


def _leaf_breach(task: Task, leaf: Predicate | Within) -> float | None:
    n = len(task.x0)
    rows = np.array(leaf.rows if isinstance(leaf, Within) else [(*leaf.weights, leaf.offset)])
    if rows[:, n:-1].any():
        return None
    values = rows[:, :n] @ task.x0 + rows[:, -1]
    terms = (np.abs(rows[:, :n]) @ np.abs(task.x0) + np.abs(rows[:, -1])).sum()
    if isinstance(leaf, Predicate):
        score, strict = float(values[0]), leaf.strict
    else:
        score = float(leaf.radius - np.linalg.norm(values)) * (1 if leaf.inside else -1)
        strict = not leaf.inside
    return score if score < -_ROUNDING * terms or (strict and score == 0) else None
