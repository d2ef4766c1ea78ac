"""PyBullet and the imperfect world, against closed-form motion."""

import io
import math

import numpy as np
import pytest
from command_line import ROOT
from PIL import Image

from intersample.core import InputError
from intersample.launch import load_scenario
from intersample.sim import InverseDynamics
from intersample.sim.robot import Simulation
from intersample.sim.view.animation import render_animation

CART = (ROOT / "core/mechanism/robots/cart.urdf").read_text()
CART_MASS = 2.0


def robot(*overrides, name="double-integrator"):
    return Simulation(load_scenario(name, overrides).rig())


def driven(simulation, u, ticks=1000):
    for _ in range(ticks):
        simulation.apply(u)
        simulation.advance()
    return simulation.read()


@pytest.mark.parametrize(
    ("override", "speed"),
    [
        ("sim.seed=0", 150),  # past PyBullet's own silent clamp of 100
        ("sim.robot=linear", 150),
        ("sim.mass_scale=1.25", 120),
        ("sim.friction=100", 150 - 100 / CART_MASS),
        ("sim.damping=2", 150 * (1 - math.exp(-1))),
        ("sim.lag=0.1", 150 * (1 - 0.1 * (1 - math.exp(-10)))),
        ("sim.pushes=[{at = 0.5005, duration = 0.05, input = [400]}]", 170),
    ],
)
@pytest.mark.parametrize("rate", [400, 1000])
def test_a_second_of_constant_input(override, speed, rate):
    after = driven(robot(override, f"executor.rate={rate}"), [150.0], rate)
    assert after[1] == pytest.approx(speed, rel=1e-3)


def test_sensors_are_noisy_coarse_and_seeded():
    def readings(seed):
        sensed = robot("sim.noise.v=0.1", "sim.resolution.x=0.25", "plant.x0=[0.3, 0]", seed)
        return np.array([sensed.read() for _ in range(2000)])

    first, again, other = map(readings, ("sim.seed=1", "sim.seed=1", "sim.seed=2"))
    assert (first[:, 0] == 0.25).all() and first[:, 1].std() == pytest.approx(0.1, rel=0.05)
    assert (first == again).all() and (first != other).any()


def test_the_cart_poles_matrices_are_its_urdfs():
    plant = load_scenario("cart-pole").plant
    state = np.array([0, 0, 0.01, 0])
    after = driven(robot(f"plant.x0={state.tolist()}", name="cart-pole"), [0.5], 1)
    assert ((after - state) * 1000)[1::2] == pytest.approx(
        (plant.A @ state + plant.B @ [0.5])[1::2], rel=1e-3
    )


def test_inverse_dynamics_make_the_arm_double_integrators_only_if_its_mass_is_nominal():
    start, a = "plant.x0=[0, 1, 0, -1, 0, 1, 0]", np.linspace(-1, 1, 7)
    nominal, heavy = (
        driven(robot(start, f"sim.mass_scale={scale}", name="arm"), a.tolist(), 200)[7:]
        for scale in (1, 1.1)
    )
    assert nominal == pytest.approx(0.2 * a, abs=2e-3)
    assert np.abs(heavy - 0.2 * a / 1.1).max() > 0.1  # gravity is no longer cancelled


def test_a_bridge_gets_the_same_torques_within_the_files_limits(tmp_path):
    (tmp_path / "cart.urdf").write_text(CART, encoding="utf-16")
    dynamics = InverseDynamics(tmp_path / "cart.urdf", ["x"])
    assert dynamics.torques([0], [0], [3]) == pytest.approx([3 * CART_MASS])
    assert not dynamics.clipped
    assert dynamics.torques([0], [0], [1e12]) == [dynamics.clipped["x"][1]]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('joint name="x"', 'joint name="rail"', "no movable joint 'x'. Use one of: rail"),
        ("prismatic", "planar", "joint 'x' is planar"),
        ("</robot>", "", "not well-formed XML"),
    ],
)
def test_a_faulty_urdf_is_explained(tmp_path, old, new, words):
    (tmp_path / "mine.urdf").write_text(CART.replace(old, new))
    with pytest.raises(InputError, match=words):
        robot(f"sim.robot={tmp_path}/mine.urdf", 'sim.joints=["x"]')


def test_the_animation_shows_the_robot_where_it_was_measured():
    scenario = load_scenario("double-integrator")
    states = np.array([[-3.0, 0], [np.nan, 0], [3, 0]])
    gif = render_animation(scenario.rig(), scenario.make_plan(), np.r_[0, 0.03, 0.06], states)
    image, columns = Image.open(io.BytesIO(gif)), []
    for frame in range(image.n_frames):
        image.seek(frame)
        red, _, blue = np.asarray(image.convert("RGB"), dtype=int).transpose(2, 0, 1)
        columns.append(np.nonzero(blue > red + 60)[1].mean() / image.width)
    assert len(columns) == 2 and columns[0] < 0.4 and columns[1] > 0.6
