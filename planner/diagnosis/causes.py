"""Why there is no plan: which demands conflict, by how much, and whether any plan could exist."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, islice

import numpy as np

from intersample.core.errors import InputError, NoPlanError
from intersample.core.stl.formula import Always, And, Formula, Predicate, clauses
from intersample.planner.certificate.certify import quoted
from intersample.planner.diagnosis.relaxation import relaxed_problem
from intersample.planner.encoding.problem import TOLERANCE
from intersample.planner.search.choices.conflict_driven import choose
from intersample.planner.search.search import USUAL, search
from intersample.planner.task.deadline import Clock
from intersample.planner.task.task import Scales, Task

_TRIAL = 3.0  # seconds for one question about a part of the task
_EXPLAINING = 10.0  # seconds for all of them
_SMALLER_SETS = 40  # how many are tried, once nothing can be dropped from a conflict


@dataclass(frozen=True)
class _Demand:
    """A clause, the limits of one signal, or an option."""

    words: str
    clause: Formula | None = None
    signal: int | None = None
    option: str | None = None


def proved_impossible(task: Task, scales: Scales, floor: float, clock: Clock) -> bool | None:
    """Return whether no input at all reaches `floor`; None if that was not settled in time."""
    floor -= 10 * TOLERANCE
    try:
        problem = relaxed_problem(task, scales, floor)
    except InputError:  # the relaxation is finer than the plan, and so may pass the size limit
        return None
    outcome = choose(problem, floor, floor, clock.within(_TRIAL))
    return False if outcome.variables is not None else outcome.complete or None


def explain(
    task: Task, scales: Scales, floor: float, clock: Clock, *, impossible: bool
) -> NoPlanError:
    """Return the error for a task on which a search has finished and found nothing."""
    clock.announce("Looking for the conflict")
    clock = clock.within(_EXPLAINING)

    def fails(demands: Sequence[_Demand]) -> bool | None:
        part = _only(task, demands)
        if not clock.remaining:
            return None
        if impossible:
            return proved_impossible(part, scales, floor, clock)
        cap = floor + TOLERANCE
        found, complete = search(part, scales, USUAL, floor, cap, clock.within(_TRIAL))
        return False if found is not None else complete or None

    conflict, least = _conflict(_demands(task), fails)
    words = "; ".join(demand.words for demand in conflict)
    lines = [
        "No plan exists: the task is impossible for any input."
        if impossible
        else f"No plan is certified at tau = {task.tau:g} s and degree "
        f"{task.interpolator.basis.degree}, though one may exist.",
        f"{'In conflict' if len(conflict) > 1 else 'Cannot be met'}: {words}."
        + ("" if least else " (Time ran out before this list was cut to its shortest.)"),
        _shortfall(_only(task, conflict), scales, floor, clock.overtime().within(_TRIAL)),
        "Relax one of these." if impossible else _advice(task),
    ]
    return NoPlanError(
        "\n".join(filter(None, lines)), "impossible" if impossible else "not-certified"
    )


def _demands(task: Task) -> list[_Demand]:
    parts = () if task.formula is None else clauses(task.formula)
    return [
        *(
            _Demand(f"[planner] {option}", option=option)
            for option in ("start_from_zero_input", "end_at_rest")
            if getattr(task, option)
        ),
        *(_Demand(quoted(clause), clause=clause) for clause in parts),
        *(
            _Demand(
                f"[limits] {name} within [{task.low[i]:g}, {task.high[i]:g}]"
                + " after feedback_reserve" * (task.has_reserve and name in task.plant.inputs),
                signal=i,
            )
            for i, name in enumerate(task.plant.signals)
            if np.isfinite([task.low[i], task.high[i]]).any()
        ),
    ]


def _only(task: Task, demands: Sequence[_Demand]) -> Task:
    parts = tuple(demand.clause for demand in demands if demand.clause is not None)
    limited = np.isin(np.arange(len(task.low)), [d.signal for d in demands if d.signal is not None])
    options = {demand.option for demand in demands}
    return replace(
        task,
        formula=And(parts) if parts else None,
        low=np.where(limited, task.low, -np.inf),
        high=np.where(limited, task.high, np.inf),
        start_from_zero_input="start_from_zero_input" in options,
        end_at_rest="end_at_rest" in options,
    )


def _conflict(
    demands: list[_Demand], fails: Callable[[Sequence[_Demand]], bool | None]
) -> tuple[list[_Demand], bool]:
    """Return demands that fail together, and whether each is known to be needed for that."""
    kept, needed = list(range(len(demands))), True
    for index in range(len(demands)):
        rest = [i for i in kept if i != index]
        verdict = fails([demands[i] for i in rest]) if rest else False
        kept, needed = rest if verdict else kept, needed and verdict is not None
    # Another conflict may be smaller still. It must hold a demand that was dropped.
    smaller = (
        subset
        for size in range(1, len(kept) if len(kept) < len(demands) else 0)
        for subset in combinations(range(len(demands)), size)
        if not set(subset) <= set(kept)
    )
    for subset in islice(smaller, _SMALLER_SETS):
        if fails([demands[i] for i in subset]):
            return [demands[i] for i in subset], needed
    return [demands[i] for i in kept], needed


def _shortfall(task: Task, scales: Scales, floor: float, clock: Clock) -> str:
    """Say how near the best plan comes; if the limits alone conflict, how near to them."""
    if task.formula is None:
        signals = np.eye(len(task.low))
        faces = tuple(
            Predicate(tuple((sign * signals[i]).tolist()), float(-sign * ends[i]))
            for sign, ends in ((1.0, task.low), (-1.0, task.high))
            for i in np.flatnonzero(np.isfinite(ends))
        )
        if not faces:
            return ""
        soft = replace(
            task,
            formula=Always(0.0, task.intervals * task.tau, And(faces)),
            continuous=True,
            low=np.full(len(signals), -np.inf),
            high=np.full(len(signals), np.inf),
        )
        found, _ = search(soft, scales, USUAL, -np.inf, 0.0, clock)
        if found is None:
            return ""
        return f"The best plan found passes the limits by {-found.value * scales.robustness:.3g}."
    found, _ = search(task, scales, USUAL, -np.inf, floor + 2 * TOLERANCE, clock)
    if found is None:
        return ""
    best, wanted = found.value * scales.robustness, task.margin or 0.0
    goal = f"[planner] margin = {wanted:g}" if wanted else "0"
    return (
        f"The best plan found for these has robustness {best:.3g}, "
        f"which falls short of {goal} by {wanted - best:.3g}."
    )


def _advice(task: Task) -> str:
    options = [f"tau = {task.tau / 2:g}", f"degree = {task.interpolator.basis.degree + 2}"]
    if task.step is not None:
        options.append('model = "free"')
    return f"Try [planner] {' or '.join(options)}, or relax one of these."
