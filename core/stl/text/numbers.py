"""The names and the arithmetic of a spec. What is piecewise linear stays so, for the planner."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from intersample.core.arrays import Vector
from intersample.core.errors import suggest
from intersample.core.stl.arithmetic import FUNCTIONS, OF_MANY, Sum, evaluate
from intersample.core.stl.spec import Call, Spec
from intersample.core.stl.text.syntax import (
    MAX_NESTING,
    WINDOW_HINT,
    Node,
    Source,
    name_of,
    position,
)
from intersample.core.system.regions import Regions

CONSTANTS = {"pi": math.pi, "inf": math.inf, "true": 1.0, "false": 0.0}  # unless a signal is so
CONSTANTS |= {"True": 1.0, "False": 0.0, "TRUE": 1.0, "FALSE": 0.0}
SHIFTS = {"prev": True, "Y": True, "next": False, "X": False}  # whether each looks back
EDGES = ("rise", "fall")
_MAX_PARTS = 200_000  # once names are spelled out
_NOT_LINEAR = "not linear. The planner multiplies and divides signals by numbers only"


class Curve(NamedTuple):
    """A number that is not piecewise linear in the signals, and the first part to make it so."""

    term: Call | Spec
    at: int
    why: str


Number = Sum | Curve


class Numbers(ABC):
    """Reads the parts of a spec that are numbers."""

    def __init__(
        self,
        source: Source,
        signals: Sequence[str],
        regions: Regions,
        outputs: Mapping[str, Vector],
    ) -> None:
        self._source, self._signals, self._regions = source, tuple(signals), regions
        *own, time, self._one = np.eye(len(signals) + 2)
        self._rows = {"t": time, **dict(zip(signals, own, strict=True))}
        for name, row in outputs.items():
            self._rows[name] = np.insert(row, -1, np.zeros(len(time) - len(row)))
        self._named: dict[str, Node] = {}
        self._depth = self._parts = 0

    @abstractmethod
    def _over_time(self, node: Node) -> Spec:
        """Return the spec whose robustness is the value of a temporal operator on a number."""

    def number(self, node: Node) -> Number:
        """Return the number that `node` writes."""
        with self._inside(node):
            return self._number(node)

    @contextmanager
    def _inside(self, node: Node) -> Iterator[None]:
        self._depth, self._parts = self._depth + 1, self._parts + 1
        if self._depth > 2 * MAX_NESTING or self._parts > _MAX_PARTS:
            raise self._source.error(node, "with its names spelled out, it is past the size limit.")
        yield
        self._depth -= 1

    def _number(self, node: Node) -> Number:
        parts: list[Any] = node.children
        match node.data:
            case "group":
                return self.number(parts[0])
            case "number":
                return self._constant(float(parts[0]))
            case "name":
                return self._name(node, name_of(node))
            case "signed":
                return self._scaled(self.number(parts[1]), -1 if parts[0] == "-" else 1)
            case "sum":
                pairs = zip(["+", *parts[1::2]], parts[::2], strict=True)
                terms = [self._scaled(self.number(p), -1 if s == "-" else 1) for s, p in pairs]
                return self._added(terms)
            case "product":
                return self._product(parts)
            case "power":
                return self._function(node, "pow", [self.number(part) for part in parts])
            case "call" if parts[0] not in (*SHIFTS, *EDGES):
                return self._call(node, str(parts[0]), parts[1:])
            case "call" | "prefix" if parts[0] not in EDGES:
                why = f"the planner cannot take '{parts[0]}' of a number"
                return Curve(self._over_time(node), position(node), why)
        raise self._source.error(node, "this is a condition, but a number is needed here.")

    def _constant(self, value: float) -> Sum:
        return Sum(np.where(self._one, value, 0.0))

    def _name(self, node: Node, name: str) -> Number:
        if name in self._named:
            return self.number(self._named[name])
        if name in CONSTANTS and name not in self._rows and name not in self._regions:
            return self._constant(CONSTANTS[name])
        return Sum(self._signal(node, name))

    def _signal(self, node: Node, name: str) -> Vector:
        if name in self._regions:
            problem = f"'{name}' is a region: use it alone, as in F[0,1] {name}."
            raise self._source.error(node, problem)
        if name not in self._rows:
            hint = suggest(name, [*list(self._rows)[1:], *self._regions, *self._named])
            raise self._source.error(node, f"unknown signal or region '{name}'. {hint}")
        return self._rows[name]

    def _scaled(self, number: Number, factor: float) -> Number:
        if isinstance(number, Sum):
            return number * factor
        return number if factor == 1 else _curve("*", [number, self._constant(factor)])

    def _added(self, terms: Sequence[Number]) -> Number:
        total = sum((term for term in terms if isinstance(term, Sum)), self._constant(0.0))
        curves = [term for term in terms if isinstance(term, Curve)]
        return _curve("+", [*curves, total]) if curves else total

    def _product(self, parts: list[Any]) -> Number:
        total = self.number(parts[0])
        for count, (operator, node) in enumerate(zip(parts[1::2], parts[2::2], strict=True)):
            other = self.number(node)
            left, right = _value(total), _value(other)
            if operator == "/" and right == 0:
                raise self._source.error(node, "division by zero.")
            if right is not None and isinstance(total, Sum):
                total *= 1 / right if operator == "/" else right
            elif operator == "*" and left is not None:
                total = self._scaled(other, left)
            elif count < MAX_NESTING:
                total = _curve(str(operator), [total, other], position(node), _NOT_LINEAR)
            else:
                raise self._source.error(node, f"past the limit of {MAX_NESTING} factors.")
        return total

    def _call(self, node: Node, name: str, arguments: list[Node]) -> Number:
        if re.search(r"\[\d+\]$", name):
            raise self._source.error(node, f"unknown function '{name}'. {WINDOW_HINT}")
        if name not in FUNCTIONS:
            hint = suggest(name, [*FUNCTIONS, "always", "eventually", "prev", "next", *EDGES])
            raise self._source.error(node, f"unknown function '{name}'. {hint}")
        wanted = FUNCTIONS[name].nin
        if len(arguments) != wanted and not (name in OF_MANY and len(arguments) > wanted):
            count = ("one number", "two numbers")[wanted - 1] + " or more" * (name in OF_MANY)
            raise self._source.error(node, f"{name} takes {count}.")
        return self._function(node, name, [self.number(part) for part in arguments])

    def _function(self, node: Node, name: str, numbers: Sequence[Number]) -> Number:
        sums = [number for number in numbers if isinstance(number, Sum)]
        if len(sums) == len(numbers):
            if all(number.constant is not None for number in sums):
                call = Call(name, tuple(number.term() for number in sums))
                value = float(evaluate(call, lambda part: np.array(getattr(part, "offset", 0))))
                if math.isnan(value):
                    raise self._source.error(node, "this has no value.")
                return self._constant(value)
            if name in ("abs", "min", "max"):
                sign = -1.0 if name == "min" else 1.0
                options = (sums[0], sums[0] * -1) if name == "abs" else (s * sign for s in sums)
                return Sum(np.zeros_like(self._one), ((sign, tuple(options)),))
        what = "a power" if name == "pow" else name
        return _curve(name, numbers, position(node), f"{what} is not linear, as the planner needs")


def _value(number: Number) -> float | None:
    return number.constant if isinstance(number, Sum) else None


def _curve(function: str, numbers: Sequence[Number], at: int = 0, why: str = "") -> Curve:
    terms = tuple(n.term() if isinstance(n, Sum) else n.term for n in numbers)
    curves = [number for number in numbers if isinstance(number, Curve)]
    first = min([(c.at, c.why) for c in curves] + ([(at, why)] if why else []))
    return Curve(Call(function, terms), *first)
