"""The worst case at the ticks, for robots whose gain error, delay and lag are given.

Such a loop is linear. Its worst case is the response to the plan, plus the sum of the absolute
impulse responses to all that is only bounded. Time is taken in blocks of ticks, so that the work
is a few large products of matrices.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from intersample.core.arrays import Array, Matrix, Vector
from intersample.core.system.hold import exponential
from intersample.planner.certificate.closed_loop.loop import Loop, Robot, Ticks
from intersample.planner.certificate.closed_loop.motion import Motion
from intersample.planner.interpolation.structure import fastest_rate

_BLOCK = 16  # ticks; a power of 2
_AT_ONCE = 500_000  # numbers in a working array, which then stays near the processor
_FADED = 1e-5  # of an impulse response; what is left after that is bounded coarsely
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)  # exact to rounding over half a time constant
_ALWAYS, _AT_START = 0, 1  # kinds of cause; then come the probes of `Response`


@dataclass(frozen=True, eq=False)
class Response:
    """The greatest sizes, over some robots, of the outputs of a `Survey`."""

    worst: Matrix  # [tick][output], from tick 0 to the end of the last
    to_push: Matrix  # [output][input]: for any signal within 1 that is added to that input
    to_jolt: Matrix  # likewise, for the derivative of such a signal


class Survey:
    """The outputs are `directions @ e`, then the feedback, then its change since the last tick."""

    def __init__(self, loop: Loop, directions: Matrix) -> None:
        self._loop, self._ticks = loop, (ticks := Ticks(loop))
        self._outputs = np.vstack([directions @ ticks.e, ticks.fed[0], ticks.fed[0] - ticks.fed[1]])
        n, m = loop.B.shape
        self._direct = np.pad(np.abs(directions @ loop.B), ((0, 2 * m), (0, 0)))
        kinds = np.eye(2 + 2 * m)
        pushes, jolts = kinds[2 : 2 + m], kinds[2 + m :]
        # A cause is a few columns that change the state at once, and its size in each kind of sum.
        # Its effect is at most the 2-norm of their effects.
        causes: list[tuple[Matrix, Vector]] = []
        rated = [
            *zip(np.eye(n), np.outer(loop.disturbance[:n], kinds[_ALWAYS]), strict=True),
            *zip(loop.B.T, pushes, strict=True),
            *zip((loop.A @ loop.B).T, jolts, strict=True),
        ]
        rated = [(rate, sizes) for rate, sizes in rated if rate.any() and sizes.any()]
        rates = np.reshape([rate for rate, _ in rated], (len(rated), n))
        for piece in _within_tick(loop.A, rates, loop.period) if rated else ():
            causes += zip(piece @ ticks.moved.T, (sizes for _, sizes in rated), strict=True)
        for columns, bounds, kind in (
            (ticks.sensed, loop.noise, kinds[_ALWAYS]),
            (ticks.sensed @ loop.C @ loop.B, np.ones(m), jolts),
            (ticks.started, loop.start, kinds[_AT_START]),
            (ticks.first_sensed, loop.noise, kinds[_AT_START]),
            (ticks.old.T, np.tile(loop.early_noise, loop.waits), kinds[_AT_START]),
            (ticks.a.T, np.abs(loop.holding) / 2, kinds[_AT_START]),
        ):
            causes += zip(columns.T[:, None], bounds[:, None] * kind, strict=True)
        causes = [(columns, sizes) for columns, sizes in causes if columns.any() and sizes.any()]
        causes = causes or [(np.zeros((1, ticks.size)), kinds[_ALWAYS])]
        self._columns = np.vstack([columns for columns, _ in causes])
        self._members = np.repeat(np.eye(len(causes)), [len(c) for c, _ in causes], axis=1)
        self._sizes = np.transpose([sizes for _, sizes in causes])

    def over(self, robots: Sequence[Robot], motion: Motion, pause: Callable[[], None]) -> Response:
        """Return the worst that any of these robots does. An overflow gives NaN or infinity."""
        count, m = len(motion.means) + 1, len(self._loop.H)
        width = max(len(self._outputs), self._columns.size // _BLOCK)
        batch = max(1, _AT_ONCE // max(count * width, self._ticks.size**2))
        worst = np.zeros((count, len(self._outputs)))
        gains = np.zeros((2 * m, len(self._outputs)))
        for first in range(0, len(robots), batch):
            pause()
            some = robots[first : first + batch]
            step, planned = self._ticks.of(some)
            rows = marched(self._outputs, step, _BLOCK)  # [robot][tick][output][state]
            leap = np.linalg.matrix_power(step, _BLOCK).mT
            sizes = np.abs(self._forced(step, planned, rows, leap, motion)[:, :count])
            head, totals = self._bounded(some, rows, leap, count)
            sizes[:, : head.shape[1]] += head[:, :count]
            sizes[:, head.shape[1] :] += totals[:, None, _ALWAYS] + totals[:, None, _AT_START]
            worst = np.maximum(worst, sizes.max(axis=0))
            gains = np.maximum(gains, totals[:, 2:].max(axis=0))
        return Response(worst, gains[:m].T, gains[m:].T + self._direct)

    def _forced(self, step: Array, planned: Array, rows: Array, leap: Array, of: Motion) -> Array:
        """Return [robot][tick][output] with no noise, disturbance or start error."""
        robots, _, outputs, size = rows.shape
        forcing = np.hstack([of.means, of.ripple])
        blocks, sources = len(forcing) // _BLOCK + 1, forcing.shape[1]
        forcing = np.pad(forcing, ((0, blocks * _BLOCK - len(forcing)), (0, 0))).reshape(blocks, -1)
        moved = np.broadcast_to(self._ticks.moved, (robots, *self._ticks.moved.shape))
        effects = marched(np.concatenate([planned, moved], axis=2).mT, step.mT, _BLOCK)
        starts = np.empty((robots, blocks, size))
        starts[:, 0] = self._loop.holding / 2 @ self._ticks.a
        starts[:, 1:] = forcing[:-1] @ effects[:, ::-1].reshape(robots, -1, size)
        for doubling in range((blocks - 1).bit_length()):
            starts[:, 2**doubling :] += starts[:, : -(2**doubling)] @ leap
            leap = leap @ leap
        seen = (effects.reshape(robots, -1, size) @ self._outputs.T).reshape(
            robots, _BLOCK, sources, outputs
        )
        within = np.zeros((robots, _BLOCK, sources, _BLOCK, outputs))
        for tick in range(_BLOCK - 1):
            within[:, tick, :, tick + 1 :] = seen[:, : _BLOCK - 1 - tick].swapaxes(1, 2)
        values = forcing @ within.reshape(robots, _BLOCK * sources, -1)
        values += starts @ rows.reshape(robots, -1, size).mT
        return np.asarray(values.reshape(robots, -1, outputs))

    def _bounded(
        self, robots: Sequence[Robot], rows: Array, leap: Array, count: int
    ) -> tuple[Array, Array]:
        """Return what the bounded causes add: at each tick until they settle, and from then on."""
        many, _, outputs, size = rows.shape
        n, m = self._loop.B.shape
        sizes = np.tile(self._sizes, (many, 1, 1, 1))  # [robot][1][kind][cause]
        # A disturbance on an input may or may not share that input's gain error.
        pushes = np.maximum([1 + robot.gain for robot in robots], 1) * self._loop.disturbance[n:]
        sizes[:, 0, _ALWAYS] += pushes @ self._sizes[2 : 2 + m]
        columns = marched(self._columns, leap, -(-count // _BLOCK))
        coarse = sizes @ self._members @ np.abs(columns) @ np.abs(rows).sum(axis=1)[:, None].mT
        left = np.cumsum(coarse[:, ::-1], axis=1)[:, ::-1]
        blocks = max(1, int((left > _FADED * left[:, :1]).any(axis=(0, 2, 3)).sum()))
        seen, parts = rows.reshape(many, -1, size).mT, []
        batch = max(1, _AT_ONCE // (many * len(self._columns) * _BLOCK * outputs))
        totals = coarse[:, blocks:].sum(axis=1)
        tail = totals[:, None, _ALWAYS] + totals[:, None, _AT_START]
        for first in range(0, blocks, batch):
            some = columns[:, first : min(first + batch, blocks)]
            effects = (some.reshape(many, -1, size) @ seen).reshape(*some.shape[:3], -1)
            effects *= effects
            sums = sizes @ np.sqrt(self._members @ effects)  # [robot][block][kind][tick, output]
            parts.append(sums[:, :, :2].swapaxes(1, 2).reshape(many, 2, -1, outputs))
            totals += sums.sum(axis=1).reshape(many, -1, _BLOCK, outputs).sum(axis=2)
        always, head = np.concatenate(parts, axis=2).swapaxes(0, 1)
        totals[:, _AT_START] = coarse[:, blocks:, _AT_START].sum(axis=1)
        head = head + tail
        head[:, 1:] += np.cumsum(always[:, :-1], axis=1)
        return head, totals


def marched(rows: Array, step: Array, count: int) -> Array:
    """Return `rows @ step**k` for each k below `count`, on a new axis after the first of `step`."""
    height, size = rows.shape[-2:]
    found = np.empty((len(step), count * height, size))
    found[:, :height] = rows
    for doubling in range((count - 1).bit_length()):
        done = height << doubling
        np.matmul(found[:, : min(done, count * height - done)], step, out=found[:, done : 2 * done])
        step = step @ step
    return found.reshape(len(step), count, height, size)


def _within_tick(A: Matrix, rates: Matrix, period: float) -> list[Array]:
    """Return [rate][column][state] for each piece of a tick, for signals that change within it.

    By Cauchy and Schwarz, a signal within 1 that drives e' along a rate during a piece moves
    `c @ e` by at most the 2-norm of `columns @ c`. That is tight while the impulse response is
    nearly constant, so the pieces start at the fastest time constant and double.
    """
    halvings = math.ceil(math.log2(max(1.0, 2 * period * fastest_rate(A))))
    length = period / 2**halvings
    flows = np.array([exponential(A * length * (node + 1) / 2) for node in _NODES])
    factor = np.einsum("k,kij,rj->rki", length * np.sqrt(_WEIGHTS / 2), flows, rates)
    factor, flow = np.asarray(np.linalg.qr(factor, mode="r")), exponential(A * length)
    pieces = [factor]
    for _ in range(halvings):
        pieces.append(factor @ flow.T)
        both = np.concatenate([factor, pieces[-1]], axis=1)
        factor, flow = math.sqrt(2) * np.asarray(np.linalg.qr(both, mode="r")), flow @ flow
    return pieces
