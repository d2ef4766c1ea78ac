"""Ordinary plants unlike the built-ins, each with the bounds that its owner might state."""

import numpy as np

from intersample.core import Plant
from intersample.core.system.uncertainty import Uncertainty


def task(states, inputs, A, B, spec, tau, rate, limits, bounds, x0=None, plant=None, **more):
    return {
        "plant": Plant(states.split(), inputs.split(), A, B, **(plant or {})),
        "x0": x0 or [0] * len(A),
        "spec": spec,
        "tau": tau,
        "rate": rate,
        "limits": {k: v if isinstance(v, tuple) else (-v, v) for k, v in limits.items()},
        "uncertainty": Uncertainty(**bounds),
        **more,
    }


def _planar_drone():
    """Two rotors, so that each input moves both the height and the tilt."""
    A, B = np.zeros((6, 6)), np.zeros((6, 2))
    A[:3, 3:], A[3, 2], B[4], B[5] = np.eye(3), -9.81, 2.0, (-40.0, 40.0)
    return A, B


# fmt: off
PLANTS = {
    "maglev, unstable, in mm": task(
        "z v i", "volts", [[0, 1, 0], [1400, 0, -19600], [0, 0, -27]], [[0], [0], [2.4]],
        "G[0.3,0.6](abs(z - 2) <= 0.5) and G[0,0.6](abs(z) <= 4)", 0.05, 2000, {"volts": 12},
        {"gain": 0.03, "noise": {"z": 0.005, "v": 0.5, "i": 0.001}, "start": {"z": 0.05},
         "disturbance": {"v": 30}, "delay": 0.001},
    ),
    "pendulum, unstable, encoder alone": task(
        "angle rate", "torque", [[0, 1], [19.6, -0.1]], [[0], [8]],
        "G[1,2](abs(angle - 0.2) <= 0.05) and G[0,3](angle <= 0.3) and G[2.8,3](angle <= 0.05)",
        0.2, 500, {"torque": 2},
        {"gain": 0.1, "noise": {"angle": 0.0008}, "disturbance": {"torque": 0.03}, "delay": 0.004},
        plant={"measured": ["angle"]},
    ),
    "oven, slow, one-sided, with dead time": task(
        "air wall", "watts", [[-0.012, 0.01], [0.002, -0.003]], [[0.002], [0]],
        "G[1500,3600](abs(air - 180) <= 5) and G[0,3600](air <= 190)", 100, 1, {"watts": (0, 2000)},
        {"gain": 0.08, "noise": {"air": 0.25}, "start": {"air": 1, "wall": 2},
         "disturbance": {"air": 0.02}, "delay": 5, "lag": 8},
        x0=[20, 20], plant={"offset": [0.04, 0.02], "measured": ["air"]},
    ),
    "four tanks, slow, coupled": task(
        "h1 h2 h3 h4", "u1 u2",
        [[-0.016, 0, 0.043, 0], [0, -0.011, 0, 0.033], [0, 0, -0.043, 0], [0, 0, 0, -0.033]],
        [[0.083, 0], [0, 0.063], [0, 0.048], [0.031, 0]],
        "G[60,200](abs(h1 - 2) <= 0.2) and G[0,200](abs(h2) <= 0.5)", 10, 10, {"u1": 3, "u2": 3},
        {"gain": 0.1, "noise": {"h1": 0.01, "h2": 0.01}, "start": {"h3": 0.05, "h4": 0.05},
         "disturbance": {"u1": 0.05, "u2": 0.05}, "lag": 1},
        plant={"measured": ["h1", "h2"]},
    ),
    "piezo stage, in metres, ringing": task(
        "x v", "volts", [[0, 1], [-4e5, -30]], [[0], [0.4]],
        "G[0.02,0.05](abs(x - 2e-5) <= 2e-6)", 0.005, 10000, {"volts": 60},
        {"gain": 0.05, "noise": {"x": 5e-9, "v": 1e-5}, "delay": 0.0002, "lag": 0.0001},
    ),
    "servo, stiff, in encoder counts": task(
        "counts speed amps", "volts", [[0, 650, 0], [0, -1.1, 8500], [0, -27, -4000]],
        [[0], [0], [1000]], "G[0.1,0.2](abs(counts - 2000) <= 40) and G[0,0.2](counts <= 2200)",
        0.02, 2000, {"volts": 12, "amps": 2.5},
        {"gain": 0.1, "noise": {"counts": 0.5}, "disturbance": {"speed": 50}, "delay": 0.001},
        plant={"measured": ["counts"]},
    ),
    "lane change, with an output": task(
        "y dy yaw dyaw", "steer",
        [[0, 1, 0, 0], [0, -6.78, 203.4, 1.63], [0, 0, 0, 1], [0, 0.891, -26.7, -6.88]],
        [[0], [101.7], [0], [61.3]], "G[4,6](abs(y - 3.7) <= 0.2) and G[0,6](nose <= 4.2)",
        0.25, 100, {"steer": 0.1, "nose": (-0.5, 5)},
        {"gain": 0.2, "noise": {"y": 0.02, "dy": 0.02, "yaw": 0.002, "dyaw": 0.002},
         "start": {"y": 0.1}, "disturbance": {"dy": 0.3}, "delay": 0.03, "lag": 0.05},
        plant={"outputs": {"nose": [1, 0, 2.5, 0, 0]}},
    ),
    "planar drone, under gravity": task(
        "x z tilt vx vz spin", "left right", *_planar_drone(),
        "G[3,4](abs(x - 1) <= 0.2 and abs(z - 1.5) <= 0.2)", 0.25, 250,
        {"left": (0, 5), "right": (0, 5), "tilt": 0.4},
        {"gain": 0.02, "disturbance": {"vx": 0.1, "vz": 0.2}, "delay": 0.008, "lag": 0.01,
         "noise": {"x": 0.002, "z": 0.002, "tilt": 0.002, "vx": 0.01, "vz": 0.01, "spin": 0.01}},
        x0=[0, 1, 0, 0, 0, 0], plant={"offset": [0, 0, 0, 0, -9.81, 0]},
    ),
    "rendezvous, in km, with a margin": task(
        "x y vx vy", "ax ay",
        [[0, 0, 1, 0], [0, 0, 0, 1], [3.6e-6, 0, 0, 2.2e-3], [0, 0, -2.2e-3, 0]],
        [[0, 0], [0, 0], [1, 0], [0, 1]], "G[2400,3000](abs(x) <= 0.02 and abs(y + 0.1) <= 0.02)",
        150, 1, {"ax": 2e-5, "ay": 2e-5},
        {"gain": 0.05, "noise": {"x": 1e-3, "y": 1e-3, "vx": 1e-6, "vy": 1e-6}, "delay": 2,
         "start": {"x": 0.01, "y": 0.01}, "disturbance": {"ax": 1e-7, "ay": 1e-7}},
        x0=[0.3, -2, 0, 0], margin=0.005,
    ),
    "crane, lightly damped, in degrees": task(
        "x v sway turn", "a", [[0, 1, 0, 0], [0, 0, 0, 0], [0, 0, 0, 1], [0, 0, -0.98, -0.01]],
        [[0], [1], [0], [-5.73]], "G[15,20](abs(x - 10) <= 0.3 and abs(sway) <= 1)", 1, 50,
        {"a": 0.8, "v": 1.5, "sway": 6},
        {"gain": 0.1, "noise": {"x": 0.005, "sway": 0.05}, "start": {"sway": 0.3},
         "disturbance": {"turn": 0.05}, "delay": 0.06, "lag": 0.1},
        plant={"measured": ["x", "sway"]},
    ),
    "95 kg axis, friction, position alone": task(
        "x v", "force", [[0, 1], [0, -2.1]], [[0], [1 / 95]],
        "G[1.5,2](abs(x - 0.2) <= 0.003) and G[0,2](x <= 0.21)", 0.1, 1000,
        {"force": 350, "v": 0.3},
        {"gain": 0.05, "noise": {"x": 1e-6}, "start": {"x": 1e-4}, "disturbance": {"force": 30},
         "delay": 0.003},
        plant={"measured": ["x"]},
    ),
    "cart, 1 mm encoder, 200 Hz": task(
        "x v", "a", [[0, 1], [0, 0]], [[0], [1]],
        "F[0,2](x >= 0.5) and G[3,4](abs(x) <= 0.03) and G[0,4](abs(v) <= 1)", 0.25, 200, {"a": 4},
        {"gain": 0.1, "noise": {"x": 0.0005}, "start": {"x": 0.002}, "disturbance": {"a": 0.2},
         "delay": 0.015},
        plant={"measured": ["x"]},
    ),
    "cart with limits far too loose": task(
        "x v", "a", [[0, 1], [0, 0]], [[0], [1]],
        "F[0.2,0.8](x <= -2) and F[1,1.4](x >= 2) and G[0,2](abs(v) <= 15)", 0.1, 500, {"a": 5000},
        {"gain": 0.3, "noise": {"x": 0.002, "v": 0.05}, "delay": 0.02},
    ),
    "cruise control, no limit, one state": task(
        "speed", "force", [[-0.05]], [[0.001]], "G[10,30](abs(speed - 25) <= 0.5)", 1, 20, {},
        {"gain": 0.2, "noise": {"speed": 0.05}, "disturbance": {"speed": 0.3}, "lag": 0.3},
        x0=[15], margin=0.1,
    ),
}
# fmt: on
