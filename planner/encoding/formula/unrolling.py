"""Sufficient conditions for a formula: at the samples, or at every instant.

An atom says that a predicate holds throughout a stretch of one interval, which may be an instant.
If the atoms chosen hold with some robustness, the formula holds with at least that much.
"""

from collections.abc import Iterator
from itertools import pairwise

from intersample.core.stl.formula import (
    Always,
    And,
    Eventually,
    Formula,
    Or,
    Predicate,
    Release,
    Until,
    Within,
)
from intersample.planner.encoding.formula.logic import TRUE, Logic
from intersample.planner.task.grid import TICKS, Temporal, cells, sample_window, ticks


def at_samples(logic: Logic, formula: Formula, tau: float) -> Logic:
    """Return the formula in discrete time, as the paper plans it."""
    known: dict[tuple[int, int], int] = {}

    def holds(part: Formula, k: int) -> int:
        if (id(part), k) not in known:
            known[id(part), k] = unroll(part, k)
        return known[id(part), k]

    def unroll(part: Formula, k: int) -> int:
        if isinstance(part, Predicate | Within):
            return logic.atom(part, (k * TICKS, k * TICKS))
        join = logic.all_of if isinstance(part, And | Always | Release) else logic.any_of
        if isinstance(part, And | Or):
            return join([holds(child, k) for child in part.parts])
        window = sample_window(part, tau)
        if isinstance(part, Always | Eventually):
            return join([holds(part.body, k + j) for j in window])
        dual = logic.any_of if isinstance(part, Release) else logic.all_of
        before, terms = dual([]), []
        for j in range(window.stop):
            if j in window:
                terms.append(dual([before, holds(part.right, k + j)]))
            if j + 1 < window.stop:
                before = dual([before, holds(part.left, k + j)])
        return join(terms)

    logic.root = holds(formula, 0)
    return logic


def at_every_instant(
    logic: Logic, formula: Formula, tau: float, intervals: int, splits: int
) -> Logic:
    """Return conditions for the formula in continuous time, with `splits` choices an interval."""
    encoder = _Encoder(logic, tau, intervals * TICKS, TICKS // splits)
    encoder.logic.root = encoder.throughout(formula, 0, 0)
    return encoder.logic


class _Encoder:
    """Each choice is kept for a whole cell. Robustness is continuous, so stretches are closed."""

    def __init__(self, logic: Logic, tau: float, end: int, cell: int) -> None:
        self.logic = logic
        self._tau, self._end, self._cell = tau, end, cell
        self._known: dict[tuple[int, int, int], int] = {}

    def throughout(self, formula: Formula, first: int, last: int) -> int:
        """Return a node that makes `formula` hold at every tick from `first` to `last`."""
        key = (id(formula), min(first, self._end), min(last, self._end))
        if key not in self._known:
            self._known[key] = self._stretch(formula, *key[1:])
        return self._known[key]

    def _stretch(self, formula: Formula, first: int, last: int) -> int:
        logic = self.logic
        if isinstance(formula, Always):
            start, end = self._window(formula)
            return self.throughout(formula.body, first + start, last + end)
        if len(marks := self._marks(first, last)) > 2:
            return logic.all_of([self.throughout(formula, *cell) for cell in pairwise(marks)])
        match formula:
            case Predicate() | Within():
                return logic.atom(formula, (first, last))
            case And() | Or():
                join = logic.all_of if isinstance(formula, And) else logic.any_of
                return join([self.throughout(part, first, last) for part in formula.parts])
            case Eventually():
                moments = self._moments(formula, first, last)
                return logic.any_of([self.throughout(formula.body, *m) for m in moments])
            case Until():
                return self._until(formula, first, last)
            case Release():
                return self._release(formula, first, last)

    def _window(self, formula: Temporal) -> tuple[int, int]:
        return ticks(formula.start, self._tau), ticks(formula.end, self._tau)

    def _marks(self, first: int, last: int) -> list[int]:
        """Return both ends, and the cell boundaries between them."""
        inner = range(first // self._cell + 1, cells(last, self._cell))
        return [first, *(i * self._cell for i in inner), last] if first < last else [first]

    def _moments(self, formula: Temporal, first: int, last: int) -> list[tuple[int, int]]:
        """Return stretches that meet the window of every time from `first` to `last`.

        These are the instants that all the windows share. If they share none, the moment moves
        with the time, at the start or the end of its window.
        """
        start, end = self._window(formula)
        if last + start <= first + end:
            return [(mark, mark) for mark in self._marks(last + start, first + end)]
        return [(first + delay, last + delay) for delay in sorted({start, end})]

    def _held(self, formula: Formula, first: int, ends: list[int]) -> Iterator[int]:
        """Yield a node for `formula` from `first` to each of the rising `ends`, sharing terms."""
        node, done = TRUE, first
        for end in ends:
            if end >= first:
                node = self.logic.all_of([node, self.throughout(formula, done, end)])
                done = end
            yield node

    def _until(self, formula: Until, first: int, last: int) -> int:
        options = []
        if self._window(formula)[0] == 0:  # `right` holds now, which asks nothing of `left`
            options.append(self.throughout(formula.right, first, last))
        moments = [m for m in self._moments(formula, first, last) if m != (first, last)]
        lefts = self._held(formula.left, first, [end for _, end in moments])
        for moment, left in zip(moments, lefts, strict=True):
            options.append(self.logic.all_of([left, self.throughout(formula.right, *moment)]))
        return self.logic.any_of(options)

    def _release(self, formula: Release, first: int, last: int) -> int:
        """`right` holds through the window, or up to and at a moment when `left` holds."""
        logic, (start, end) = self.logic, self._window(formula)
        now = TRUE if start else self.throughout(formula.right, first, last)
        options = [
            self.throughout(formula.right, first + start, last + end),
            logic.all_of([self.throughout(formula.left, first, last), now]),
        ]
        moments = self._marks(last, first + end) if last <= first + end else []
        if start and last <= first + start:
            moments = sorted({*moments, first + start})
        rights = self._held(formula.right, first + start, moments)
        for moment, right in zip(moments, rights, strict=True):
            before_window = start and moment <= first + start
            left = self.throughout(formula.left, moment, moment)
            options.append(left if before_window else logic.all_of([left, right]))
        return logic.any_of(options)
