"""Making the discrete choices: a short direct search, then a mixed-integer program on HiGHS."""

import numpy as np

from intersample.planner.branching import GAP, RobustnessProgram, branch_and_bound, improved
from intersample.planner.clock import Clock
from intersample.planner.highs import HighsModel
from intersample.planner.logic import Kind
from intersample.planner.problem import TOLERANCE, Outcome, Problem
from intersample.planner.rows import Rows

_DIRECT_STEPS = 150  # LPs; small tasks end sooner than HiGHS would finish its presolve
_LARGEST_M = 1e4  # typical robustnesses; past this, the tolerance on a binary undoes its row


def choose(problem: Problem, floor: float, cap: float, clock: Clock) -> Outcome:
    """Return a most robust trajectory, if one reaches `floor`. More than `cap` earns nothing."""
    cap = min(cap, problem.potential[problem.logic.root])
    best = Outcome(None, -np.inf, complete=True)
    if cap < floor or cap == -np.inf:
        return best
    program = RobustnessProgram(problem, floor, cap, clock)
    required = set(problem.logic.implied([problem.logic.root])[0])
    optional = [atom for atom in problem.logic.atoms if atom not in required]
    bounded = cap - problem.least[optional].min(initial=np.inf) <= _LARGEST_M
    steps = _DIRECT_STEPS if bounded else np.inf
    best = branch_and_bound(problem, program.solve, best, steps, clock, floor=floor)
    if best.complete or not bounded or not clock.remaining:
        return best
    if (floor := max(floor, improved(best.value))) > cap:
        return Outcome(best.variables, best.value, complete=True)
    found = _mixed_integer(problem, floor, cap, clock)
    return Outcome(best.variables, best.value, found.complete) if found.variables is None else found


def _mixed_integer(problem: Problem, floor: float, cap: float, clock: Clock) -> Outcome:
    """Each node that may be false gets a variable that is 1 only if the node holds."""
    logic, potential = problem.logic, problem.potential
    model = HighsModel(problem, floor, cap, clock)
    sure = logic.evaluate(problem.least.tolist())
    required, choices = logic.implied([logic.root])
    model.add_rows(problem.rows_of(required)[0].plus(model.level, -1.0))
    for atom in required:
        sure[atom] = np.inf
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
    rows, owners = problem.rows_of([node for node in column if node in logic.atoms])
    big_m = cap - problem.least[owners]
    switches = np.array([column[atom] for atom in owners.tolist()], dtype=np.intp)
    model.add_rows(rows.plus(model.level, -1.0).plus(switches, -big_m).shifted(big_m))
    model.set_options(mip_rel_gap=GAP, mip_abs_gap=TOLERANCE)
    model.watch(lambda value: clock.note(value * problem.unit))
    found, complete = model.solve()
    if found is None:
        return Outcome(None, -np.inf, complete)
    return Outcome(found[: model.level], float(found[model.level]), complete)


def _link_rows(links: list[tuple[list[int], int | None]]) -> Rows:
    terms = [
        (row, column, sign)
        for row, (options, own) in enumerate(links)
        for sign, columns in ((1, options), (-1, [] if own is None else [own]))
        for column in columns
    ]
    rows, columns, signs = np.array(terms, dtype=np.intp).reshape(-1, 3).T
    offsets = np.array([-1.0 if own is None else 0.0 for _, own in links])
    return Rows(rows, columns, signs.astype(float), offsets)
