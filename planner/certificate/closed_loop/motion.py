"""A plan as the executor feeds it forward: one mean input for each tick."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from intersample.core.arrays import Matrix, Vector
from intersample.core.polynomials.piecewise import Piecewise
from intersample.core.system.hold import zero_order_hold
from intersample.core.system.plant import Plant
from intersample.planner.certificate.closed_loop.loop import WHOLE
from intersample.planner.interpolation.structure import Indices


@dataclass(frozen=True, eq=False)
class Motion:
    """Past its end, the plan goes on under its last input, to the end of that tick."""

    means: Matrix  # [tick][input]
    ripple: Matrix  # [tick][state]: how far holding the mean leaves the plan, by the tick's end
    wobble: Vector  # the most by which each input differs from its mean over a tick
    slip: Vector  # the most by which the polynomials miss each state's rate

    @classmethod
    def of(cls, plant: Plant, trajectory: Piecewise, period: float) -> "Motion":
        """Cut a trajectory into ticks."""
        n, end = len(plant.states), trajectory.duration
        edges = np.arange(max(1, math.ceil(end / period - WHOLE)) + 1) * period
        inside, beyond = np.minimum(edges, end), max(edges[-1] - end, 0.0)
        inputs = Piecewise(trajectory.tau, trajectory.coefficients[:, :, n:])
        area, last = inputs.integral().at(inside), inputs.at(end)
        area[-1] += beyond * last
        means = np.diff(area, axis=0) / period

        def after(seconds: float, x: Matrix, u: Matrix) -> Matrix:
            A, B = zero_order_hold(plant.A, np.column_stack([plant.B, plant.offset]), seconds)
            return np.asarray(x @ A.T + u @ B[:, :-1].T + B[:, -1])

        states = Piecewise(trajectory.tau, trajectory.coefficients[:, :, :n]).at(inside)
        states[-1] = after(beyond, states[-1], last)
        slopes = chebyshev.chebder(trajectory.coefficients, scl=2 / trajectory.tau, axis=1)
        wobble = np.abs(slopes[..., n:]).sum(axis=1).max(axis=0) * period / 2
        missed = trajectory.combined(np.hstack([plant.A, plant.B]), plant.offset).coefficients
        missed[:, :-1] -= slopes[..., :n]
        slip = np.abs(missed).sum(axis=1).max(axis=0)
        return cls(means, after(period, states[:-1], means) - states[1:], wobble, slip)

    def part(self, states: Indices, inputs: Indices) -> "Motion":
        """Return the motion of some signals."""
        return Motion(
            self.means[:, inputs], self.ripple[:, states], self.wobble[inputs], self.slip[states]
        )
