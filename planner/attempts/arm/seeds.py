"""First guesses at the joints' motion: inverse kinematics along a guide, by beam search."""

import numpy as np

from intersample.core.arrays import Matrix, Vector
from intersample.core.polynomials.piecewise import Piecewise
from intersample.planner.attempts.arm.guide import Guide
from intersample.planner.attempts.arm.measures import Measures, linearised
from intersample.planner.task.task import Task

_POSTURES = 24  # kept at each moment, and drawn afresh at each
_MOST_MOMENTS = 24
_NEWTON_STEPS = 3  # from a posture of the moment before; a fresh one takes four times as many
_DAMPING = 0.05  # of the arm's length, for each radian
_LONGEST_STEP = 0.7  # of a joint's typical size
_MISS = 30.0  # the cost of missing the guide by the arm's length, beside a joint at its speed limit


def follow(task: Task, sizes: Measures, guide: Guide | None, attempt: int) -> Piecewise:
    """Return signals, straight between moments, that keep near the guide. They need not be a plan.

    Attempt 0 is the cheapest motion. Later ones are drawn to postures picked at random.
    """
    assert task.plant.arm is not None
    arm, random = task.plant.arm, np.random.default_rng(attempt)
    q, moments = list(arm.positions), min(task.intervals, _MOST_MOMENTS)
    step = task.intervals * task.tau / moments
    signals = np.tile(task.origin, (moments + 1, 1))
    favourite = random.uniform(sizes.low, sizes.high)
    if guide is None:
        signals[1:, q] += (
            (favourite - task.x0[q]) * np.linspace(0, 1, moments)[:, None] * bool(attempt) / 2
        )
    else:
        wanted = guide.over(
            task.plant.observe(signals), np.linspace(0, step * moments, moments + 1)
        )
        signals[:, q] = _cheapest(
            task, sizes, guide, wanted, step, favourite if attempt else None, random
        )
    signals[1:-1, arm.speeds] = (signals[2:, q] - signals[:-2, q]) / (2 * step)
    means, halves = (signals[1:] + signals[:-1]) / 2, np.diff(signals, axis=0) / 2
    return Piecewise(step, np.stack([means, halves], axis=1))


def _cheapest(
    task: Task,
    sizes: Measures,
    guide: Guide,
    wanted: Matrix,
    step: float,
    favourite: Vector | None,
    random: np.random.Generator,
) -> Matrix:
    """Return a posture for each moment, by Viterbi's method over those that meet the guide."""
    assert task.plant.arm is not None
    arm, joints = task.plant.arm, len(sizes.low)
    v, units = list(arm.speeds), sizes.signals[list(arm.positions)]
    stride = (
        np.minimum(np.maximum(task.high[v], -task.low[v]), 4 * sizes.signals[v]).clip(1e-9) * step
    )
    drawn = random.uniform(sizes.low, sizes.high, ((len(wanted) - 1) * _POSTURES, joints))
    targets = np.repeat(wanted[1:], _POSTURES, axis=0)
    fresh, fresh_misses = _solve(task, sizes, guide, drawn, targets, 4 * _NEWTON_STEPS)
    paths, costs = task.x0[None, None, list(arm.positions)], np.zeros(1)
    for k, target in enumerate(wanted[1:]):
        # A stretched arm has no slope towards most places, so each starts a little aside.
        aside = paths[:, -1] + 0.02 * units * random.standard_normal((len(paths), joints))
        if favourite is not None:
            aside += np.clip(favourite - aside, -stride, stride) / 2
        postures, misses = _solve(task, sizes, guide, aside, target[None], _NEWTON_STEPS)
        own = slice(k * _POSTURES, (k + 1) * _POSTURES)
        postures, misses = np.vstack([postures, fresh[own]]), np.r_[misses, fresh_misses[own]]
        haste = np.abs(postures[:, None] - paths[:, -1]) / stride
        totals = costs + (haste**2 + 10 * (haste - 1).clip(0) ** 2).sum(axis=2)
        costs = totals.min(axis=1) + _MISS * misses
        if favourite is not None:
            costs += (((postures - favourite) / units) ** 2).mean(axis=1) / 2
        kept = np.argsort(costs)[:_POSTURES]
        paths = np.concatenate([paths[totals.argmin(axis=1)], postures[:, None]], axis=1)[kept]
        costs = costs[kept]
    return np.asarray(paths[0])


def _solve(
    task: Task, sizes: Measures, guide: Guide, postures: Matrix, targets: Matrix, steps: int
) -> tuple[Matrix, Vector]:
    """Return postures moved towards the targets by damped least squares, and their misses."""
    assert task.plant.arm is not None
    arm, count = task.plant.arm, len(task.low)
    q = list(arm.positions)
    axes, units = [c - count for c in guide.columns if c >= count], sizes.signals[q]
    signals = np.tile(task.origin, (len(postures), 1))
    signals[:, q] = postures.clip(sizes.low, sizes.high)
    for remaining in range(steps, -1, -1):
        places, slopes = linearised(arm, signals, False)
        gaps = (targets[:, count:][:, axes] - places[:, axes]) / sizes.length
        if not remaining:
            break
        levers = slopes[:, axes][..., q] * units / sizes.length
        gram = levers @ levers.transpose(0, 2, 1) + _DAMPING**2 * np.eye(len(axes))
        moves = (np.linalg.solve(gram, gaps[..., None]) * levers).sum(axis=1)
        moves /= np.maximum(np.abs(moves).max(axis=1, keepdims=True) / _LONGEST_STEP, 1.0)
        signals[:, q] = (signals[:, q] + moves * units).clip(sizes.low, sizes.high)
    return signals[:, q], np.linalg.norm(gaps, axis=1)
