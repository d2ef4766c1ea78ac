"""The proved tube against a worst case that is worked out with none of the proof's code."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from intersample.core import Plant
from intersample.core.plan.robust import RobustCertificate
from intersample.core.system.feedback.kalman import KalmanFilter
from intersample.core.system.feedback.sampled_loop import SampledLoop
from intersample.core.system.uncertainty import Uncertainty
from intersample.launch import load_scenario
from intersample.planner import plan
from intersample.planner.certificate.closed_loop import tube
from intersample.planner.certificate.closed_loop.loop import Loop
from intersample.planner.certificate.closed_loop.motion import Motion

from .worst_run import robots, worst

PARTS = 3  # of a tick, at which the oracle looks


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.sweep)


@cache
def built_in(name):
    return load_scenario(name).make_plan()


def random_loop(seed):
    """A plan, with a law and bounds that no search has chosen. Any bound may be 0."""
    random = np.random.default_rng(seed)
    n, m = int(random.integers(1, 4)), int(random.integers(1, 3))
    states, inputs = [f"x{i}" for i in range(n)], [f"u{i}" for i in range(m)]
    A = random.normal(size=(n, n))
    A[-1, -1] -= random.choice([0, 0, 60, 2000])  # up to a hundred time constants in a tick
    measured = states[:1] if seed % 3 == 0 else None
    B, offset = random.normal(size=(n, m)), random.normal(size=n) * (seed % 2)
    plant = Plant(states, inputs, A, B, offset=offset, measured=measured)
    made = plan(plant, random.normal(size=n), tau=0.5, spec="G[1,1.5](x0 >= 2)", margin=0.1)
    rate = float(random.choice([20, 33.3, 50]))

    def some(size):
        return float(random.uniform(0, size) * (random.random() < 0.6))

    bounds = Uncertainty(
        gain=some(0.3),
        disturbance={name: some(0.3) for name in plant.signals},
        noise={name: some(0.02) for name in plant.measured},
        start={name: some(0.1) for name in states},
        delay=some(2.5 / rate),
        lag=some(2 / rate),
    )
    gain = SampledLoop(plant.A, plant.B, 1 / rate, 0).lqr(np.eye(n), np.ones(m))
    kalman = None
    if measured or seed % 5 == 0:
        sizes, noise = np.ones(n + m), dict.fromkeys(plant.measured, 0.1)
        kalman = KalmanFilter.design(plant, 1 / rate, sizes, noise, dict.fromkeys(inputs, 0.3))
    law = RobustCertificate(None, {}, gain, rate, bounds, 1.0, np.zeros((1, n)), kalman)
    return replace(made, certificate=replace(made.certificate, robust=law)), random


def check_random_loop(seed, care):
    """Return whether anything was proved."""
    made, random = random_loop(seed)
    law, plant, n = made.certificate.robust, made.plant, len(made.plant.states)
    directions = np.vstack([np.eye(n), random.normal(size=n)])
    loop = Loop.of(plant, made.x_d[0], law.uncertainty, law.rate, law.gain, law.filter)
    motion = Motion.of(plant, made.trajectory, 1 / law.rate)
    proved = tube.bound(loop, motion, directions, care)
    every = robots(made, PARTS, random, inside=2)
    for robot in [*(every[i] for i in random.permutation(len(every) - 2)[:2]), *every[-2:]]:
        _, errors, least, most = worst(made, robot, PARTS, directions)
        tick, slack = np.arange(len(errors)) // PARTS, 1e-9 * np.abs(made.U).max()
        assert (errors <= proved.along[tick] + slack).all()
        assert (most <= (motion.means + proved.feedback)[tick] + slack).all()
        assert (least >= (motion.means - proved.feedback)[tick] - slack).all()
    return np.isfinite(proved.along).all()


COARSEST = tube.Care(enough=1.0, work=0.0)  # so that the remainder, and not the grid, does the work


@pytest.mark.parametrize("seed", range(6))
def test_no_robot_leaves_the_tube_of_a_random_loop(seed):
    assert check_random_loop(seed, COARSEST if seed % 2 else tube.USUAL)


@pytest.mark.sweep
def test_no_robot_leaves_the_tube_of_many_random_loops():
    proved = [check_random_loop(s, COARSEST if s % 4 < 2 else tube.USUAL) for s in range(6, 206)]
    assert sum(proved) >= 180


@pytest.mark.parametrize(
    "name", ["cart-proved", slow("reach-avoid-proved"), slow("cart-pole-proved")]
)
def test_the_proved_error_is_within_1_3_of_the_worst_case(name):
    made = built_in(name)
    proof, m = made.certificate.robust, len(made.plant.inputs)
    bounds, greatest = proof.uncertainty, 0
    low, high = (end[-m:] for end in made.plant.limit_vectors(made.limits))
    for gain in (-bounds.gain, bounds.gain):
        robot = ([gain] * m, round(bounds.delay * proof.rate), bounds.lag)
        times, errors, least, most = worst(made, robot, 1)
        assert (errors <= proof.tube_at(times)).all()
        assert (low <= least).all()
        assert (most <= high).all()
        greatest = np.maximum(greatest, errors.max(axis=0))
    assert (np.array([*proof.error.values()]) <= 1.3 * greatest).all()


def test_a_robot_between_the_corners_can_be_the_worst():
    """The feedback tunes a spring, and the plan shakes it at the pitch of the middle robot."""
    plant = Plant(["x", "v"], ["a"], [[0, 1], [0, -0.1]], [[0], [1]])
    t = np.arange(121) * 0.25
    u_d, bounds = (np.cos(2 * t) * t / 30)[:, None], Uncertainty(gain=0.6)
    made = plan(plant, [0, 0], tau=0.25, u_d=u_d, uncertainty=bounds, rate=50, feedback=[[6, 0.2]])
    corners, middle = (
        max(worst(made, ([gain], 0, 0.0), 1)[1][:, 0].max() for gain in gains)
        for gains in ((-0.6, 0.6), (-0.4, -0.37, -0.34))
    )
    assert 1.3 * corners < middle <= made.certificate.robust.error["x"] <= 1.3 * middle
