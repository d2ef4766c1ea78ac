"""Boolean search with clause learning: unit propagation, conflict analysis and backjumping.

A literal is `2 * variable`, or `2 * variable + 1` for its negation, so `literal ^ 1` negates.
"""

from array import array
from collections.abc import Iterable

import numpy as np

Clause = list[int]  # one of these literals is true; the first two are watched
_DECAY = 0.92  # of a variable's activity, at each conflict


class Assignment:
    """Decisions, and everything that the clauses deduce from them."""

    def __init__(self, variables: int) -> None:
        self.truth = array("b", bytes(2 * variables))  # by literal: 1, -1, or 0 while undecided
        self.refuted = False  # the clauses contradict one another, whatever is decided
        self.activity = np.zeros(variables)  # how much part each has had in recent conflicts
        self.conflicts = 0
        self._bump = 1.0
        self._depth = [0] * variables
        self._reason: list[Clause] = [[]] * variables
        self._watchers: list[list[Clause]] = [[] for _ in self.truth]
        self._trail: list[int] = []
        self._decisions: list[int] = []  # places in the trail
        self._propagated = 0

    @property
    def depth(self) -> int:
        """How many decisions stand."""
        return len(self._decisions)

    def decide(self, literal: int) -> None:
        """Suppose that an undecided literal is true."""
        self._decisions.append(len(self._trail))
        self._set(literal, [])

    def undo(self, depth: int = 0) -> None:
        """Keep only the first `depth` decisions."""
        if depth < len(self._decisions):
            start = self._decisions[depth]
            for literal in self._trail[start:]:
                self.truth[literal] = self.truth[literal ^ 1] = 0
            del self._trail[start:], self._decisions[depth:]
            self._propagated = min(self._propagated, start)

    def add(self, literals: Iterable[int]) -> None:
        """Require one of the literals, undoing decisions if that is needed to honour it."""
        truth, depth, clause = self.truth, self._depth, []
        for literal in dict.fromkeys(literals):
            if not truth[literal] or depth[literal >> 1]:
                clause.append(literal)
            elif truth[literal] > 0:
                return
        if not clause:
            self.refuted = True
        elif len(clause) == 1:
            self.undo()
            self._set(clause[0], clause)
        else:
            clause.sort(key=lambda literal: (truth[literal] < 0, -depth[literal >> 1]))
            first, second = clause[:2]
            self._watchers[first].append(clause)
            self._watchers[second].append(clause)
            if truth[first] < 0 and depth[first >> 1] == depth[second >> 1]:
                self.undo(depth[first >> 1] - 1)
            elif truth[second] < 0 and truth[first] <= 0:
                self.undo(depth[second >> 1])
                self._set(first, clause)

    def settle(self) -> bool:
        """Deduce all that follows, learning from each conflict. Return False once refuted."""
        while not self.refuted and self._propagated < len(self._trail):
            self._propagated += 1
            if conflict := self._visit(self._trail[self._propagated - 1] ^ 1):
                self.learn(conflict)
        return not self.refuted

    def learn(self, conflict: Clause) -> None:
        """Trace a clause that is false to its first unique implication point, and jump back."""
        depth = self._depth
        latest = max((depth[literal >> 1] for literal in conflict), default=0)
        if not latest:
            self.refuted = True
            return
        self.undo(latest)
        seen: set[int] = set()
        earlier: Clause = []
        unexplained, place = 0, len(self._trail)
        while True:
            for literal in conflict:
                if literal >> 1 not in seen and depth[literal >> 1]:
                    seen.add(literal >> 1)
                    if depth[literal >> 1] == latest:
                        unexplained += 1
                    else:
                        earlier.append(literal)
            place -= 1
            while self._trail[place] >> 1 not in seen:
                place -= 1
            unexplained -= 1
            if not unexplained:
                self._note(seen)
                self.add([*earlier, self._trail[place] ^ 1])
                return
            conflict = self._reason[self._trail[place] >> 1]

    def _note(self, variables: set[int]) -> None:
        self.conflicts += 1
        self.activity[list(variables)] += self._bump
        self._bump /= _DECAY
        if self._bump > 1e100:
            self.activity /= self._bump
            self._bump = 1.0

    def _set(self, literal: int, reason: Clause) -> None:
        self.truth[literal], self.truth[literal ^ 1] = 1, -1
        self._depth[literal >> 1], self._reason[literal >> 1] = len(self._decisions), reason
        self._trail.append(literal)

    def _visit(self, false: int) -> Clause | None:
        """Move the watches off a literal that became false. Return a clause that fails, if any."""
        truth, clauses = self.truth, self._watchers[false]
        if not clauses:
            return None
        kept = self._watchers[false] = []
        for index, clause in enumerate(clauses):
            if clause[0] == false:
                clause[0], clause[1] = clause[1], false
            if truth[clause[0]] > 0:
                kept.append(clause)
                continue
            for place in range(2, len(clause)):
                if truth[clause[place]] >= 0:
                    clause[1], clause[place] = clause[place], false
                    self._watchers[clause[1]].append(clause)
                    break
            else:
                kept.append(clause)
                if truth[clause[0]] < 0:
                    kept += clauses[index + 1 :]
                    return clause
                self._set(clause[0], clause)
        return None
