"""A silent, single-threaded HiGHS model that stops when it is told to."""

from collections.abc import Callable

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray

from intersample.core.arrays import Vector
from intersample.planner.encoding.problem import Problem
from intersample.planner.encoding.rows import Rows
from intersample.planner.interpolation.structure import Indices
from intersample.planner.task.deadline import Clock

_Status = highspy.HighsModelStatus


class HighsModel:
    """A problem's variables and equalities, and one more variable to maximise: the robustness."""

    def __init__(self, problem: Problem, floor: float, cap: float, clock: Clock) -> None:
        self._clock = clock
        self._highs = highspy.Highs()  # type: ignore[no-untyped-call]
        self.set_options(output_flag=False, threads=1)
        self.add_variables(problem.variables, -np.inf, np.inf)
        self.level = self.add_variables(1, floor, cap)
        self._highs.changeColCost(self.level, -1.0)
        self.add_rows(problem.equalities, equal=True)
        self._restarted = False

    def set_options(self, **options: bool | int | float | str) -> None:
        """Set options by their names in HiGHS. One that an older release lacks is skipped."""
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def add_variables(self, count: int, low: ArrayLike, high: ArrayLike) -> int:
        """Add variables, and return the index of the first."""
        first = self._highs.getNumCol()
        self._highs.addVars(count, np.full(count, low, float), np.full(count, high, float))
        return first

    def make_integer(self, variables: ArrayLike) -> None:
        """Allow these variables whole values only."""
        indices = np.asarray(variables, dtype=np.int32)
        self._highs.changeColsIntegrality(len(indices), indices, np.ones(len(indices), np.uint8))

    def add_rows(self, rows: Rows, *, equal: bool = False) -> None:
        """Require `rows >= 0`, or `= 0`."""
        self._highs.addRows(
            len(rows),
            -rows.offsets,
            -rows.offsets if equal else np.full(len(rows), np.inf),
            len(rows.entries),
            np.searchsorted(rows.rows, np.arange(len(rows))).astype(np.int32),
            rows.columns.astype(np.int32),
            rows.entries,
        )

    def set_lower_bounds(self, rows: Indices, bounds: Vector) -> None:
        """Change inequalities. Minus infinity switches one off."""
        if len(rows):
            upper = np.full(len(rows), np.inf)
            change = self._highs.changeRowsBounds  # type: ignore[attr-defined]
            change(len(rows), rows.astype(np.int32), bounds, upper)

    def set_cap(self, cap: float) -> None:
        """Change the robustness past which more earns nothing."""
        self._highs.changeColBounds(self.level, -np.inf, cap)

    def drop_slack_rows(self, first: int) -> NDArray[np.bool_]:
        """Delete the rows from `first` on that do not bind, and return which of them are left."""
        basic = highspy.HighsBasisStatus.kBasic
        slack = np.array([status == basic for status in self._highs.getBasis().row_status[first:]])
        self._highs.deleteRows(int(slack.sum()), (first + np.flatnonzero(slack)).astype(np.int32))
        return ~slack

    def multipliers(self) -> Vector:
        """Return the dual value of each row of an LP that was solved."""
        return np.array(self._highs.getSolution().row_dual)

    def restart(self) -> bool:
        """Have a solve that failed done by the interior-point method, unless it just was."""
        if self._restarted or not self._clock.remaining:
            return False
        self._highs.clearSolver()
        self.set_options(solver="ipm", simplex_scale_strategy=2)
        self._restarted = True
        return True

    def watch(self, improved: Callable[[float], None]) -> None:
        """Have a mixed-integer search report better solutions, and heed an interruption."""

        def heed(event: highspy.HighsCallbackEvent) -> None:
            if self._clock.stop.is_set():
                event.interrupt()

        self._highs.cbMipInterrupt.subscribe(heed)
        self._highs.cbMipImprovingSolution.subscribe(
            lambda event: improved(-event.data_out.objective_function_value)
        )

    def solve(self) -> tuple[Vector | None, bool]:
        """Return the best solution found, or None; and whether that is the last word."""
        highs = self._highs
        self.set_options(time_limit=highs.getRunTime() + self._clock.remaining)
        highs.run()
        status = highs.getModelStatus()
        # The robustness is capped, so the model is never unbounded.
        empty = status in (_Status.kInfeasible, _Status.kUnboundedOrInfeasible)
        if empty or status == _Status.kOptimal:
            if self._restarted:
                self.set_options(solver="simplex")
            self._restarted = False
            return None if empty else np.array(highs.getSolution().col_value), True
        feasible = highs.getInfo().primal_solution_status == int(highspy.kSolutionStatusFeasible)
        return np.array(highs.getSolution().col_value) if feasible else None, False
