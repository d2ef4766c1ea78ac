"""What a verdict rests on: which rows, and whether the clock that chose them can be trusted."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from intersample.core.arrays import Vector
from intersample.core.errors import InputError
from intersample.core.polynomials.piecewise import TIME_TOLERANCE
from intersample.core.stl.spec import Join, Shift, Span, Spec, clauses, nodes, operands, reach
from intersample.traces.log import Log

_NEARLY = 0.99  # of the period; a measured one carries the clock's jitter


def check_clock(log: Log, specs: Iterable[Spec], duration: float | None) -> None:
    """Refuse a clock of no stated unit by which a window would hold one sample or none."""
    spans = [node for spec in specs for node in nodes(spec) if isinstance(node, Span)]
    windows = [(span.end - span.start, f"the window of {span.text}") for span in spans]
    for length, what in windows + ([(duration, "the whole plan")] if duration else []):
        if not log.clock.stated and 0 < length < _NEARLY * log.period:
            raise InputError(
                f"{log.clock.column!r} states no unit. Read as {log.clock.unit}, its rows are "
                f"{log.period:g} s apart, so {what} would hold one sample or none. Give its unit "
                "with --time-unit s, ms, us or ns."
            )


def basis(times: Iterable[Vector], spec: Spec | None) -> dict[str, Any]:
    """Return the rows and the span that the verdict depends on, beside those of the whole log."""
    start, end = (_earliest(spec), reach(spec)) if spec else (0.0, math.inf)
    rows = total = 0
    last, lower, before = 0.0, math.inf, False
    for t in times:
        inside = t[(t >= start - TIME_TOLERANCE) & (t <= end + TIME_TOLERANCE)]
        rows, total = rows + len(inside), total + len(t)
        lower = inside.min(initial=lower)
        last, before = float(np.fmax.reduce(t, initial=last)), before or bool((t < start).any())
    at_start = lower <= start + TIME_TOLERANCE
    rows += before and not at_start and last > start  # the row that still holds at the start
    span = [start if before else float(lower), min(end, last)] if rows else None
    return {"rows": int(rows), "span": span, "log_rows": total, "log_span": [0.0, last]}


def cautions(spec: Spec, unused: Sequence[str]) -> list[str]:
    """Return a sentence for each way in which a spec says less than it may seem to."""
    found = [
        f"{clause.text} is judged at t = 0 alone. For the whole log, write always({clause.text})."
        for clause in clauses(spec)
        if not reach(clause) and (not reach(spec) or any(_looking_back(clause)))
    ]
    return found + [f"{name} is defined but never used, so it is not checked." for name in unused]


def pending(spec: Spec, end: float) -> str | None:
    """Return why a log that ends at `end` may leave a window with no end undecided."""
    inner = reach(spec, open_window=0.0)
    if reach(spec) < math.inf or not 0 < inner < end:
        return None
    return (
        f"In the log's last {inner:g} s, the inner windows reach past its end. To leave those "
        f"moments out, give the outer operator the window [0,{end - inner:.6g}]."
    )


def _looking_back(spec: Spec) -> Iterator[bool]:
    return (node.past for node in nodes(spec) if isinstance(node, Span | Shift))


def _earliest(spec: Spec) -> float:
    if any(_looking_back(spec)) or not isinstance(spec, Span | Join):
        return 0.0
    own = spec.start if isinstance(spec, Span) and spec.guard is None else 0.0
    return own + min(map(_earliest, operands(spec)))
