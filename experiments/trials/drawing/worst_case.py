"""The errors that move the linear closed loop furthest toward a target.

Its error at one moment is a sum over all that went before, each weighted by an impulse response.
So the worst disturbance or noise is always at its bound, with the sign of that response.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from intersample.core.arrays import Array, Matrix, Vector
from intersample.experiments.trials.campaign import Campaign, Draw
from intersample.experiments.trials.drawing.targets import Target
from intersample.experiments.trials.stepping.batch import step_together


class Shares(NamedTuple):
    """A robot's errors as shares of their bounds, from -1 to 1."""

    gain: Vector
    start: Vector
    disturbance: Matrix  # [tick][signal]
    noise: Matrix  # [tick][sensor]


class Responses:
    """How the signals answer each error by itself, at the longest delay and lag."""

    def __init__(self, campaign: Campaign) -> None:
        self._campaign, bounds, plain = campaign, campaign.bounds, campaign.exact()
        lag = max(bounds.lag, campaign.rig.settings.lag)
        delay = max(bounds.delay, campaign.link_delay)
        plain = replace(plain, settings=replace(plain.settings, lag=lag), delay=delay)
        sizes = (
            np.full(len(plain.gain), bounds.gain),
            bounds.start,
            bounds.disturbance,
            bounds.noise,
        )
        self._errors = [
            (key, int(index), float(size[index]))
            for key, size in zip(Shares._fields, sizes, strict=True)
            for index in np.flatnonzero(size)
        ]
        draws = [plain, *(self._with_error(plain, *error) for error in self._errors)]
        motions = step_together(campaign, draws, limited=False)
        signals = np.nan_to_num(np.concatenate([motions.x, motions.u], axis=2)).clip(-1e100, 1e100)
        self._changes: Array = signals[:, 1:] - signals[:, :1]  # [tick][error][signal]
        self._shapes = [getattr(plain, key).shape for key in Shares._fields]

    def _with_error(self, plain: Draw, key: str, index: int, size: float) -> Draw:
        values = getattr(plain, key).copy()
        # An impulse comes with the second state, since a filter treats the first apart.
        values[(self._campaign.every, index) if values.ndim == 2 else index] += size
        return replace(plain, **{key: values})

    def toward(self, target: Target) -> tuple[Shares, float]:
        """Return the worst errors, and how far they move the signals along the target."""
        campaign = self._campaign
        tick, reach = np.arange(campaign.ticks), 0.0
        at = min(round(target.t * campaign.rate), campaign.ticks - 1)
        shares = Shares(*map(np.ones, self._shapes))
        effects = (self._changes @ target.direction).T
        for (key, index, _), effect in zip(self._errors, effects, strict=True):
            if key in ("gain", "start"):
                getattr(shares, key)[index] = -1.0 if effect[at] < 0 else 1.0
                reach += abs(effect[at])
                continue
            weights = effect[(at - tick + campaign.every).clip(0, campaign.ticks - 1)] * (
                tick <= at
            )
            # Where it has no weight it goes on as it was, which spoils the moments that follow.
            latest = np.maximum.accumulate(tick * (weights != 0))
            getattr(shares, key)[:, index] = np.where(weights[latest] < 0, -1.0, 1.0)
            reach += np.abs(weights[:: campaign.every if key == "noise" else 1]).sum()
        return shares, float(reach)
