"""The typical size of each signal, in its own unit. Default gains and tolerances scale by it."""

import numpy as np

from intersample.core.arrays import Vector
from intersample.core.plan.plan import Plan
from intersample.core.system.plant import Limits, Plant, per_state

_LEAST_SHARE = 0.02  # of the largest size, for a signal that the plan leaves nearly still
_SPAN_SHARE = 0.1  # of the distance between a state's limits, likewise
_SWAMPING = 0.01  # of that distance: a larger allowance begins to hide the limits
_ROUNDING = 1e-9  # all that a plan that stands still moves by; it gives no scale


def planned_sizes(plan: Plan, robot_limits: Limits | None = None) -> Vector:
    """Return a positive size for each signal: a state's planned range, and an input's limit."""
    plant, n = plan.plant, len(plan.plant.states)
    if plan.sizes:
        return per_state("sizes", plan.sizes, plant.signals, 1.0)
    moved, peak = np.ptp(plan.X, axis=(0, 1)), np.abs(plan.U).max(axis=(0, 1))
    own, robot = plant.limit_vectors(plan.limits), plant.limit_vectors(robot_limits or {})
    # Limits far beyond what the plan uses say little about its size.
    between = np.nan_to_num(own[1] - own[0], posinf=0.0)[:n]
    states = np.maximum(moved, np.minimum(_SPAN_SHARE * between, max(moved.max(), 1.0)))
    states = np.maximum(moved, np.minimum(_positive(states), _spans(plan)))
    low, high = np.maximum(own[0], robot[0])[n:], np.minimum(own[1], robot[1])[n:]
    return np.concatenate([states, _input_sizes(low, high, peak)])


def limit_sizes(plant: Plant, limits: Limits) -> Vector:
    """Return a positive size for each signal from the limits alone, where there is no plan."""
    n = len(plant.states)
    low, high = plant.limit_vectors(limits)
    sizes = np.nan_to_num((high - low) / 2, posinf=1.0)
    return np.concatenate([_positive(sizes[:n]), _input_sizes(low[n:], high[n:], sizes[n:])])


def default_tolerance(plan: Plan, share: float, least: float) -> Vector:
    """Return `share` of each state's size, raised to `least` unless that would swamp its limits."""
    floor = np.minimum(least, max(share, _SWAMPING) * _spans(plan))
    return np.asarray(np.maximum(share * planned_sizes(plan)[: len(floor)], floor))


def _spans(plan: Plan) -> Vector:
    """Return the room that each state's limits leave it; infinite where they give no scale."""
    n = len(plan.plant.states)
    low, high = (end[:n] for end in plan.plant.limit_vectors(plan.limits))
    end = np.where(np.isfinite(low), low, high)
    one_sided = 2 * np.maximum(np.abs(end), np.abs(plan.X - end).max(axis=(0, 1)))
    spans = np.where(np.isfinite(high - low), high - low, np.where(end == 0, 0.0, one_sided))
    return np.where(spans > 0, spans, np.inf)


def _input_sizes(low: Vector, high: Vector, used: Vector) -> Vector:
    reach = np.maximum(np.abs(low), np.abs(high))
    limited = np.minimum(reach, _positive(used) / _LEAST_SHARE)
    return np.where(np.isfinite(reach) & (reach > 0), limited, _positive(used))


def _positive(sizes: Vector) -> Vector:
    return np.maximum(sizes, _LEAST_SHARE * sizes.max() if sizes.max() > _ROUNDING else 1.0)
