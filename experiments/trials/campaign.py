"""What all the trials of one command share, and the shape of one trial's robot."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from intersample.core.arrays import Matrix, Vector
from intersample.core.errors import InputError
from intersample.core.plan.plan import Plan
from intersample.core.polynomials.piecewise import TIME_TOLERANCE
from intersample.core.stl.formula import Formula
from intersample.core.stl.parser import formula_of
from intersample.core.system.plant import Plant, per_state
from intersample.core.system.uncertainty import Uncertainty
from intersample.runtime.executor.preflight import Controller
from intersample.runtime.executor.settings import ExecutorSettings
from intersample.runtime.monitor.settings import MonitorSettings
from intersample.sim.closed_loop import ClosedLoop
from intersample.sim.rig import Rig
from intersample.sim.robot import Simulation
from intersample.sim.settings import LINEAR, SimSettings

MAX_VALUES = 5_000_000  # ticks times signals, of one trial: each is held whole in memory
SOURCES = ("gain", "disturbance", "noise", "start", "delay", "lag", "loss", "friction")


@dataclass(frozen=True, eq=False)
class Draw:
    """One robot. Arrays over time have a row for each tick, from the plan's start."""

    settings: SimSettings  # its mass, lag, pushes, friction and resolution
    gain: Vector  # a factor on each input
    start: Vector  # added to x0
    delay: int  # ticks by which each state is late
    disturbance: Matrix  # [tick][signal]: added to each state's rate, and to each input
    noise: Matrix  # [tick][sensor]
    lost: NDArray[np.bool_]  # [tick][state, command]


@dataclass(frozen=True, eq=False)
class Bounds:
    """An [uncertainty] section as vectors."""

    gain: float
    disturbance: Vector
    noise: Vector
    start: Vector
    delay: int  # whole ticks
    lag: float

    @classmethod
    def of(cls, uncertainty: Uncertainty, plant: Plant, rate: float) -> "Bounds":
        """Spread each table over the plant's names."""
        tables = {
            key: per_state(f"[uncertainty] {key}", getattr(uncertainty, key), names, 0.0)
            for key, names in Uncertainty.tables(plant).items()
        }
        delay = int((uncertainty.delay + TIME_TOLERANCE) * rate)
        return cls(gain=uncertainty.gain, delay=delay, lag=uncertainty.lag, **tables)


@dataclass(frozen=True, eq=False)
class Campaign:
    """A trial's result depends on this and on its number, and on nothing else."""

    plan: Plan
    rig: Rig
    executor: ExecutorSettings
    monitor: MonitorSettings
    uncertainty: Uncertainty
    seed: int

    def check(self) -> None:
        """Refuse what `run` would refuse of the robot in [sim], and a trial that is too long."""
        if (values := self.ticks * len(self.plan.plant.signals)) > MAX_VALUES:
            raise InputError(
                f"a trial has {values:,} values ({self.ticks:,} ticks of every signal); the limit "
                f"is {MAX_VALUES:,}. Lower [executor] rate, or shorten the task."
            )
        _ = self.controller

    @cached_property
    def nominal(self) -> Simulation:
        """The robot of [sim], with exact sensors so that no reading spoils its start."""
        exact = replace(self.rig.settings, noise={}, resolution={})
        return Simulation(replace(self.rig, settings=exact))

    @cached_property
    def controller(self) -> Controller:
        """The laws that every trial runs."""
        return ClosedLoop(self.plan, self.nominal, self.executor, self.monitor).controller

    @cached_property
    def formula(self) -> Formula | None:
        """The plan's spec."""
        return formula_of(self.plan)

    @cached_property
    def bounds(self) -> Bounds:
        """What trials are drawn within."""
        bounds = Bounds.of(self.uncertainty, self.plan.plant, self.rate)
        if self.linear:
            return bounds
        # Only forces move a mechanism, so a bound on a position's rate has nothing to act through.
        driven = np.r_[self.plan.plant.B.any(axis=1), np.ones(len(self.plan.plant.inputs))]
        return replace(bounds, disturbance=bounds.disturbance * driven)

    @property
    def linear(self) -> bool:
        """Whether the robot is the plant's own equations, and not PyBullet."""
        return self.rig.settings.robot == LINEAR

    @property
    def rate(self) -> float:
        """Ticks a second."""
        return self.rig.rate

    @property
    def every(self) -> int:
        """Ticks from one state to the next."""
        return max(1, round(self.rate / (self.rig.settings.state_rate or self.rate)))

    @property
    def ticks(self) -> int:
        """How many a trial has. The last is the first with a state at or past the plan's end."""
        states = math.ceil((self.plan.duration - TIME_TOLERANCE) * self.rate / self.every)
        return states * self.every + 1

    @cached_property
    def times(self) -> Vector:
        """The plan time of each tick, rounded as the monitor does."""
        return np.round(np.arange(self.ticks) / self.rate, 9)

    @cached_property
    def planned(self) -> Matrix:
        """The planned signals at each tick."""
        return self.plan.trajectory.at(np.minimum(self.times, self.plan.duration))

    def watchdog(self, delay: int) -> float:
        """Return that of [sim], or else one that is long enough for `delay` ticks."""
        usual = self.nominal.watchdog
        drawn = delay > self.link_delay and self.rig.settings.watchdog is None
        return max(usual, 2 * self.bounds.delay / self.rate) if drawn else usual

    @property
    def link_delay(self) -> int:
        """The ticks by which the link of [sim] delays feedback, there and back."""
        return 2 * math.ceil((self.rig.settings.delay - TIME_TOLERANCE) * self.rate)

    def pushes(self, settings: SimSettings) -> Matrix:
        """Return what the pushes of `settings` add to the inputs at each tick."""
        t, total = self.times, np.zeros((self.ticks, len(self.plan.plant.inputs)))
        for push in settings.pushes:
            seconds = np.minimum(t + 1 / self.rate, push.at + push.duration) - np.maximum(
                t, push.at
            )
            total += np.outer(np.maximum(seconds * self.rate, 0.0), push.input)
        return total

    def per_sensor(self, sizes: Mapping[str, float]) -> Vector:
        """Spread a table of [sim] over the sensors."""
        return per_state("[sim]", sizes, self.plan.plant.measured, 0.0)

    def exact(self) -> Draw:
        """Return the robot that is just as the scenario's plant says."""
        plant, sim = self.plan.plant, self.rig.settings
        perfect = replace(sim, mass_scale=1.0, pushes=(), resolution={}, noise={}, lag=0.0)
        return Draw(
            replace(perfect, delay=0.0, loss=0.0, friction=0.0, damping=0.0),
            gain=np.ones(len(plant.inputs)),
            start=np.zeros(len(plant.states)),
            delay=0,
            disturbance=np.zeros((self.ticks, len(plant.signals))),
            noise=np.zeros((self.ticks, len(plant.measured))),
            lost=np.zeros((self.ticks, 2), dtype=bool),
        )


def quantised(readings: Matrix, steps: Matrix) -> Matrix:
    """Round each reading to its sensor's step. A step of 0 leaves it as it is."""
    return np.where(steps > 0, np.round(readings / np.where(steps > 0, steps, 1)) * steps, readings)
