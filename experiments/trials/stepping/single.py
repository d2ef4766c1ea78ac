"""One drawn robot, linear or PyBullet, as a simulated robot that the whole runtime can drive."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from intersample.core.system.hold import zero_order_hold
from intersample.experiments.trials.campaign import Campaign, Draw, quantised
from intersample.runtime.bridge.server import Network
from intersample.runtime.link.lossy import Link, Packet
from intersample.sim.closed_loop import ClosedLoop
from intersample.sim.physics.mechanisms import Mechanism
from intersample.sim.robot import Simulation


class _Perturbed:
    """Stands around a mechanism, adds the gain error and the disturbance, and keeps the truth."""

    def __init__(self, inner: Mechanism, campaign: Campaign, draw: Draw) -> None:
        plant = campaign.rig.plant
        rates, inputs = np.split(draw.disturbance, [len(plant.states)], axis=1)
        self._inner, self._excess, self._kicks = inner, draw.gain - 1, None
        if not campaign.linear:
            inputs = inputs + rates @ np.linalg.pinv(plant.B).T
        elif rates.any():
            held = zero_order_hold(plant.A, np.eye(len(plant.A)), 1 / campaign.rate)[1]
            self._kicks = rates @ held.T
        self._pushes = inputs * draw.settings.mass_scale  # the bound is on what they do
        self.state, self.clipped, self.target = inner.state, inner.clipped, inner.target
        self.states = [inner.state]

    def step(self, u: Sequence[float], push: Sequence[float] | None) -> None:
        inner, tick = self._inner, len(self.states) - 1
        during = tick < len(self._pushes)  # the drawn disturbance ends with the plan
        total = self._excess * u + self._pushes[tick] if during else self._excess * u
        added = (total if push is None else total + push).tolist()
        inner.target = self.target
        inner.step(u, added if any(added) else None)
        if during and self._kicks is not None:
            inner.state = (self._kicks[tick] + inner.state).tolist()
        self.state, self.clipped = inner.state, inner.clipped
        self.states.append(inner.state)


class _Scripted(Link[Packet]):
    """A link that loses the packets of given ticks."""

    def __init__(self, delay: float, is_lost: Callable[[], bool]) -> None:
        super().__init__(delay)
        self._is_lost = is_lost

    def put(self, packet: Packet, now: float) -> None:
        if not self._is_lost():
            super().put(packet, now)


class DrawnRobot(Simulation):
    """It declares the delay of [sim], and not its own, so every trial runs the same law."""

    def __init__(self, campaign: Campaign, draw: Draw) -> None:
        watchdog = campaign.watchdog(draw.delay)
        settings = replace(draw.settings, resolution={}, watchdog=watchdog)
        super().__init__(replace(campaign.rig, x0=campaign.rig.x0 + draw.start, settings=settings))
        perturbed = _Perturbed(self.mechanism, campaign, draw)
        self.mechanism, self.delay = perturbed, campaign.nominal.delay
        self.true_states = states = perturbed.states  # one for each tick of the plan so far
        self._errors, self._steps = draw.noise, campaign.per_sensor(draw.settings.resolution)
        self._exact = not self._errors.any() and not self._steps.any()
        lost = draw.lost.tolist()
        self.network = Network(
            _Scripted(0.0, lambda: lost[(len(states) - 1) % len(lost)][1]),
            _Scripted(draw.delay / self.rate, lambda: lost[(len(states) - 1) % len(lost)][0]),
        )

    def read(self) -> Sequence[float] | None:
        """Return what the sensors read."""
        if (y := super().read()) is None or self._exact:
            return y
        noisy = self._errors[(len(self.true_states) - 1) % len(self._errors)] + y
        return list((quantised(noisy, self._steps) if self._steps.any() else noisy).tolist())


def loop_for(campaign: Campaign, robot: DrawnRobot, folder: Path | None = None) -> ClosedLoop:
    """Return the run of this robot. It starts wherever it was drawn to, which no check refuses."""
    plan, executor, monitor = campaign.plan, campaign.executor, campaign.monitor
    return ClosedLoop(
        plan, robot, executor, monitor, folder, start_anywhere=True, rehearsed=bool(folder)
    )
