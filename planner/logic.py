"""A formula unrolled over time: a shared graph of "all" and "any" over linear conditions."""

from collections.abc import Hashable, Iterable, Sequence
from enum import Enum
from typing import NamedTuple

from intersample.core.errors import InputError
from intersample.core.formula import Predicate

MAX_LINKS = 1_000_000  # about a second to build, and far more than a solver can search
TRUE, FALSE = 0, 1


class Kind(Enum):
    """What a node of the graph is."""

    ATOM = 0
    ALL = 1
    ANY = 2


class Atom(NamedTuple):
    """A predicate that holds at one place: a stretch of time, or a point of a relaxation."""

    predicate: Predicate
    place: tuple[int, int]


def too_large() -> InputError:
    """Return the refusal of a formula that unrolls past `MAX_LINKS`."""
    return InputError(
        f"[task] spec unrolls over time to more than the limit of {MAX_LINKS:,} terms. "
        "Shorten its nested windows, or raise [planner] tau."
    )


class Logic:
    """Nodes are numbers, each greater than its children. Equal nodes are one node."""

    def __init__(self) -> None:
        self.kinds = [Kind.ALL, Kind.ANY]
        self.children: list[tuple[int, ...]] = [(), ()]
        self.atoms: dict[int, Atom] = {}
        self.root = TRUE
        self._known: dict[Hashable, int] = {(Kind.ALL, ()): TRUE, (Kind.ANY, ()): FALSE}
        self._links = 0

    def atom(self, predicate: Predicate, place: tuple[int, int]) -> int:
        """Return the node that says `predicate` holds at `place`."""
        atom = Atom(predicate, place)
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
        return node

    def evaluate(
        self, values: Sequence[float], caps: dict[int, float] | None = None
    ) -> list[float]:
        """Fill in every node's robustness from the atoms' entries of `values`."""
        result = list(values)
        result[TRUE], result[FALSE] = float("inf"), -float("inf")
        value = result.__getitem__
        for node, (kind, children) in enumerate(zip(self.kinds, self.children, strict=True)):
            if children:
                result[node] = (min if kind is Kind.ALL else max)(map(value, children))
                if caps and node in caps:
                    result[node] = min(result[node], caps[node])
        return result

    def implied(
        self, nodes: Iterable[int], values: Sequence[float] | None = None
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

    def box_caps(self) -> dict[int, float]:
        """Return, for conjunctions with opposite faces, half the width between them."""
        caps: dict[int, float] = {}
        for node, children in enumerate(self.children):
            if self.kinds[node] is Kind.ALL:
                atoms = (self.atoms[child] for child in children if child in self.atoms)
                faces = {(a.predicate.weights, a.place): a.predicate.offset for a in atoms}
                for (weights, place), offset in faces.items():
                    if (other := faces.get((tuple(-w for w in weights), place))) is not None:
                        caps[node] = min(caps.get(node, float("inf")), (offset + other) / 2)
        return caps
