"""From the errors at the ticks, to those at every instant."""

import numpy as np

from intersample.core.arrays import Matrix, Vector
from intersample.core.system.hold import zero_order_hold
from intersample.planner.certificate.closed_loop.covering import Covering
from intersample.planner.certificate.closed_loop.loop import Loop
from intersample.planner.certificate.closed_loop.motion import Motion
from intersample.planner.certificate.closed_loop.response import marched
from intersample.planner.interpolation.structure import fastest_rate

_BRISK = 0.1  # time constants in a tick; a slower plant gains nothing from the second bound
_MOST_POINTS = 2**14  # of a tick, at which a quick plant's path is worked out


def between_ticks(loop: Loop, motion: Motion, covering: Covering, remainder: Vector) -> Matrix:
    """Return [tick][state]: how far e can stray from the straight line across each tick.

    The first outputs must be the states.
    """
    period, strongest = loop.period, 1 + loop.gain
    A, B, n = np.abs(loop.A), np.abs(loop.B), len(loop.A)
    peaks = covering.peaks + remainder
    outside = loop.disturbance[:n] + strongest * B @ loop.disturbance[n:] + motion.slip
    behind = (covering.jump + covering.step * (1 + loop.lag / period)) * (loop.lag > 0)
    off = loop.gain * covering.planned + strongest * (peaks[covering.fed] + behind) + motion.wobble
    rate = A @ peaks[:n] + B @ off + outside
    steps = peaks[covering.changed] * (loop.delay + loop.lag > 0) + covering.step * (loop.lag > 0)
    swing = B @ (strongest * steps / 2 + motion.wobble) + outside
    ticks = np.arange(len(motion.means))[:, None]
    fading = np.exp(-ticks * period / loop.lag) if loop.lag else 0.0 * ticks
    jump = strongest * B @ covering.jump
    gathered = _gathered(loop.A, period)
    bend = period / 2 * swing + period**2 / 8 * A @ (rate + A @ gathered @ rate)
    gentle = bend + fading * min(period / 4, loop.lag) * jump
    if period * fastest_rate(A) < _BRISK:
        return np.asarray(gentle)
    # A quick plant settles within the tick, so its ends say more than its rates do.
    bow = _bow(loop.A, period)
    wander = (2 * np.eye(n) + bow) @ gathered
    return np.asarray(
        np.fmin(gentle, 2 * bow @ peaks[:n] + wander @ swing + fading * (wander @ jump / 2))
    )


def _gathered(A: Matrix, seconds: float) -> Matrix:
    """Bound the integral of |exp(A t)|. The diagonal keeps its sign, so stiff states decay."""
    spread = np.abs(A) + np.diag(np.diag(A) - np.abs(np.diag(A)))
    return zero_order_hold(spread, np.eye(len(A)), seconds)[1]


def _bow(A: Matrix, period: float) -> Matrix:
    """Bound how far a held input's path leaves its chord, for each unit of that chord."""
    n, count = len(A), int(np.clip(8 * period * fastest_rate(A), 16, _MOST_POINTS))
    small = np.hstack(zero_order_hold(A, np.eye(n), period / count))
    step = np.vstack([small, np.eye(n, 2 * n, k=n)])
    flows, sums = np.split(marched(np.eye(n, 2 * n), step[None], count + 1)[0], 2, axis=2)
    try:
        inverse = np.linalg.inv(sums[-1])
    except np.linalg.LinAlgError:
        return np.full((n, n), np.nan)
    off = np.abs(sums @ inverse - np.linspace(0, 1, count + 1)[:, None, None] * np.eye(n))
    growth = np.abs(A) - np.diag(np.diag(-A).clip(0))
    spreading = np.eye(n) + _gathered(A, period / count) @ growth
    curvature = spreading @ np.abs(A @ flows @ inverse).max(axis=0)
    return np.asarray(off.max(axis=0) + (period / count) ** 2 / 8 * curvature)
