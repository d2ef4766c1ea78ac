"""Many linear robots at once, under the executor's law. A test holds this equal to `ClosedLoop`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from intersample.core.arrays import Array, Matrix
from intersample.core.system.hold import zero_order_hold
from intersample.experiments.trials.campaign import Campaign, Draw, quantised
from intersample.runtime.bridge.robot import describe
from intersample.runtime.executor.machine import STALE_PERIODS, stays_trusted
from intersample.runtime.link.protocol import MAX_ROWS


class Motions(NamedTuple):
    """Each is `[tick][robot][signal]`. `y` holds at the ticks that have a state."""

    x: Array
    y: Array
    u: Array


class _Feedback:
    """What `Tracker` adds to the planned input, for a row of errors from each robot."""

    def __init__(self, campaign: Campaign, robots: int) -> None:
        controller = campaign.controller
        self._gain, self._filter = controller.gain, controller.filter
        self.value = self.held = np.zeros((robots, len(self._gain)))  # `held` is after clipping
        self._missed = np.zeros((robots, 1), dtype=int)
        self._s: Matrix | None = None
        if kalman := self._filter:
            (F, G), H = kalman.update(), kalman.controller(self._gain)[2]
            self._step, self._out = np.hstack([F, G[:, :-1], kalman.gain]).T, -H.T
            self._coast = np.hstack([kalman.A, kalman.B[:, :-1]]).T

    def sample(self, error: Matrix, lost: NDArray[np.bool_] | None) -> None:
        """Take the measured less the planned. The robots marked in `lost` do without it."""
        if self._filter is None:
            value = error @ -self._gain.T
        elif self._s is None:
            self._s = error @ self._filter.first.T
            value = self._s @ self._out
        else:
            s = self._s
            for gap in range(0 if lost is None else self._missed.max()):
                s = np.where(self._missed > gap, np.hstack([s, self.held]) @ self._coast, s)
            s = np.concatenate([s, self.held, error], axis=1) @ self._step
            self._s, value = s if lost is None else np.where(lost, self._s, s), s @ self._out
        if lost is not None:
            value, self._missed = np.where(lost, self.value, value), (self._missed + 1) * lost
        self.value = value


def step_together(campaign: Campaign, draws: Sequence[Draw], limited: bool = True) -> Motions:
    """Run the plan on each robot. Unless `limited` no input is clipped, so the loop is linear."""
    plant, tracker, ticks = campaign.rig.plant, campaign.controller.tracker, campaign.ticks
    (n, m), robots, every = plant.B.shape, len(draws), campaign.every
    A, held = zero_order_hold(plant.A, np.eye(n), 1 / campaign.rate)
    model, sensors = np.hstack([A, held @ plant.B]).T, plant.rows(plant.measured)
    low, high = (tracker.low, tracker.high) if limited else (-np.inf, np.inf)
    means, planned = tracker.means(0, ticks), plant.values(plant.measured, campaign.planned)

    effect = np.array([draw.gain / draw.settings.mass_scale for draw in draws])
    forcing = np.stack([_forcing(campaign, draw) @ held.T for draw in draws], axis=1)
    errors = np.stack([draw.noise for draw in draws], axis=1) + sensors[:, -1]
    steps = np.array([campaign.per_sensor(draw.settings.resolution) for draw in draws])
    lost = np.stack([draw.lost[:, :1] for draw in draws], axis=1)
    # For each tick and robot, the row of `sent` whose feedback acts.
    acting = np.stack([_acting(draw) for draw in draws], axis=1) * robots + np.arange(robots)
    lag = np.array([[draw.settings.lag * campaign.rate] for draw in draws])  # ticks
    closed = -np.expm1(-1 / np.maximum(lag, 1e-300))
    lossy, rounded, lagging, filtered = (
        lost.any(),
        steps.any(),
        lag.any(),
        campaign.controller.filter,
    )

    feedback, sent = _Feedback(campaign, robots), np.zeros((ticks * robots, m))
    motions = Motions(*(np.empty((ticks, robots, size)) for size in (n, len(sensors), m)))
    x = campaign.rig.x0 + np.array([draw.start for draw in draws])
    actual, C = np.zeros((robots, m)), sensors[:, :n].T.copy()
    with np.errstate(all="ignore"):  # a robot that is lost is run again by itself
        for tick in range(ticks):
            if tick % every == 0:
                y = x @ C + errors[tick]
                y = motions.y[tick] = quantised(y, steps) if rounded else y
                feedback.sample(y - planned[tick], lost[tick] if lossy else None)
            mean = means[tick]
            sent[tick * robots : (tick + 1) * robots] = feedback.value
            if filtered:
                feedback.held = np.minimum(np.maximum(mean + feedback.value, low), high) - mean
            u = np.minimum(np.maximum(mean + sent.take(acting[tick], axis=0), low), high)
            motions.x[tick], motions.u[tick] = x, u
            if lagging:
                change = (u - actual) * closed
                actual, u = actual + change, u - change * lag
            x = np.concatenate([x, u * effect], axis=1) @ model + forcing[tick]
    return motions


def is_smooth(campaign: Campaign, draw: Draw, y: Matrix, u: Matrix) -> bool:
    """Tell whether the executor would just have run its law: no time-out near, and no doubt."""
    tick, watchdog = np.arange(campaign.ticks), campaign.watchdog(draw.delay) * campaign.rate
    arrived = (tick % campaign.every == 0) & ~draw.lost[:, 0]
    state_age = (tick - np.maximum.accumulate(tick * arrived)).max() + draw.delay
    if (tick - _acting(draw)).max() >= min(watchdog, MAX_ROWS) - 1:
        return False
    if state_age >= max(watchdog, STALE_PERIODS * campaign.every) - 1:
        return False
    before = u[np.maximum(tick[arrived] - campaign.every, 0)]
    welcome = describe(campaign.nominal, lockstep=True)
    return stays_trusted(campaign.controller, welcome, campaign.times[arrived], y[arrived], before)


def _acting(draw: Draw) -> NDArray[np.intp]:
    """Return, for each tick, the executor's tick whose command is the newest to have arrived."""
    newest = np.maximum.accumulate(np.arange(len(draw.lost)) * ~draw.lost[:, 1])
    return np.asarray(np.maximum(newest - draw.delay, 0))


def _forcing(campaign: Campaign, draw: Draw) -> Matrix:
    """Return what is added to the states' rates at each tick."""
    plant = campaign.rig.plant
    rates, inputs = np.split(draw.disturbance, [len(plant.states)], axis=1)
    pushed = inputs + campaign.pushes(draw.settings) / draw.settings.mass_scale
    return np.asarray(rates + pushed @ plant.B.T + plant.offset)
