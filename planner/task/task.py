"""A planning task once it has been checked."""

from dataclasses import dataclass, field

import numpy as np

from intersample.core.arrays import Matrix, Vector
from intersample.core.stl.formula import Formula, Predicate
from intersample.core.system.plant import Limits, Plant
from intersample.planner.certificate.scores import Errors, leaves, no_errors
from intersample.planner.interpolation.interpolator import Interpolator
from intersample.planner.interpolation.model import held_step
from intersample.planner.task.sizes import Scales, typical_sizes

__all__ = ["Scales", "Task", "scales"]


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
    reserve: float = 0.0  # the share of each input limit that is left to feedback
    limits: Limits = field(default_factory=dict)  # as the user gave them, on any name
    errors: Errors = no_errors  # by which each leaf, and each end of a limit, is tightened
    stated: Formula | None = None  # if open windows grew as the horizon was rounded up: before that
    lasts: float | None = None  # seconds, before they were rounded up to whole intervals
    needs: float | None = None  # the seconds that the spec alone needs
    last_resort: bool = True  # False if another model is tried next, so a failure needs no reason

    @property
    def tau(self) -> float:
        """The length of an interval, in seconds."""
        return self.interpolator.basis.tau

    @property
    def seconds(self) -> float:
        """How long the user's own task lasts. The plan's intervals may cover a little more."""
        whole = self.intervals * self.tau
        return whole if self.lasts is None else min(self.lasts, whole)

    @property
    def origin(self) -> Vector:
        """The start state with zero input. The solvers' variables are measured from here."""
        return np.concatenate([self.x0, np.zeros(len(self.plant.inputs))])

    @property
    def drift(self) -> Vector:
        """The state's derivative at the origin."""
        return np.asarray(self.plant.A @ self.x0 + self.plant.offset)

    def linear_limits(self) -> Limits:
        """Return the limits that the plan must keep on signals and outputs."""
        own = zip(self.plant.signals, self.low.tolist(), self.high.tolist(), strict=True)
        limits = {name: (low, high) for name, low, high in own if np.isfinite([low, high]).any()}
        return limits | {name: e for name, e in self.limits.items() if name in self.plant.derived}

    def faces(self) -> list[tuple[str, Predicate]]:
        """Return each finite end of a limit on a signal or an output, after its name."""
        return [
            (name, face)
            for name, ends in self.linear_limits().items()
            for face in _faces(self.plant.rows([name])[0], ends)
        ]


def _faces(row: Vector, ends: tuple[float, float]) -> list[Predicate]:
    return [
        Predicate(tuple((sign * row[:-1] + 0.0).tolist()), float(sign * (row[-1] - end)))
        for sign, end in zip((1.0, -1.0), ends, strict=True)
        if np.isfinite(end)
    ]


def scales(task: Task) -> Scales:
    """Size each signal by what the spec asks of it, what the limits allow, and the dynamics."""
    seconds, tests = task.intervals * task.tau, []
    for leaf in dict.fromkeys(leaves(task.formula)) if task.formula else ():
        if isinstance(leaf, Predicate):
            faces = [(leaf.weights, leaf.offset + t * leaf.rate) for t in {0.0, seconds}]
        else:  # the box around a round region
            sides = (sign * np.array(row) for row in leaf.rows for sign in (1, -1))
            faces = [(tuple(side[:-1]), side[-1] + leaf.radius) for side in sides]
        tests += [(*weights[: len(task.low)], offset) for weights, offset in dict.fromkeys(faces)]
    # The longer a chain of integrations, the more often its input must turn within one move.
    chain = max(group.index for group in task.interpolator.groups)
    jump = np.zeros(len(task.x0))
    if task.step is not None:  # a model of the user's may move where the plant would not
        jump = (task.step - held_step(task.plant, task.tau)) @ task.origin
    return typical_sizes(
        task.plant,
        task.x0,
        np.reshape(tests, (-1, len(task.low) + 1)),
        np.array([task.low, task.high]),
        task.margin,
        max(task.tau / 2, seconds / 2 / max(chain, 2)),
        jump,
    )
