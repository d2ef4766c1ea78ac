"""A formula unrolled over time: a shared graph of "all" and "any" over linear conditions."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from enum import Enum
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from intersample.core.arrays import Vector
from intersample.core.errors import InputError
from intersample.core.stl.formula import Predicate, Within
from intersample.planner.interpolation.structure import Indices

MAX_LINKS = 1_000_000  # about a second to build, and far more than a solver can search
TRUE, FALSE = 0, 1
_CHECK_EVERY = 4096  # nodes


class Kind(Enum):
    """What a node of the graph is."""

    ATOM = 0
    ALL = 1
    ANY = 2


class Atom(NamedTuple):
    """A predicate that holds at one place: a stretch of time, or a point of a relaxation."""

    predicate: Predicate
    place: tuple[int, int]


class Layer(NamedTuple):
    """Some nodes, with all their children in one array, for `reduceat`."""

    nodes: Indices
    children: Indices
    starts: Indices


Family = tuple[tuple[float, ...], float, tuple[int, int]]  # shared weights, rate and place


def too_large() -> InputError:
    """Return the refusal of a formula that unrolls past `MAX_LINKS`."""
    return InputError(
        f"[task] spec unrolls over time to more than the limit of {MAX_LINKS:,} terms. "
        "Shorten its nested windows, or raise [planner] tau."
    )


class Logic:
    """Nodes are numbers, each greater than its children. Equal nodes are one node.

    The graph must be finished before it is first evaluated, or asked for its families.
    """

    def __init__(self, check: Callable[[], None] = lambda: None) -> None:
        self.check = (
            check  # called now and then by whatever builds on it; it raises once time is up
        )
        self.kinds = [Kind.ALL, Kind.ANY]
        self.children: list[tuple[int, ...]] = [(), ()]
        self.atoms: dict[int, Atom] = {}
        self.root = TRUE
        self._known: dict[Hashable, int] = {(Kind.ALL, ()): TRUE, (Kind.ANY, ()): FALSE}
        self._links = 0

    def atom(self, leaf: Predicate | Within, place: tuple[int, int]) -> int:
        """Return the node that says `leaf` holds at `place`.

        A graph with round regions can be evaluated, but it has no families, so no solver takes it.
        """
        atom = Atom(cast(Predicate, leaf), place)
        node = self._node(atom, Kind.ATOM, ())
        self.atoms[node] = atom
        return node

    def all_of(self, nodes: Iterable[int]) -> int:
        """Return the conjunction."""
        return self._join(Kind.ALL, set(nodes) - {TRUE}, FALSE)

    def any_of(self, nodes: Iterable[int]) -> int:
        """Return the disjunction, with nested ones merged so that it is a single choice."""
        options: set[int] = set()
        for node in nodes:
            options.update(self.children[node] if self.kinds[node] is Kind.ANY else (node,))
        return self._join(Kind.ANY, options, TRUE)

    def _join(self, kind: Kind, nodes: set[int], decisive: int) -> int:
        self._links += len(nodes)
        if self._links > MAX_LINKS:
            raise too_large()
        if decisive in nodes:
            return decisive
        children = tuple(sorted(nodes))
        return children[0] if len(children) == 1 else self._node((kind, children), kind, children)

    def _node(self, key: Hashable, kind: Kind, children: tuple[int, ...]) -> int:
        node = self._known.setdefault(key, len(self.kinds))
        if node == len(self.kinds):
            self.kinds.append(kind)
            self.children.append(children)
            if not node % _CHECK_EVERY:
                self.check()
        return node

    @cached_property
    def families(self) -> dict[Family, list[int]]:
        """The atoms that differ only in their offsets, from the weakest to the strongest."""
        families = defaultdict(list)
        for node, atom in sorted(self.atoms.items(), key=lambda item: -item[1].predicate.offset):
            families[atom.predicate.weights, atom.predicate.rate, atom.place].append(node)
        return dict(families)

    def moved(self, node: int, delay: int) -> int:
        """Return the weakest atom that implies this one `delay` ticks later, or else FALSE."""
        predicate, (first, last) = self.atoms[node]
        if predicate.rate and delay:
            return FALSE
        place = (first + delay, last + delay)
        family = self.families.get((predicate.weights, predicate.rate, place), ())
        return next(
            (n for n in family if self.atoms[n].predicate.offset <= predicate.offset), FALSE
        )

    def layer(self, nodes: Sequence[int]) -> Layer:
        """Return these nodes, which must have children, as arrays."""
        children = [child for node in nodes for child in self.children[node]]
        starts = np.cumsum([0, *(len(self.children[node]) for node in nodes)])[:-1]
        return Layer(np.array(nodes, dtype=np.intp), np.array(children, dtype=np.intp), starts)

    @cached_property
    def _layers(self) -> list[tuple[np.ufunc, Layer]]:
        heights, alike = [0] * len(self.kinds), defaultdict(list)
        for node, children in enumerate(self.children):
            if children:
                heights[node] = 1 + max(map(heights.__getitem__, children))
                alike[heights[node], self.kinds[node] is Kind.ALL].append(node)
        return [
            (np.minimum if every else np.maximum, self.layer(nodes))
            for (_, every), nodes in sorted(alike.items())
        ]

    def evaluate(self, values: Vector, caps: Vector | None = None) -> Vector:
        """Fill in every node's robustness from the atoms' entries of `values`, up to `caps`."""
        result = values.copy()
        result[TRUE], result[FALSE] = np.inf, -np.inf
        for join, (nodes, children, starts) in self._layers:
            joined = join.reduceat(result[children], starts)
            result[nodes] = joined if caps is None else np.minimum(joined, caps[nodes])
        return result

    def latest(self) -> Vector:
        """Return for each node the last place that it speaks of."""
        result = np.zeros(len(self.kinds))
        result[list(self.atoms)] = [atom.place[1] for atom in self.atoms.values()]
        for _, (nodes, children, starts) in self._layers:
            result[nodes] = np.maximum.reduceat(result[children], starts)
        return result

    def implied(
        self, nodes: Iterable[int], values: Vector | None = None
    ) -> tuple[list[int], list[int]]:
        """Return the atoms that `nodes` require, and the choices that they leave open.

        Given each node's robustness, every choice is settled for its most robust option.
        """
        atoms, choices, pending = [], [], list(nodes)
        seen: set[int] = set()
        while pending:
            if (node := pending.pop()) in seen:
                continue
            seen.add(node)
            if self.kinds[node] is Kind.ATOM:
                atoms.append(node)
            elif self.kinds[node] is Kind.ALL:
                pending.extend(self.children[node])
            elif values is None:
                choices.append(node)
            else:
                pending.append(max(self.children[node], key=values.__getitem__))
        return sorted(atoms), sorted(choices)

    def box_caps(self) -> Vector:
        """Return, for conjunctions with opposite faces, half the width between them."""
        caps = np.full(len(self.kinds), np.inf)
        for node, children in enumerate(self.children):
            if self.kinds[node] is Kind.ALL:
                atoms = (self.atoms[child] for child in children if child in self.atoms)
                faces = {(p.weights, p.rate, place): p.offset for p, place in atoms}
                for (weights, rate, place), offset in faces.items():
                    if (other := faces.get((tuple(-w for w in weights), -rate, place))) is not None:
                        caps[node] = min(caps[node], (offset + other) / 2)
        return caps
