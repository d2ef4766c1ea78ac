"""Checks on a request as a whole: its spec, its length, its limits and its size."""

import math
import re
from collections import defaultdict
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from intersample.core.arrays import Matrix, Vector, finite_array
from intersample.core.errors import InputError
from intersample.core.stl.formula import (
    Always,
    And,
    Eventually,
    Formula,
    Or,
    Predicate,
    Within,
    children,
)
from intersample.core.stl.formula import horizon as formula_horizon
from intersample.core.stl.parser import parse_for
from intersample.core.system.plant import Limits, Plant
from intersample.core.system.regions import Regions, check_regions
from intersample.planner.certificate.certify import quoted
from intersample.planner.certificate.scores import Leaf
from intersample.planner.task.arguments import number
from intersample.planner.task.grid import TICKS, cells, empty_window, samples_needed, ticks
from intersample.planner.task.task import Task

MAX_INTERVALS = 10_000
MAX_VALUES = 500_000  # intervals times nodes times signals
MAX_ENTRIES = 15_000_000  # of the solvers' matrix, which then takes about 2 GB
_FACES = 32  # about, of a round region


def read_spec(
    plant: Plant, spec: str | None, regions: Regions, horizon: float | None
) -> Formula | None:
    """Return the formula, if there is one. Its open windows end with `horizon`."""
    check_regions(regions, plant)
    if spec is None:
        return None
    if not isinstance(spec, str):
        raise InputError('[task] spec must be text, such as "F[0,2](x >= 1)".')
    try:
        return parse_for(plant, spec, regions, horizon)
    except InputError as error:
        raise InputError(f"[task] {error}") from None


def observing(plant: Plant, spec: str | None, regions: Regions) -> Plant:
    """Return the plant with the torques among what it observes, if the task names one."""
    if plant.arm is None or not isinstance(spec, str):
        return plant
    spanned = (name for region in regions.values() for name in getattr(region, "over", None) or ())
    return plant.observing([*re.findall(r"\w+", spec), *spanned])


def read_inputs(plant: Plant, u_d: ArrayLike) -> Matrix:
    """Return the user's own inputs, a row for each sample."""
    sequence = finite_array("[task] u_d", u_d, 2)
    if len(sequence) < 2 or sequence.shape[1] != len(plant.inputs):
        raise InputError(
            f"[task] u_d is {len(sequence)} by {sequence.shape[1]}, but needs a row for each of "
            f"two or more samples, and a column for each input ({', '.join(plant.inputs)})."
        )
    return sequence


def count_intervals(
    formula: Formula | None,
    tau: float,
    horizon: float | None,
    sequence: Matrix | None,
    continuous: bool,
) -> int:
    """Return how many intervals the plan has."""

    def covering(key: str, seconds: float) -> int:
        if not seconds / tau < MAX_INTERVALS + 0.5:
            raise InputError(
                f"{key} lasts {seconds:g} s, which is {seconds / tau:,.0f} intervals of "
                f"{tau:g} s; the limit is {MAX_INTERVALS:,}. Raise [planner] tau, or shorten it."
            )
        return max(1, cells(ticks(seconds, tau), TICKS))

    needed = 1 if formula is None else covering("[task] spec", formula_horizon(formula))
    if formula is not None and not continuous:
        needed = max(needed, samples_needed(formula, tau))
        if (part := empty_window(formula, tau)) is not None:
            raise InputError(
                f"[task] spec: the window of {quoted(part)} holds no sample at tau = {tau:g} s. "
                'Widen it, change [planner] tau, or use guarantee = "continuous".'
            )
    key, given = "[planner] horizon", needed
    if horizon is not None:
        given = covering(key, number(key, horizon, above=0.0))
    if sequence is not None:
        if horizon is not None and given != len(sequence) - 1:
            raise InputError(
                f"{key} is {horizon:g} s, but u_d lasts {(len(sequence) - 1) * tau:g} s. Remove it."
            )
        key, given = "[task] u_d", covering("[task] u_d", (len(sequence) - 1) * tau)
    if given < needed:
        raise InputError(
            f"{key} lasts {given * tau:g} s, but the spec needs {needed * tau:g} s "
            f"({needed + 1} samples). Lengthen it, or shorten the spec."
        )
    return given


def usable_limits(
    plant: Plant, x0: Vector, limits: Limits, feedback_reserve: float
) -> tuple[Vector, Vector]:
    """Return the limits less the reserve, which moves those of an input towards its rest value."""
    low, high = plant.limit_vectors(limits)
    origin = np.pad(x0, (0, len(plant.inputs)))
    for name, (least, most) in limits.items():
        row = plant.rows([name])[0] if name in (*plant.states, *plant.derived) else None
        if row is None or row[len(x0) : -1].any():
            continue
        value = row[:-1] @ origin + row[-1]
        rounding = (
            4 * np.finfo(float).eps * np.abs(row[:-1] * origin).sum() * (name in plant.derived)
        )
        if not least - rounding <= value <= most + rounding:
            raise InputError(
                f"[plant] x0 has {name} = {value:g}, outside [limits] {name} = "
                f"[{least:g}, {most:g}]. Change one of them."
            )
    reserve = number("[planner] feedback_reserve", feedback_reserve, below=1.0)
    for i in range(len(x0), len(low) if reserve else 0):
        one_sided = math.isfinite(high[i] - low[i]) and not low[i] < 0 < high[i]
        rest = (low[i] + high[i]) / 2 if one_sided else np.clip(0.0, low[i], high[i])
        low[i], high[i] = (rest + (end - rest) * (1 - reserve) for end in (low[i], high[i]))
    return low, high


def require_room(task: Task, *, solved: bool) -> None:
    """Refuse, before anything is built, a task that would not fit in memory."""
    nodes, signals = task.interpolator.basis.degree + 1, len(task.low)
    if (values := task.intervals * nodes * signals) > MAX_VALUES:
        raise InputError(
            f"[planner] the plan would hold {values:,} values (intervals x nodes x signals); the "
            f"limit is {MAX_VALUES:,}. Raise tau, or shorten the task."
        )
    if not solved:
        return
    spans: dict[Leaf, float] = defaultdict(float, {f: task.intervals for _, f in task.faces()})
    if task.formula is not None:
        _count_spans(task.formula, 1.0, task.tau, spans)
    entries = 0.0
    for leaf, span in spans.items():
        used = np.abs(leaf.rows if isinstance(leaf, Within) else [leaf.weights]).sum(axis=0)
        inputs = sum(g.blocks[0].stop for g in task.interpolator.groups if used[g.signals].any())
        rows = min(span, task.intervals) * (_FACES if isinstance(leaf, Within) else 1)
        entries += rows * (4 * nodes if task.continuous else nodes) * nodes * inputs
    if entries > MAX_ENTRIES:
        raise InputError(
            f"[task] is too large to solve: {len(spans):,} different conditions over "
            f"{task.intervals:,} intervals need about {entries:,.0f} matrix entries, and the limit "
            f"is {MAX_ENTRIES:,}. Raise [planner] tau, shorten the windows, or ask for less."
        )


def _count_spans(formula: Formula, span: float, tau: float, spans: dict[Leaf, float]) -> None:
    """Add up the intervals in which each leaf is read. Those of one direction share their rows."""
    if isinstance(formula, Leaf):
        key = (
            replace(formula, offset=0.0, strict=False)
            if isinstance(formula, Predicate)
            else formula
        )
        spans[key] += span
    elif not isinstance(formula, And | Or):
        span += (formula.end - formula.start * isinstance(formula, Always | Eventually)) / tau
    for child in children(formula):
        _count_spans(child, span, tau, spans)
