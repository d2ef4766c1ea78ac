"""Simulated robots that go wrong, or are only imperfect, and the tasks that they are tried on."""

from dataclasses import replace
from functools import cache

import numpy as np
from command_line import ROOT
from monitored_plans import closed_loop

from intersample.core.system.sizes import planned_sizes
from intersample.launch import load_scenario
from intersample.sim.robot import Simulation
from intersample.sim.settings import Push

CASES = ROOT / "tests/runtime/executor/stopping/cases"
FAULTS = ("reversed", "dead", "jammed", "stuck", "jumping", "wrapping")
SWING = "task.spec=F[1,1.5](x >= 0.5) and G[2.5,3](x <= -0.5)"
TURNS = "task.spec=F[0.9,1](q1 >= 0.6) and G[1.9,2](q1 <= -0.6)"
ROBOTS = {  # a scenario, the positions among its states, and overrides
    "cart": (CASES / "first-move.toml", [0], SWING, "sim.robot=cart", "executor.rate=500"),
    "puck": ("reach-avoid", [0, 1], "executor.rate=100"),
    "cart-pole": ("cart-pole", [0, 2], "executor.rate=250"),
    "arm": ("arm", list(range(7)), "executor.rate=200"),
    "servo": (CASES / "position-servo.toml", [0], TURNS, "executor.rate=500"),
    "fast cart": ("double-integrator", [0]),
    "cart, encoder only": (
        CASES / "first-move.toml",
        [0],
        SWING,
        'plant.measured=["x"]',
        "sim.resolution={x = 0.001}",
        "monitor.noise={x = 0.0005}",
        "executor.rate=200",
    ),
    "arm, position drive": ("arm", list(range(7)), "executor.rate=200", "sim.drive=position"),
}


@cache
def task(name, *overrides):
    """Return a scenario and its plan."""
    scenario = load_scenario(str(name), overrides)
    return scenario, scenario.make_plan()


def robot_task(robot):
    name, places, *overrides = ROBOTS[robot]
    return *task(name, *overrides), places


class Faulty(Simulation):
    """From the plan time `at`, one `channel` has the fault. Its own stop is a brake that bites."""

    def __init__(self, rig, fault, at, channel, size=0.0):
        super().__init__(rig)
        self.fault, self.at, self.channel, self.size = fault, at, channel, size
        self.time, self.path, self.braked = None, [], False
        self._held = self._at_fault = None
        self._plant, step = rig.plant, self.mechanism.step

        def faulty_step(u, push):
            u = list(u)
            if self.active and fault in ("reversed", "dead"):
                u[channel] *= -1 if fault == "reversed" else 0
                if self.mechanism.target:  # the servo mirrors its setpoint, or takes no new one
                    self._at_fault = self._at_fault or self.mechanism.state
                    for i in (channel, channel + len(u)):
                        kept, moved = self._at_fault[i] * (i == channel), self.mechanism.target[i]
                        self.mechanism.target[i] = 2 * kept - moved if fault == "reversed" else kept
            if self.active and fault == "jammed":
                self._freeze()
            elif not self.braked:
                step(u, push)

        self.mechanism.step = faulty_step

    @property
    def active(self):
        return self.time is not None and self.time >= self.at

    def _freeze(self):
        speeds = (self._plant.A == 1).any(axis=0)
        self.mechanism.state = np.where(speeds, 0.0, self.mechanism.state).tolist()

    def read(self):
        y = list(super().read())
        if self.active:
            held = self._held = y[self.channel] if self._held is None else self._held
            if self.fault == "stuck":
                y[self.channel] = held
            elif self.fault == "jumping":
                y[self.channel] += self.size
            elif self.fault == "wrapping":  # soon after, whichever way it goes
                edge = self.size / 50
                y[self.channel] -= (
                    np.sign(gone := y[self.channel] - held) * self.size * (abs(gone) > edge)
                )
        return y

    def apply(self, u):
        self.time = 0.0 if self.time is None else self.time + 1 / self.rate
        if self.active:
            self.path.append((self.time, *self.mechanism.state))
        super().apply(u)

    def stop(self):
        self.braked = self.time is not None
        self._freeze()
        return True


def run_with_fault(robot, fault, seed, on_violation="log"):
    """Return the executor's outcome, the seconds that it took to let go, and the travel added.

    That is the furthest that any position went outside the range that the plan covered meanwhile.
    The fault comes at a random moment, on a channel that the plan has yet to use.
    """
    scenario, plan, places = robot_task(robot)
    rng, sizes = np.random.default_rng([seed, FAULTS.index(fault)]), planned_sizes(plan)
    at = rng.uniform(0, 0.5) * plan.duration * (seed > 0)
    ahead = plan.state(np.linspace(at, plan.duration, 50))
    moving = [i for i in places if np.ptp(ahead[:, i]) > 0.3 * sizes[i]]
    state = int(rng.choice(moving))
    channel = min(places.index(state), len(plan.plant.inputs) - 1)
    if fault in ("stuck", "jumping", "wrapping"):
        channel = plan.plant.measured.index(plan.plant.states[state])
    size = sizes[state] * (2 if fault == "wrapping" else rng.choice([-1, 1]) * rng.uniform(0.3, 1))
    faulty = Faulty(scenario.rig(), fault, at, channel, size)
    scenario = replace(scenario, monitor=replace(scenario.monitor, on_violation=on_violation))
    loop = closed_loop(scenario, plan, faulty)
    loop.run()
    assert faulty.braked
    path = np.array(faulty.path)
    true, planned = path[:, 1:], plan.state(np.minimum(path[:, 0], plan.duration))
    outside = np.maximum(planned.min(axis=0) - true, true - planned.max(axis=0))[:, places]
    return loop.executor.outcome(), path[-1, 0] - at, max(outside.max(), 0.0)


def imperfect(robot, seed):
    """Return a scenario with a mass error, friction, noise, lag, a bad link, a slope and a push."""
    scenario, plan, _ = robot_task(robot)
    rng, plant = np.random.default_rng(seed), plan.plant
    sizes = dict(zip(plant.signals, planned_sizes(plan), strict=True))
    effort = np.array([sizes[name] for name in plant.inputs])
    mild = {"cart-pole": 0.25, "servo": 0.4}.get(robot, 1.0)  # or no feedback could catch it
    heavy = 0.05 if robot.startswith("arm") else 0.25  # an arm has its weight to carry
    slope = mild * effort * rng.uniform(-0.2, 0.2, len(effort))
    blow = mild * effort * rng.uniform(-2, 2, len(effort))
    friction = {"cart": 1.5, "puck": 0.05, "cart-pole": 0.002, "arm": 0.002, "fast cart": 60}
    sim = replace(
        scenario.sim,
        mass_scale=1 + heavy * rng.uniform(-1, 1),
        friction=friction.get(robot, 0.0) * rng.uniform(),
        noise={name: 1e-3 * rng.uniform() * sizes[name] for name in plant.measured},
        lag=rng.uniform(0, 0.01),
        delay=rng.uniform(0, 0.004),
        loss=rng.uniform(0, 0.03),
        watchdog=max(
            0.05, 10 / scenario.executor.rate
        ),  # or a few lost packets would rightly trip it
        seed=seed,
        pushes=[
            Push(0.0, 1e6, slope.tolist()),
            Push(rng.uniform(0, 1.1) * plan.duration, rng.uniform(0.02, 0.3), blow.tolist()),
        ],
    )
    return replace(scenario, sim=sim, monitor=replace(scenario.monitor, noise={})), plan
