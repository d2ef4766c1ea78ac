"""The conditions of a spec, with negations pushed down to the predicates."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from intersample.core.stl.arithmetic import Sum
from intersample.core.stl.formula import Predicate, Within
from intersample.core.stl.spec import Call, Join, Nonlinear, Shift, Span, Spec, Truth
from intersample.core.stl.text.numbers import EDGES, SHIFTS, Curve, Number, Numbers
from intersample.core.stl.text.syntax import Node, Statement, name_of, position
from intersample.core.system.regions import Ball, Region

MAX_PREDICATES = 5_000  # after names, `abs` and regions are expanded

_LEAST = ("always", "G", "historically", "H")
_PAST = ("once", "O", "historically", "H", "since", "S")
_SIGNS = {"\u2264": "<=", "\u2265": ">=", "\u2260": "!="}
_PER_SECOND = {None: 1, "s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
_TOO_LARGE = f"past the limit of {MAX_PREDICATES} predicates (each abs doubles its comparison)"


class Conditions(Numbers):
    """Reads a whole spec."""

    _predicates = 0
    _booleans = False

    def spec(self, booleans: bool) -> Spec:
        """Return what must hold: the last statement, and any other that has no name.

        `booleans` lets a signal stand alone as a condition.
        """
        self._booleans = booleans
        *earlier, last = self._source.statements
        required = []
        for statement in earlier:
            if statement.name is None:
                required.append(self.condition(statement.body, False))
            else:
                self._define(statement)
        if last.equals is not None and self._is_number(last.body):
            raise self._source.error(
                last.equals, "unexpected '='. Compare with <=, >=, <, > or ==."
            )
        required.append(self.condition(last.body, False))
        return required[0] if len(required) == 1 else Join(True, tuple(required))

    def condition(self, node: Node, negated: bool) -> Spec:
        """Return the condition that `node` writes, or its negation."""
        with self._inside(node):
            if node.data == "group":
                return self.condition(node.children[0], negated)
            if node.data == "name" and name_of(node) in self._named:
                return self.condition(self._named[name_of(node)], negated)
            words = self._source.words(node)
            words = f"not ({words})" if negated else words
            return replace(self._operator(node, negated, words), text=words)

    def _define(self, statement: Statement) -> None:
        assert statement.name is not None
        name = str(statement.name)
        if name in self._named or name in self._rows or name in self._regions:
            raise self._source.error(statement.name, f"'{name}' is in use already. Choose another.")
        later = {str(other.name) for other in self._source.statements[:-1] if other.name}
        for use in statement.body.find_data("name"):
            if (used := name_of(use)) in later and used not in {*self._named, *self._rows}:
                problem = (
                    "is defined by itself" if used == name else "is used before its definition"
                )
                raise self._source.error(use, f"'{used}' {problem}.")
        self._named[name] = statement.body

    def _is_number(self, node: Node) -> bool:
        if node.data == "name":
            return name_of(node) in self._rows
        return node.data in ("number", "signed", "sum", "product", "power")

    def _operator(self, node: Node, negated: bool, words: str) -> Spec:
        parts: list[Any] = node.children
        match node.data:
            case "negation":
                return self.condition(parts[0], not negated)
            case "all_of" | "any_of":
                joined = tuple(self.condition(part, negated) for part in parts)
                return Join((node.data == "all_of") != negated, joined)
            case "implies":
                sides = self.condition(parts[0], not negated), self.condition(parts[1], negated)
                return Join(negated, sides)
            case "iff":
                differ = (parts[1] == "xor") != negated
                ways = (
                    (self.condition(parts[0], way), self.condition(parts[2], way == differ))
                    for way in (True, False)
                )
                return Join(True, tuple(Join(False, way, text=words) for way in ways))
            case "prefix" | "call" if parts[0] in (*SHIFTS, *EDGES):
                return self._event(node, negated, words)
            case "prefix":
                return self._span(node, negated, self.condition(parts[2], negated))
            case "infix":
                return self._infix(node, negated, words)
            case "comparison":
                return self._comparison(node, negated, words)
            case "name" if name_of(node) in self._regions:
                return self._region(node, self._regions[name_of(node)], negated, words)
            case "name" if parts[0].lower() in ("true", "false") and parts[0] not in self._rows:
                self._count(node)
                return Truth((parts[0].lower() == "true") != negated, at=position(node))
        number = self.number(node)  # an unknown name is the likelier mistake, so it comes first
        if self._booleans and node.data == "name" and name_of(node) in self._signals:
            return self._positive(node, self._scaled(number, -1 if negated else 1), not negated)
        raise self._source.error(
            node, "this is a number, not a condition. Compare it, as in x <= 2."
        )

    def _operand(self, node: Node) -> Node:
        if node.data == "call" and len(node.children) != 2:
            raise self._source.error(node, f"{node.children[0]} takes one operand.")
        operand: Node = node.children[-1]
        return operand

    def _event(self, node: Node, negated: bool, words: str) -> Spec:
        word, body, at = str(node.children[0]), self._operand(node), position(node)
        first = -math.inf if negated else math.inf
        if word in SHIFTS:
            return Shift(SHIFTS[word], self.condition(body, negated), first, at=at)
        low = (word == "fall") != negated
        before = Shift(True, self.condition(body, not low), first, text=words, at=at)
        return Join(not negated, (replace(self.condition(body, low), text=words), before))

    def _over_time(self, node: Node) -> Spec:
        body = self._positive(node, self.number(self._operand(node)), False)
        if (word := str(node.children[0])) in SHIFTS:
            return Shift(SHIFTS[word], body)
        return replace(self._span(node, False, body), text=self._source.words(node))

    def _span(self, node: Node, negated: bool, body: Spec) -> Span:
        word, window = node.children[:2]
        least = (word in _LEAST) != negated
        return Span(least, word in _PAST, *self._window(window), body, at=position(node))

    def _infix(self, node: Node, negated: bool, words: str) -> Spec:
        parts: list[Any] = node.children
        left, word, window, right = parts
        guard, body = self.condition(left, negated), self.condition(right, negated)
        start, end = self._window(window)
        span = Span(negated, word in _PAST, start, end, body, guard, text=words, at=position(word))
        if word not in ("unless", "W"):
            return span
        kept = self.condition(left, negated)
        throughout = replace(span, least=not negated, start=0.0, body=kept, guard=None)
        return Join(negated, (throughout, span))

    def _region(self, node: Node, region: Region | Ball, negated: bool, words: str) -> Spec:
        states = () if isinstance(region, Ball) else self._signals[: region.A.shape[1]]
        axes = np.array([self._signal(node, name) for name in region.over or states])
        if isinstance(region, Ball):
            self._count(node)
            axes[:, -1] -= region.center
            rows = tuple(map(tuple, np.delete(axes, -2, axis=1).tolist()))
            return Within(rows, region.radius, not negated)
        faces = -region.A @ axes
        faces[:, -1] += region.b
        sides = (self._positive(node, Sum(-f if negated else f), negated, words) for f in faces)
        return Join(not negated, tuple(sides))

    def _comparison(self, node: Node, negated: bool, words: str) -> Spec:
        parts: list[Any] = node.children
        score = self._added([self.number(parts[0]), self._scaled(self.number(parts[2]), -1)])
        operator = _SIGNS.get(parts[1], parts[1])
        if operator[0] in "=!":
            score = self._function(node, "abs", [score])
        flipped = (operator[0] in "<=") != negated
        strict = (operator in ("<", ">") or operator[0] == "!") != negated
        return self._positive(node, self._scaled(score, -1 if flipped else 1), strict, words)

    def _positive(self, node: Node, score: Number, strict: bool, words: str = "") -> Spec:
        """Return the condition whose robustness is `score`."""
        if isinstance(score, Sum) and score.pieces > MAX_PREDICATES:
            score = Curve(score.term(), position(node), _TOO_LARGE)
        if isinstance(score, Curve):
            self._count(node)
            call = score.term if isinstance(score.term, Call) else Call("+", (score.term,))
            return Nonlinear(call, strict, score.why, text=words, at=score.at)
        if score.greatest:
            (factor, options), rest = score.greatest[0], Sum(score.linear, score.greatest[1:])
            sides = (self._positive(node, rest + s * factor, strict, words) for s in options)
            return Join(not factor > 0, tuple(sides), text=words)
        return self._predicate(node, score, strict, words)

    def _predicate(self, node: Node, score: Sum, strict: bool, words: str) -> Predicate:
        self._count(node)
        if not np.isfinite(score.linear).all():
            raise self._source.error(node, "a number here is too large. Use finite ones.")
        return score.predicate(strict, words)

    def _count(self, node: Node) -> None:
        self._predicates += 1
        if self._predicates > MAX_PREDICATES:
            raise self._source.error(node, f"{_TOO_LARGE}.")

    def _window(self, node: Any) -> tuple[float, float]:
        if node is None:
            return 0.0, math.inf
        start, end = (self._seconds(*time.children) for time in node.children)
        if not 0 <= start <= end or start == math.inf:
            problem = f"the window [{start:g}, {end:g}] needs 0 <= start <= end."
            raise self._source.error(node, problem)
        return start, end

    def _seconds(self, node: Node, unit: str | None) -> float:
        number = self.number(node)
        if isinstance(number, Curve) or number.constant is None:
            problem = "a window's ends must be numbers, or named constants, as in T = 5; G[0,T] p."
            raise self._source.error(node, problem)
        return number.constant / _PER_SECOND[unit]
