"""Plan for a SciPy state-space object, read the plan at some times, and run it in PyBullet."""

import numpy as np
from scipy.signal import StateSpace

from intersample.core import Region
from intersample.launch import run
from intersample.planner import plan

states = ["x", "v"]
cart = StateSpace([[0, 1], [0, 0]], [[0], [1]], np.eye(2), np.zeros((2, 1)))
made = plan(
    cart,
    x0=[0, 0],
    states=states,
    inputs=["a"],
    tau=0.25,
    spec="F[0,1.5] G[0,0.5] dock and G[0,2](abs(v) <= 1.5)",
    regions={"dock": Region.box(states, {"x": (0.8, 1.2)})},
    limits={"a": (-5, 5)},
    model="free",
    margin=0.1,
)
print(f"certified robustness {made.certificate.robustness:.2f}")

times = np.linspace(0, made.duration, 5)
print(np.column_stack([times, made.state(times), made.input(times)]).round(2))

summary = run(made, ["sim.robot=cart", "sim.mass_scale=1.05"], lockstep=True)
print(summary["verdict"], "in", summary["folder"])
