"""Which bound of [uncertainty] the samples around a breach most likely refute. It is a diagnosis:
each bound is lifted in turn, and the one that lets the model fit the motion is named.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.linalg import qr
from scipy.optimize import lsq_linear

from intersample.core.arrays import Array, Matrix, Vector
from intersample.core.plan.plan import Plan
from intersample.core.plan.robust import RobustCertificate
from intersample.core.polynomials.piecewise import TIME_TOLERANCE
from intersample.core.system.hold import zero_order_hold
from intersample.core.system.plant import Plant, per_state

WORDS = {
    "start": "the robot did not start at x0, or a sensor is biased",
    "noise": "the sensors err by more",
    "delay": "feedback came later",
    "gain": "the input has more or less effect, as with another mass",
    "lag": "the actuators or the sensors answer more slowly",
    "disturbance": "something else pushes the robot",
}

_LEAST_SAMPLES = 8
_STEPS = 60  # of the grid on which the model is fitted
_PIECES = 6  # in which a disturbance within its bound is taken as constant
_GROWTH = 5.0  # e-foldings of an unstable plant that a fit may span
_LATEST = 60  # samples by which feedback is looked for to be late
_EXPLAINED = 0.3  # of the misfit within the bounds: lifting one must leave no more than this
_LAGS = 1.6 ** np.arange(9)  # that are tried, as multiples of the bound or of half a step
_SIMPLER = 1.5  # times better a lag must fit than a cause with fewer parameters
_RIDGE = 1e-6  # keeps a fit definite where two causes act alike


class Evidence(NamedTuple):
    """Finite samples at rising times, and what was allowed of the usable sensors."""

    t: Vector
    signals: Matrix
    usable: NDArray[np.bool_]  # of `plant.measured`
    noise: Vector
    allowed: Matrix  # [sample][sensor]: the tube, with the noise


def likely_cause(plan: Plan, robust: RobustCertificate, seen: Evidence) -> str:
    """Return a key of `WORDS`."""
    t, n = seen.t, len(plan.plant.states)
    sensors = plan.plant.rows(plan.plant.measured)[seen.usable, :n]
    off = seen.signals - plan.trajectory.at(t)
    error = off[:, :n] @ sensors.T
    if len(t) >= _LEAST_SAMPLES and _is_rough(error, seen):
        return "noise"
    if len(t) and t[0] <= TIME_TOLERANCE and (np.abs(error[0]) > seen.allowed[0]).any():
        return "start"
    if len(t) < _LEAST_SAMPLES:
        return "disturbance"
    # The areas under the applied input, and under the feedback, from the first sample on.
    applied = np.cumsum(np.diff(t, prepend=t[0])[:, None] * np.roll(seen.signals, 1, 0)[:, n:], 0)
    planned = plan.trajectory.integral().at(t)[:, n:]
    feedback = applied - (planned - planned[0])
    if _is_late(plan, robust, t, off[:, :n], feedback):
        return "delay"
    # A stop waits for this, and fitting one joint is far quicker than fitting a whole arm.
    kept = _coupled(plan.plant, sensors, int((np.abs(error) / seen.allowed).max(axis=0).argmax()))
    columns = np.hstack([error[:, kept], applied, feedback])
    return _best_fit(
        plan, robust, seen._replace(allowed=seen.allowed[:, kept]), sensors[kept], columns
    )


def _coupled(plant: Plant, sensors: Matrix, first: int) -> NDArray[np.bool_]:
    """Tell which sensors read the same part of the plant as the `first`."""
    A, B, C = plant.A != 0, plant.B != 0, sensors != 0
    linked = np.eye(len(A), dtype=bool) | A | A.T | B @ B.T | C.T @ C
    return np.asarray(C @ np.linalg.matrix_power(linked, len(A)) @ C[first])


def _is_rough(error: Matrix, seen: Evidence) -> bool:
    """Whether a reading scatters, or jumps, as no motion does."""
    tube, steps = np.median(seen.allowed, axis=0), np.diff(error, axis=0)
    # Third differences are at most 8 times the noise, and see next to nothing of the motion.
    scatter = np.median(np.abs(np.diff(steps, 2, axis=0)), axis=0)
    jump = np.abs(steps[2:-2] - np.median(sliding_window_view(steps, 5, axis=0), axis=2)).max(0)
    bound = 4 * seen.noise
    return bool(((scatter > bound + 0.1 * tube) | (jump > bound + 0.25 * tube)).any())


def _is_late(plan: Plan, robust: RobustCertificate, t: Vector, off: Matrix, area: Matrix) -> bool:
    """Whether the feedback that was applied answers an error that is older than the bound."""
    if plan.plant.measured != plan.plant.states or robust.filter:
        return False
    applied, wanted = np.diff(area, axis=0) / np.diff(t)[:, None], -off[:-1] @ robust.gain.T
    most = min(_LATEST, len(applied) // 2)
    # A low quantile passes over the samples at which the input was clipped.
    lagged = sliding_window_view(wanted, len(wanted) - most + 1, axis=0)[::-1]
    misfits = np.quantile(np.abs(lagged - applied[most - 1 :].T).sum(axis=1), 0.25, axis=1)
    within = int(robust.uncertainty.delay / np.median(np.diff(t))) + 2
    return bool(misfits.min() < _EXPLAINED * misfits[:within].min())


def _best_fit(
    plan: Plan, robust: RobustCertificate, seen: Evidence, sensors: Matrix, columns: Matrix
) -> str:
    plant, bounds, t = plan.plant, robust.uncertainty, seen.t
    n, m = plant.B.shape
    growth = max(float(np.linalg.eigvals(plant.A).real.max()), TIME_TOLERANCE)
    steps = min(_STEPS, len(t) - 1)
    grid, step = np.linspace(max(t[0], t[-1] - _GROWTH / growth), t[-1], steps + 1, retstep=True)
    on_grid = np.column_stack([np.interp(grid, t, column) for column in columns.T])
    error, areas = np.split(on_grid, [len(sensors)], axis=1)
    applied, feedback = np.split(np.diff(areas, axis=0) / step, 2, axis=1)
    # What each cause adds to the rate of the error, as [step][state][parameter].
    entries = np.hstack([np.eye(n), plant.B])
    pushes = per_state("disturbance", bounds.disturbance, plant.signals, 0.0)
    pieces = np.eye(_PIECES)[np.arange(steps) * _PIECES // steps]
    slower = max(bounds.lag, float(step) / 2) * _LAGS
    rates = {
        "gain": plant.B * applied[:, None],
        "lag": -(np.gradient(applied, step, axis=0) @ plant.B.T)[:, :, None],
        "disturbance": np.broadcast_to(plant.B, (steps, n, m)),
        "within": np.einsum("sp,nd->snpd", pieces, (entries * pushes)[:, pushes > 0]),
        "known": (feedback @ plant.B.T)[:, :, None],
    }
    for lag in slower:  # it acts nonlinearly, so a few are tried
        shortfall, fading = _lagging(applied, lag / float(step))
        rates[f"by {lag}"] = (shortfall @ plant.B.T)[:, :, None]
        rates[f"from {lag}"] = plant.B * fading[:, None, None]
    rates = {name: rate.reshape(steps, n, rate[0, 0].size) for name, rate in rates.items()}
    names = np.array(["start"] * n + [k for k, rate in rates.items() for _ in rate.T])
    forcing = np.concatenate([np.zeros((steps, n, n)), *rates.values()], axis=2)
    scale = np.median(seen.allowed, axis=0)
    effects = sensors @ _responses(plant.A, float(step), forcing) / scale[:, None]
    effects = effects.reshape(-1, len(names))
    sizes = {"start": np.inf, "gain": bounds.gain, "lag": bounds.lag + bounds.delay, "within": 1.0}

    def misfit(lifted: str, given: str = "") -> float:
        target = (error / scale).ravel() - effects[:, np.isin(names, ["known", given])].sum(axis=1)
        most = np.array([{**sizes, lifted: np.inf}.get(name, 0.0) for name in names])
        norms = np.linalg.norm(effects, axis=0)
        free = (most > 0) & (norms > 0)
        high = most[free] * norms[free]
        low = np.where(names[free] == "lag", 0.0, -high)
        matrix = np.vstack([effects[:, free] / norms[free], _RIDGE * np.eye(len(high))])
        (square,) = qr(np.column_stack([matrix, np.pad(target, (0, len(high)))]), mode="r")
        square = square[: len(high) + 1]  # the same problem, in fewer rows
        fit = lsq_linear(square[:, :-1], square[:, -1], (low, high), method="bvls")
        return float(np.sqrt(fit.cost))

    if not max(np.abs(effects).max(), np.abs(error / scale).max()) < 1e100:
        return "noise"  # nothing moves like that
    misfits = {name: misfit(name) for name in ("disturbance", "gain")}
    misfits["lag"] = _SIMPLER * min(misfit(f"from {lag}", f"by {lag}") for lag in slower)
    best = min(misfits, key=misfits.__getitem__)
    # A disturbance may have any shape, so it is what remains when nothing simpler fits.
    return best if misfits[best] < _EXPLAINED * misfit("start") else "disturbance"


def _lagging(u: Matrix, steps: float) -> tuple[Matrix, Vector]:
    """Return by how much a first-order actuator falls short of `u`, and how its start fades."""
    kept = np.exp(-1 / steps)
    gaps = [np.zeros(u.shape[1])]
    for change in np.diff(u, axis=0):
        gaps.append(kept * gaps[-1] - change)
    return np.array(gaps) * steps * (1 - kept), kept ** np.arange(len(u))


def _responses(A: Matrix, step: float, forcing: Array) -> Array:
    """Return `[moment][state][parameter]`. The first parameters are the state at the start."""
    A_d, held = zero_order_hold(A, np.eye(len(A)), step)
    states = [np.eye(len(A), forcing.shape[2])]
    for rate in forcing:
        states.append(A_d @ states[-1] + held @ rate)
    return np.array(states)
