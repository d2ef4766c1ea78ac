"""The input limits of a run, and the size of each signal."""

from dataclasses import dataclass

import numpy as np

from intersample.core.arrays import Vector
from intersample.core.plan.plan import Plan
from intersample.core.system.plant import Limits, Plant
from intersample.core.system.sizes import limit_sizes, planned_sizes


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
        return cls._of(len(plan.plant.states), low, high, planned_sizes(plan, robot_limits))

    @classmethod
    def of_limits(cls, plant: Plant, limits: Limits) -> "Envelope":
        """Take sizes from the limits alone, for a robot that does not know the plan."""
        low, high = plant.limit_vectors(limits)
        return cls._of(len(plant.states), low, high, limit_sizes(plant, limits))

    @classmethod
    def _of(cls, states: int, low: Vector, high: Vector, sizes: Vector) -> "Envelope":
        return cls(low[states:], high[states:], sizes[:states], sizes[states:])
