"""The functions that a spec may call, and numbers that are piecewise linear in the signals."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np

from intersample.core.arrays import Array, Vector
from intersample.core.stl.formula import Predicate
from intersample.core.stl.spec import Call, Spec

FUNCTIONS: dict[str, np.ufunc] = {
    "abs": np.abs,
    "min": np.minimum,
    "max": np.maximum,
    "sqrt": np.sqrt,
    "pow": np.power,
    "hypot": np.hypot,
    "exp": np.exp,
    "ln": np.log,
    "log": np.log,
    "log10": np.log10,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "atan2": np.arctan2,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
}
OF_MANY = ("min", "max", "hypot")  # these take two numbers or more
_OPERATIONS = {**FUNCTIONS, "+": np.add, "*": np.multiply, "/": np.divide}


def evaluate(call: Call, value_of: Callable[[Spec], Array]) -> Array:
    """Return the value of `call`, which is NaN where it has none."""
    values = [
        evaluate(part, value_of) if isinstance(part, Call) else value_of(part)
        for part in call.arguments
    ]
    function = _OPERATIONS[call.function]
    with np.errstate(all="ignore"):
        return np.asarray(function(*values) if function.nin == 1 else reduce(function, values))


@dataclass(frozen=True)
class Sum:
    """`linear @ (signals, t, 1)`, plus multiples of the greatest of other sums."""

    linear: Vector
    greatest: tuple[tuple[float, tuple["Sum", ...]], ...] = ()

    def __add__(self, other: "Sum") -> "Sum":
        return Sum(self.linear + other.linear, self.greatest + other.greatest)

    def __mul__(self, factor: float) -> "Sum":
        return Sum(self.linear * factor, tuple((c * factor, s) for c, s in self.greatest))

    @property
    def constant(self) -> float | None:
        """Its value, if that depends on no signal."""
        return None if self.greatest or self.linear[:-1].any() else float(self.linear[-1])

    @property
    def pieces(self) -> int:
        """How many linear predicates it takes to compare this with 0."""
        return math.prod(sum(s.pieces for s in options) for _, options in self.greatest)

    def predicate(self, strict: bool = False, text: str = "") -> Predicate:
        """Return the predicate whose robustness is the linear part."""
        *weights, rate, offset = (self.linear + 0.0).tolist()
        return Predicate(tuple(weights), offset, strict, rate, text=text)

    def term(self) -> Call | Predicate:
        """Return the same number as an argument of a `Call`."""
        if not self.greatest:
            return self.predicate()
        unit = np.eye(1, len(self.linear), len(self.linear) - 1)[0]
        scaled = (
            Call("*", (Sum(unit * c).predicate(), Call("max", tuple(s.term() for s in options))))
            for c, options in self.greatest
        )
        return Call("+", (self.predicate(), *scaled))
