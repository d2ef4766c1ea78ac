"""The order of attempts: coarse before fine, and a reason when none of them gives a plan."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from intersample.core.arrays import Array, Matrix, Vector
from intersample.core.errors import InputError
from intersample.core.polynomials.piecewise import Piecewise
from intersample.core.stl.formula import Formula, Predicate
from intersample.planner.attempts.margins import stuck_parts
from intersample.planner.certificate.scores import Leaf
from intersample.planner.diagnosis.causes import explain, proved_impossible, unfinished
from intersample.planner.diagnosis.start import require_true_at_start
from intersample.planner.encoding.formula.leaves import with_leaves
from intersample.planner.encoding.rows import Rows
from intersample.planner.search.effort import smooth
from intersample.planner.search.search import USUAL, Candidate, Resolution, search
from intersample.planner.task.deadline import Clock
from intersample.planner.task.task import Scales, Task
from intersample.planner.tolerances import CEILING, STRICTNESS, TOLERANCE

_FINER = (Resolution(splits=2, pieces=4), Resolution(splits=4, pieces=8))
_REFINING = 10.0  # seconds for each finer search, so that a refusal does not take the whole limit
_GROWTHS = 3  # times that the robustness may reach the ceiling, if an input has no limit
_MOST_GROWTHS = 8


@dataclass(frozen=True)
class Solution:
    """A solver's trajectory, not yet certified."""

    samples: Matrix  # [sample][signal]
    nodes: Array  # [interval][node][signal]
    optimal: bool
    warnings: tuple[str, ...]
    robustness: float = 0.0  # as the solvers read the task; only a certificate proves it
    stuck: tuple[Formula, ...] = ()  # clauses that hold, but can have no margin

    def trajectory(self, task: Task) -> Piecewise:
        """Return every signal as a piecewise polynomial."""
        return Piecewise(task.tau, task.interpolator.basis.to_chebyshev @ self.nodes)


def attempt(
    task: Task,
    scales: Scales,
    clock: Clock,
    *,
    seed: Piecewise | None = None,
    floor: float = -math.inf,
    least_effort: bool = True,
) -> Solution | None:
    """Solve once, with no finer search and no diagnosis. The robustness may be negative.

    With a `seed`, each choice is made as that trajectory prefers. Return None if no trajectory
    keeps the limits and reaches `floor`, or if none was found in time.
    """
    best, complete = _search(task, scales, USUAL, floor, clock, seed)
    if best is None:
        return None
    if least_effort:
        return _smoothed(best, complete, clock, choose=seed is None)
    return Solution(*best.trajectory(), complete, (), best.value * best.problem.unit)


def solve(task: Task, scales: Scales, clock: Clock, time_limit: float) -> Solution:
    """Return the trajectory of least effort among the most robust, or raise `NoPlanError`."""
    require_true_at_start(task)
    margin, stuck = task.margin or 0.0, None
    clock.announce("Searching", scored=True)
    best, complete = _search(task, scales, USUAL, margin, clock)
    if best is None and not complete:
        raise unfinished(task, clock, time_limit)
    if best is None and margin:
        best = _search(replace(task, margin=0.0), scales, USUAL, 0.0, clock)[0]
        best = best if best is not None and best.value < TOLERANCE else None
    if best is not None:
        stuck = _with_margins(task, best, complete, clock)
    if stuck is None or (stuck[2] and stuck[0].value < TOLERANCE):
        # With no plan, or none with any robustness to spare, a finer search is worth its time.
        clock.announce("Checking whether any input could do better")
        needed = STRICTNESS * scales.robustness if stuck else margin
        own = replace(task, formula=task.stated or task.formula)
        impossible = bool(proved_impossible(own, scales, needed / scales.robustness, clock))
        stuck = (None if impossible else _refined(task, scales, clock)) or stuck
        if stuck is None:
            floor = margin / scales.robustness
            raise explain(own if impossible else task, scales, floor, clock, impossible=impossible)
    clock.announce("Finding the least effort")
    best, complete, parts = stuck
    solution = _smoothed(best, complete, clock)
    if parts and best.value >= TOLERANCE:
        note = f"The other clauses are planned with robustness {solution.robustness:.4g}."
        solution = replace(solution, warnings=(*solution.warnings, note), robustness=0.0)
    return replace(solution, stuck=parts)


Found = tuple[Candidate, bool, tuple[Formula, ...]]  # whether it is the best; its stuck clauses


def _refined(task: Task, scales: Scales, clock: Clock) -> Found | None:
    # At samples there is nothing to split, but more pieces still bound the limits more tightly.
    for resolution in _FINER if task.continuous else _FINER[-1:]:
        clock.announce("Searching more finely", scored=True)
        try:
            best, done = _search(
                task, scales, resolution, task.margin or 0, clock.within(_REFINING)
            )
        except InputError:  # the finer formula is past the size limit
            break
        if best is not None and (found := _with_margins(task, best, done, clock)):
            return found
        if not done:
            break
    return None


def _with_margins(task: Task, best: Candidate, complete: bool, clock: Clock) -> Found | None:
    """Hold the clauses that are stuck at 0, and search again for the rest. None if that fails."""
    parts: tuple[Formula, ...] = ()
    scales, resolution, tightened = best.transcription.scales, best.resolution, False
    while best.value < TOLERANCE and task.formula is not None:
        stuck, held, own = stuck_parts(best), best.held, best.transcription.task
        if stuck.strict and not tightened:
            assert own.formula is not None
            amount, tightened = STRICTNESS * scales.robustness, True
            own = replace(own, formula=with_leaves(own.formula, partial(_strictly, amount)))
        elif stuck.parts:
            parts += stuck.parts
            if stuck.rest is None:
                return None if task.margin else (best, complete, parts)
            own, held = replace(own, formula=stuck.rest), Rows.stack([held, stuck.rows])
        else:
            break
        own = replace(own, margin=task.margin)
        found, done = _search(own, scales, resolution, task.margin or 0.0, clock, held=held)
        if found is None:
            return None if task.margin or not len(held) else (best, complete and done, parts)
        best, complete = found, complete and done
    return best, complete, parts


def _strictly(amount: float, leaf: Leaf) -> Formula:
    assert isinstance(leaf, Predicate)
    return replace(leaf, offset=leaf.offset - amount * leaf.strict)


def _wanted(task: Task, scales: Scales) -> float:
    if task.formula is None:
        return 2 * TOLERANCE
    return np.inf if task.margin is None else task.margin / scales.robustness + 2 * TOLERANCE


def _search(
    task: Task,
    scales: Scales,
    resolution: Resolution,
    floor: float,
    clock: Clock,
    seed: Piecewise | None = None,
    held: Rows | None = None,
) -> tuple[Candidate | None, bool]:
    """Search for `floor` or more, in the spec's units; with larger sizes if it outgrows them."""
    open_ended = ~np.isfinite(task.high - task.low)[len(task.x0) :]
    held = Rows.stack([]) if held is None else held
    for _ in range(_GROWTHS if open_ended.any() else _MOST_GROWTHS):
        cap = min(CEILING, _wanted(task, scales) + TOLERANCE)
        least = floor / scales.robustness - TOLERANCE / 2
        best, complete = search(task, scales, resolution, least, cap, clock, seed, held)
        if best is None or best.value < CEILING / 2:
            return best, complete
        if len(held):  # the spec's own robustness is 0, so there is no call to chase the rest's
            task = replace(task, margin=scales.robustness)
            continue
        scales = Scales(_measured(best), best.value * scales.robustness)
    if not open_ended.any():
        return best, False
    names = [name for name, free in zip(task.plant.inputs, open_ended, strict=True) if free]
    raise InputError(
        "[task] spec has no greatest robustness: a larger input always earns more. Set "
        f"[planner] margin, or give [limits] to {', '.join(names)}."
    )


def _measured(best: Candidate) -> Vector:
    """Return the signals' sizes, raised to how far the candidate moves them."""
    moved = np.abs(best.trajectory()[1] - best.transcription.task.origin).max(axis=(0, 1))
    return np.asarray(np.maximum(best.transcription.scales.signals, moved))


def _resized(best: Candidate, clock: Clock) -> Candidate | None:
    """Return a candidate with the same choices, in sizes that are measured and not estimated."""
    task, unit = best.transcription.task, best.problem.unit
    seed = Piecewise(task.tau, task.interpolator.basis.to_chebyshev @ best.trajectory()[1])
    floor = (best.value - TOLERANCE) * unit
    return _search(task, Scales(_measured(best), unit), best.resolution, floor, clock, seed)[0]


def _smoothed(best: Candidate, complete: bool, clock: Clock, *, choose: bool = True) -> Solution:
    wanted = _wanted(best.transcription.task, best.transcription.scales)
    variables = smooth(best, wanted, clock, choose=choose)
    if variables is None and not len(best.held) and (other := _resized(best, clock)):
        best, variables = other, smooth(other, wanted, clock, choose=False)
    optimal = complete and (variables is not None or bool(clock.remaining))
    warnings = []
    if not optimal:
        warnings.append("The search was cut short: the plan is certified, but may not be optimal.")
    if variables is None:
        warnings.append(
            "The least-effort step failed, so the input may be rougher than it need be."
        )
    robustness = min(wanted, best.value) * best.problem.unit
    return Solution(*best.trajectory(variables), optimal, tuple(warnings), robustness)
