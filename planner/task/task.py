"""A planning task once it has been checked, and the sizes of the numbers in it."""

from dataclasses import dataclass, field

import numpy as np

from intersample.core.arrays import Matrix, Vector
from intersample.core.stl.formula import Formula, Predicate, predicates
from intersample.core.system.plant import Limits, Plant
from intersample.planner.certificate.scores import Errors, no_errors
from intersample.planner.interpolation.interpolator import Interpolator
from intersample.planner.interpolation.structure import (
    decoupled_groups,
    fastest_rate,
    natural_units,
)

_WIDEST = 30.0  # limits further than this factor from what is asked say nothing of the motion
_ON_EDGE = 1e-4  # of a predicate's offset; a start this near its edge is there but for sensor noise


@dataclass(frozen=True)
class Task:
    """Everything that a search needs."""

    plant: Plant
    x0: Vector
    interpolator: Interpolator
    step: Matrix | None  # [A_d, B_d]; None for the "free" model
    intervals: int
    formula: Formula | None
    continuous: bool
    margin: float | None
    low: Vector  # limits of every signal, less the feedback reserve
    high: Vector
    start_from_zero_input: bool
    end_at_rest: bool
    has_reserve: bool = False
    limits: Limits = field(default_factory=dict)  # as the user gave them, on any name
    errors: Errors = no_errors  # by which each leaf, and each end of a limit, is tightened

    @property
    def tau(self) -> float:
        """The length of an interval, in seconds."""
        return self.interpolator.basis.tau

    def faces(self) -> list[tuple[str, Predicate]]:
        """Return each finite end of a limit on a signal or an output, after its name."""
        plant, faces = self.plant, []
        own = {name: (self.low[i], self.high[i]) for i, name in enumerate(plant.signals)}
        for name, ends in {**self.limits, **own}.items():
            for sign, end in zip((1.0, -1.0), ends, strict=True):
                if np.isfinite(end) and name not in plant.observed[len(plant.signals) :]:
                    *weights, constant = (sign * plant.rows([name])[0] + 0.0).tolist()
                    faces.append((name, Predicate(tuple(weights), constant - sign * end)))
        return faces

    @property
    def origin(self) -> Vector:
        """The start state with zero input. The solvers' variables are measured from here."""
        return np.concatenate([self.x0, np.zeros(len(self.plant.inputs))])


@dataclass(frozen=True)
class Scales:
    """Typical sizes, which make the solvers' tolerances mean the same in any units."""

    signals: Vector  # how far each signal may move
    robustness: float


def scales(task: Task) -> Scales:
    """Size each signal by what the spec asks of it, what the limits allow, and the dynamics."""
    A, B, origin = task.plant.A, task.plant.B, task.origin
    seconds = max(task.tau, task.intervals * task.tau / 4)
    seconds /= max(1.0, seconds * fastest_rate(A))
    units = natural_units(A, B, seconds)
    room = np.maximum(task.high - origin, origin - task.low)
    room[room <= 0] = np.inf
    drift = A @ task.x0 * seconds
    if task.step is not None:
        drift = np.maximum(np.abs(drift), np.abs(task.step @ origin - task.x0))
    asked = np.concatenate([np.abs(drift), np.maximum(task.low, -task.high)[len(A) :].clip(0)])
    allowed, stated = room.copy(), np.full(len(room), np.inf)
    tests = [] if task.formula is None else [p for p in predicates(task.formula) if any(p.weights)]
    margin = task.margin or 0.0
    for test in tests:
        weights, score = np.abs(test.weights), test.offset + origin @ test.weights
        moves = np.where(weights > 0, units / (weights @ units), np.nan)  # to gain a unit of score
        asked = np.fmax(asked, max(margin - score, margin) * moves)
        if score > margin:
            allowed = np.fmin(allowed, (score - margin) * moves)
        if abs(score) > _ON_EDGE * abs(test.offset) > 0:
            stated = np.fmin(stated, abs(score) * moves)
    sizes = np.zeros(len(units))
    for group in decoupled_groups(A, B):
        need, most = (asked / units)[group].max(), (allowed / units)[group].min()
        # A measured start leaves tiny gaps and drifts, which say nothing of the motion either.
        clear, limit = (stated / units)[group].min(), (room / units)[group].min()
        if clear < np.inf:
            need = max(need, min(clear, limit) / _WIDEST)
        elif task.margin is None and limit < np.inf:
            need = max(need, limit / _WIDEST**2)
        if need > 0:
            size = need * np.sqrt(np.clip(most / need, 1.0, _WIDEST) if most < np.inf else 1.0)
        else:
            size = most if most < np.inf else 1 / units[group].min()
        sizes[group] = np.minimum(size * units[group], room[group])
    robustness = min((float(np.abs(test.weights) @ sizes) for test in tests), default=1.0)
    return Scales(sizes, robustness)
