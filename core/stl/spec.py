"""All that the monitor can check, which is more than the planner's `Formula` holds.

Like a `Formula`, a `Spec` is in negation normal form. Each node knows its place in the text, so
that whoever cannot take it can point at it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

from intersample.core.stl import formula as planned
from intersample.core.stl.formula import Formula, Predicate, Within


@dataclass(frozen=True)
class _Node:
    text: str = field(default="", compare=False, kw_only=True)  # the user's words, for messages
    at: int = field(default=0, compare=False, kw_only=True)  # the character to point at


@dataclass(frozen=True)
class Truth(_Node):
    """`true` or `false`, whose robustness is infinite."""

    value: bool


@dataclass(frozen=True)
class Call:
    """A function of numbers. A `Spec` among them stands for its robustness."""

    function: str
    arguments: tuple["Call | Spec", ...]


@dataclass(frozen=True)
class Nonlinear(_Node):
    """`score >= 0`, or `> 0` if strict."""

    score: Call
    strict: bool
    why: str = field(default="", compare=False)  # it cannot be planned for


@dataclass(frozen=True)
class Join(_Node):
    """The least robustness of the parts, or the greatest."""

    least: bool
    parts: tuple["Spec", ...]


@dataclass(frozen=True)
class Span(_Node):
    """The least or the greatest robustness of `body`, from `start` to `end` seconds ahead or ago.

    The greatest is eventually or once, and with a `guard` until or since. The least is the negation
    of these. An infinite `end` reaches the end of the log, or its beginning.
    """

    least: bool
    past: bool
    start: float
    end: float
    body: "Spec"
    guard: "Spec | None" = None


@dataclass(frozen=True)
class Shift(_Node):
    """The robustness of `body` at the sample before, or at the one after."""

    past: bool
    body: "Spec"
    first: float | None = None  # what stands before the first sample; by default, that sample


Spec = Predicate | Within | Truth | Nonlinear | Join | Span | Shift


def arguments(call: Call) -> Iterator[Spec]:
    """Yield all that `call` is a function of."""
    for argument in call.arguments:
        yield from arguments(argument) if isinstance(argument, Call) else (argument,)


def operands(spec: Spec) -> tuple[Spec, ...]:
    """Return the direct operands, a guard first. What one sample decides alone has none."""
    match spec:
        case Join():
            return spec.parts
        case Span(guard=guard) if guard is not None:
            return (guard, spec.body)
        case Span() | Shift():
            return (spec.body,)
        case Nonlinear():
            parts = tuple(arguments(spec.score))
            return () if all(isinstance(part, Predicate) for part in parts) else parts
    return ()


def nodes(spec: Spec) -> Iterator[Spec]:
    """Yield the spec and all its parts, in the order written."""
    yield spec
    for operand in operands(spec):
        yield from nodes(operand)


def columns(spec: Spec) -> set[int]:
    """Return the places of the signals that the spec depends on."""
    if isinstance(spec, Predicate | Within):
        rows = [spec.weights] if isinstance(spec, Predicate) else [row[:-1] for row in spec.rows]
        return {place for row in rows for place, weight in enumerate(row) if weight}
    parts = arguments(spec.score) if isinstance(spec, Nonlinear) else operands(spec)
    return set().union(*map(columns, parts))


def reach(spec: Spec, open_window: float = math.inf) -> float:
    """Return how many seconds ahead the spec looks, with `open_window` for a window with no end."""
    own = 0.0
    if isinstance(spec, Span) and not spec.past:
        own = spec.end if spec.end < math.inf else spec.start + open_window
    return own + max((reach(part, open_window) for part in operands(spec)), default=0.0)


def clauses(spec: Spec) -> tuple[Spec, ...]:
    """Return the parts that the user joined with a top-level `and`: the units of blame."""
    if isinstance(spec, Join) and spec.least and any(p.text != spec.text for p in spec.parts):
        return tuple(clause for part in spec.parts for clause in clauses(part))
    return (spec,)


def widened(formula: Formula | Spec) -> Spec:
    """Return a planner's formula as a spec."""
    match formula:
        case planned.And() | planned.Or():
            parts = tuple(map(widened, formula.parts))
            return Join(isinstance(formula, planned.And), parts, text=formula.text)
        case planned.Always() | planned.Eventually():
            least, body = isinstance(formula, planned.Always), widened(formula.body)
            return Span(least, False, formula.start, formula.end, body, text=formula.text)
        case planned.Until() | planned.Release():
            least = isinstance(formula, planned.Release)
            sides = widened(formula.right), widened(formula.left)
            return Span(least, False, formula.start, formula.end, *sides, text=formula.text)
    return formula
