"""Keeping watch over a run's processes, so that whichever fails, the rest stop and none is left."""

import select
import signal
import socket
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from time import monotonic
from types import FrameType
from typing import Any

from intersample.core.errors import InputError, IntersampleError, RunError
from intersample.launch.supervisor.child import Child
from intersample.runtime.link.lifeline import STOP_SIGNALS

EXECUTOR, MONITOR, SIMULATOR, WINDOW = "executor", "monitor", "simulator", "window"

_BEAT = 0.02  # seconds between heartbeats, and so the longest that a request to stop waits here
_EXIT_TIME = 10.0  # seconds for a process to leave once the robot has stopped


class Supervisor:
    """Starts children, passes on requests to stop, and knows what went wrong first."""

    def __init__(self, stop_socket: socket.socket) -> None:
        self.children: dict[str, Child] = {}
        self.fault: str | None = None  # the first death, suspension or error of a child
        self._error: IntersampleError | None = None
        self._requests: list[str] = []
        self._stop_socket, self._done = stop_socket, threading.Event()
        self._may_move = False

    @property
    def moved(self) -> bool:
        """Whether the executor has begun to command the robot."""
        return EXECUTOR in self.children and "started" in self.children[EXECUTOR].news

    @property
    def interrupted(self) -> bool:
        """Whether anybody has asked for a stop."""
        return bool(self._requests)

    @property
    def _exit_time(self) -> float:
        """The seconds that a process may need to leave: those of a stop, once there can be one."""
        stop_time = self.children[EXECUTOR].news.get("stop_time", 0) if self.moved else None
        return 1.0 if stop_time is None else stop_time + _EXIT_TIME

    def start(self, role: str, arguments: Sequence[str]) -> Child:
        """Start `intersample ARGUMENTS`."""
        child = Child(role, arguments)
        self.children = {**self.children, role: child}  # a new dict: another thread reads it
        return child

    @contextmanager
    def on_duty(self) -> Iterator[None]:
        """Take over the stop signals and keep up the heartbeat. No child outlives this."""
        handlers = {}
        if threading.current_thread() is threading.main_thread():
            handlers = {number: signal.signal(number, self._on_signal) for number in STOP_SIGNALS}
        # A thread, so that neither the planner nor a blocked terminal can hold up a stop.
        heart = threading.Thread(target=self._keep_in_touch, daemon=True)
        heart.start()
        try:
            yield
        except KeyboardInterrupt:
            reason = self._requests[0] if self._requests else "interrupted"
            raise RunError(f"{reason}, before anything moved.") from None
        finally:
            self._may_move = True  # from here on, a signal must not cut the clean-up short
            self._dismiss_all()
            self._done.set()
            heart.join()
            for number, handler in handlers.items():
                signal.signal(number, handler)

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        self._requests.append(f"interrupted by {signal.Signals(number).name}")
        if not self._may_move:
            raise KeyboardInterrupt

    @contextmanager
    def interruptible(self, allowed: bool) -> Iterator[None]:
        """While `allowed`, nothing can be moving, and so Ctrl-C simply ends what is under way."""
        before, self._may_move = self._may_move, not allowed
        try:
            yield
        finally:
            self._may_move = before

    def _keep_in_touch(self) -> None:
        while not self._done.is_set():
            if select.select([self._stop_socket], [], [], _BEAT)[0]:
                self._stop_socket.accept()[0].close()
                self._requests += [] if self._requests else ["stopped by `intersample stop`"]
            if self._requests and EXECUTOR in self.children:
                self.children[EXECUTOR].stop(self._requests[0], at_once=len(self._requests) > 1)
            for child in self.children.values():
                child.beat()

    def raise_if_stopped(self) -> None:
        """Before the start: raise whatever already forbids it."""
        self._look(0.0, lambda news: None)
        if self._error:
            raise self._error
        if reason := self.fault or next(iter(self._requests), None):
            raise RunError(f"{reason}, before anything moved.")

    def wait_until_ready(self, role: str) -> None:
        """Wait for a child to say that it is."""
        while "ready" not in self.children[role].news:
            self._look(_BEAT, lambda news: None)
            self.raise_if_stopped()

    def watch(self, heed: Callable[[dict[str, Any]], None]) -> None:
        """Follow the run to its end, passing on the children's news. Raise if it never began."""
        executor, monitor = self.children[EXECUTOR], self.children[MONITOR]
        limit = float("inf")
        while not (executor.ended and monitor.ended) and monotonic() < limit:
            self._look(_BEAT, heed)
            if executor.ended and not self.moved:
                break
            if executor.ended or monitor.ended:
                limit = min(limit, monotonic() + 2 * self._exit_time)
        if not self.moved:
            self.raise_if_stopped()
            raise RunError("the executor ended before anything moved.")

    def _look(self, seconds: float, heed: Callable[[dict[str, Any]], None]) -> None:
        living = [child for child in self.children.values() if not child.ended]
        select.select(living, [], [], seconds)
        for child in living:
            for news in child.read():
                if "error" in news:
                    kind = InputError if news["exit_code"] == InputError.exit_code else RunError
                    self._blame(child, news["error"], kind(news["error"]))
                heed(news)
            if child.ended and (death := child.death()):
                self._blame(child, death)
            elif not child.ended and child.resume_if_suspended():
                self._blame(child, f"the {child.role} was suspended")

    def _blame(self, child: Child, fault: str, error: IntersampleError | None = None) -> None:
        if child.role == WINDOW and "ready" in child.news:
            return  # it only looks on
        if self.fault is None and not self._requests:
            self.fault, self._error = fault, error
        if executor := self.children.get(EXECUTOR):
            executor.stop(fault)

    def _dismiss_all(self) -> None:
        """Let each child leave by itself, the robot last, and kill any that will not."""
        for role in (EXECUTOR, MONITOR, WINDOW, SIMULATOR):
            if child := self.children.get(role):
                child.stop(self.fault or "the run is over")
                end = monotonic() + self._exit_time
                while not child.ended and monotonic() < end:
                    child.read(_BEAT)
                    child.resume_if_suspended()
                child.kill()
