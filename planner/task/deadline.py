"""The time limit, progress messages, and running a solver so that Ctrl-C still works."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TypeVar

Result = TypeVar("Result")

_POLL = 0.05  # seconds between looks at a running solver
_REPORT_EVERY = 1.0  # seconds
_OVERTIME = 10.0  # seconds
_GRACE = 0.5  # seconds that an interrupted solver is given to notice


class OutOfTimeError(Exception):
    """The time ran out while a problem was being built."""


@dataclass
class _Progress:
    report: Callable[[str], None] | None
    started: float = field(default_factory=time.monotonic)
    reported: float = field(default_factory=time.monotonic)
    stage: str = ""
    detail: str = ""
    scored: bool = False


@dataclass(frozen=True)
class Clock:
    """A deadline, and someone to tell how things stand."""

    deadline: float
    _progress: _Progress
    stop: threading.Event = field(default_factory=threading.Event)

    @classmethod
    def start(cls, seconds: float, report: Callable[[str], None] | None = None) -> "Clock":
        """Return a clock that runs out in `seconds`."""
        return cls(time.monotonic() + seconds, _Progress(report))

    @property
    def remaining(self) -> float:
        """The seconds left; 0 after the deadline, or after an interruption."""
        return 0.0 if self.stop.is_set() else max(0.0, self.deadline - time.monotonic())

    def check(self) -> None:
        """Raise `OutOfTimeError` after the deadline."""
        if not self.remaining:
            raise OutOfTimeError

    def within(self, seconds: float) -> "Clock":
        """Return a clock for one step, which runs out in `seconds` or with this one."""
        return replace(self, deadline=min(self.deadline, time.monotonic() + seconds))

    def overtime(self) -> "Clock":
        """Return a clock for finishing a plan that was found, even if the time limit has passed."""
        return replace(self, deadline=max(self.deadline, time.monotonic() + _OVERTIME))

    def announce(self, stage: str, *, scored: bool = False) -> None:
        """Report that a stage begins. It is `scored` if it searches the user's whole task."""
        self._progress.scored = scored
        self._progress.stage, self._progress.detail = stage, ""
        if self._progress.report:
            self._progress.report(stage)

    def note(self, robustness: float) -> None:
        """Keep the best robustness so far for the next report. Any thread may call this."""
        if self._progress.scored:
            self._progress.detail = f", best robustness {robustness + 0.0:.4g}"

    def run(self, solve: Callable[[], Result]) -> Result:
        """Call a solver on its own thread, since Python handles signals only on this one."""
        results: list[Result] = []
        errors: list[Exception] = []
        done = threading.Event()

        def work() -> None:
            try:
                results.append(solve())
            except Exception as error:
                errors.append(error)
            finally:
                done.set()

        try:
            threading.Thread(target=work, daemon=True).start()
            while not done.wait(_POLL):
                self._tick()
            self._tick()
        except BaseException:
            self.stop.set()
            done.wait(_GRACE)
            raise
        if errors:
            raise errors[0]
        return results[0]

    def _tick(self) -> None:
        progress, now = self._progress, time.monotonic()
        if progress.report and now - progress.reported >= _REPORT_EVERY:
            progress.reported = now
            progress.report(f"{progress.stage}: {now - progress.started:.0f} s{progress.detail}")
