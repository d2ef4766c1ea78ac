"""A silent, single-threaded HiGHS model that stops when it is told to."""

from collections.abc import Callable

import highspy
import numpy as np
from numpy.typing import ArrayLike

from intersample.core.arrays import Vector
from intersample.planner.clock import Clock
from intersample.planner.problem import Problem
from intersample.planner.rows import Rows

_Status = highspy.HighsModelStatus


class HighsModel:
    """A problem's variables and hard rows, and one more variable to maximise: the robustness."""

    def __init__(self, problem: Problem, floor: float, cap: float, clock: Clock) -> None:
        self._clock = clock
        self._highs = highspy.Highs()  # type: ignore[no-untyped-call]
        self.set_options(output_flag=False, threads=1)
        self.add_variables(problem.variables, -np.inf, np.inf)
        self.level = self.add_variables(1, floor, cap)
        self._highs.changeColCost(self.level, -1.0)
        self.add_rows(problem.equalities, equal=True)
        self.add_rows(problem.inequalities)

    def set_options(self, **options: bool | int | float | str) -> None:
        """Set options by their names in HiGHS. One that an older release lacks is skipped."""
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def add_variables(self, count: int, low: float, high: float) -> int:
        """Add variables, and return the index of the first."""
        first = self._highs.getNumCol()
        self._highs.addVars(count, np.full(count, low), np.full(count, high))
        return first

    def make_integer(self, variables: ArrayLike) -> None:
        """Allow these variables whole values only."""
        indices = np.asarray(variables, dtype=np.int32)
        self._highs.changeColsIntegrality(len(indices), indices, np.ones(len(indices), np.uint8))

    def add_rows(self, rows: Rows, *, equal: bool = False) -> int:
        """Require `rows >= 0`, or `= 0`, and return the index of the first."""
        first = self._highs.getNumRow()
        self._highs.addRows(
            len(rows),
            -rows.offsets,
            -rows.offsets if equal else np.full(len(rows), np.inf),
            len(rows.entries),
            np.searchsorted(rows.rows, np.arange(len(rows))).astype(np.int32),
            rows.columns.astype(np.int32),
            rows.entries,
        )
        return first

    def set_lower_bound(self, row: int, bound: float) -> None:
        """Change an inequality. Minus infinity switches it off."""
        self._highs.changeRowBounds(row, bound, np.inf)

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
        self._clock.run(highs.run)
        status = highs.getModelStatus()
        if status in (_Status.kInfeasible, _Status.kUnboundedOrInfeasible):
            return None, True  # the robustness is capped, so the model is never unbounded
        feasible = highs.getInfo().primal_solution_status == int(highspy.kSolutionStatusFeasible)
        done = status == _Status.kOptimal
        return np.array(highs.getSolution().col_value) if feasible or done else None, done
