"""An arm's slopes at given signals, and its typical sizes. Nothing here enters a certificate."""

from dataclasses import dataclass

import numpy as np

from intersample.core.arrays import Array, Matrix, Vector
from intersample.core.mechanism.arm import Arm
from intersample.planner.task.task import Task

_STEP = 1e-7  # of a finite difference
_POSTURES = 256  # from which the workspace is judged


def linearised(arm: Arm, signals: Matrix, torques: bool) -> tuple[Matrix, Array]:
    """Return the coordinates and any torques, [time][value], and slopes, [time][value][signal].

    Dry friction is left out.
    """
    count = signals.shape[1]
    moved = list(range(count) if torques else arm.positions)
    steps = np.vstack([np.zeros(count), _STEP * np.eye(count)[moved]])
    values = arm.values(signals[:, None] + steps, torques, friction=False)
    slopes = np.zeros((len(signals), values.shape[2], count))
    slopes[..., moved] = (values[:, 1:] - values[:, :1]).transpose(0, 2, 1) / _STEP
    return values[:, 0], slopes


@dataclass(frozen=True)
class Measures:
    """Sizes from postures drawn at random, within the limits and half a turn of the start."""

    low: Vector  # of each joint's position
    high: Vector
    signals: Vector  # how far each signal typically moves
    workspace: Matrix  # the least and the most of each coordinate
    length: float  # half the workspace's widest side
    speed: float  # of a point, with its most telling joint at its limit
    acceleration: float
    torques: Vector


def measure(task: Task, arm: Arm) -> Measures:
    """Return the sizes of the task's arm."""
    q, v, n = list(arm.positions), list(arm.speeds), len(task.x0)
    low, high = (
        np.maximum(task.low[q], task.x0[q] - np.pi),
        np.minimum(task.high[q], task.x0[q] + np.pi),
    )
    seconds = task.tau * np.clip(task.intervals / 4, 1, 8)
    limits = np.maximum(task.high, -task.low)
    sizes = np.where(np.isfinite(limits), limits, 1.0)
    sizes[q] = np.minimum((high - low) / 2, 1.0)
    sizes[v] = np.minimum(limits[v], sizes[q] / seconds)
    if arm.actuated is None:
        sizes[n:] = np.minimum(limits[n:], sizes[q] / seconds**2)
    sizes[sizes <= 0] = sizes.max() or 1.0
    postures = np.tile(task.origin, (_POSTURES, 1))
    postures[1:, q] = np.random.default_rng(0).uniform(low, high, (_POSTURES - 1, len(q)))
    places, slopes = linearised(arm, postures, False)
    levers = np.sqrt((slopes[..., q] ** 2).sum(axis=1).mean(axis=0) / max(len(arm.points), 1))
    brisk = np.where(np.isfinite(limits), limits, 10 * sizes)
    gains = brisk[n:] if arm.actuated is None else brisk[v] / task.tau
    postures[:, n:] = sizes[n:]
    torques = np.abs(arm.values(postures, True)[:, places.shape[1] :]).max(axis=0)
    return Measures(
        low,
        high,
        sizes,
        np.array([places.min(axis=0), places.max(axis=0)]),
        float(np.ptp(places, axis=0).max(initial=0.0)) / 2 or 1.0,
        float((levers * brisk[v]).max()) or 1.0,
        float((levers * gains).max()) or 1.0,
        np.where(torques > 0, torques, 1.0),
    )
