"""Why there is no plan: which demands conflict, by how much, and whether any plan could exist."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, islice

import numpy as np

from intersample.core.errors import InputError, NoPlanError
from intersample.core.polynomials.basis import MAX_DEGREE
from intersample.core.stl.formula import Always, And, Formula, clauses
from intersample.planner.certificate.certify import quoted
from intersample.planner.diagnosis.relaxation import relaxed_problem
from intersample.planner.search.choices.conflict_driven import choose
from intersample.planner.search.search import USUAL, search
from intersample.planner.task.deadline import Clock
from intersample.planner.task.grid import TICKS, cells, ticks
from intersample.planner.task.task import Scales, Task
from intersample.planner.tolerances import TOLERANCE

_TRIAL = 3.0  # seconds for one question about a part of the task
_EXPLAINING = 10.0  # seconds for all of them
_SMALLER_SETS = 40  # how many are tried, once nothing can be dropped from a conflict
_ZOOMS = (0, 8, 64)  # a start that is about to pass a limit does so within a cell of the whole task


@dataclass(frozen=True)
class _Demand:
    """A clause, the limits of one signal or output, or an option."""

    words: str
    clause: Formula | None = None
    limit: str | None = None
    option: str | None = None


def proved_impossible(task: Task, scales: Scales, floor: float, clock: Clock) -> bool | None:
    """Return whether no input at all reaches `floor`; None if that was not settled in time."""
    floor -= 10 * TOLERANCE
    for zoom in _ZOOMS if task.drift.any() else _ZOOMS[:1]:
        try:
            problem = relaxed_problem(task, scales, floor, zoom)
        except InputError:  # the relaxation is finer than the plan, and so may pass the size limit
            return None
        outcome = choose(problem, floor, floor, clock.within(max(_TRIAL, clock.remaining / 20)))
        if outcome.variables is None and outcome.complete:
            return True
        if outcome.variables is None:
            return None
    return False


def unfinished(task: Task, clock: Clock, time_limit: float) -> NoPlanError:
    """Return the error for a search that ended with no plan and no verdict."""
    if clock.remaining:
        return NoPlanError(
            f"No plan is certified: the solver lost accuracy on this task. {advice(task)}.",
            "not-certified",
        )
    return NoPlanError(
        f"Out of time: no plan was found within [planner] time_limit = {time_limit:g} s, though "
        "one may exist. Raise time_limit, or make the search smaller with a larger tau.",
        "out-of-time",
    )


def explain(
    task: Task, scales: Scales, floor: float, clock: Clock, *, impossible: bool
) -> NoPlanError:
    """Return the error for a task on which a search has finished and found nothing."""
    if not (impossible or task.last_resort):
        return NoPlanError("No plan is certified with this model.", "not-certified")
    clock.announce("Looking for the conflict")
    clock = clock.within(_EXPLAINING)

    def fails(demands: Sequence[_Demand]) -> bool | None:
        part = _only(task, demands)
        least = floor if part.margin else 0.0
        if not clock.remaining:
            return None
        if impossible:
            return proved_impossible(part, scales, least, clock)
        trial = clock.within(_TRIAL)
        found, complete = search(part, scales, USUAL, least - TOLERANCE, least + TOLERANCE, trial)
        return False if found is not None else complete or None

    demands = _demands(task)
    conflict, least = _conflict(demands, fails)
    # Another conflict may remain without a setting; only if none does is the setting the cause.
    causes = [
        demand
        for demand in conflict
        if demand.option and fails([d for d in demands if d is not demand]) is False
    ]
    shown = [demand for demand in conflict if demand.option != "margin"]
    words = "; ".join(demand.words for demand in shown)
    reserved = any(demand.option == "feedback_reserve" for demand in conflict)
    if causes:
        head = _lead(task, causes[0], impossible)
    elif impossible and not reserved:
        head = "No plan exists: the task is impossible for any input."
    else:
        head = f"No plan is certified {_resolution(task)}, though one may exist."
    lines = [
        head,
        f"{'In conflict' if len(shown) > 1 else 'Cannot be met'}: {words}."
        + ("" if least else " (This list may not be the shortest.)"),
        _shortfall(_only(task, conflict), scales, floor, task.margin or 0.0, clock.overtime()),
        "Relax one of these." if impossible else f"{advice(task)}, or relax one of these.",
    ]
    cause = "impossible" if impossible and not reserved else "not-certified"
    return NoPlanError("\n".join(filter(None, lines)), cause)


def _resolution(task: Task) -> str:
    return f"at tau = {task.tau:g} s and degree {task.interpolator.basis.degree}"


def _lead(task: Task, cause: _Demand, impossible: bool) -> str:
    cure = {
        "end_at_rest": f"the robot cannot also be at rest by {task.seconds:g} s. Give a longer "
        "[planner] horizon, or drop end_at_rest",
        "horizon": f"the limits cannot be kept for that long, though the spec ends at "
        f"{task.needs or 0:g} s. Shorten it",
        "feedback_reserve": "it leaves the plan too little input. Lower it",
        "margin": "no plan has that much robustness. Lower it",
        "start_from_zero_input": "the input must act from the first instant. Drop it",
    }[str(cause.option)]
    where = "" if impossible else f" {_resolution(task)}"
    return f"{cause.words} is what leaves no plan{where}: {cure}."


def _demands(task: Task) -> list[_Demand]:
    """Return all that is asked. The settings come first, so that each is dropped if it can be."""
    settings = {
        "feedback_reserve": bool(task.reserve) and f" = {task.reserve:g}",
        "horizon": task.needs is not None and task.seconds > task.needs and f" = {task.seconds:g}",
        "end_at_rest": task.end_at_rest and "",
        "start_from_zero_input": task.start_from_zero_input and "",
        "margin": bool(task.margin) and f" = {task.margin:g}",
    }
    limits = {
        **task.linear_limits(),
        **{k: v for k, v in task.limits.items() if k in task.plant.signals},
    }
    return [
        *(_Demand(f"[planner] {k}{v}", option=k) for k, v in settings.items() if v is not False),
        *(_Demand(quoted(c), clause=c) for c in (clauses(task.formula) if task.formula else ())),
        *(
            _Demand(f"[limits] {name} within [{low:g}, {high:g}]", limit=name)
            for name, (low, high) in limits.items()
        ),
    ]


def _only(task: Task, demands: Sequence[_Demand]) -> Task:
    parts = tuple(demand.clause for demand in demands if demand.clause is not None)
    names, options = {d.limit for d in demands}, {d.option for d in demands}
    limited = [name in names for name in task.plant.signals]
    low, high = task.low, task.high
    if task.reserve and "feedback_reserve" not in options:
        low, high = task.plant.limit_vectors(task.limits)
    # With no time added, coming to rest is harder, so the horizon is a burden only without that.
    if "horizon" not in options and "end_at_rest" not in options and task.needs is not None:
        intervals = min(task.intervals, cells(ticks(task.needs, task.tau), TICKS))
        task = replace(
            task,
            lasts=task.needs,
            intervals=max(intervals, 1) if task.continuous else task.intervals,
        )
    return replace(
        task,
        formula=And(parts) if parts else None,
        margin=task.margin if "margin" in options else None,
        low=np.where(limited, low, -np.inf),
        high=np.where(limited, high, np.inf),
        limits={name: ends for name, ends in task.limits.items() if name in names},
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


def _shortfall(task: Task, scales: Scales, floor: float, wanted: float, clock: Clock) -> str:
    """Say how near the best plan comes; if the limits alone conflict, how near to them."""
    clock = clock.within(_TRIAL)
    if task.formula is None:
        if not (faces := tuple(face for _, face in task.faces())):
            return ""
        # Inputs stay within their limits if a state's can be blamed, since those are what give way.
        n, size = len(task.x0), len(task.low)
        firm = (np.arange(size) >= n) & any(any(face.weights[:n]) for face in faces)
        faces = tuple(face for face in faces if any(face.weights[:n]) or not firm.any())
        soft = replace(
            task,
            formula=Always(0.0, task.intervals * task.tau, And(faces)),
            continuous=True,
            low=np.where(firm, task.low, -np.inf),
            high=np.where(firm, task.high, np.inf),
            limits={},
        )
        found, _ = search(soft, scales, USUAL, -np.inf, 0.0, clock)
        if found is None or found.value > -TOLERANCE:
            return ""
        return f"The best plan found passes the limits by {-found.value * scales.robustness:.3g}."
    found, _ = search(task, scales, USUAL, -np.inf, floor + 2 * TOLERANCE, clock)
    if found is None:
        return ""
    if found.value > floor - TOLERANCE:
        return "The best plan found for these has no robustness to spare."
    best = found.value * scales.robustness
    goal = f"[planner] margin = {wanted:g}" if wanted else "0"
    return (
        f"The best plan found for these has robustness {best:.3g}, "
        f"which falls short of {goal} by {wanted - best:.3g}."
    )


def advice(task: Task) -> str:
    """Return what could give the planner more freedom. It names nothing that is already so."""
    degree = task.interpolator.basis.degree + 2
    options = [f"tau = {task.tau / 2:g}", *[f"degree = {degree}"] * (degree <= MAX_DEGREE)]
    if task.step is not None:
        options.append('model = "free"')
    return f"Try [planner] {' or '.join(options)}"
