"""A simulated robot: a mechanism behind imperfect sensors and actuators, with a stop of its own."""

import math
from collections.abc import Sequence

import numpy as np

from intersample.core.errors import InputError, RunError
from intersample.core.system.feedback.sampled_loop import SampledLoop
from intersample.runtime.bridge.robot import WATCHDOG_TICKS, Robot, ServoRobot, SimulatedRobot
from intersample.runtime.bridge.server import Network
from intersample.runtime.executor.control.envelope import Envelope
from intersample.runtime.executor.stopping.stop import Stop, StopLaw
from intersample.runtime.link.lossy import Link
from intersample.sim.physics.mechanisms import make_mechanism
from intersample.sim.rig import Rig


class Simulation(SimulatedRobot, ServoRobot):
    """The world stands still at x0 until the first input, so that any x0 can be started from."""

    def __init__(self, rig: Rig) -> None:
        plant, x0, limits, settings, rate = rig.plant, rig.x0, rig.limits, rig.settings, rig.rate
        self.states, self.inputs, self.rate = plant.measured, plant.inputs, rate
        self.setpoints = () if settings.drive == "torque" else plant.states
        self.limits = {name: ends for name, ends in limits.items() if name in plant.inputs}
        self._every = max(1, round(rate / (settings.state_rate or rate)))
        self.state_rate = rate / self._every
        self.watchdog = settings.watchdog or max(Robot.watchdog, 4 / rate)
        if self.watchdog < WATCHDOG_TICKS / rate:
            raise InputError(f"[sim] watchdog must be {WATCHDOG_TICKS / rate:g} s or more.")
        self.delay = 2 * settings.delay + settings.lag
        self.network = Network(
            Link(settings.delay, settings.loss, f"commands {settings.seed}"),
            Link(settings.delay, settings.loss, f"states {settings.seed}"),
        )
        self.mechanism = make_mechanism(plant, x0, settings, 1 / rate)
        loop = SampledLoop(plant.A, plant.B, 1 / rate, settings.lag)
        envelope = Envelope.of_limits(plant, limits)
        self._stop_law = StopLaw.design(plant, loop, envelope, self.limits)
        self.stop_timeout = self._stop_law.brake.timeout(envelope.state_size)
        self._stop: Stop | None = None
        self._settings = settings
        self._sensors = None if plant.measured == plant.states else plant.rows(plant.measured)
        self._noise, self._resolution = (
            np.array([sizes.get(name, 0.0) for name in plant.measured])
            for sizes in (settings.noise, settings.resolution)
        )
        self._random = np.random.default_rng(settings.seed)
        self._wanted: Sequence[float] | None = None
        self._actual = np.zeros(len(plant.inputs))
        self._before = self.mechanism.state  # the state before the last tick
        self._driven: Sequence[float] = [0.0] * len(plant.inputs)  # and the input over that
        self._ticks = self._started = 0

    def read(self) -> Sequence[float] | None:
        """Return what the sensors see."""
        if self._ticks % self._every:
            return None
        true = self.mechanism.state
        if self._sensors is not None:
            true = (self._sensors @ [*true, *self._driven, 1.0]).tolist()
        if not self._settings.noise and not self._settings.resolution:
            return true
        x = true + self._noise * self._random.standard_normal(len(self._noise))
        if self._settings.resolution:
            step = np.where(self._resolution > 0, self._resolution, 1.0)
            x = np.where(self._resolution > 0, np.round(x / step) * step, x)
        return list(x.tolist())

    def follow(self, setpoints: Sequence[float]) -> None:
        """Give the servo its target for the coming tick."""
        self.mechanism.target = list(setpoints)

    def apply(self, u: Sequence[float]) -> None:
        """Hold `u` for the coming tick. The first input of a run starts the pushes' clock."""
        if self._wanted is None or self._stop:
            self._started, self._stop = self._ticks, None
        self._wanted = self.applied = u

    def stop(self) -> bool:
        """Brake on the true state, as a drive's own controller would, and then hold still."""
        if self._wanted is None:
            return True
        state = self.mechanism.state
        if not math.isfinite(sum(state)) or (self._stop and self._stop.overdue):
            raise RunError("it did not come to rest within its input limits")
        if self._stop is None:
            before, u, x = map(np.array, (self._before, self._driven, state))
            load = self._stop_law.load.seen(before, u, x, 1 / self.rate)
            self._stop, self.mechanism.target = Stop(self._stop_law, u + load, load), None
        return self._stop.at_rest

    def advance(self) -> None:
        """Let one tick pass."""
        t = (self._ticks - self._started) / self.rate
        self._ticks += 1
        if self._wanted is None:
            return
        self._before = self.mechanism.state
        if self._stop:
            with np.errstate(all="ignore"):
                u = self._stop.input(t, np.array(self._before), np.array(self._driven))
            self._wanted = self.applied = u.tolist()
        self._driven = self._lagged(self._wanted)
        self.mechanism.step(self._driven, self._push(t))
        self.clipped = self.mechanism.clipped

    def _lagged(self, wanted: Sequence[float]) -> Sequence[float]:
        """Return the mean, over the tick, of a first-order actuator's output."""
        if not self._settings.lag:
            return wanted
        ticks = self._settings.lag * self.rate
        gap, closed = self._actual - wanted, -math.expm1(-1 / ticks)
        self._actual = self._actual - gap * closed
        return list((wanted + gap * closed * ticks).tolist())

    def _push(self, t: float) -> Sequence[float] | None:
        total = None
        for push in self._settings.pushes:
            share = (min(t + 1 / self.rate, push.at + push.duration) - max(t, push.at)) * self.rate
            if share > 1e-9:
                total = np.multiply(push.input, share) + (0 if total is None else total)
        return None if total is None else list(total.tolist())
