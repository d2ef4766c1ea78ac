"""The task for points that fly free. It is linear, so the search can settle its choices exactly."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from intersample.core.arrays import Matrix, Vector
from intersample.core.polynomials.piecewise import Piecewise
from intersample.core.stl.formula import And, Formula, Predicate
from intersample.core.system.plant import Plant
from intersample.planner.attempts.arm.measures import Measures
from intersample.planner.attempts.nominal import attempt
from intersample.planner.certificate.arm.certify import magnitudes
from intersample.planner.certificate.scores import Leaf, leaves, no_errors
from intersample.planner.encoding.formula.leaves import with_leaves
from intersample.planner.interpolation.model import discretise
from intersample.planner.task.deadline import Clock
from intersample.planner.task.task import Task, scales

# Of the arm's length. Any path with this much robustness will do: the best takes far longer.
_AMPLE = (0.04, 0.01)
_CUBE = 0.8  # of a round goal's radius: the half-width of the box that stands for it
_BEYOND = 0.05  # of the workspace's width, which random postures fall short of


@dataclass(frozen=True)
class Guide:
    """A course for some of what the plant observes."""

    columns: list[int]
    course: Piecewise
    robustness: float

    def over(self, observed: Matrix, times: Vector) -> Matrix:
        """Return `observed`, [time][column], with the guided columns replaced."""
        result = observed.copy()
        result[:, self.columns] = self.course.at(times)
        return result


def weighed(formula: Formula | None, width: int) -> Vector:
    """Return, for each observed column, whether the formula reads it: above 0 if it does."""
    own = (magnitudes(leaf).sum(axis=0) for leaf in (leaves(formula) if formula else ()))
    return sum(own, np.zeros(width))


def recast(leaf: Leaf, spread: Matrix) -> Leaf:
    """Return the leaf over other signals. `spread` is [old signal][new signal]."""
    if isinstance(leaf, Predicate):
        return replace(leaf, weights=tuple((leaf.weights @ spread + 0.0).tolist()))
    rows = [(*(row[:-1] @ spread + 0.0).tolist(), row[-1]) for row in leaf.rows]
    return replace(leaf, rows=tuple(rows))


def guide(task: Task, sizes: Measures, pace: float, clock: Clock) -> Guide | None:
    """Plan with each coordinate a double integrator, `pace` times as brisk as the arm's own."""
    plant, count = task.plant, len(task.low)
    assert plant.arm is not None
    reads, axes = weighed(task.formula, len(plant.observed)), len(plant.arm.coordinates)
    flown = np.flatnonzero(reads[count : count + axes])
    if task.formula is None or not len(flown):
        return None
    n, m = plant.B.shape if reads[:count].any() else (0, 0)
    k, (places, slopes) = len(flown), _start(task)
    A = block_diag(plant.A[:n, :n], np.eye(2 * k, k=k))
    B = block_diag(plant.B[:n, :m], np.eye(2 * k, k, k=-k))
    names = [f"s{i}" for i in range(sum(B.shape))]
    free = Plant(names[: len(A)], names[len(A) :], A, B)
    own = [*range(n), *range(len(A), len(A) + m)]  # where the plant's signals are among the guide's
    columns, sources = [*range(n + m), *(count + flown).tolist()], [*own, *range(n, n + k)]
    spread = np.zeros((len(reads), len(names)))
    spread[columns, sources] = 1.0

    def flying(leaf: Leaf) -> Formula:
        if weighed(leaf, len(reads))[count + axes :].any():  # a free point has no torques
            return Predicate((0.0,) * len(names), sizes.length)
        if isinstance(leaf := recast(leaf, spread), Predicate) or not leaf.inside:
            return leaf
        faces = np.vstack([leaf.rows, np.negative(leaf.rows)]).tolist()
        return And(tuple(Predicate(tuple(w), c + _CUBE * leaf.radius) for *w, c in faces))

    room = sizes.workspace + _BEYOND * np.ptp(sizes.workspace, axis=0) * [[-1], [1]]
    given = np.transpose([task.limits.get(c, (-np.inf, np.inf)) for c in plant.arm.coordinates])
    room = np.clip(room + 1e-4 * sizes.length * np.array([[-1], [1]]), *given)[:, flown]
    fastest = np.maximum(pace * sizes.speed, 2 * np.abs(slopes[flown]))
    bounds = np.outer([-1, 1], np.r_[np.zeros(n + k), fastest, np.zeros(m + k)])
    bounds[:, n : n + k], bounds[:, own] = room, [task.low[: n + m], task.high[: n + m]]
    bounds[:, -k:] = pace * sizes.acceleration * np.array([[-1], [1]])
    easy = replace(
        task,
        plant=free,
        x0=np.r_[task.x0[:n], places[flown], slopes[flown]],
        interpolator=discretise(free, task.tau, None, "free")[1],
        step=None,
        formula=with_leaves(task.formula, flying),
        low=bounds[0],
        high=bounds[1],
        limits={},
        stated=None,
        errors=no_errors,
    )
    levels = [(task.margin or 0.0) + share * sizes.length for share in _AMPLE]
    for wanted, floor in (*zip(levels, levels, strict=True), (levels[-1], -np.inf)):
        easy = replace(easy, margin=wanted)
        if solution := attempt(easy, scales(easy), clock.within(clock.remaining / 2), floor=floor):
            course = solution.trajectory(easy).combined(np.eye(len(names))[sources])
            return Guide(columns, course, solution.robustness)
    return None


def _start(task: Task) -> tuple[Vector, Vector]:
    """Return the coordinates at time 0, and their speeds."""
    assert task.plant.arm is not None
    moment = 1e-7  # seconds
    later = task.origin + moment * np.pad(task.drift, (0, len(task.plant.inputs)))
    now, then = task.plant.arm.values(np.array([task.origin, later]), False)
    return now, (then - now) / moment
