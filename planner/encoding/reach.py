"""Boxes that hold every trajectory within the limits: the source of big-M values."""

from dataclasses import dataclass

import numpy as np

from intersample.core.arrays import Array, Matrix, Vector
from intersample.core.system.hold import exponential
from intersample.core.system.plant import Plant

# An open end is carried as a huge number, since 0 * inf is not 0.
_OPEN, _NEARLY_OPEN = 1e150, 1e75


@dataclass(frozen=True)
class Reach:
    """Lower and upper bounds, [step][2][signal], on a uniform grid of time."""

    points: Array  # at each grid time
    tubes: Array  # between each grid time and the next


def image(matrix: Matrix, boxes: Array) -> Array:
    """Return the boxes, [...][2][row], that hold `matrix @ point` for the points of `boxes`."""
    with np.errstate(over="ignore", invalid="ignore"):
        ends = np.clip(boxes, -_OPEN, _OPEN)
        return _opened(ends @ matrix.clip(min=0).T + ends[..., ::-1, :] @ matrix.clip(max=0).T)


def _opened(boxes: Array) -> Array:
    return np.where(np.abs(boxes) < _NEARLY_OPEN, boxes, [[-np.inf], [np.inf]])


def growth(A: Matrix, seconds: float) -> Matrix:
    """Return the integral of e^(|A| s) over `seconds`, which bounds that of |e^(A s)|."""
    n = len(A)
    rates = np.block([[np.abs(A), np.eye(n)], [np.zeros((n, 2 * n))]])
    with np.errstate(over="ignore", invalid="ignore"):
        return np.asarray(np.fmin(exponential(rates * seconds)[:n, n:], _OPEN))


def reach(plant: Plant, x0: Vector, limits: Array, seconds: float) -> Reach:
    """Bound the signals over steps of `seconds`, each with its own `limits`, [step][2][signal]."""
    n, rates, offset = len(x0), np.hstack([plant.A, plant.B]), plant.offset
    spread = growth(plant.A, seconds)
    points, tubes = np.concatenate([limits, limits[-1:]]), limits.copy()
    points[0, :, :n] = x0
    signs = np.array([[-1.0], [1.0]])
    for k, tube in enumerate(tubes):
        start = points[k, :, :n]
        speed = np.abs(image(rates, np.hstack([start, tube[:, n:]])) + offset).max(axis=0)
        _narrow(tube[:, :n], start + image(spread, signs * speed))
        change = (image(rates, tube) + offset) * seconds
        _narrow(tube[:, :n], start + signs * (signs * change).clip(min=0))
        points[k + 1, :, :n] = tube[:, :n]
        _narrow(points[k + 1, :, :n], start + change)
    return Reach(points, tubes)


def _narrow(box: Matrix, other: Matrix) -> None:
    np.maximum(box[0], other[0], out=box[0])
    np.minimum(box[1], other[1], out=box[1])
