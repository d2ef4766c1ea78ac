"""A user's own `u_d`: step the model, interpolate it, and check it. Nothing is solved."""

import numpy as np

from intersample.core.arrays import Matrix
from intersample.core.errors import InputError
from intersample.core.plan.plan import CONSISTENCY
from intersample.core.polynomials.piecewise import Piecewise
from intersample.core.system.hold import offset_step
from intersample.planner.attempts.nominal import Solution
from intersample.planner.task.task import Task

_LARGEST = 1e100  # the bounds square the signals


def interpolate(task: Task, u_d: Matrix) -> Solution:
    """Return Theorem 2's trajectory through `u_d`, with the least Theorem 5 bound."""
    if task.step is None:
        raise InputError(
            '[planner] model = "free" does not say where [task] u_d leads. Use "zoh", or a spec.'
        )
    n, pushed = len(task.x0), offset_step(task.plant.A, task.plant.offset, task.tau)
    samples = np.hstack([np.tile(task.x0, (len(u_d), 1)), u_d])
    with np.errstate(over="ignore", invalid="ignore"):
        for k in range(task.intervals):
            samples[k + 1, :n] = task.step @ samples[k] + pushed
        given = np.hstack([samples[:-1], u_d[1:], np.ones((task.intervals, 1))])
        nodes = np.einsum("jsg,kg->kjs", task.interpolator.base, given)
    if not (np.abs(nodes) < _LARGEST).all():
        raise InputError(f"[task] u_d drives the plant past {_LARGEST:g}. Shorten it or reduce it.")
    trajectory = Piecewise(task.tau, task.interpolator.basis.to_chebyshev @ nodes)
    sizes = np.abs(nodes).max(axis=(0, 1))
    for name, (low, high) in task.linear_limits().items():
        (row,) = task.plant.rows([name])
        least, most = trajectory.combined(row[:-1], row[-1]).extremes(0)
        if max(low - least, most - high) > CONSISTENCY * np.abs(row[:-1]) @ sizes:
            raise InputError(
                f"[task] u_d breaks [limits]: once interpolated, {name} runs from "
                f"{least:.6g} to {most:.6g}, where [{low:g}, {high:g}] may be "
                "used. Widen the limit, or change u_d."
            )
    rates = np.hstack([task.plant.A, task.plant.B])
    warnings = []
    if task.start_from_zero_input and u_d[0].any():
        warnings.append("start_from_zero_input is set, but u_d does not start from zero.")
    speed = rates @ samples[-1] + task.plant.offset
    if task.end_at_rest and (abs(speed) > CONSISTENCY * abs(rates) @ sizes).any():
        warnings.append("end_at_rest is set, but u_d does not end at rest.")
    return Solution(samples, nodes, optimal=True, warnings=tuple(warnings))
