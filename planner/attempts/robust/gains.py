"""The feedback whose worst errors take up the least of the room that a plan has.

The gain is searched for among those of LQR, over its weights, and a filter over its pace.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from intersample.core.arrays import Array, Matrix, Vector
from intersample.core.system.feedback.kalman import KalmanFilter
from intersample.core.system.feedback.linear import riccati_gain
from intersample.core.system.hold import zero_order_hold
from intersample.core.system.plant import per_state
from intersample.planner.attempts.robust.forecast import Course, forecast
from intersample.planner.attempts.robust.request import Request
from intersample.planner.certificate.closed_loop.loop import Loop
from intersample.planner.certificate.closed_loop.tube import distinct
from intersample.planner.interpolation.structure import Indices, decoupled_groups

_LADDER = np.array([6.0, 3.0, 0.0, -3.0, -6.0])  # logarithms of the inputs' weight, softest first
_STEPS = (2.5, 1.5)  # of the logarithm of one weight
_ROUNDS = 6  # at each step, at most
_WORTH = 0.97  # of the cost: a change must leave less than this
_PACES, _MOST_PACES = 5.0, 3  # a filter's disturbance is multiplied or divided by this, so often
_LEAST_PUSH = 1e-3  # of an input's size; so that exact bounds do not get a gain of 0
_UNPRICED = 0.1  # the share of the room that an unlimited input's own size counts for
_NEUTRAL = 1e-3  # 1/s; slower growth is the rounding of a mode that is marginally stable
_STRAIN = 2.5  # at which what the proof adds, for the robots between those tried, equals the error
_UNSTABLE = 100.0  # times the cost, for a loop that would diverge if the plan went on


class Law(NamedTuple):
    """What the executor is to run, and the share of the room that its errors take up."""

    gain: Matrix
    filter: KalmanFilter | None
    cost: float


@dataclass(frozen=True, eq=False)
class Tuning:
    """A plan's inputs, and what an error costs it. `sizes` has a typical size for each signal."""

    request: Request
    course: Course
    prices: Matrix  # [stretch][column of the gauge]
    sizes: Vector
    caution: float = 1.0  # times the price of the inputs, and of strain; less gives a stiffer gain

    def best(self) -> Law:
        """Return the best law that is found; or the user's gain, with a filter to suit it."""
        request, plant = self.request, self.request.task.plant
        if plant.measured == plant.states and not request.estimate_load:
            return self._with(None, refine=True)
        pace, law = 1.0, self._with(self._filter(1.0))
        for factor in (_PACES, 1 / _PACES):
            for _ in range(_MOST_PACES):
                if not (other := self._with(self._filter(pace * factor))).cost < _WORTH * law.cost:
                    break
                pace, law = pace * factor, other
            if pace != 1:
                break
        assert law.filter is not None
        if not request.estimate_load:  # cancelling a load helps with a steady push, and no other
            plain = self._with(replace(law.filter, load=0 * law.filter.load))
            feedback = request.gain is None or request.gain.any()
            law = law if feedback and law.cost * _WORTH < plain.cost else plain
        return self._with(law.filter, refine=True)

    def _with(self, kalman: KalmanFilter | None, refine: bool = False) -> Law:
        loop = self.request.loop(self.request.gain, kalman)
        if self.request.gain is not None:
            costs = (_Part(self, *part).costs([part[2].K])[0] for part in loop.parts())
            return Law(loop.K, kalman, float(sum(costs)))
        gain, total = loop.K.copy(), 0.0
        for states, inputs, part in loop.parts():
            found, cost = _Part(self, states, inputs, part).search(refine)
            gain[np.ix_(inputs, states)], total = found, total + cost
        return Law(gain, kalman, total)

    def _filter(self, pace: float) -> KalmanFilter:
        plant, bounds = self.request.task.plant, self.request.bounds
        n, sizes = len(plant.states), self.sizes.copy()
        pushes = per_state("disturbance", bounds.disturbance, plant.signals, 0.0)
        pushes[n:] += bounds.gain * np.abs(self.course.inputs).max(axis=0) + _LEAST_PUSH * sizes[n:]
        sizes[n:] = np.minimum(sizes[n:], pace * sizes[n:])
        named = dict(zip(plant.signals, (pace * pushes).tolist(), strict=True))
        period, late = 1 / self.request.rate, bounds.delay + bounds.lag
        return _apart(KalmanFilter.design(plant, period, sizes, bounds.noise, named, late))


def _apart(kalman: KalmanFilter) -> KalmanFilter:
    """Clear the rounding that links axes which have nothing to do with one another."""
    (sensors, size), linked = kalman.C.shape, np.zeros(kalman.gain.shape)
    for group in decoupled_groups(kalman.A, np.hstack([kalman.C.T, kalman.B[:, :-1]])):
        own = group[(group >= size) & (group < size + sensors)] - size
        linked[np.ix_(group[group < size], own)] = 1.0
    return replace(kalman, gain=kalman.gain * linked, first=kalman.first * linked)


class _Part:
    """One part of the loop that no other acts on."""

    def __init__(self, tuning: Tuning, states: Indices, inputs: Indices, loop: Loop) -> None:
        request, n = tuning.request, len(tuning.request.task.x0)
        every = request.claim.gauge.directions
        signals = np.r_[states, n + inputs]
        sizes = tuning.sizes[signals]
        self._directions, which, lengths = distinct(every[:, states])
        count = len(self._directions)
        self._prices = np.zeros((len(tuning.prices), count + len(inputs)))
        for column, number, length in zip(tuning.prices.T, which, lengths, strict=False):
            if length:
                self._prices[:, number] = np.maximum(self._prices[:, number], column * length)
        priced = tuning.prices[:, len(every) + inputs]
        self._prices[:, count:] = np.where(priced > 0, priced, _UNPRICED / sizes[len(states) :])
        self._prices[:, count:] *= tuning.caution
        self._caution = tuning.caution
        self._course = tuning.course._replace(inputs=tuning.course.inputs[:, inputs])
        least = _LEAST_PUSH * sizes * (signals >= n)
        self._loop = replace(loop, disturbance=np.maximum(loop.disturbance, least))
        # Bryson's rule gives the first weights, as logarithms. The user's own are kept.
        most = self._prices.max(axis=0)
        steep = (most[:count, None] * np.abs(self._directions)).max(axis=0, initial=0.0)
        self._first = 2 * np.log(
            np.r_[np.maximum(steep, _UNPRICED / sizes[: len(states)]), most[count:]]
        )
        names = request.task.plant.signals
        self._given = per_state("weights", request.weights, names, np.nan)[signals]
        self._model = zero_order_hold(loop.A, loop.B, loop.period, sizes)

    def costs(self, gains: list[Matrix]) -> Vector:
        """Add up the shares of the room. One that nears the whole of it counts for more."""
        loops = [replace(self._loop, K=gain) for gain in gains]
        found = forecast(loops, self._course, self._directions)
        shares = ((found.bounded + found.forced) * self._prices[:, None]).max(axis=0)
        shares = (shares * (1 + self._caution * (found.strain[:, None] / _STRAIN) ** 2)).clip(
            max=1e90
        )
        costs = (shares + shares**3).sum(axis=1)
        return np.asarray(costs * np.where(found.growth > _NEUTRAL, _UNSTABLE, 1.0))

    def search(self, refine: bool) -> tuple[Matrix, float]:
        """Go up or down a ladder of stiffness, and then change one weight at a time."""
        n, m = self._loop.B.shape
        softer = np.repeat([0.0, 1.0], [n, m])
        weights, gain, cost = self._best(self._first + _LADDER[:, None] * softer)
        for _ in range(_ROUNDS):
            rung = (weights - self._first)[-1]
            if abs(rung) < _LADDER[0] - 1e-6:
                break
            further = self._best(weights + math.copysign(1, rung) * np.outer([3.0, 6.0], softer))
            if not further[2] < _WORTH * cost:
                break
            weights, gain, cost = further
        moves = np.eye(n + m) if m > 1 else np.eye(n + m)[:n]
        moves = np.vstack([moves, softer, -moves, -softer])
        for step in _STEPS if refine else ():
            for _ in range(_ROUNDS * m):
                if not (found := self._best(weights + step * moves))[2] < _WORTH * cost:
                    break
                weights, gain, cost = found
        return gain, cost

    def _best(self, tried: Array) -> tuple[Vector, Matrix, float]:
        gains = [self._lqr(weights) for weights in tried]
        costs = self.costs(gains)
        best = int(np.argmax(costs <= costs.min() * (1 + 1e-3)))
        return tried[best], gains[best], float(costs[best])

    def _lqr(self, logarithms: Vector) -> Matrix:
        (A, B), n = self._model, len(self._loop.A)
        weights = np.where(np.isnan(self._given), np.exp(logarithms), self._given)
        A = A * math.exp(-_NEUTRAL * min(self._loop.period, 1e-3))  # a mode out of reach is no bar
        return np.asarray(np.nan_to_num(riccati_gain(A, B, np.diag(weights[:n]), weights[n:]) @ A))
