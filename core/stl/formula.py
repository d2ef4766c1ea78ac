"""Signal Temporal Logic formulas, in negation normal form.

Negation, implication, `abs` and regions are rewritten as a formula is parsed, with no change to its
robustness. Robustness is therefore monotone in every predicate, for planner and monitor alike.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field


@dataclass(frozen=True)
class _Node:
    text: str = field(default="", compare=False, kw_only=True)  # the user's words, for messages


@dataclass(frozen=True)
class Predicate(_Node):
    """`weights @ signals + offset + rate * t >= 0`, or `> 0` if strict.

    The left side is its robustness.
    """

    weights: tuple[float, ...]  # one for each signal
    offset: float
    strict: bool = False
    rate: float = 0.0  # for each second since time 0


@dataclass(frozen=True)
class Within(_Node):
    """In a round region, or strictly out of it. The robustness is the distance to its surface."""

    rows: tuple[tuple[float, ...], ...]  # `rows @ (signals, 1)` is the way from the center
    radius: float
    inside: bool


@dataclass(frozen=True)
class And(_Node):
    """The least robustness of the parts."""

    parts: tuple["Formula", ...]


@dataclass(frozen=True)
class Or(_Node):
    """The greatest robustness of the parts."""

    parts: tuple["Formula", ...]


@dataclass(frozen=True)
class Always(_Node):
    """The least robustness of `body` from `start` to `end` seconds ahead, both included."""

    start: float
    end: float
    body: "Formula"


@dataclass(frozen=True)
class Eventually(_Node):
    """The greatest robustness of `body` from `start` to `end` seconds ahead, both included."""

    start: float
    end: float
    body: "Formula"


@dataclass(frozen=True)
class Until(_Node):
    """`right` at some moment of the window, and `left` from now up to, but not at, that moment."""

    start: float
    end: float
    left: "Formula"
    right: "Formula"


@dataclass(frozen=True)
class Release(_Node):
    """Negated until: at each moment of the window `right` holds, or `left` held before it."""

    start: float
    end: float
    left: "Formula"
    right: "Formula"


Formula = Predicate | Within | And | Or | Always | Eventually | Until | Release


def children(formula: Formula) -> tuple[Formula, ...]:
    """Return the formula's direct operands."""
    match formula:
        case Predicate() | Within():
            return ()
        case And() | Or():
            return formula.parts
        case Always() | Eventually():
            return (formula.body,)
        case Until() | Release():
            return (formula.left, formula.right)


def predicates(formula: Formula) -> Iterator[Predicate]:
    """Yield every linear predicate, in the order written."""
    if isinstance(formula, Predicate):
        yield formula
    for child in children(formula):
        yield from predicates(child)


def horizon(formula: Formula) -> float:
    """Return how many seconds of signal decide the formula."""
    own = 0.0 if isinstance(formula, Predicate | Within | And | Or) else formula.end
    return own + max(map(horizon, children(formula)), default=0.0)


def clauses(formula: Formula) -> tuple[Formula, ...]:
    """Return the parts that the user joined with a top-level `and`: the units of blame."""
    if isinstance(formula, And) and any(part.text != formula.text for part in formula.parts):
        return tuple(clause for part in formula.parts for clause in clauses(part))
    return (formula,)
