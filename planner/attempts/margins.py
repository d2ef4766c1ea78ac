"""Where a clause can have no margin, such as `v >= 0` from rest, the others still get theirs."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from intersample.core.stl.formula import Always, And, Formula, clauses
from intersample.planner.encoding.rows import Rows
from intersample.planner.search.search import Candidate, unroll
from intersample.planner.tolerances import STRICTNESS

_KEPT = 1e-2  # of what room such a clause has at other times, so that a run does not graze it


@dataclass(frozen=True)
class Stuck:
    """The parts of a formula that are at 0, and the rest."""

    parts: tuple[Formula, ...]
    rows: Rows  # keep those parts true, with the choices that were made for them
    strict: bool  # whether a strict predicate is at 0, and so is false
    rest: Formula | None


def stuck_parts(best: Candidate) -> Stuck:
    """Split the formula of a candidate whose robustness is 0.

    An interior-point method leaves at 0 only the rows that no answer could raise.
    """
    transcription, resolution = best.transcription, best.resolution
    assert transcription.task.formula is not None
    parts, rest, kept, strict = [], [], [], False
    for part in conjuncts(transcription.task.formula):
        logic = unroll(replace(transcription.task, formula=part), resolution.splits)
        problem = transcription.problem(logic, resolution.pieces, limits=False)
        values = problem.robustness(best.variables)
        if values[logic.root] >= STRICTNESS / 2:
            rest.append(part)
            continue
        atoms = problem.best_atoms(best.variables)
        strict |= any(logic.atoms[a].predicate.strict and values[a] < STRICTNESS / 2 for a in atoms)
        rows = problem.rows_of(atoms)
        slack = rows.at(best.variables)
        kept.append(rows.shifted(-_KEPT * np.clip(slack, 0.0, 1.0)))
        parts.append(part)
    return Stuck(tuple(parts), Rows.stack(kept), strict, And(tuple(rest)) if rest else None)


def conjuncts(formula: Formula) -> Iterator[Formula]:
    """Yield the smallest parts that the user wrote and that must all hold."""
    for clause in clauses(formula):
        if isinstance(clause, Always) and len(parts := list(conjuncts(clause.body))) > 1:
            window = f"G[{clause.start:g},{clause.end:g}]"
            yield from (replace(clause, body=p, text=f"{window}({p.text})") for p in parts)
        else:
            yield clause
