"""What a spec asks of single signals and of regions, in a form that can be drawn."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from intersample.core.stl.formula import (
    Always,
    And,
    Eventually,
    Formula,
    Or,
    Predicate,
    Release,
    Until,
    children,
)


class Demand(NamedTuple):
    """A range for one signal: to keep throughout a window, or else to reach at some time in it."""

    signal: int
    start: float
    end: float
    low: float
    high: float
    throughout: bool


def demands(
    formula: Formula, start: float = 0.0, end: float = 0.0, throughout: bool = True
) -> Iterator[Demand]:
    """Yield the parts of a formula that are ranges of single signals. Others have no picture."""
    match formula:
        case Predicate() | And():
            parts = list(_conjuncts(formula))
            for signal, (low, high) in _ranges(parts).items():
                yield Demand(signal, start, end, low, high, throughout)
            for part in parts:
                if not isinstance(part, Predicate):
                    yield from demands(part, start, end, throughout)
        case Or():
            for part in formula.parts:
                if window(part) != (0.0, 0.0):
                    yield from demands(part, start, end, False)
        case Always() | Eventually():
            keeps = throughout and isinstance(formula, Always)
            yield from demands(formula.body, start + formula.start, end + formula.end, keeps)
        case Until():
            yield from demands(formula.right, start + formula.start, end + formula.end, False)
        case Release():
            return


def window(formula: Formula) -> tuple[float, float]:
    """Return the first and the last moment whose signals bear on the formula."""
    if isinstance(formula, Predicate):
        return 0.0, 0.0
    starts, ends = zip(*map(window, children(formula)), strict=True)
    if isinstance(formula, And | Or):
        return min(starts), max(ends)
    delay = formula.start if isinstance(formula, Always | Eventually) else 0.0
    return delay + min(starts), formula.end + max(ends)


def role(formula: Formula | None, region: str) -> str:
    """Return what the spec wants of a region: "reach", "avoid", "wait" (avoid until) or "other"."""
    wants = set(_wants(formula, region, "avoid")) if formula else set()
    return wants.pop() if len(wants) == 1 else "other"


def _wants(formula: Formula, region: str, outside: str) -> Iterator[str]:
    if isinstance(formula, Predicate) and formula.text in (region, f"not ({region})"):
        yield "reach" if formula.text == region else outside
    for place, child in enumerate(children(formula)):
        waits = isinstance(formula, Until) and place == 0
        yield from _wants(child, region, "wait" if waits else outside)


def _conjuncts(formula: Formula) -> Iterator[Formula]:
    if isinstance(formula, And) or (isinstance(formula, Or) and len(formula.parts) == 1):
        for part in formula.parts:
            yield from _conjuncts(part)
    else:
        yield formula


def _ranges(parts: list[Formula]) -> dict[int, tuple[float, float]]:
    ranges: dict[int, tuple[float, float]] = {}
    for part in parts:
        if isinstance(part, Predicate) and np.count_nonzero(part.weights) == 1:
            signal = int(np.flatnonzero(part.weights)[0])
            low, high = ranges.get(signal, (-math.inf, math.inf))
            edge = -part.offset / part.weights[signal]
            rises = part.weights[signal] > 0
            ranges[signal] = (max(low, edge), high) if rises else (low, min(high, edge))
    return ranges
