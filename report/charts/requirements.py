"""What a spec asks of a single curve, in a form that can be drawn."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from intersample.core.arrays import Vector
from intersample.core.stl.formula import (
    Always,
    And,
    Eventually,
    Formula,
    Or,
    Predicate,
    Until,
    Within,
    children,
)


class Demand(NamedTuple):
    """A range for a curve: to keep throughout a window, or else to reach at some time in it."""

    start: float
    end: float
    low: float  # at time 0
    high: float
    throughout: bool
    slope: float = 0.0  # of both edges, for each second


def demands(
    formula: Formula, row: Vector, start: float = 0.0, end: float = 0.0, throughout: bool = True
) -> Iterator[Demand]:
    """Yield the parts of a formula that are ranges of `row @ (signals, 1)`."""
    match formula:
        case Predicate() | And():
            parts = list(_conjuncts(formula))
            for slope, (low, high) in _ranges(parts, row).items():
                yield Demand(start, end, low, high, throughout, slope)
            for part in parts:
                if not isinstance(part, Predicate):
                    yield from demands(part, row, start, end, throughout)
        case Or():
            for part in formula.parts:
                if window(part) != (0.0, 0.0):
                    yield from demands(part, row, start, end, False)
        case Always() | Eventually():
            keeps = throughout and isinstance(formula, Always)
            yield from demands(formula.body, row, start + formula.start, end + formula.end, keeps)
        case Until():
            yield from demands(formula.right, row, start + formula.start, end + formula.end, False)


def window(formula: Formula) -> tuple[float, float]:
    """Return the first and the last moment whose signals bear on the formula."""
    if isinstance(formula, Predicate | Within):
        return 0.0, 0.0
    starts, ends = zip(*map(window, children(formula)), strict=True)
    if isinstance(formula, And | Or):
        return min(starts), max(ends)
    delay = formula.start if isinstance(formula, Always | Eventually) else 0.0
    return delay + min(starts), formula.end + max(ends)


def bears_on(formula: Formula, row: Vector) -> bool:
    """Tell whether a formula names any of the signals that `row` weighs."""
    if isinstance(formula, Predicate):
        return bool(np.any(np.abs(formula.weights) * row[:-1]))
    if isinstance(formula, Within):
        return bool(np.any(np.abs(formula.rows)[:, :-1] * row[:-1]))
    return any(bears_on(child, row) for child in children(formula))


def _conjuncts(formula: Formula) -> Iterator[Formula]:
    if isinstance(formula, And) or (isinstance(formula, Or) and len(formula.parts) == 1):
        for part in formula.parts:
            yield from _conjuncts(part)
    else:
        yield formula


def _ranges(parts: list[Formula], row: Vector) -> dict[float, tuple[float, float]]:
    """Return, by the slope of its edges, the range that the predicates among `parts` leave."""
    ranges: dict[float, tuple[float, float]] = {}
    weights, lead = row[:-1], int(np.abs(row[:-1]).argmax())
    for part in parts:
        if isinstance(part, Predicate) and part.weights[lead] and weights[lead]:
            factor = part.weights[lead] / weights[lead]
            if np.allclose(part.weights, factor * weights, rtol=1e-9, atol=0):
                slope, edge = 0.0 - part.rate / factor, row[-1] - part.offset / factor
                low, high = ranges.get(slope, (-math.inf, math.inf))
                ranges[slope] = (max(low, edge), high) if factor > 0 else (low, min(high, edge))
    return ranges
