"""The form in which the solvers see a task: linear conditions, joined by logic."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from intersample.core.arrays import Vector
from intersample.planner.logic import Logic
from intersample.planner.rows import Rows
from intersample.planner.structure import Indices

TOLERANCE = 1e-6  # of a typical robustness; the solvers cannot tell closer values apart
CEILING = 1e7  # typical robustnesses; a task that reaches this has no greatest one


@dataclass(frozen=True)
class Problem:
    """Make the root of `logic` as robust as possible. All numbers are scaled to be near 1."""

    variables: int
    equalities: Rows  # = 0
    inequalities: Rows  # >= 0
    logic: Logic
    scores: Rows  # an atom's robustness is the least of its rows
    owners: Indices  # the atom of each row of `scores`
    least: Vector  # by node: what an atom's robustness cannot be under
    most: Vector
    unit: float  # the robustness, in the spec's own units, that 1 stands for

    @cached_property
    def potential(self) -> list[float]:
        """For each node, a robustness that it cannot exceed."""
        return self.logic.evaluate(self.most.tolist(), self.caps)

    @cached_property
    def caps(self) -> dict[int, float]:
        """For boxes, the robustness at their centre."""
        return {node: cap / self.unit for node, cap in self.logic.box_caps().items()}

    def robustness(self, variables: Vector) -> list[float]:
        """Return every node's robustness."""
        values = np.full(len(self.least), np.inf)
        np.minimum.at(values, self.owners, self.scores.at(variables))
        return self.logic.evaluate(values.tolist())

    def best_atoms(self, variables: Vector) -> list[int]:
        """Return the atoms that settle every choice in favour of this trajectory."""
        return self.logic.implied([self.logic.root], self.robustness(variables))[0]

    def rows_of(self, atoms: Sequence[int]) -> tuple[Rows, Indices]:
        """Return the rows of some atoms, and the atom of each."""
        wanted = np.zeros(len(self.least), dtype=bool)
        wanted[list(atoms)] = True
        keep = wanted[self.owners]
        return self.scores.select(keep), self.owners[keep]


@dataclass(frozen=True)
class Outcome:
    """The best that a search found, if anything, and whether it looked everywhere."""

    variables: Vector | None
    value: float
    complete: bool
