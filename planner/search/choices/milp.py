"""The paper's way to make the discrete choices: a mixed-integer linear program, on HiGHS."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from intersample.planner.encoding.formula.logic import Kind
from intersample.planner.encoding.problem import Outcome, Problem
from intersample.planner.encoding.rows import Rows
from intersample.planner.search.highs import HighsModel
from intersample.planner.task.deadline import Clock
from intersample.planner.tolerances import GAP, TOLERANCE

_LARGEST_M = 1e3  # typical robustnesses; past this, the tolerance on a binary undoes its row


def has_big_m(problem: Problem, cap: float) -> bool:
    """Return whether the limits bound every atom, as a mixed-integer program needs them to."""
    cap = min(cap, problem.potential[problem.logic.root])
    return bool(cap - problem.least.min(initial=np.inf) <= _LARGEST_M)


def mixed_integer(problem: Problem, floor: float, cap: float, clock: Clock) -> Outcome:
    """Return a most robust trajectory, if one reaches `floor`. More than `cap` earns nothing.

    Each node that may be false gets a variable that is 1 only if the node holds.
    """
    logic, potential = problem.logic, problem.potential
    if (cap := min(cap, potential[logic.root])) < floor:
        return Outcome(None, -np.inf, complete=True)
    model = HighsModel(problem, floor, cap, clock)
    model.add_rows(problem.inequalities)
    sure = problem.evaluate(problem.least)
    required, choices = logic.implied([logic.root])
    model.add_rows(problem.rows_of(required).plus(model.level, -1.0))
    sure[required] = np.inf
    column: dict[int, int] = {}
    links: list[tuple[list[int], int | None]] = []  # these add up to at least that one, or to 1
    binaries: set[int] = set()
    pending: list[int] = []

    def variable(node: int) -> int:
        if node not in column:
            column[node] = model.level + 1 + len(column)
            pending.append(node)
        return column[node]

    def link(node: int, own: int | None) -> None:
        children = logic.children[node]
        if logic.kinds[node] is Kind.ALL:
            links.extend(([variable(child)], own) for child in children if sure[child] < cap)
        elif children and max(sure[child] for child in children) < cap:
            options = [variable(child) for child in children if potential[child] >= floor]
            binaries.update(options)
            links.append((options, own))

    for choice in choices:
        link(choice, None)
    while pending:
        node = pending.pop()
        link(node, column[node])
    model.add_variables(len(column), 0.0, 1.0)
    model.make_integer(sorted(binaries))
    model.add_rows(_link_rows(links))
    _switch_atoms(model, problem, column, cap)
    model.set_options(mip_rel_gap=GAP, mip_abs_gap=TOLERANCE)
    model.watch(lambda value: clock.note(value * problem.unit))
    found, complete = clock.run(model.solve)
    if found is None:
        return Outcome(None, -np.inf, complete)
    return Outcome(found[: model.level], float(found[model.level]), complete)


def _switch_atoms(model: HighsModel, problem: Problem, column: dict[int, int], cap: float) -> None:
    """Make each atom hold if its variable is 1.

    One more variable for each family is its score less the robustness. The stronger the atoms
    that are on, the higher its bound climbs from the least that it can be: these are the big-Ms.
    """
    lowest = problem.least - cap
    spare = model.add_variables(len(lowest), lowest, np.inf) + np.arange(len(lowest))
    model.add_rows(problem.scores.plus(model.level, -1.0).plus(spare[problem.owners], -1.0))
    rows, order = [], []
    for number, family in enumerate(problem.logic.families.values()):
        atoms = [atom for atom in family if atom in column]
        steps = np.diff(np.maximum(-problem.offsets[atoms], lowest[number]), prepend=lowest[number])
        columns = np.array([[spare[number], *(column[atom] for atom in atoms)]])
        rows.append(Rows.repeat(np.array([[1.0, *-steps]]), -lowest[number], columns))
        order += [([column[weaker]], column[atom]) for weaker, atom in pairwise(atoms)]
    model.add_rows(Rows.stack([*rows, _link_rows(order)]))


def _link_rows(links: Sequence[tuple[list[int], int | None]]) -> Rows:
    terms = [
        (row, column, sign)
        for row, (options, own) in enumerate(links)
        for sign, columns in ((1, options), (-1, [] if own is None else [own]))
        for column in columns
    ]
    rows, columns, signs = np.array(terms, dtype=np.intp).reshape(-1, 3).T
    offsets = np.array([-1.0 if own is None else 0.0 for _, own in links])
    return Rows(rows, columns, signs.astype(float), offsets)
