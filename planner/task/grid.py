"""Windows on the sample grid. Times are whole ticks, so that 0.6 / 0.2 is exactly 3."""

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
    children,
)

TICKS = 2**12 * 3**2 * 5**5 * 7  # in an interval; the usual fractions of one are whole
Temporal = Always | Eventually | Until | Release


def ticks(seconds: float, tau: float) -> int:
    """Return a time as a number of ticks."""
    return round(seconds / tau * TICKS)


def cells(time: int, cell: int) -> int:
    """Return how many cells of `cell` ticks it takes to cover `time` ticks."""
    return -(-time // cell)


def sample_window(formula: Temporal, tau: float) -> range:
    """Return the samples that a window stands for: outward for "always", inward for "some time"."""
    start, end = ticks(formula.start, tau), ticks(formula.end, tau)
    if isinstance(formula, Always | Release):
        return range(start // TICKS, cells(end, TICKS) + 1)
    return range(cells(start, TICKS), end // TICKS + 1)


def samples_needed(formula: Formula, tau: float) -> int:
    """Return the last sample that the formula reads when its windows are rounded to samples."""
    own = (
        0
        if isinstance(formula, Predicate | Within | And | Or)
        else sample_window(formula, tau).stop - 1
    )
    return own + max((samples_needed(child, tau) for child in children(formula)), default=0)


def empty_window(formula: Formula, tau: float) -> Formula | None:
    """Return a part of the formula whose window holds no sample, if there is one."""
    if isinstance(formula, Eventually | Until) and not sample_window(formula, tau):
        return formula
    return next(filter(None, (empty_window(child, tau) for child in children(formula))), None)


def unrolled_size(formula: Formula, tau: float, span: float = 0.0) -> float:
    """Estimate the terms of a formula that must hold at each sample of `span` seconds."""
    instants = span / tau + 1
    if isinstance(formula, Predicate | Within | And | Or):
        return instants + sum(unrolled_size(child, tau, span) for child in children(formula))
    start = formula.start if isinstance(formula, Always | Eventually) else 0.0
    width = formula.end - start
    below = sum(unrolled_size(child, tau, span + width) for child in children(formula))
    return instants * (width / tau + 1) + below
