"""The `watch` check: formulas that are checked and logged, but were not planned for."""

from collections.abc import Mapping
from typing import Any

from intersample.core.arrays import Matrix, Vector
from intersample.core.stl.spec import Spec
from intersample.runtime.monitor.checks.episodes import Found, Violation
from intersample.runtime.monitor.checks.formulas.spec import SpecCheck


class WatchCheck:
    """Each formula is checked as a spec is, to the end of the log, braking included."""

    def __init__(
        self, specs: Mapping[str, Spec], period: float, max_gap: float, states: int | None
    ) -> None:
        self._checks = {
            name: SpecCheck(spec, period, max_gap, states=states, name=name)
            for name, spec in specs.items()
        }
        self._finished = False

    def samples(self, t: Vector, observed: Matrix) -> Found:
        """Take samples at rising times, and return the lines that they cause."""
        return [line for check in self._checks.values() for line in check.samples(t, observed)]

    def finish(self) -> list[Violation]:
        """End the open windows, and close the episodes."""
        self._finished = True
        return [line for check in self._checks.values() for line in check.finish()]

    def findings(self) -> dict[str, dict[str, Any]]:
        """Return each formula's verdict and robustness, and when it was decided."""
        found = {name: check.findings() for name, check in self._checks.items()}
        keys = ("verdict", "robustness", "decided_at")
        return {name: {key: entry[key] for key in keys} for name, entry in found.items()}

    def warnings(self) -> list[str]:
        """Return a sentence for each formula that the log did not decide."""
        return [warning for check in self._checks.values() for warning in check.warnings()] + [
            f"The watched formula {name} is undecided: the log ends too soon, or lacks values."
            for name, check in self._checks.items()
            if self._finished and check.online.verdict == "undecided"
        ]
