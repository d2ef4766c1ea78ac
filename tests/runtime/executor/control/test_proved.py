"""A run keeps to what the robust certificate assumes."""

from dataclasses import replace

import numpy as np
import pytest
from monitored_plans import cart_plan
from rigs import Rig, measuring

from intersample.core import InputError, RunError
from intersample.core.plan.robust import RobustCertificate
from intersample.core.system.feedback.kalman import KalmanFilter
from intersample.core.system.uncertainty import Uncertainty
from intersample.runtime.bridge.robot import describe
from intersample.runtime.executor.control.start import Stance, misplacement
from intersample.runtime.executor.preflight import check_robot, design
from intersample.runtime.executor.settings import ExecutorSettings

BOUNDS = Uncertainty(noise={"x": 0.002}, start={"x": 0.01}, delay=0.004, lag=0.002)
GAIN = np.array([[400.0, 40.0]])
PROOF = RobustCertificate(0.5, {"x": 0.1, "v": 1}, GAIN, 1000, BOUNDS, 2, np.array([[0.1, 1]]))
PLAN = cart_plan()
PLAN = replace(PLAN, certificate=replace(PLAN.certificate, robust=PROOF))


def prepare(round_trip=0.0, plan=PLAN, settings=None, **robot):
    welcome = describe(Rig(plan.plant, [0, 0], 1000), False)
    welcome = replace(welcome, **robot)
    settings = ExecutorSettings(**settings or {})
    check_robot(plan, welcome, settings)
    return design(plan, welcome, settings, {"x": 0.001}, round_trip, {"x": 0.5})


def test_the_gain_and_the_filter_are_the_proved_ones():
    kalman = KalmanFilter.design(measuring(PLAN, "x").plant, 1e-3, np.ones(3))
    proof = replace(PLAN.certificate, robust=replace(PROOF, filter=kalman))
    laws = prepare(0.002, replace(measuring(PLAN, "x"), certificate=proof))
    assert laws.gain is GAIN and laws.filter is kalman
    assert prepare(settings={"feedback": GAIN.tolist()}, delay=0.004).warnings == prepare().warnings


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"settings": {"rate": 500}}, InputError, "proved for a rate of 1000 Hz"),
        ({"settings": {"rate": 2000}}, InputError, "proved for a rate of 1000 Hz"),
        ({"settings": {"feedback": "none"}}, InputError, "does not cover .* feedback"),
        ({"settings": {"feedback": [[400, 41]]}}, InputError, "does not cover .* feedback"),
        ({"settings": {"hold": "zoh"}}, InputError, "does not cover .* hold"),
        ({"settings": {"estimate_load": True}}, InputError, "does not cover .* estimate_load"),
        ({"period": 0.002}, InputError, "the robot has one at 500 Hz"),
        ({"limits": {"a": (-200, 190)}}, InputError, r"the robot allows \[-200, 190\]"),
        ({"round_trip": 0.0031}, RunError, "up to 4 ms, but .* 4.1 ms late"),
        ({"delay": 0.0051}, RunError, "up to 4 ms, but .* 4.1 ms late"),
    ],
)
def test_what_the_proof_does_not_cover_is_refused(change, error, words):
    with pytest.raises(error, match=words):
        prepare(**change)


@pytest.mark.parametrize(
    ("x", "v", "covered"), [(0.0099, 0, True), (-0.0101, 0, False), (0, 0.001, False)]
)
def test_a_start_must_be_within_the_proved_one_whatever_the_settings_allow(x, v, covered):
    stance = Stance.of(np.arange(50) / 200, np.tile([x, v], (50, 1)))
    generous = ExecutorSettings(start_tolerance={"x": 1, "v": 1})
    assert (misplacement(PLAN, generous, stance, {}) is None) == covered
