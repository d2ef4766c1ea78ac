"""Joining signals that arrive on different rows: each holds its value until its next."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from intersample.core.arrays import Matrix, Vector
from intersample.core.polynomials.piecewise import TIME_TOLERANCE
from intersample.runtime.monitor.settings import MonitorSettings
from intersample.traces.table.rows import Pace, Rows

_LEAST_STEPS = 4  # fewer do not show that a signal comes at a rate
_STEADY = 0.75  # the share of its steps that then lie within a factor of two of the median


def held(rows: Rows, width: int, settings: MonitorSettings) -> tuple[Rows, float]:
    """Return the rows with their empty cells filled, and the period of the fastest signal.

    A signal that comes at a rate expires as any sample does, so a sensor that dies is missed. One
    that comes only when it changes holds to the end. A first value also stands for the moments
    before it, back to the first row, if that is no longer than a sample may hold.
    """
    paces = [rows.pace(column) for column in range(1, width)]
    steady = [pace.period for pace in paces if _is_steady(pace)]
    period = min(steady, default=rows.pace().most)
    lives = np.array(
        [
            settings.longest_gap(pace.period) if _is_steady(pace) or settings.max_gap else math.inf
            for pace in paces
        ]
    )
    times, values = _firsts(rows, width)
    early = times <= np.where(np.isfinite(lives), lives, settings.longest_gap(period))
    return Rows(width, _filled(rows, np.where(early, values, np.nan), lives)), period


def _is_steady(pace: Pace) -> bool:
    if len(pace.typical) < _LEAST_STEPS:
        return False
    return bool((np.abs(np.log2(pace.typical / pace.period)) <= 1).mean() >= _STEADY)


def _firsts(rows: Rows, width: int) -> tuple[Vector, Vector]:
    times, values = np.full(width - 1, np.inf), np.full(width - 1, np.nan)
    for block in rows:
        for column in np.flatnonzero(np.isnan(values)):
            at = int(np.isnan(block[:, column + 1]).argmin())
            times[column], values[column] = block[at, 0], block[at, column + 1]
    return times, values


def _filled(blocks: Iterable[Matrix], values: Vector, lives: Vector) -> Iterator[Matrix]:
    stamps = np.zeros(len(values))
    for block in _merged(blocks):
        t, fresh = block[:, :1], ~np.isnan(block[:, 1:])
        source = np.maximum.accumulate(fresh * np.arange(1, len(block) + 1)[:, None], axis=0)
        filled = np.take_along_axis(np.vstack([values, block[:, 1:]]), source, axis=0)
        since = np.where(source, t[source - 1, 0], stamps)
        values, stamps = filled[-1], since[-1]
        yield np.hstack([t, np.where(t - since > lives + TIME_TOLERANCE, np.nan, filled)])


def _merged(blocks: Iterable[Matrix]) -> Iterator[Matrix]:
    """Make one row of those that share a time, unless a signal has two values at it."""
    waiting: list[Matrix] = []
    for block in blocks:
        rows = np.concatenate([*waiting, block])
        others = np.flatnonzero(rows[:, 0] != rows[-1, 0])
        stop = int(others[-1]) + 1 if len(others) else len(rows) * bool(waiting)
        waiting = [rows[stop:]]
        if stop:
            yield _merge(rows[:stop])
    if waiting and len(waiting[0]):
        yield _merge(waiting[0])


def _merge(rows: Matrix) -> Matrix:
    new = np.diff(rows[:, 0], prepend=np.nan) != 0
    counts = np.add.reduceat(~np.isnan(rows[:, 1:]), np.flatnonzero(new), axis=0, dtype=int)
    clash = counts.max(axis=1, initial=0)[np.cumsum(new) - 1] > 1
    return np.fmax.reduceat(rows, np.flatnonzero(new | clash), axis=0)
