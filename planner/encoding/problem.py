"""The form in which the solvers see a task: linear conditions, joined by logic."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from intersample.core.arrays import Vector
from intersample.planner.encoding.formula.logic import Logic
from intersample.planner.encoding.rows import Rows
from intersample.planner.interpolation.structure import Indices


@dataclass(frozen=True)
class Period:
    """How a problem repeats from one interval to the next."""

    variables: int  # of each interval
    anchors: Indices  # the equalities that do not repeat: those of the start and the end


@dataclass(frozen=True)
class Problem:
    """Make the root of `logic` as robust as possible. All numbers are scaled to be near 1."""

    variables: int
    equalities: Rows  # = 0
    inequalities: Rows  # >= 0
    logic: Logic
    scores: Rows  # an atom's robustness is its offset plus the least of its family's rows
    owners: Indices  # the family of each row of `scores`; a family's rows are adjacent
    least: Vector  # by family: what the least of its rows cannot be under
    most: Vector
    unit: float  # the robustness, in the spec's own units, that 1 stands for
    period: Period | None = None

    @cached_property
    def family(self) -> Indices:
        """For each node that is an atom, the number of its family."""
        numbers = np.zeros(len(self.logic.kinds), dtype=np.intp)
        for number, atoms in enumerate(self.logic.families.values()):
            numbers[atoms] = number
        return numbers

    @cached_property
    def offsets(self) -> Vector:
        """For each node that is an atom, its offset."""
        offsets, atoms = np.zeros(len(self.logic.kinds)), self.logic.atoms
        offsets[list(atoms)] = [atom.predicate.offset / self.unit for atom in atoms.values()]
        return offsets

    @cached_property
    def potential(self) -> Vector:
        """For each node, a robustness that it cannot exceed."""
        return self.evaluate(self.most, self.logic.box_caps() / self.unit)

    def evaluate(self, scores: Vector, caps: Vector | None = None) -> Vector:
        """Return every node's robustness, given the least row of each family."""
        return self.logic.evaluate(self.offsets + (scores[self.family] if len(scores) else 0), caps)

    def robustness(self, variables: Vector) -> Vector:
        """Return every node's robustness."""
        scores = np.full(len(self.least), np.inf)
        np.minimum.at(scores, self.owners, self.scores.at(variables))
        return self.evaluate(scores)

    def best_atoms(self, variables: Vector) -> list[int]:
        """Return the atoms that settle every choice in favour of this trajectory."""
        return self.logic.implied([self.logic.root], self.robustness(variables))[0]

    def strongest(self, atoms: ArrayLike) -> Vector:
        """Return each family's least offset among `atoms`, or infinity if it has none there."""
        nodes, offsets = np.asarray(atoms, dtype=np.intp), np.full(len(self.least), np.inf)
        np.minimum.at(offsets, self.family[nodes], self.offsets[nodes])
        return offsets

    def rows_of(self, atoms: ArrayLike) -> Rows:
        """Return rows whose least is the robustness of the least robust of `atoms`."""
        offsets = self.strongest(atoms)[self.owners]
        return self.scores.shifted(offsets).select(np.isfinite(offsets))


@dataclass(frozen=True)
class Outcome:
    """The best that a search found, if anything, and whether it looked everywhere."""

    variables: Vector | None
    value: float
    complete: bool
