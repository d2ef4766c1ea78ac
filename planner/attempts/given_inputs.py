"""A user's own `u_d`: step the model, interpolate it, and check it. Nothing is solved."""

import numpy as np

from intersample.core.arrays import Matrix
from intersample.core.errors import InputError
from intersample.core.plan.plan import CONSISTENCY
from intersample.core.polynomials.piecewise import Piecewise
from intersample.planner.attempts.nominal import Solution
from intersample.planner.task.task import Task

_LARGEST = 1e100  # the bounds square the signals


def interpolate(task: Task, u_d: Matrix) -> Solution:
    """Return Theorem 2's trajectory through `u_d`, with the least Theorem 5 bound."""
    if task.step is None:
        raise InputError(
            '[planner] model = "free" does not say where [task] u_d leads. Use "zoh", or a spec.'
        )
    n = len(task.x0)
    samples = np.hstack([np.tile(task.x0, (len(u_d), 1)), u_d])
    with np.errstate(over="ignore", invalid="ignore"):
        for k in range(task.intervals):
            samples[k + 1, :n] = task.step @ samples[k]
        given = np.hstack([samples[:-1], u_d[1:]])
        nodes = np.einsum("jsg,kg->kjs", task.interpolator.base, given)
    if not (np.abs(nodes) < _LARGEST).all():
        raise InputError(f"[task] u_d drives the plant past {_LARGEST:g}. Shorten it or reduce it.")
    trajectory = Piecewise(task.tau, task.interpolator.basis.to_chebyshev @ nodes)
    sizes = np.abs(nodes).max(axis=(0, 1))
    for i in np.flatnonzero(np.isfinite(task.low) | np.isfinite(task.high)).tolist():
        least, most = trajectory.extremes(i)
        if max(task.low[i] - least, most - task.high[i]) > CONSISTENCY * sizes[i]:
            raise InputError(
                f"[task] u_d breaks [limits]: once interpolated, {task.plant.signals[i]} runs from "
                f"{least:.6g} to {most:.6g}, where [{task.low[i]:g}, {task.high[i]:g}] may be "
                "used. Widen the limit, or change u_d."
            )
    rates = np.hstack([task.plant.A, task.plant.B])
    warnings = []
    if task.start_from_zero_input and u_d[0].any():
        warnings.append("start_from_zero_input is set, but u_d does not start from zero.")
    if task.end_at_rest and (abs(rates @ samples[-1]) > CONSISTENCY * abs(rates) @ sizes).any():
        warnings.append("end_at_rest is set, but u_d does not end at rest.")
    return Solution(samples, nodes, optimal=True, warnings=tuple(warnings))
