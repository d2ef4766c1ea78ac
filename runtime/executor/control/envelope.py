"""The limits of a run and the typical size of each signal, from which its defaults are derived."""

from dataclasses import dataclass

import numpy as np

from intersample.core.arrays import Vector
from intersample.core.plan.plan import Plan
from intersample.core.system.plant import Limits, Plant

_LEAST_SHARE = 0.02  # of the largest size, for a signal that the plan leaves nearly still
_SPAN_SHARE = 0.1  # of the distance between a state's limits, likewise


@dataclass(frozen=True, eq=False)
class Envelope:
    """Input limits, and a positive size for every state and input, in their own units."""

    low: Vector
    high: Vector
    state_size: Vector
    input_size: Vector

    @classmethod
    def of_plan(cls, plan: Plan, robot_limits: Limits) -> "Envelope":
        """Take sizes from the plan's motion, and the tighter of its limits and the robot's."""
        own, robot = plan.plant.limit_vectors(plan.limits), plan.plant.limit_vectors(robot_limits)
        low, high = np.maximum(own[0], robot[0]), np.minimum(own[1], robot[1])
        moved, peak = np.ptp(plan.X, axis=(0, 1)), np.abs(plan.U).max(axis=(0, 1))
        span = np.nan_to_num((own[1] - own[0])[: len(moved)], posinf=0.0)
        return cls._of(low, high, np.maximum(moved, _SPAN_SHARE * span), peak)

    @classmethod
    def of_limits(cls, plant: Plant, limits: Limits) -> "Envelope":
        """Take sizes from the limits alone, for a robot that does not know the plan."""
        low, high = plant.limit_vectors(limits)
        sizes = np.nan_to_num((high - low) / 2, posinf=1.0)
        return cls._of(low, high, sizes[: len(plant.states)], sizes[len(plant.states) :])

    @classmethod
    def _of(cls, low: Vector, high: Vector, states: Vector, inputs: Vector) -> "Envelope":
        low, high = low[len(states) :], high[len(states) :]
        reach = np.maximum(np.abs(low), np.abs(high))
        # A limit far beyond what the plan uses says little about the size of its inputs.
        limited = np.minimum(reach, _positive(inputs) / _LEAST_SHARE)
        usable = np.isfinite(reach) & (reach > 0)
        return cls(low, high, _positive(states), np.where(usable, limited, _positive(inputs)))


def _positive(sizes: Vector) -> Vector:
    # Sizes under 1e-9 are the rounding in a plan that stands still, and give no scale.
    return np.maximum(sizes, _LEAST_SHARE * sizes.max() if sizes.max() > 1e-9 else 1.0)
