"""Signals that hold between samples, and the minima and maxima that temporal operators take.

Each value is a pair, the least and the greatest robustness that the data allows. Formulas are in
negation normal form, so both halves of the pair go through the same minima and maxima.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from intersample.core.arrays import Array, Vector
from intersample.core.polynomials.piecewise import TIME_TOLERANCE

INSTANT = 10 * TIME_TOLERANCE  # seconds; the shortest time that rounding cannot close up


class Steps(NamedTuple):
    """A signal that holds each value from its time up to, but not at, the next."""

    t: Vector
    values: Array  # [low, high][step]


def extremes(least: bool) -> tuple[np.ufunc, np.ufunc]:
    """Return how an operator picks among the moments of its window, and the opposite."""
    return (np.minimum, np.maximum) if least else (np.maximum, np.minimum)


def begun(t: Vector, moment: float) -> int:
    """Return how many steps have begun by `moment`."""
    moment += TIME_TOLERANCE
    if t[-1] <= moment:
        return len(t)
    return 0 if t[0] > moment else int(t.searchsorted(moment, "right"))


def holding(steps: Vector, t: Vector) -> NDArray[np.intp]:
    """Return the step that holds at each of the times `t`."""
    return steps.searchsorted(t + TIME_TOLERANCE, "right") - 1


def since(signal: Steps, moment: float) -> Steps:
    """Return the signal from `moment` on."""
    if moment <= signal.t[0]:
        return signal
    first = begun(signal.t, moment) - 1
    return Steps(np.concatenate([[moment], signal.t[first + 1 :]]), signal.values[:, first:])


def aligned(signals: Sequence[Steps]) -> tuple[Vector, list[Array]]:
    """Return the times at which any of the signals steps, and each one's values at them."""
    first = signals[0].t
    if len(signals) == 1 or all(signal.t is first for signal in signals):
        return first, [signal.values for signal in signals]
    t = _distinct(np.concatenate([signal.t for signal in signals]))
    return t, [signal.values.take(holding(signal.t, t), axis=1) for signal in signals]


def joined(extreme: np.ufunc, parts: Sequence[Steps]) -> Steps:
    """Return the extreme of several signals at each moment."""
    t, values = aligned(parts)
    return Steps(t, reduce(extreme, values))


def sliding(extreme: np.ufunc, signal: Steps, start: float, end: float, past: bool) -> Steps:
    """Return the extreme from `start` to `end` seconds ahead, or ago."""
    if not end:
        return signal
    origin = signal.t[0]
    if past:  # before the first step there is nothing to pick
        nothing = np.full((2, 1), np.inf if extreme is np.minimum else -np.inf)
        times = np.concatenate([[origin - 2 * end - 1], signal.t])
        signal, start, end = Steps(times, np.hstack([nothing, signal.values])), -end, -start
    # The result steps where a step enters the window or leaves it.
    t = _distinct(np.maximum(np.concatenate([signal.t - end, signal.t - start]), origin))
    first, last = holding(signal.t, t + start), holding(signal.t, t + end)
    # Two spans of the greatest power of two that fits cover a window between them.
    levels = np.frexp(last - first + 1)[1] - 1
    values, spans = np.empty((2, len(t))), signal.values
    for level, count in enumerate(np.bincount(levels)):
        width = 1 << level
        if count:
            at = np.flatnonzero(levels == level)
            head, tail = spans.take(first[at], axis=1), spans.take(last[at] + 1 - width, axis=1)
            values[0, at], values[1, at] = extreme(head, tail)
        spans = extreme(spans[:, :-width], spans[:, width:])
    return merged(t, values)


def running(least: bool, body: Array, guard: Array | None) -> Array:
    """Return y, where y[i] = best(body[i], worst(guard[i], y[i - 1])). It is found by doubling."""
    best, worst = extremes(least)
    if guard is None:
        return np.asarray(best.accumulate(body, axis=1))
    reached, holds, span = body.copy(), guard.copy(), 1
    while span < body.shape[1]:
        reached[:, span:] = best(reached[:, span:], worst(holds[:, span:], reached[:, :-span]))
        holds[:, span:] = worst(holds[:, span:], holds[:, :-span])
        span *= 2
    return reached


def merged(t: Vector, values: Array) -> Steps:
    """Return the signal without the steps that change nothing."""
    differs = values[:, 1:] != values[:, :-1]
    changes = np.flatnonzero(np.concatenate([[True], differs[0] | differs[1]]))
    return Steps(t[changes], values.take(changes, axis=1))


def _distinct(t: Vector) -> Vector:
    t.sort(kind="stable")  # a merge, since the parts are sorted
    return t.compress(np.concatenate([[True], t[1:] - t[:-1] > TIME_TOLERANCE / 2]))
