"""The start check: noise is not misplacement, and neither hides the other."""

import numpy as np
import pytest
from monitored_plans import plan_through
from rigs import measuring
from scipy.signal import lfilter

from intersample.core import Plant, RunError
from intersample.runtime.executor.control.start import (
    Stance,
    check_start,
    misplacement,
    noise_warnings,
)
from intersample.runtime.executor.settings import ExecutorSettings

PLAN = plan_through([0, 0.2], 2.0)  # which allows about 2 mm and 2 mm/s
T = np.arange(51) / 200


def far(readings, plan=PLAN, noise=None):
    return misplacement(plan, ExecutorSettings(), Stance.of(T, readings), noise or {})


@pytest.mark.parametrize("smoothing", [0, 0.5, 0.8])
def test_noise_that_nobody_stated_does_not_stop_a_start_and_does_not_hide_a_distance(smoothing):
    white = np.random.default_rng(0).normal(size=(100, 80, 2)) * [0.002, 0.03]
    noisy = lfilter([np.sqrt(1 - smoothing**2)], [1, -smoothing], white, axis=1)[:, -51:]
    assert sum(bool(far(readings)) for readings in noisy) <= (3 if smoothing > 0.5 else 0)
    assert all("x is 0.0" in far(readings + np.array([0.02, 0])) for readings in noisy)


def test_the_mean_tells_a_distance_that_is_within_one_readings_noise():
    readings = np.random.default_rng(0).normal(size=(51, 2)) * [0.005, 0] + [0.015, 0]
    assert "x is 0.01" in far(readings, noise={"x": 0.03})


def test_an_encoder_may_flip_between_two_counts():
    for flips in range(51):
        readings = np.where(np.arange(51) < flips, 0.0, 1e-3)[:, None]
        assert far(readings, measuring(PLAN, "x"), {"x": 5e-4}) is None


def test_a_speed_that_no_sensor_reports_is_seen_in_the_position():
    assert "x changes by 0.05 a second" in far(0.05 * (T - T[-1])[:, None], measuring(PLAN, "x"))


@pytest.mark.parametrize("hertz", [1, 2, 5])
def test_a_swinging_robot_is_not_taken_for_a_noisy_one(hertz):
    for phase in np.linspace(0, 6, 20):
        assert far(0.03 * np.sin(2 * np.pi * hertz * T + phase)[:, None], measuring(PLAN, "x"))


def test_a_sensor_that_says_nothing_is_refused():
    assert "too much to tell" in far(np.random.default_rng(0).normal(size=(51, 2)) * [0.5, 0])


def test_a_reading_that_is_no_number_is_refused():
    with pytest.raises(RunError, match="nan"):
        Stance.of(T, np.where(T == 0.1, np.nan, 0)[:, None])


def test_the_refusal_gives_the_distance_and_the_ways_out():
    stance = Stance.of(T, np.full((51, 1), 0.3))
    with pytest.raises(RunError, match=r"x is 0.3, .*intersample home.*plant.x0=\[0.3, 0\]"):
        check_start(measuring(PLAN, "x"), ExecutorSettings(), stance, {})


def test_noise_past_its_stated_bound_is_named():
    stance = Stance.of(T, np.random.default_rng(0).normal(size=(51, 2)) * [0.005, 0.05])
    (warning,) = noise_warnings(PLAN.plant, stance, {"v": 0.3})
    assert warning.startswith("x is noisy") and "[monitor] noise = { x = 0.0" in warning


def test_what_is_not_measured_is_taken_to_be_at_rest():
    A = [[-1, 1], [1, -2]]  # two tanks in a row, of which the second is fed
    plant = Plant(["h1", "h2"], ["u"], A, [[0], [1]], outputs={"y": [2, 0, 0, 1]}, measured=["y"])
    assert Stance.of([0], [[7.0]]).state(plant, np.zeros(2)) == pytest.approx([3, 3])


def test_a_constant_that_is_not_measured_keeps_its_value():
    A, B = [[0, 1, 0], [-3, 0, -1], [0, 0, 0]], [[0], [0.01], [0]]  # hung from a spring
    plant = Plant(["z", "v", "g"], ["u"], A, B, measured=["z"])
    state = Stance.of([0], [[2.0]]).state(plant, np.array([1, 0, 9.81]))
    assert state == pytest.approx([2, 0, 9.81], abs=1e-8)
