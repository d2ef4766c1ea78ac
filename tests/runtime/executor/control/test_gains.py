"""Default gains, and the loop with its filter."""

from dataclasses import replace

import numpy as np
import pytest
from monitored_plans import cart_plan, closed_loop, plan_through
from rigs import CART, Rig, measuring

from intersample.core import InputError, Plant
from intersample.launch import load_scenario
from intersample.runtime.bridge.robot import describe
from intersample.runtime.executor.preflight import check_robot, design
from intersample.runtime.executor.settings import ExecutorSettings

PLAN = cart_plan()
ENCODER = measuring(PLAN, "x")


def controller(plan, round_trip=0.0, noise=None, lockstep=False, **settings):
    welcome = describe(Rig(plan.plant, plan.x_d[0], 1000), lockstep)
    return design(plan, welcome, ExecutorSettings(**settings), {}, round_trip, noise)


@pytest.mark.parametrize("plan", [PLAN, ENCODER], ids=["states", "encoder"])
def test_the_gain_does_not_follow_the_measured_round_trip(plan):
    gains = [controller(plan, trip).gain for trip in (0, 1e-4, 7e-4, 1.9e-3, 3e-3)]
    assert all(np.array_equal(gain, gains[0]) for gain in gains)
    slow = controller(plan, 0.06)
    assert (slow.gain < gains[0]).all() and "link is slow" in slow.warnings[0]


def test_noise_takes_at_most_half_of_the_input():
    noise = {"x": 0.02, "v": 2.0}
    quiet, noisy = controller(PLAN).gain, controller(PLAN, noise=noise).gain
    assert 20 < noisy @ [0.02, 2.0] <= 100 < quiet @ [0.02, 2.0]


def test_a_gain_of_the_wrong_sign_is_refused():
    with pytest.raises(InputError, match="feedback is unstable"):
        controller(ENCODER, feedback=[[-100, -20]])


def test_a_robot_with_fewer_states_is_told_how_to_say_so():
    welcome = describe(Rig(ENCODER.plant, [0, 0], 1000), True)
    with pytest.raises(InputError, match=r'set \[plant\] measured = \["x"\]'):
        check_robot(PLAN, welcome, ExecutorSettings())


def test_the_feedback_is_the_linear_system_that_a_proof_takes_it_for():
    laws, rng = controller(ENCODER), np.random.default_rng(0)
    F, L, H = laws.filter.controller(laws.gain)
    for tick in range(700):
        t, e = tick * 1e-3, 1e-3 * rng.normal(size=1)
        s = F @ s + L @ e if tick else laws.filter.first @ e  # noqa: F821
        u = laws.tracker.command(tick, t, (PLAN.state(t)[:1] + e).tolist())[0]
        assert u == pytest.approx(laws.tracker.means(tick, 1)[0] - H @ s, abs=1e-7)


def follow(plan, rig, **settings):
    """Return the distance from the plan at each tick, under feedback that is made for real time."""
    chosen = ExecutorSettings(rate=rig.rate, **settings)
    tracker = design(plan, describe(rig, False), chosen, {}, 0.0, {"x": 5e-4}).tracker
    for tick in range(tracker.ticks - 1):
        rig.apply(tracker.command(tick, tick / rig.rate, rig.read())[0])
        rig.advance()
    return rig.path - plan.state(np.arange(1, tracker.ticks) / rig.rate)


@pytest.fixture(scope="module")
def cart(tmp_path_factory):
    (path := tmp_path_factory.mktemp("cart") / "cart.toml").write_text(CART)
    scenario = load_scenario(path, ["planner.horizon=4"])
    return scenario, scenario.make_plan()


@pytest.mark.parametrize("flaw", [{"load": 0.8}, {"friction": 0.5}], ids=["slope", "friction"])
def test_a_load_leaves_no_standing_error_once_it_is_estimated(cart, flaw):
    whole = measuring(cart[1], "x", "v")
    ends = [
        abs(follow(plan, Rig(plan.plant, [0, 0], **flaw), estimate_load=estimate)[-1, 0])
        for plan, estimate in ((cart[1], False), (whole, True), (whole, False))
    ]
    assert max(ends[:2]) < 1e-3 and ends[2] > 4 * max(ends[:2])


def test_a_load_is_learnt_where_gravity_is_a_state():
    A, B = [[0, 1, 0], [0, 0, -1], [0, 0, 0]], [[0], [1], [0]]
    plant = Plant(["z", "v", "g"], ["T"], A, B, measured=["z"])
    X, U = np.tile([1, 0, 9.81], (2, 6, 1)), np.full((2, 6, 1), 9.81)
    still = {"x_d": np.tile([1, 0, 9.81], (3, 1)), "u_d": np.full((3, 1), 9.81), "X": X, "U": U}
    plan = replace(
        PLAN,
        plant=plant,
        tau=2,
        spec=None,
        limits={},
        regions={},
        **still,
        certificate=replace(PLAN.certificate, tube={}),
    )
    errors = np.abs(follow(plan, Rig(plant, [1, 0, 9.81], strength=0.9))[:, 0])
    assert errors[-1] < 0.05 * errors.max()


def test_a_saturated_input_is_not_taken_for_a_load(cart):
    rig = Rig(cart[1].plant, [-0.3, 0])
    errors = follow(cart[1], rig)[:, 0]
    assert errors.max() < 0.05 and abs(errors[-1]) < 1e-3


def test_the_offset_is_in_the_planned_input_and_not_in_the_feedback(here):
    (here / "lift.toml").write_text(CART)
    lift = ["plant.offset=[0,-9.81]", "limits.a=[0,20]", "planner.start_from_zero_input=false"]
    plan = load_scenario("lift.toml", lift).make_plan()
    assert np.abs(follow(plan, Rig(plan.plant, [0, 0]))).max() < 1e-3


@pytest.mark.parametrize("flaw", [{}, {"strength": 0.8, "friction": 0.3, "load": 0.2, "late": 1}])
def test_a_cart_runs_on_a_millimetre_encoder_at_200_hz(cart, flaw):
    scenario, plan = cart
    rig = Rig(plan.plant, [0, 0], step=1e-3, **flaw)
    summary = closed_loop(scenario, plan, rig).run().summary
    assert (summary["verdict"], summary["violations"]) == ("satisfied", {})
    assert summary["completed"] and summary["at_rest"]
    assert np.abs(rig.x - plan.x_d[-1]).max() < 0.01


def test_margins_are_not_bought_with_a_gain_that_lets_the_cart_drift():
    plan = measuring(load_scenario("cart-pole").make_plan(), "x", "theta")
    rig = Rig(plan.plant, [0] * 4, load=1, late=2, step=np.array([0.001, 0.00153]))
    assert np.abs(follow(plan, rig)[:, 0]).max() < 0.08


def test_the_cart_pole_balances_from_its_two_encoders_in_pybullet():
    encoders = ['plant.measured=["x","theta"]', "sim.resolution={x=0.001,theta=0.00153}"]
    imperfect = ["executor.rate=200", "sim.mass_scale=1.1", "sim.delay=0.005"]
    outcome = closed_loop(load_scenario("cart-pole", encoders + imperfect)).run()
    assert (outcome.summary["verdict"], outcome.summary["violations"]) == ("satisfied", {})
    assert outcome.summary["completed"] and outcome.summary["at_rest"]


def test_one_noisy_axis_does_not_soften_the_other():
    names = ["x", "y"], ["vx", "vy"], ["ax", "ay"]
    plan = plan_through([[0, 0], [1, 1]], 1.0, *names, limits={"ax": (-9, 9), "ay": (-9, 9)})
    quiet, noisy = controller(plan).gain, controller(plan, noise={"vy": 0.5}).gain
    assert noisy[0] == pytest.approx(quiet[0], abs=1e-6) and noisy[1, 3] < quiet[1, 3] / 4
