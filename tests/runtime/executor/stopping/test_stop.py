"""One stop of many kinds of plant, on an exact model with a load that the stop is not told of."""

import numpy as np
import pytest
from scipy.signal import cont2discrete

from intersample.core import Plant
from intersample.core.system.feedback.sampled_loop import SampledLoop
from intersample.runtime.executor.control.envelope import Envelope
from intersample.runtime.executor.stopping.stop import Stop, StopLaw


def plant(A, B, **more):
    states, inputs = (f"x{i}" for i in range(len(A))), (f"u{i}" for i in range(len(B[0])))
    return Plant(list(states), list(inputs), A, B, **more)


CART = plant([[0, 1], [0, 0]], [[0], [1]])
HOVER = plant([[0, 1], [0, 0]], [[0], [1]], offset=[0, -9.81])
SPRING = plant([[0, 1], [-4, -0.4]], [[0], [1]])
SERVO = plant([[0, 1], [-3600, -120]], [[0], [3600]])
MOTOR = plant([[0, 1, 0], [0, -10, 1], [0, -0.02, -2]], [[0], [0], [2]])
POLE = plant(
    [[0, 1, 0, 0], [0, 0, -0.7, 0], [0, 0, 0, 1], [0, 0, 15.8, 0]], [[0], [1], [0], [-1.5]]
)
TANKS = plant([[-1 / 60, 0], [1 / 60, -1 / 90]], [[0.08], [0]])
CLOCKED = plant([[0, 1, 0], [0, 0, 0], [0, 0, 0]], [[0], [1], [0]], offset=[0, 0, 1])


def stopped(plant, limits, x, load=0.0, period=0.004, timeout=None, strength=1.0, push=None):
    """Return the stop, and the times, states and inputs until it ended."""
    envelope, (n, m) = Envelope.of_limits(plant, limits), plant.B.shape
    law = StopLaw.design(plant, SampledLoop(plant.A, plant.B, period, 0.0), envelope, limits)
    drive = np.column_stack([strength * plant.B, plant.offset])
    A, B, *_ = cont2discrete((plant.A, drive, np.eye(n), np.zeros((n, m + 1))), period)
    stop = Stop(law, np.zeros(m), np.zeros(m), timeout=timeout)
    path, inputs = [np.array(x, float)], [np.zeros(m)]
    while not stop.at_rest and not stop.failure:
        inputs.append(stop.input((len(path) - 1) * period, path[-1], inputs[-1]))
        assert (envelope.low <= inputs[-1]).all() and (inputs[-1] <= envelope.high).all()
        pushed = push[2] if push and push[0] <= len(path) * period < push[1] else 0.0
        path.append(A @ path[-1] + B @ np.r_[inputs[-1] + load + pushed, 1])
    return stop, (len(path) - 1) * period, np.array(path), inputs[-1]


@pytest.mark.parametrize(
    ("plant", "limits", "x", "load", "rest", "steady"),
    [
        (CART, {"u0": (-10, 10)}, [3, 14], 0, [3 + 14**2 / 20, 0], 0),
        (CART, {"u0": (-10, 10)}, [0, -1], -6, [-1 / 8, 0], 6),
        (CART, {}, [0, 50], 0, [None, 0], 0),
        (CART, {"u0": (-10, 10), "x0": (-5, 5)}, [4, 6], 0, [5, 0], 0),
        (HOVER, {"u0": (0, 20)}, [2, 0], -1, [2, 0], 10.81),
        (SPRING, {"u0": (-10, 10)}, [1, 0], 2, [1, 0], 2),
        (SPRING, {"u0": (-2, 2)}, [1, 0], 0, [0.5, 0], 2),
        (SERVO, {"u0": (-1, 1), "x1": (-3, 3)}, [0.6, 2], 0.1, [0.6, 0], 0.5),
        (MOTOR, {"u0": (-12, 12)}, [1, 0.8, 8], 3, [None, 0, 0], -3),
        (POLE, {"u0": (-20, 20)}, [0, 1, 0.1, 0], 1, [None, 0, 0, 0], -1),
        (CLOCKED, {"u0": (-10, 10)}, [0, 2, 5], 0, [0.2, 0, None], 0),
    ],
)
def test_it_ends_at_an_equilibrium(plant, limits, x, load, rest, steady):
    stop, _, path, u = stopped(plant, limits, x, load)
    assert stop.at_rest and u[0] == pytest.approx(steady, abs=0.1)
    for found, wanted in zip(path[-1], rest, strict=True):
        assert wanted is None or found == pytest.approx(wanted, abs=0.02, rel=0.01)


@pytest.mark.parametrize(
    ("plant", "limits", "push"),
    [
        (CART, {"u0": (-10, 10)}, (0.05, 0.35, 45)),
        (CART, {"u0": (-200, 200), "x1": (-15, 15)}, (0.02, 0.2, -900)),
        (CART, {"u0": (-1, 1)}, (0.05, 0.9, 1.8)),
        (HOVER, {"u0": (0, 20)}, (0.05, 0.55, -25)),
    ],
)
def test_a_robot_that_is_knocked_from_its_place_is_braked_and_not_flung_back(plant, limits, push):
    stop, _, path, _ = stopped(plant, limits, [0, 0], push=push)
    along = path[:, 1] * np.sign(push[2])
    assert stop.at_rest and along.min() > -0.1 * along.max()


def test_a_stop_that_is_knocked_again_and_again_still_ends():
    limits = {"u0": (-10, 10)}
    loop, envelope = SampledLoop(CART.A, CART.B, 0.004, 0.0), Envelope.of_limits(CART, limits)
    stop = Stop(StopLaw.design(CART, loop, envelope, limits), np.zeros(1), np.zeros(1))
    for tick in range(10_000):
        speed = 3.0 * (-1) ** (tick // 10) * (tick % 10 == 9)
        stop.input(0.004 * tick, np.array([0.1 * (tick // 10), speed]), np.zeros(1), np.zeros(1))
        if stop.failure or stop.at_rest:
            break
    assert stop.failure


def test_a_tank_is_given_its_minutes():
    limits = {"u0": (0, 5), "x0": (0, 20), "x1": (0, 20)}
    stop, seconds, path, u = stopped(TANKS, limits, [12, 2], period=0.25)
    assert stop.at_rest and seconds > 60
    assert path[-1] == pytest.approx(np.linalg.solve(TANKS.A, -TANKS.B @ u), rel=0.01)


def test_a_time_out_that_the_user_sets_is_kept():
    stop, seconds, *_ = stopped(CART, {"u0": (-1, 1)}, [0, 5], timeout=2)
    assert stop.failure == "it did not come to rest in 2 s of braking" and seconds < 2.02


@pytest.mark.parametrize(("load", "strength"), [(12, 1), (0, -1), (0, 0)])
def test_braking_that_does_not_slow_the_robot_gives_up(load, strength):
    stop, seconds, *_ = stopped(CART, {"u0": (-10, 10)}, [0, 2], load, strength=strength)
    assert stop.failure.startswith("braking did not slow the robot") and seconds < 1.02
