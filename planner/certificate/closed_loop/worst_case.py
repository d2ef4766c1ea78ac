"""The robots and the signals that come nearest to a plan's proved tube, for trying it out."""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from intersample.core.arrays import Matrix, Vector
from intersample.core.plan.plan import Plan
from intersample.core.plan.robust import RobustCertificate
from intersample.core.system.plant import Plant
from intersample.core.system.uncertainty import Uncertainty
from intersample.planner.certificate.closed_loop.loop import Loop, Robot, Ticks
from intersample.planner.certificate.closed_loop.response import marched

_MOST_SIGNS = 6  # inputs whose gain errors take every sign; the others repeat those signs


@dataclass(frozen=True, eq=False)
class Signals:
    """A start error, disturbance and noise within the bounds, from tick 0 to the plan's end."""

    start: Vector  # [state]
    disturbance: Matrix  # [tick][signal]; held for the tick, on each state's rate, then each input
    noise: Matrix  # [tick][sensor]; the error of the sample at the tick's start


def corners(bounds: Uncertainty, plant: Plant) -> list[Robot]:
    """Return the robots at the ends of the bounds, the latest first."""
    m = len(plant.inputs)
    gains = itertools.product(sorted({-bounds.gain, bounds.gain}), repeat=min(m, _MOST_SIGNS))
    delays, lags = (sorted({0.0, most}, reverse=True) for most in (bounds.delay, bounds.lag))
    return [
        Robot(np.resize(gain, m), delay, lag)
        for delay, lag, gain in itertools.product(delays, lags, gains)
    ]


def worst_case(
    plan: Plan, proof: RobustCertificate, robot: Robot, weights: ArrayLike, time: float
) -> Signals:
    """Return the signals that make `weights @ (state - planned)` greatest at `time` seconds.

    Only the loop and the bounds are taken from `proof`. After that time the signals are 0.
    """
    loop = Loop.of(plan.plant, plan.x_d[0], proof.uncertainty, proof.rate, proof.gain, proof.filter)
    ticks, count = Ticks(loop), int(plan.duration * proof.rate) + 2
    tick = min(max(round(time * proof.rate), 0), count - 1)
    # [k]: what the state at tick k does to the sum.
    effects = marched(np.atleast_2d(weights) @ ticks.e, ticks.of([robot])[0], tick + 1)[0, ::-1, 0]
    held = ticks.held @ np.hstack([np.eye(len(loop.A)), loop.B])
    disturbance, noise = np.zeros((count, held.shape[1])), np.zeros((count, len(loop.C)))
    disturbance[:tick] = np.sign(effects[1:] @ ticks.moved @ held) * loop.disturbance
    noise[: tick + 1] = np.sign([effects[0] @ ticks.first_sensed, *effects[1:] @ ticks.sensed])
    return Signals(
        np.sign(effects[0] @ ticks.started) * loop.start, disturbance, noise * loop.noise
    )
