"""Making the discrete choices by conflict-driven search, which needs no big-M value.

An LP finds a trajectory for the atoms required so far. Choices that it breaks are made
next, so choices that no answer breaks are never made. When the LP falls short, its
multipliers name the few atoms to blame, and that combination is never tried again: neither at that
time nor, as the plant is time-invariant, at any other where the same proof holds.
"""

from itertools import pairwise

import numpy as np

from intersample.core.arrays import Vector
from intersample.planner.encoding.formula.logic import FALSE, Kind
from intersample.planner.encoding.problem import Outcome, Problem
from intersample.planner.interpolation.structure import Indices
from intersample.planner.search.choices.branching import Brancher
from intersample.planner.search.choices.incremental_lp import (
    RobustnessProgram,
    Shortfall,
    UnsolvedError,
)
from intersample.planner.search.choices.sat import Assignment
from intersample.planner.task.deadline import Clock, OutOfTimeError
from intersample.planner.task.grid import TICKS
from intersample.planner.tolerances import CEILING, SLACK, TOLERANCE, improved

_RESTART = 50  # conflicts, after which the decisions are dropped and only the lessons kept
_AHEAD = 8  # further choices made on one trajectory, before the LP is asked again


def choose(problem: Problem, floor: float, cap: float, clock: Clock) -> Outcome:
    """Return a most robust trajectory, if one reaches `floor`. More than `cap` earns nothing."""
    cap = min(cap, problem.potential[problem.logic.root])
    if cap < floor or cap == -np.inf:
        return Outcome(None, -np.inf, complete=True)
    try:
        return clock.run(lambda: _Search(problem, floor, cap, clock).run())
    except OutOfTimeError:
        return Outcome(None, -np.inf, complete=False)


class _Search:
    """Each node of the logic is a Boolean variable, which is true if the node is required."""

    def __init__(self, problem: Problem, floor: float, cap: float, clock: Clock) -> None:
        logic = problem.logic
        self._problem, self._cap, self._clock, self._target = problem, cap, clock, floor
        if floor == -np.inf:  # any trajectory will do, and the LP needs a number to aim at
            self._target = min(cap, -CEILING)
        self._program = RobustnessProgram(problem, cap, clock)
        self._assignment = Assignment(len(logic.kinds))
        self._best = Outcome(None, -np.inf, complete=False)
        self._brancher = Brancher(logic, self._assignment)
        self._conflicts = 0
        self._atoms = np.array(list(logic.atoms), dtype=np.intp)
        self._weaker = {b: a for family in logic.families.values() for a, b in pairwise(family)}
        add = self._assignment.add
        for node, children in enumerate(logic.children):
            clock.check()
            if logic.kinds[node] is Kind.ANY:
                add([2 * node + 1, *(2 * child for child in children)])
            else:
                for child in children:
                    add([2 * node + 1, 2 * child])
        for atom, weaker in self._weaker.items():
            add([2 * atom + 1, 2 * weaker])
        add([2 * logic.root])
        self._aim(floor)

    def run(self) -> Outcome:
        try:
            while self._target <= self._cap and self._assignment.settle():
                if not self._clock.remaining:
                    return self._best
                self._step()
        except UnsolvedError:
            return self._best
        return Outcome(self._best.variables, self._best.value, complete=True)

    def _aim(self, target: float) -> None:
        """Ask for more robustness. What was learned of a lower target holds for this one too."""
        self._target = target
        self._assignment.undo()
        for node in np.flatnonzero(self._problem.potential < target).tolist():
            self._assignment.add([2 * node + 1])

    def _step(self) -> None:
        brancher, least = self._brancher, self._target - SLACK
        atoms = self._atoms[brancher.required()[self._atoms]]
        answer = self._program.solve(atoms, self._target, self._target)
        if isinstance(answer, Shortfall):
            self._blame(atoms, answer)
            return
        variables, values = answer
        if values[self._problem.logic.root] >= least or not brancher.decide(
            values, least, fresh=True
        ):
            self._accept(variables, values)
            return
        for _ in range(_AHEAD):
            if not (self._assignment.settle() and brancher.decide(values, least, fresh=False)):
                break

    def _accept(self, variables: Vector, values: Vector) -> None:
        """Keep a trajectory, and climb from it by making each choice the way that it prefers."""
        logic, target = self._problem.logic, self._target
        while True:
            value = max(float(values[logic.root]), target)
            self._best = Outcome(variables, min(value, self._cap), complete=False)
            self._brancher.guide = values
            target = value + TOLERANCE * max(1.0, abs(value))
            if target > self._cap:
                break
            atoms = np.array(logic.implied([logic.root], values)[0], dtype=np.intp)
            answer = self._program.solve(atoms, target, self._cap)
            if isinstance(answer, Shortfall):
                break
            variables, values = answer
        self._clock.note(value * self._problem.unit)
        self._aim(improved(value))

    def _blame(self, atoms: Indices, proof: Shortfall) -> None:
        problem, assignment = self._problem, self._assignment
        family, offsets = problem.family, problem.offsets
        binding = offsets[atoms] == problem.strongest(atoms)[family[atoms]]
        spare, blamed = self._target - proof.value - SLACK, []
        for atom in atoms[binding & (proof.weights[family[atoms]] > 0)].tolist():
            # A weaker atom that would fall short too makes a lesson that rules out more.
            while (weaker := self._weaker.get(atom)) is not None:
                gain = proof.weights[family[atom]] * (offsets[weaker] - offsets[atom])
                if gain >= spare:
                    break
                atom, spare = weaker, spare - gain
            blamed.append(atom)
        assignment.learn([2 * atom + 1 for atom in blamed])
        for shift in {0, *proof.shifts}:
            moved = [problem.logic.moved(atom, shift * TICKS) for atom in blamed]
            if FALSE not in moved:
                assignment.add(2 * atom + 1 for atom in moved)
        self._conflicts += 1
        if self._conflicts % _RESTART == 0:
            assignment.undo()
