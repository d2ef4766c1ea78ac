"""From the text of a spec to a `Formula`, with errors that point at the place."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from lark import Lark, Tree, UnexpectedInput, UnexpectedToken

from intersample.core.arrays import Vector
from intersample.core.errors import InputError, suggest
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
from intersample.core.system.plant import Plant
from intersample.core.system.regions import Ball, Region, Regions

MAX_CHARACTERS = 50_000
MAX_NESTING = 64
MAX_PREDICATES = 5_000  # after `abs` and regions are expanded

_Node = Tree[Any]
_WINDOWLESS = re.compile(r"\b(G|F|U|always|eventually|until)\s*$")


def parse(
    text: str,
    signals: Sequence[str],
    regions: Regions | None = None,
    outputs: Mapping[str, Vector] | None = None,
) -> Formula:
    """Return the formula that `text` writes over `signals`, whose first ones are the states.

    Each of `outputs` stands for its weights on the signals, and its constant.
    """
    reader = _Reader(text, tuple(signals), regions or {}, outputs or {})
    with np.errstate(over="ignore", invalid="ignore"):  # an overflow is reported at its predicate
        return reader.formula(_syntax(text), negated=False)


def parse_for(plant: Plant, text: str, regions: Regions) -> Formula:
    """Return the formula that `text` writes over all that `plant` names."""
    return parse(text, plant.observed, regions, plant.outputs)


def with_outputs(plant: Plant, outputs: Mapping[str, str]) -> Plant:
    """Return `plant` with further outputs, such as `{"lead": "x + 0.1*v"}`."""
    for name, text in outputs.items():
        try:
            row = _Reader(text, plant.signals, {}, plant.outputs).linear(_syntax(text))
        except InputError as error:
            raise InputError(f"[outputs] {name}{str(error).removeprefix('spec')}") from None
        if name in plant.outputs:
            raise InputError(f"[outputs] the name '{name}' is already taken. Choose another.")
        plant = replace(plant, outputs={**plant.outputs, name: row})
    return plant


def names_in(text: str) -> list[str]:
    """Return the signals and regions that `text` mentions, in order, each once."""
    tokens = [node.children[0] for node in _syntax(text).find_data("name")]
    return list(dict.fromkeys(map(str, sorted(tokens, key=lambda token: token.start_pos))))


@cache
def _grammar() -> Lark:
    source = Path(__file__).with_name("grammar.lark").read_text(encoding="utf-8")
    return Lark(source, parser="lalr", propagate_positions=True)


def _syntax(text: str) -> Any:
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"spec: {len(text)} characters long; the limit is {MAX_CHARACTERS}.")
    try:
        tree = _grammar().parse(text)
    except UnexpectedInput as error:
        raise _syntax_error(text, error) from None
    level: list[Any] = [tree]
    for _ in range(MAX_NESTING):
        level = [child for node in level for child in node.children if isinstance(child, Tree)]
    if level:
        raise _error(text, level[0].meta.start_pos, f"nested past the limit of {MAX_NESTING} deep.")
    return tree


def _syntax_error(text: str, error: UnexpectedInput) -> InputError:
    if isinstance(error, UnexpectedToken) and error.token.type == "$END":
        hint = "A ')' is missing." if text.count("(") > text.count(")") else "Complete it."
        return _error(text, len(text.rstrip()), f"the formula ends too soon. {hint}")
    at = error.pos_in_stream or 0
    found = re.split(r"(?<=\w)\b|(?<=[^\w<>=])|(?<=[<>=])(?![<>=])", text[at:], maxsplit=1)[0]
    if bare := _WINDOWLESS.search(found) or _WINDOWLESS.search(text[:at]):
        return _error(text, at, _needs_window(bare[1]))
    hint = "Check the operators and brackets here."
    if found in ("<", "<=", ">", ">="):
        hint = "A comparison has two sides; join several with 'and'."
    elif found == "=":
        hint = "Compare with <=, >=, <, > or ==."
    elif text.count("[", 0, at) > text.count("]", 0, at):
        hint = "A window is two times, as in [0, 1.5] or [0:200ms]."
    return _error(text, at, f"unexpected '{found}'. {hint}")


def _needs_window(operator: str) -> str:
    return f"'{operator}' needs a time window, as in {operator}[0,2]."


def _error(text: str, at: int, problem: str) -> InputError:
    start = max(text.rfind("\n", 0, at) + 1, at - 60)
    line = text[start : at + 30].split("\n")[0].replace("\t", " ")
    return InputError(f"spec, character {at + 1}: {problem}\n  {line}\n  {' ' * (at - start)}^")


@dataclass(frozen=True)
class _Sum:
    """`linear @ (signals, t, 1)`, plus multiples of the absolute values of other sums."""

    linear: Vector
    absolutes: tuple[tuple[float, "_Sum"], ...] = ()

    def __add__(self, other: "_Sum") -> "_Sum":
        return _Sum(self.linear + other.linear, self.absolutes + other.absolutes)

    def __mul__(self, factor: float) -> "_Sum":
        return _Sum(self.linear * factor, tuple((c * factor, s) for c, s in self.absolutes))

    @property
    def constant(self) -> float | None:
        return None if self.absolutes or self.linear[:-1].any() else float(self.linear[-1])

    @property
    def absolute_count(self) -> int:
        return sum(1 + inner.absolute_count for _, inner in self.absolutes)


class _Reader:
    """Turns a syntax tree into a formula, pushing negations down to the predicates."""

    def __init__(
        self, text: str, signals: tuple[str, ...], regions: Regions, outputs: Mapping[str, Vector]
    ) -> None:
        self._text, self._signals, self._regions = text, signals, regions
        *own, time, _ = np.eye(len(signals) + 2)
        self._rows = {"t": time, **dict(zip(signals, own, strict=True))}
        for name, row in outputs.items():
            self._rows[name] = np.insert(row, -1, np.zeros(len(time) - len(row)))
        self._predicates = 0

    def linear(self, node: _Node) -> Vector:
        total = self._sum(node)
        if total.absolutes or total.linear[-2]:
            raise self._error(node, "it must be linear in states and inputs, with no abs or t.")
        return np.delete(total.linear, -2)

    def formula(self, node: _Node, negated: bool) -> Formula:
        if node.data == "group":
            return self.formula(node.children[0], negated)
        words = " ".join(self._text[node.meta.start_pos : node.meta.end_pos].split())
        words = f"not ({words})" if negated else words
        return replace(self._operator(node, negated, words), text=words)

    def _operator(self, node: _Node, negated: bool, words: str) -> Formula:
        every, some = (Or, And) if negated else (And, Or)
        parts: list[Any] = node.children
        match node.data:
            case "negation":
                return self.formula(parts[0], not negated)
            case "all_of" | "any_of":
                join = every if node.data == "all_of" else some
                return join(tuple(self.formula(part, negated) for part in parts))
            case "implies":
                return some((self.formula(parts[0], not negated), self.formula(parts[1], negated)))
            case "always" | "eventually":
                unary = Always if (node.data == "always") != negated else Eventually
                return unary(*self._window(parts[0]), self.formula(parts[1], negated))
            case "until":
                left, right = self.formula(parts[0], negated), self.formula(parts[2], negated)
                return (Release if negated else Until)(*self._window(parts[1]), left, right)
            case "comparison":
                return self._comparison(node, negated, words)
            case "name" if parts[0] in self._regions:
                return self._region(node, self._regions[parts[0]], negated, words)
        self._sum(node)  # an unknown name is the likelier mistake, so it is reported first
        raise self._error(node, "this is a number, not a condition. Compare it, as in x <= 2.")

    def _region(self, node: _Node, region: Region | Ball, negated: bool, words: str) -> Formula:
        states = () if isinstance(region, Ball) else self._signals[: region.A.shape[1]]
        axes = np.array([self._signal(node, name) for name in region.over or states])
        if isinstance(region, Ball):
            axes[:, -1] -= region.center
            rows = tuple(map(tuple, np.delete(axes, -2, axis=1).tolist()))
            return Within(rows, region.radius, not negated)
        faces = -region.A @ axes
        faces[:, -1] += region.b
        sides = (self._positive(node, _Sum(-f if negated else f), negated, words) for f in faces)
        return (Or if negated else And)(tuple(sides))

    def _comparison(self, node: _Node, negated: bool, words: str) -> Formula:
        parts: list[Any] = node.children
        score, operator = self._sum(parts[0]) + self._sum(parts[2]) * -1, parts[1]
        if operator[0] in "=!":
            score = _Sum(np.zeros_like(score.linear), ((1.0, score),))
        if 2**score.absolute_count > MAX_PREDICATES:
            raise self._too_large(node)
        flipped = (operator[0] in "<=") != negated
        strict = (operator in ("<", ">") or operator[0] == "!") != negated
        return self._positive(node, score * (-1 if flipped else 1), strict, words)

    def _positive(self, node: _Node, score: _Sum, strict: bool, words: str) -> Formula:
        """Return the formula whose robustness is `score`, by |e| = max(e, -e)."""
        if score.absolutes:
            (factor, inner), rest = score.absolutes[0], _Sum(score.linear, score.absolutes[1:])
            sides = (
                self._positive(node, rest + inner * s, strict, words) for s in (factor, -factor)
            )
            return (Or if factor > 0 else And)(tuple(sides), text=words)
        self._predicates += 1
        if self._predicates > MAX_PREDICATES:
            raise self._too_large(node)
        if not np.isfinite(score.linear).all():
            raise self._error(node, "a number here is too large. Use finite ones.")
        *weights, rate, offset = (score.linear + 0.0).tolist()
        return Predicate(tuple(weights), offset, strict, rate, text=words)

    def _window(self, node: _Node) -> tuple[float, float]:
        start, end = (self._seconds(time) for time in node.children)
        if not 0 <= start <= end < math.inf:
            raise self._error(node, f"the window [{start:g}, {end:g}] needs 0 <= start <= end.")
        return start, end

    @staticmethod
    def _seconds(node: _Node) -> float:
        words = "".join(map(str, node.children))
        return float(words.rstrip("ms")) / (1000 if words.endswith("ms") else 1)

    def _sum(self, node: _Node) -> _Sum:
        parts: list[Any] = node.children
        linear = np.zeros(len(self._signals) + 2)
        match node.data:
            case "group":
                return self._sum(parts[0])
            case "number":
                linear[-1] = float(parts[0])
                return _Sum(linear)
            case "name":
                return _Sum(self._signal(node, str(parts[0])))
            case "signed":
                return self._sum(parts[1]) * (-1 if parts[0] == "-" else 1)
            case "sum":
                pairs = zip(["+", *parts[1::2]], parts[::2], strict=True)
                return sum((self._sum(p) * (-1 if s == "-" else 1) for s, p in pairs), _Sum(linear))
            case "product":
                return self._product(parts)
            case "call" if parts[0] == "abs":
                inner = self._sum(parts[1])
                if inner.constant is not None:
                    return _Sum(np.abs(inner.linear))
                return _Sum(linear, ((1.0, inner),))
            case "call" if _WINDOWLESS.fullmatch(parts[0]):
                raise self._error(node, _needs_window(parts[0]))
            case "call":
                raise self._error(node, f"unknown function '{parts[0]}'. The only one is abs.")
        raise self._error(node, "this is a condition, but a number is needed here.")

    def _signal(self, node: _Node, name: str) -> Vector:
        if name in self._regions:
            raise self._error(node, f"'{name}' is a region: use it alone, as in F[0,1] {name}.")
        if name not in self._rows:
            hint = suggest(name, [*list(self._rows)[1:], *self._regions])
            raise self._error(node, f"unknown signal or region '{name}'. {hint}")
        return self._rows[name]

    def _product(self, parts: list[Any]) -> _Sum:
        total = self._sum(parts[0])
        for operator, node in zip(parts[1::2], parts[2::2], strict=True):
            other = self._sum(node)
            if operator == "/" and other.constant == 0:
                raise self._error(node, "division by zero.")
            if other.constant is not None:
                total *= 1 / other.constant if operator == "/" else other.constant
            elif operator == "*" and total.constant is not None:
                total = other * total.constant
            else:
                raise self._error(node, "not linear. Multiply or divide signals by numbers only.")
        return total

    def _too_large(self, node: _Node) -> InputError:
        return self._error(
            node,
            f"past the limit of {MAX_PREDICATES} predicates (each abs doubles its comparison).",
        )

    def _error(self, node: _Node, problem: str) -> InputError:
        return _error(self._text, node.meta.start_pos, problem)
