"""From a grid of robots at the ticks, to every robot within the bounds.

Give the robots at the corners of a cell of the grid the same noise and disturbance, and interpolate
their motions. The result is no larger than the worst of them, and it obeys the equations of a robot
inside the cell but for a residual at the actuators, which is of second order in the cell's widths.
A small-gain argument bounds what the loop makes of that residual. docs/proof.md has the terms.
"""

import itertools
import math
from functools import cache
from typing import NamedTuple

import numpy as np

from intersample.core.arrays import Vector
from intersample.planner.certificate.closed_loop.loop import Loop, Robot
from intersample.planner.certificate.closed_loop.motion import Motion
from intersample.planner.certificate.closed_loop.response import Response

MAX_ROBOTS = 5000  # in the grid of one part of the loop
_CROWDING = (
    1.5  # the power by which the lags crowd towards 0, where the loop changes least smoothly
)
_SHARPEST = 4 / math.e**2  # twice the peak of the impulse response of 1 / (1 + s)^3


class Grid(NamedTuple):
    """How many cells cover the gain error of each input, the delay, and the lag."""

    gain: int
    delay: int
    lag: int

    @classmethod
    def corners(cls, loop: Loop) -> "Grid":
        """Return the grid of one cell."""
        return cls(int(loop.gain > 0), int(loop.delay > 0), int(loop.lag > 0))

    def size(self, loop: Loop) -> int:
        """Return how many robots it has."""
        return int((self.gain + 1) ** len(loop.H) * (self.delay + 1) * (self.lag + 1))

    def lags(self, loop: Loop) -> Vector:
        """Return the lag at each node."""
        return np.asarray(loop.lag * np.linspace(0, 1, self.lag + 1) ** _CROWDING)

    def robots(self, loop: Loop) -> list[Robot]:
        """Return the robot at each node."""
        gains = np.linspace(-loop.gain, loop.gain, self.gain + 1)
        return [
            Robot(np.array(gain), delay, lag)
            for delay in np.linspace(0, loop.delay, self.delay + 1).tolist()
            for lag in self.lags(loop).tolist()
            for gain in itertools.product(gains, repeat=len(loop.H))
        ]


class Covering:
    """What must be added to a `Response`. Sizes are by input, and the greatest over the plan."""

    def __init__(self, loop: Loop, motion: Motion, response: Response) -> None:
        self._loop, self._response = loop, response
        self.peaks = response.worst.max(axis=0)
        m, end = len(loop.H), len(self.peaks)
        self.fed, self.changed = slice(end - 2 * m, end - m), slice(end - m, end)
        self._early = response.worst[0, self.fed]  # feedback up to time 0
        self.planned = np.abs(motion.means).max(axis=0) + np.abs(loop.holding)
        self.step = np.abs(np.diff(motion.means, axis=0)).max(axis=0, initial=0.0)
        # The first command's distance from where the actuators start.
        self.jump = np.abs([motion.means[0], motion.means[0] - loop.holding]).max(axis=0)
        self.jump += self._early

    def refined(self, grid: Grid, enough: float, affordable: float) -> Grid:
        """Return a grid, no coarser than this one, whose remainder is `enough` of each bound.

        It has more robots than are `affordable` only if the remainder would outweigh the bound.
        """
        loop, share = self._loop, self._share(grid)
        while share > enough:
            best, gained = (grid, share), 0.0
            for axis in np.flatnonzero(grid):
                finer = Grid(*(c + (1 + c // 3) * int(i == axis) for i, c in enumerate(grid)))
                if finer.size(loop) <= (affordable if share < 1 else MAX_ROBOTS):
                    left = self._share(finer)
                    worth = (share - left) / math.log(finer.size(loop) / grid.size(loop))
                    if worth > gained:
                        best, gained = (finer, left), worth
            if not gained:
                break
            grid, share = best
        return grid

    def _share(self, grid: Grid) -> float:
        """Return the largest remainder as a share of its bound; more, the more it diverges."""
        remainder, loop_gain = self._remainder(grid)
        peaks = self.peaks[: self.changed.start]
        shares = remainder[: len(peaks)][peaks > 0] / peaks[peaks > 0]
        return float(shares.max(initial=0.0)) if loop_gain < 1 else 1e9 * loop_gain

    def between_robots(self, grid: Grid) -> Vector:
        """Return how much each output can exceed the grid's worst; infinite if it is too coarse."""
        return self._remainder(grid)[0]

    def _remainder(self, grid: Grid) -> tuple[Vector, float]:
        loop, period, strongest = self._loop, self._loop.period, 1 + self._loop.gain
        to_push, to_jolt = self._response.to_push, self._response.to_jolt
        pushed, jolted = to_push[self.fed], strongest * to_jolt[self.fed]
        gain, delay = 2 * loop.gain / max(grid.gain, 1), loop.delay / max(grid.delay, 1)
        lag, kink = (loop.lag * share for share in _lag_cells(grid.lag))
        feedback, change = self.peaks[self.fed], self.peaks[self.changed]
        command = self.planned + feedback
        # The residual is push + jolt'. Neighbours differ both in their actuators and in their
        # feedback, and a quarter of the product of those differences is left over.
        push = gain**2 / 4 * np.diag(pushed) * (command + loop.disturbance[len(loop.A) :])
        jolt = jolted @ (delay**2 * (feedback + self._early) + lag**2 * command) / 4
        # Nor is a delay or a lag the mean of its neighbours. That shows where the command steps.
        shift = delay / 4 if delay <= period else delay**2 / (8 * period) + period / 8
        jolt += shift * (change + 2 * loop.early_noise)
        jolt += (kink + lag**2 / (4 * period)) * (change + self.step) + kink * self.jump
        # The feedback that answers the residual meets the true actuators, not the nearest node's.
        back = to_push * gain / 2 + to_jolt * strongest * (delay + lag) / 2
        loop_gain = float(np.abs(np.linalg.eigvals(back[self.fed])).max(initial=0.0))
        if loop_gain >= 1:
            return np.full(len(to_push), np.inf), loop_gain
        direct = to_push @ push + strongest * to_jolt @ jolt
        answer = np.linalg.solve(np.eye(len(push)) - back[self.fed], direct[self.fed])
        return direct + back @ answer, loop_gain


@cache
def _lag_cells(count: int) -> tuple[float, float]:
    """Return the widest cell, and how far a step's answer is from a straight line across one.

    Both are shares of the greatest lag. The answer bends no more than a multiple of x log x.
    """
    widest = kink = 0.0
    for low, high in itertools.pairwise((np.linspace(0, 1, count + 1) ** _CROWDING).tolist()):
        start = low * math.log(low or 1.0)
        slope = (high * math.log(high) - start) / (high - low)
        widest = max(widest, high - low)
        kink = max(kink, start - slope * low + math.exp(slope - 1))
    return widest, _SHARPEST * kink
