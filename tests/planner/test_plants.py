"""Plants and specs as people have them: offsets, outputs, time, round regions, unmoved modes."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import signal

from intersample.core import InputError, NoPlanError, Plant
from intersample.core.polynomials.piecewise import Piecewise
from intersample.core.system.regions import Ball
from intersample.planner import plan
from intersample.planner.certificate.approximation import state_errors

from .feasible import true_signals
from .oracle import CART, named

PUCK = Plant(["x", "y", "vx", "vy"], ["ax", "ay"], np.eye(4, k=2), np.eye(4, 2, k=-2))
HOVER = Plant(["z", "v"], ["thrust"], CART.A, CART.B, offset=[0, -9.81])


@pytest.mark.parametrize("model", ["zoh", "free"])
def test_a_drone_climbs_and_rests_against_gravity(model):
    spec, limits = "G[2,3](abs(z - 2) <= 0.1)", {"thrust": (0, 20)}
    made = plan(HOVER, [1, 0], tau=0.25, spec=spec, limits=limits, model=model, end_at_rest=True)
    z, v, thrust = true_signals(made).T
    assert 0.09 < made.certificate.robustness <= 0.1 - abs(z[2400:] - 2).max() + 1e-9
    assert [v[-1], thrust[-1]] == pytest.approx([0, 9.81], abs=1e-8)


def test_given_inputs_feel_the_offset():
    made = plan(HOVER, [0, 0], tau=0.5, u_d=[[0], [0], [0]])
    assert true_signals(made)[-1] == pytest.approx([-9.81 / 2, -9.81, 0])


def test_too_little_thrust_is_impossible_and_enough_is_not():
    task = {"tau": 0.25, "spec": "G[0,2](z >= 0.9)"}
    with pytest.raises(NoPlanError) as error:
        plan(HOVER, [1, 0], limits={"thrust": (0, 9.7)}, **task)
    assert error.value.cause == "impossible"
    assert plan(HOVER, [1, 0], limits={"thrust": (0, 9.8)}, **task).certificate.robustness > 0.07


def test_outputs_can_be_asked_for_and_limited():
    plant = Plant(
        ["x", "v"], ["a"], CART.A, CART.B, outputs={"lead": [1, 0.5, 0], "load": [0, 2, 1, 1]}
    )
    limits = {"load": (-1, 3), "a": (-9, 9)}
    made = plan(plant, [0, 0], tau=0.25, spec="F[0,2](lead >= 1)", limits=limits, model="free")
    x, v, a = true_signals(made).T
    assert 2.99 < (2 * v + a + 1).max() <= 3
    # At the limit v = 1 - e^(-2 t), so lead = t.
    assert made.certificate.robustness == pytest.approx(1, abs=0.01) and (x + v / 2).max() >= 1.99
    with pytest.raises(NoPlanError, match=r"(?s)impossible.*\[limits\] load within"):
        plan(plant, [0, 0], tau=0.25, spec="F[0,2](lead >= 10)", limits=limits, time_limit=600)
    with pytest.raises(InputError, match="x0 has lead = 0, outside"):
        plan(plant, [0, 0], tau=0.25, spec="x <= 1", limits={"lead": (1, 2)})


def test_c_and_d_of_a_state_space_object_are_outputs():
    system = signal.StateSpace(CART.A, CART.B, [[2, 0], [0, 1]], [[0], [0.5]])
    made = plan(system, [0, 0], tau=0.5, spec="G[1,2](y1 >= 1)", limits={"y2": (-2, 2)}, margin=0.1)
    x, v, a = true_signals(made).T
    assert (2 * x[600:]).min() >= 1.1 and abs(v + a / 2).max() <= 2
    renamed = plan(system, [0, 0], tau=1, u_d=[[0], [0]], outputs=["far", "fast"])
    assert list(renamed.plant.outputs) == ["far", "fast"]
    labels = {"state_labels": ["x", "v"], "output_labels": ["x", "speed"]}
    labelled = SimpleNamespace(A=CART.A, B=CART.B, C=np.eye(2), D=np.zeros((2, 1)), **labels)
    assert list(plan(labelled, [0, 0], tau=1, u_d=[[0], [0]]).plant.outputs) == ["speed"]
    with pytest.raises(InputError, match="2 different names"):
        plan(system, [0, 0], tau=1, u_d=[[0], [0]], outputs=["far"])


def test_a_target_that_moves_can_be_caught_or_be_out_of_reach():
    task = {"tau": 0.5, "limits": {"a": (-1, 1), "v": (-1, 1)}}
    made = plan(CART, [0, 0], spec="F[0,6] G[0,1](abs(x - 1 - 0.5*t) <= 0.1)", **task)
    assert made.certificate.robustness > 0.099
    with pytest.raises(NoPlanError) as error:
        plan(CART, [0, 0], spec="F[0,6](x >= 1 + t)", **task)
    assert error.value.cause == "impossible"


def test_a_condition_on_time_alone():
    made = plan(CART, [0, 0], tau=0.25, spec="G[0,3](t >= 2 -> x >= 1)", margin=0.25)
    assert true_signals(made)[2100:, 0].min() >= 1.25 - 1e-6


def test_round_regions_in_the_plane():
    regions = {"rock": Ball({"x": 1, "y": 1}, 0.5), "dock": Ball({"x": 2, "y": 2}, 0.2)}
    spec, limits = "G[0,4] not rock and G[4,4] dock", dict.fromkeys(PUCK.inputs, (-3, 3))
    made = plan(PUCK, [0] * 4, tau=0.5, spec=spec, regions=regions, limits=limits)
    path = true_signals(made)[:, :2]
    true = min(np.hypot(*(path - 1).T).min() - 0.5, 0.2 - np.hypot(*(path[-1] - 2)))
    assert 0.199 < made.certificate.robustness <= true


@pytest.mark.parametrize("dimension", [1, 2, 3, 5])
@pytest.mark.parametrize("inside", [True, False])
def test_a_start_just_beside_a_round_surface(dimension, inside):
    plant, gap = named(np.zeros((dimension, dimension)), np.eye(dimension)), 1e-3
    start = np.arange(1.0, dimension + 1)
    start *= (1 - gap if inside else 1 + gap) / np.linalg.norm(start)
    made = plan(
        plant,
        start,
        tau=1,
        spec="G[0,2] ball" if inside else "G[0,2] not ball",
        regions={"ball": Ball(dict.fromkeys(plant.states, 0), 1)},
        limits=dict.fromkeys(plant.inputs, (-1, 1)),
    )
    assert made.certificate.robustness == pytest.approx(gap, rel=0.01)


@pytest.mark.parametrize(("decay", "turn"), [(0.5, 0), (0, 6), (1, 20), (60, 0)])
def test_a_gust_that_no_input_moves(decay, turn):
    A = [[0, 1, 0, 0], [0, 0, 1, 0], [0, 0, -decay, turn], [0, 0, -turn, -decay]]
    plant = Plant(["x", "v", "d", "e"], ["a"], A, [[0], [1], [0], [0]])
    spec = "G[2,3](abs(x - 1 + 0.01*d) <= 0.05)"
    made = plan(plant, [0, 0, 1, 0], tau=0.25, spec=spec, limits={"a": (-5, 5)}, margin=0.03)
    x, _, d, _, _ = true_signals(made)[2400:].T
    assert 0.03 <= made.certificate.robustness <= 0.05 - abs(x - 1 + 0.01 * d).max() + 1e-12


@pytest.mark.parametrize("pole", [-1e4, -1, 0, 1])
def test_the_error_of_an_approximation_is_bounded_closely(pole):
    plant, orders = named([[pole, 1], [0, -3]], [[1], [0]]), np.arange(3)
    series = np.random.default_rng(0).normal(size=(4, 3, 3)) / 10.0 ** orders[:, None]
    for k in range(1, 4):  # any continuous trajectory will do
        series[k, 0] += series[k - 1].sum(axis=0) - (-1.0) ** orders @ series[k]
    trajectory, t = Piecewise(0.5, series), np.linspace(0, 2, 4001)
    claimed = trajectory.at(t)
    system = (plant.A, plant.B, np.eye(2), np.zeros((2, 1)))
    true = signal.lsim(system, claimed[:, 2], t, claimed[0, :2])[2]
    errors = abs(true - claimed[:, :2])[1:].reshape(4, -1, 2).max(axis=1)
    bounds = state_errors(plant, trajectory)
    assert (errors <= bounds).all() and (bounds[:, 1] <= 10 * errors[:, 1].max()).all()


def test_open_windows_end_with_the_horizon_and_the_rest_is_left_to_the_monitor():
    task = {"tau": 0.5, "limits": {"a": (-1, 1)}, "horizon": 3.8}
    made = plan(CART, [0, 0], spec="slow = always(v <= 1); slow and eventually(x >= 2)", **task)
    x, v, _ = true_signals(made).T
    assert made.duration == 4 and 0.1 < made.certificate.robustness <= min(1 - v.max(), x.max() - 2)
    with pytest.raises(InputError, match=r"monitor\.watch"):
        plan(CART, [0, 0], spec="always(x * v <= 1)", **task)


@pytest.mark.parametrize(("length", "tau"), [(4, 0.25), (6, 0.5), (8, 1)])
def test_a_long_chain_of_integrators(length, tau):
    plant = named(np.eye(length, k=1), np.eye(length)[:, -1:])
    task = {"spec": "G[8,10](abs(x0 - 1) <= 0.05)", "limits": {"u0": (-10, 10)}, "model": "free"}
    made = plan(plant, [0] * length, tau=tau, end_at_rest=True, **task)
    assert made.certificate.robustness > 0.0499 and not made.certificate.warnings
    assert true_signals(made)[-1, 0] == pytest.approx(1, abs=1e-4)
