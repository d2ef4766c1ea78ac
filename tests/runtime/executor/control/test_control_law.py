"""Gains and commands, against SciPy and a plain simulation."""

import numpy as np
import pytest
from monitored_plans import cart_plan
from scipy.integrate import quad
from scipy.linalg import solve_discrete_are
from scipy.signal import cont2discrete

from intersample.core.system.feedback.sampled_loop import SampledLoop
from intersample.core.system.hold import zero_order_hold
from intersample.runtime.executor.control.envelope import Envelope
from intersample.runtime.executor.control.tracking import Tracker

PLAN = cart_plan()
CART = PLAN.plant


@pytest.mark.parametrize("seed", range(10))
def test_the_gain_is_scipys(seed):
    rng = np.random.default_rng(seed)
    A, B, R = rng.normal(size=(4, 4)), rng.normal(size=(4, 2)), rng.uniform(0.1, 2, 2)
    A_d, B_d, *_ = cont2discrete((A, B, np.eye(4), np.zeros((4, 2))), 0.01)
    np.testing.assert_allclose(
        np.hstack(zero_order_hold(A, B, 0.01)), np.hstack([A_d, B_d]), atol=1e-14
    )
    P = solve_discrete_are(A_d, B_d, np.eye(4), np.diag(R))
    expected = np.linalg.solve(np.diag(R) + B_d.T @ P @ B_d, B_d.T @ P @ A_d)
    gain = SampledLoop(A, B, 0.01, 0.0).lqr(np.eye(4), R)
    np.testing.assert_allclose(gain, expected, atol=5e-3 * np.abs(expected).max())


@pytest.mark.parametrize(("ticks", "stable"), [(0, True), (2, True), (5, False)])
def test_the_verdict_on_a_delayed_loop_is_a_simulations(ticks, stable):
    gain, (A, B) = np.array([[40_000.0, 400.0]]), zero_order_hold(CART.A, CART.B, 1e-3)
    path = [np.array([1.0, 0.0])] * (ticks + 1)
    for _ in range(1000):
        path.append(A @ path[-1] - B @ gain @ path[-1 - ticks])
    assert (np.abs(path[-1]).max() < 1) == stable
    assert SampledLoop(CART.A, CART.B, 1e-3, ticks * 1e-3).is_stable(gain) == stable


def test_a_command_is_the_mean_over_each_tick_plus_feedback_within_the_limits():
    period, gain = 0.003, np.array([[10.0, 2.0]])
    tracker = Tracker(PLAN, gain, Envelope.of_plan(PLAN, {}), period, 3, "polynomial")
    for tick in (0, 165, 400, 1):  # an interval ends within tick 166
        measured = max(tick * period - 0.004, 0)
        state = (PLAN.state(measured) - [0.1, -0.2]).tolist()
        edges = (tick + np.arange(4)) * period
        areas = [quad(lambda t: PLAN.input(t)[0], 0, end, points=[0.5, 1])[0] for end in edges]
        expected = np.diff(areas) / period + 0.6
        assert tracker.command(tick, measured, state).ravel() == pytest.approx(expected, abs=1e-6)
    for x, limit in ((-1e3, 200), (1e3, -200)):
        assert (tracker.command(5, 0.0, [x, 0.0]) == limit).all()
