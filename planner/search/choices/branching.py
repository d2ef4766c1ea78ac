"""Which choice to make next, and which way. Only the speed of the search depends on it."""

import numpy as np
from numpy.typing import NDArray

from intersample.core.arrays import Vector
from intersample.planner.encoding.formula.logic import FALSE, Kind, Logic
from intersample.planner.search.choices.sat import Assignment

_EASY = 20  # conflicts, after which a task is taken goal by goal


class Brancher:
    """Of the choices that a trajectory breaks, takes the one with most part in recent conflicts.

    Until it has a plan, a hard task is taken in the order of time. A goal is a choice among
    moments: the next one is tried at its soonest, and the way there is cleared before anything
    later is looked at. Each conflict is then about one short leg, and its lesson serves every
    other time too. To show that no plan is better, that order takes far more conflicts.
    """

    def __init__(self, logic: Logic, assignment: Assignment) -> None:
        self._logic, self._assignment = logic, assignment
        self._truth = np.frombuffer(assignment.truth, np.int8)[::2]
        nodes = [
            node for node, kind in enumerate(logic.kinds) if kind is Kind.ANY and node != FALSE
        ]
        self._choices = _, options, starts = logic.layer(nodes)
        self._owners = np.repeat(np.arange(len(nodes)), np.diff([*starts, len(options)]))
        self._ends = logic.latest()
        self._soonest = np.minimum.reduceat(self._ends[options], starts)
        self._goals = self._soonest < np.maximum.reduceat(self._ends[options], starts)
        self._goal_depth = 0
        self.guide: Vector | None = None  # the nodes' robustness on the best trajectory so far

    def required(self) -> NDArray[np.bool_]:
        """Return which nodes must hold, as things stand."""
        return self._truth > 0

    def decide(self, values: Vector, least: float, *, fresh: bool) -> bool:
        """Make a choice that is under `least` on a trajectory. Return False if there is none.

        The trajectory is `fresh` if it meets all that is required so far.
        """
        (nodes, options, starts), assignment, required = (
            self._choices,
            self._assignment,
            self.required(),
        )
        unmade = required[nodes] & (values[nodes] < least)
        if unmade.any():
            unmade &= ~np.logical_or.reduceat(required[options], starts)
        if not unmade.any():
            return False
        if assignment.conflicts >= _EASY and self.guide is None:
            timed = (self._goals & required[nodes])[self._owners]
            reached = self._ends[options[timed & required[options]]].max(initial=0)
            if (near := unmade & ~self._goals & (self._soonest <= reached)).any():
                unmade = near
            elif (unmade & self._goals).any():
                if not fresh and self._goal_depth < assignment.depth:
                    return False  # the way to the last goal has not been looked at yet
                self._goal_depth = assignment.depth
                moments = options[timed & unmade[self._owners] & (self._truth[options] == 0)]
                assignment.decide(
                    2 * int(moments[np.lexsort((-values[moments], self._ends[moments]))[0]])
                )
                return True
        activity = np.add.reduceat(assignment.activity[options], starts)[unmade]
        choice = nodes[unmade][np.lexsort((values[nodes[unmade]], -activity))[0]]
        merit = values if self.guide is None else self.guide
        open_ = (option for option in self._logic.children[choice] if not self._truth[option])
        # Of equals, the latest moment asks the least effort.
        assignment.decide(2 * max(open_, key=lambda option: (merit[option], self._ends[option])))
        return True
