"""Necessary conditions for a task. If they cannot be met, no input at all can do it.

Time is cut into cells. The variables are the signals at each boundary, their means over each cell,
and the signals at witnesses: the moment of a cell at which an awaited subformula is most robust.
Every true trajectory within the limits gives them values that satisfy all the rows.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from intersample.core.arrays import Array, Matrix
from intersample.core.stl.formula import (
    Always,
    And,
    Eventually,
    Formula,
    Or,
    Predicate,
    Release,
    Within,
    children,
)
from intersample.core.system.hold import offset_step
from intersample.planner.encoding.formula.leaves import solvable
from intersample.planner.encoding.formula.logic import TRUE, Logic
from intersample.planner.encoding.problem import Problem
from intersample.planner.encoding.reach import Reach, growth, image, reach
from intersample.planner.encoding.rows import Rows
from intersample.planner.interpolation.model import held_step
from intersample.planner.interpolation.structure import Indices
from intersample.planner.task.grid import TICKS, cells, ticks
from intersample.planner.task.task import Scales, Task

Point = tuple[int, int]  # a cell, and 0 for its start or else the number of a witness in it
_MOST_CELLS = 100  # intervals are split while the count stays under this
_USELESS = 1e6  # typical sizes; a bound this loose says nothing and strains the solver


def relaxed_problem(task: Task, scales: Scales, floor: float, zoom: int = 0) -> Problem:
    """Return conditions that every trajectory with a robustness of `floor` or more meets.

    With a `zoom`, they are those of the task's first moments alone, on cells so many times finer.
    """
    task = solvable(task, scales, floor * scales.robustness, necessary=True)
    splits = next((s for s in (8, 4, 2) if s * task.intervals <= _MOST_CELLS), 1)
    count = task.intervals * splits
    if zoom:
        splits, count, task = (
            splits * zoom,
            min(count, _MOST_CELLS),
            replace(task, end_at_rest=False),
        )
    cell, seconds = TICKS // splits, task.tau / splits
    limits = np.tile([task.low, task.high], (count, 1, 1))
    # The user's limits end with the user's horizon. A robot that is at rest by then can stay so.
    bound = count if task.end_at_rest else ticks(task.seconds, task.tau) // cell
    limits[bound:, :, : len(task.x0)] = [[-np.inf], [np.inf]]
    encoder = _Encoder(task, cell, count)
    if task.formula is not None:
        encoder.logic.root = encoder.at(task.formula, (0, 0))
        for test, first, last in _invariants(task.formula, task.tau, 0, 0):
            if (index := int(np.flatnonzero(test.weights)[0])) >= len(task.low):
                continue
            side = int(test.weights[index] < 0)
            ends = limits[cells(first, cell) : last // cell, side, index]
            end = (floor * scales.robustness - test.offset) / test.weights[index]
            ends[:] = (np.minimum if side else np.maximum)(ends, end)
    boxes = reach(task.plant, task.x0, limits, seconds)
    return _Builder(task, scales, seconds, boxes).problem(encoder.logic, bound)


def _invariants(
    formula: Formula, tau: float, first: int, last: int
) -> Iterator[tuple[Predicate, int, int]]:
    """Yield the bounds on single signals that hold whatever is chosen, each with its ticks."""
    if (
        isinstance(formula, Predicate)
        and np.count_nonzero(formula.weights) == 1
        and not formula.rate
    ):
        yield formula, first, last
    elif isinstance(formula, And):
        for part in formula.parts:
            yield from _invariants(part, tau, first, last)
    elif isinstance(formula, Always):
        first, last = first + ticks(formula.start, tau), last + ticks(formula.end, tau)
        yield from _invariants(formula.body, tau, first, last)


class _Encoder:
    def __init__(self, task: Task, cell: int, count: int) -> None:
        self.logic = Logic()
        self._tau, self._cell, self._count, self._signals = task.tau, cell, count, len(task.low)
        self._whole = count * cell >= task.intervals * TICKS
        self._known: dict[tuple[int, Point], int] = {}
        self._witness: dict[int, int] = {}
        self._in_cell: dict[int, list[int]] = defaultdict(list)
        if task.formula is not None:
            self._place_witnesses(task.formula, 0, 0)

    def _place_witnesses(self, formula: Formula, first: int, last: int) -> None:
        if not isinstance(formula, Predicate | Within | And | Or):
            last += cells(ticks(formula.end, self._tau), self._cell)
            if isinstance(formula, Always | Eventually):
                first += ticks(formula.start, self._tau) // self._cell
            if not isinstance(formula, Always):
                number = self._witness[id(formula)] = len(self._witness) + 1
                for k in range(first, min(last + 1, self._count)):
                    self._in_cell[k].append(number)
        for child in children(formula):
            self._place_witnesses(child, first, last)

    def at(self, formula: Formula, point: Point) -> int:
        """Return a node that is at least as robust as the formula is at `point`."""
        if (id(formula), point) not in self._known:
            self._known[id(formula), point] = self._unroll(formula, point)
        return self._known[id(formula), point]

    def _unroll(self, formula: Formula, point: Point) -> int:
        logic = self.logic
        assert not isinstance(formula, Within)
        if isinstance(formula, Predicate):
            if any(formula.weights[self._signals :]):
                return TRUE  # nothing is known here of a nonlinear signal
            times = np.array([point[0], point[0] + bool(point[1])]) * self._cell / TICKS * self._tau
            offset = formula.offset + float((formula.rate * times).max())
            return logic.atom(Predicate(formula.weights[: self._signals], offset), point)
        if isinstance(formula, And | Or):
            join = logic.all_of if isinstance(formula, And) else logic.any_of
            return join([self.at(part, point) for part in formula.parts])
        early, late = point[0] * self._cell, (point[0] + bool(point[1])) * self._cell
        start, end = ticks(formula.start, self._tau), ticks(formula.end, self._tau)
        if (
            not (self._whole or isinstance(formula, Always))
            and late + end > self._count * self._cell
        ):
            return TRUE
        if isinstance(formula, Always | Release):
            body = formula.body if isinstance(formula, Always) else formula.right
            now = [] if start else [self.at(body, point)]
            held = logic.all_of([*now, self._all(body, late + start, early + end)])
            if isinstance(formula, Always):
                return held
            released = [self.at(formula.left, p) for p in self._some(formula, early, late + end)]
            return logic.all_of([*now, logic.any_of([held, *released])])
        moments = self._some(formula, early + start, late + end)
        if isinstance(formula, Eventually):
            return logic.any_of([self.at(formula.body, moment) for moment in moments])
        options, left, done = [], logic.all_of([]), late
        for moment in moments:
            if (before := moment[0] * self._cell) > done:
                left, done = logic.all_of([left, self._all(formula.left, done, before)]), before
            options.append(logic.all_of([left, self.at(formula.right, moment)]))
        return logic.any_of(options)

    def _all(self, formula: Formula, first: int, last: int) -> int:
        """Require the formula at every point that is surely from `first` to `last`."""
        inside = range(cells(first, self._cell), min(last // self._cell, self._count) + 1)
        points = [(k, 0) for k in inside]
        points += [(k, number) for k in inside[:-1] for number in self._in_cell[k]]
        return self.logic.all_of([self.at(formula, point) for point in points])

    def _some(self, formula: Formula, first: int, last: int) -> list[Point]:
        """Return the formula's witnesses in cells that cover the time from `first` to `last`."""
        covering = range(first // self._cell, min(cells(last, self._cell), self._count))
        witnesses = [(k, self._witness[id(formula)]) for k in covering]
        return witnesses or [(min(first // self._cell, self._count), 0)]


class _Builder:
    """Each point has a variable for each signal, scaled as the planner's are."""

    def __init__(self, task: Task, scales: Scales, seconds: float, boxes: Reach) -> None:
        self._task, self._scales, self._seconds, self._boxes = task, scales, seconds, boxes
        self._count = len(boxes.tubes)

    def problem(self, logic: Logic, bound: int) -> Problem:
        """Return the problem, with limits on outputs in the first `bound` cells."""
        task, boxes, count, unit = self._task, self._boxes, self._count, self._scales.robustness
        n, m = task.plant.B.shape
        witnesses = sorted({atom.place for atom in logic.atoms.values() if atom.place[1]})
        points = [(k, 0) for k in range(count + 1)] + witnesses
        number = {point: i for i, point in enumerate(points)}
        home = np.array([k for k, _ in witnesses], dtype=np.intp)
        seen, means = np.arange(count + 1, len(points)), len(points) + np.arange(count)
        ranges = np.concatenate([boxes.points, boxes.tubes[home], boxes.tubes])
        states, rates = np.eye(n, n + m), np.hstack([task.plant.A, task.plant.B])
        change = (image(rates, boxes.tubes) + task.plant.offset) * self._seconds
        part = np.stack([change[:, 0].clip(max=0), change[:, 1].clip(min=0)], axis=1)[home]
        starts, pushed = np.arange(count), np.tile(task.plant.offset * self._seconds, (count, 2, 1))
        rows = [
            self._between([np.eye(n + m)], [np.arange(len(ranges))], ranges),
            self._between([states, -states], [starts + 1, starts], change),
            self._between([states, -states], [seen, home], part),
            self._between([states, -states], [home + 1, seen], part),
            self._between(
                [states, -states, -rates * self._seconds], [starts + 1, starts, means], pushed
            ),
            *self._dynamics(starts, means),
        ]
        if task.start_from_zero_input:
            rows.append(self._between([np.eye(n + m)[n:]], [starts[:1]], np.zeros((1, 2, m))))
        if task.end_at_rest:
            rest = np.tile(-task.plant.offset, (1, 2, 1))
            rows.append(self._between([rates], [starts[-1:] + 1], rest))
        limited = np.flatnonzero(np.concatenate([np.arange(count + 1) - 1, home, starts]) < bound)
        for name in filter(task.limits.__contains__, task.plant.derived):
            row = task.plant.rows([name])
            ends = np.tile(np.reshape(task.limits[name], (2, 1)) - row[0, -1], (len(limited), 1, 1))
            rows.append(self._between([row[:, :-1]], [limited], ends))
        alike = defaultdict(list)
        for family, (direction, _, point) in enumerate(logic.families):
            alike[direction].append((family, number[point]))
        scores, owners = [], [np.zeros(0, dtype=np.intp)]
        bounds = np.zeros((len(logic.families), 2))
        for direction, members in alike.items():
            families, places = np.array(members).T
            weights = np.array([direction]) / unit
            block = weights * self._scales.signals
            scores.append(Rows.repeat(block, weights @ task.origin, self._columns(places)))
            owners.append(families)
            bounds[families] = image(weights, ranges[places])[..., 0]
        return Problem(
            len(ranges) * (n + m),
            Rows.stack([]),
            Rows.stack(rows),
            logic,
            Rows.stack(scores),
            np.concatenate(owners),
            bounds[:, 0],
            bounds[:, 1],
            unit,
        )

    def _dynamics(self, starts: Indices, means: Indices) -> Iterator[Rows]:
        """A cell ends where its mean input would lead, give or take the input's variation."""
        plant, h = self._task.plant, self._seconds
        n, m = plant.B.shape
        with np.errstate(over="ignore", invalid="ignore"):
            step = held_step(plant, h)
            # e^(A s) B less its mean is A B (s - h / 2), and a rest that |A| bounds.
            size = np.abs(plant.A)
            rest = (growth(plant.A, h) - h * np.eye(n) - size * h**2 / 2) @ np.abs(plant.B)
            variation = np.abs(plant.A @ plant.B) * h**2 / 4 + 2 * rest.clip(min=0)
        if np.isfinite(step).all() and np.isfinite(variation).all():
            radius = np.diff(self._boxes.tubes[..., n:], axis=1).clip(min=0) / 2
            error = image(variation, radius * [[-1.0], [1.0]]) + offset_step(
                plant.A, plant.offset, h
            )
            is_state = np.arange(n + m) < n
            blocks = [np.eye(n, n + m), -step * is_state, -step * ~is_state]
            yield self._between(blocks, [starts + 1, starts, means], error)

    def _columns(self, points: Indices) -> Indices:
        size = len(self._scales.signals)
        return points[:, None] * size + np.arange(size)

    def _between(self, blocks: list[Matrix], points: list[Indices], boxes: Array) -> Rows:
        """Keep the sum of `block @ signals at point` within a box, for each entry of `points`."""
        matrix = np.hstack([block * self._scales.signals for block in blocks])
        sizes = np.abs(matrix).max(axis=1)
        sizes[sizes == 0] = 1.0
        gaps = (np.sum(blocks, axis=0) @ self._task.origin - boxes) / sizes * [[1.0], [-1.0]]
        both = np.vstack([matrix / sizes[:, None], -matrix / sizes[:, None]])
        columns = np.hstack([self._columns(entry) for entry in points])
        rows = Rows.repeat(both, gaps.reshape(len(boxes), len(both)), columns)
        return rows.select(rows.offsets < _USELESS)
