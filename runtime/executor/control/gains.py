"""The feedback of a run: the proved one, the user's, or LQR; and a filter where one is needed."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from intersample.core.arrays import Matrix, Vector
from intersample.core.errors import InputError
from intersample.core.plan.plan import Plan
from intersample.core.system.feedback.kalman import ASSUMED_DISTURBANCE, KalmanFilter
from intersample.core.system.feedback.sampled_loop import (
    DELAY_MARGIN,
    GAIN_MARGIN,
    NOISE_SHARE,
    SampledLoop,
)
from intersample.core.system.plant import per_state
from intersample.core.system.sizes import planned_sizes
from intersample.runtime.executor.settings import ExecutorSettings
from intersample.runtime.link.protocol import Welcome

# Shares of a state's size. The certificate's tube narrows the first.
ERROR_SHARE = 0.05  # the error that LQR answers with the whole input
_LEAST_SHARE = 0.005
_LOOSE_SHARE = 0.25  # for a state that the spec leaves alone, so that the gain goes to the others

_BOLDNESS = (1.0, 3.0, 10.0, 0.3)  # factors on the disturbance that a filter is designed for
_MARGINS = (GAIN_MARGIN, 1.4)
_GOOD_ENOUGH = 1.5  # times the allowed error, under the worst disturbance and noise at once
_FLAW = 4.0  # a design that misses a margin must track this many times better

LINK_TIME = 0.002  # seconds; with one tick of the robot's, the round trip that gains are made for
_SLOWER = 4  # the step from that to a slow link's, so wide that a link seldom lies near one
_SERVO = (
    "The robot follows setpoints with a servo of its own, which the proof for [uncertainty] does "
    "not cover."
)


@dataclass(frozen=True, eq=False)
class Feedback:
    """A gain, and the loop that it was made for."""

    gain: Matrix
    loop: SampledLoop
    warnings: tuple[str, ...] = ()


def feedback_age(welcome: Welcome, rate: float, round_trip: float) -> float:
    """Return how many seconds old a state may be when the feedback on it takes effect."""
    # In real time a state waits for the executor's tick, and a command for the robot's.
    return welcome.delay + (0.0 if welcome.lockstep else round_trip + 1 / rate)


def choose_feedback(
    plan: Plan,
    welcome: Welcome,
    settings: ExecutorSettings,
    tolerance: Mapping[str, float],
    noise: Mapping[str, float],
    round_trip: float,
) -> Feedback:
    """Return the feedback for this robot, or refuse one that would be unstable on this link.

    A measured round trip varies, so it only checks the design, which is made for a fixed one.
    """
    plant, period = plan.plant, max(1 / settings.rate, welcome.period)
    sizes, robust = planned_sizes(plan, welcome.limits), plan.certificate.robust
    servo = bool(welcome.setpoints)  # the robot closes the loop itself

    def made_for(trip: float) -> Feedback:
        loop = SampledLoop(plant.A, plant.B, period, feedback_age(welcome, settings.rate, trip))
        if robust and not servo:
            return Feedback(robust.gain, replace(loop, filter=robust.filter))
        if servo or settings.feedback == "none":
            if plant.measured != plant.states:
                loop = replace(loop, filter=KalmanFilter.design(plant, period, sizes, noise))
            open_loop = _no_feedback(loop)
            return replace(open_loop, warnings=(_SERVO,) * bool(robust)) if servo else open_loop
        design = _Design(plan, sizes, settings, _allowed_error(plan, sizes, tolerance), noise)
        if plant.measured != plant.states or settings.estimate_load:
            return design.with_filter(loop)
        return Feedback(design.gain(loop), loop)

    age, trip = feedback_age(welcome, settings.rate, round_trip), welcome.period + LINK_TIME
    chosen = made_for(trip)
    if robust or servo or settings.feedback == "none":
        return chosen
    while trip < round_trip and not chosen.loop.is_stable(chosen.gain, DELAY_MARGIN * age):
        trip *= _SLOWER
        slow = f"The link is slow, so the feedback allows for a round trip of {trip * 1e3:.3g} ms."
        chosen = replace(made_for(trip), warnings=(slow,) * (settings.feedback == "lqr"))
    if not chosen.loop.is_stable(chosen.gain, age):
        doubling = math.log(2) / chosen.loop.growth(chosen.gain, age)
        raise InputError(
            f"[executor] feedback is unstable at {1 / period:g} Hz with {age * 1e3:.3g} ms of "
            f"delay: an error doubles every {doubling:.2g} s. Check the gain or the weights "
            "(u = K (planned - measured)), or raise the rate."
        )
    return chosen


def share_within_tube(plan: Plan, share: float) -> Vector:
    """Return `share` of each state's size, or less where the certificate's tube is narrower."""
    tube = per_state("tube", plan.certificate.tube, plan.plant.states, np.inf)
    size = planned_sizes(plan)[: len(tube)]
    return np.clip(tube, _LEAST_SHARE * size, share * size)


def _no_feedback(loop: SampledLoop) -> Feedback:
    gain = np.zeros(loop.B.T.shape)
    if loop.filter:  # it still gives the brake its states, but the load is left as it is
        loop = replace(loop, filter=replace(loop.filter, load=0 * loop.filter.load))
    if loop.is_stable(gain):
        return Feedback(gain, loop)
    unstable = (
        f"The plant is unstable and there is no feedback: any error doubles every "
        f'{math.log(2) / loop.growth(gain):.2g} s. Set [executor] feedback = "lqr".'
    )
    return Feedback(gain, loop, (unstable,))


def _allowed_error(plan: Plan, sizes: Vector, tolerance: Mapping[str, float]) -> Vector:
    states = plan.plant.states
    error, size = share_within_tube(plan, ERROR_SHARE), sizes[: len(states)]
    if tube := plan.certificate.tube:
        error = np.where(np.isin(states, [*tube]), error, _LOOSE_SHARE * size)
    error = np.minimum(error, per_state("[monitor] tolerance", tolerance, states, np.inf))
    return np.asarray(np.maximum(error, 1e-6 * size))


@dataclass(frozen=True, eq=False)
class _Design:
    plan: Plan
    sizes: Vector
    settings: ExecutorSettings
    error: Vector  # of each state, that is answered with the whole input
    noise: Mapping[str, float]

    def gain(self, loop: SampledLoop, margin: float = GAIN_MARGIN) -> Matrix:
        """Return the user's gain, or that of LQR with weights by Bryson's rule."""
        if self.settings.feedback != "lqr":
            return np.array(self.settings.feedback, dtype=float)
        plant, Q = self.plan.plant, self.error**-2
        stated = np.array([self.noise.get(name, 0.0) for name in plant.states])
        sensors = loop.filter.noise if loop.filter else stated if stated.any() else None
        R = loop.robust_weight(np.diag(Q), self.sizes[len(Q) :] ** -2, sensors, margin)
        weights = per_state("[executor] weights", self.settings.weights, plant.signals, np.r_[Q, R])
        return loop.lqr(np.diag(weights[: len(Q)]), weights[len(Q) :])

    def with_filter(self, loop: SampledLoop) -> Feedback:
        """Return the first filter and gain that track well enough, or else the best.

        A filter can leave so little margin that only a gain near 0 has it, and the robot drifts.
        """
        plant, inputs = self.plan.plant, self.sizes[len(self.error) :]
        push, best, least = ASSUMED_DISTURBANCE * inputs, None, math.inf
        for margin, boldness in product(_MARGINS, _BOLDNESS):
            if best and least <= _GOOD_ENOUGH * (1 if margin == GAIN_MARGIN else _FLAW):
                break
            pushes = dict(zip(plant.inputs, (boldness * push).tolist(), strict=True))
            kalman = KalmanFilter.design(
                plant, loop.period, self.sizes, self.noise, pushes, loop.delay
            )
            loop = replace(loop, filter=kalman)
            gain, cost = self.gain(loop, margin), math.inf
            if loop.is_stable(gain):
                noisy = (loop.noise_input(gain, kalman.noise) > NOISE_SHARE * inputs).any()
                flaws = int(noisy) + sum(not loop.has_margins(gain, m) for m in _MARGINS)
                cost = (loop.peak_error(gain, kalman.noise, push) / self.error).max() * _FLAW**flaws
            if best is None or cost < 0.9 * least:  # a bolder filter passes more noise
                best, least = Feedback(gain, loop), cost
        assert best is not None
        return best
