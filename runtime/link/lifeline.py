"""What tells a process to stop: a signal, or the word or the silence of its supervisor."""

import json
import select
import signal
import socket
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from time import monotonic
from types import FrameType
from typing import Any

from intersample.core.errors import RunError

SILENCE = 1.0  # seconds; a supervisor this quiet is suspended, and can no longer pass on Ctrl-C
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT, signal.SIGTSTP)


class Lifeline:
    """Collects requests to stop, and carries reports the other way.

    The supervisor writes lines to the socket `descriptor`. An empty one is a heartbeat; any other
    is a JSON object: `{"stop": reason}`, or else a briefing. A process that was started by hand has
    no such socket.
    """

    def __init__(self, descriptor: int | None = None) -> None:
        self.requests: list[str] = []  # reasons to stop; a second one means "at once"
        self._orphaned = False
        self._heard = monotonic()
        self._unread = self._unsent = b""
        self._briefings: deque[dict[str, Any]] = deque()
        self._socket = None if descriptor is None else socket.socket(fileno=descriptor)
        if self._socket:
            self._socket.setblocking(False)

    @property
    def supervised(self) -> bool:
        """Whether a supervisor started this process."""
        return self._socket is not None

    def catch_signals(self) -> None:
        """Turn Ctrl-C, Ctrl-Z, a closed terminal and `kill` into requests, so the robot brakes."""
        for number in STOP_SIGNALS:
            signal.signal(number, self._on_signal)

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        self.requests.append(f"interrupted by {signal.Signals(number).name}")

    @contextmanager
    def interruptible(self) -> Iterator[None]:
        """Let a signal break into a prompt, at which nothing is moving yet."""
        for number in STOP_SIGNALS:
            signal.signal(number, signal.default_int_handler)
        try:
            yield
        except KeyboardInterrupt:
            raise RunError("interrupted, before anything moved.") from None
        finally:
            self.catch_signals()

    def poll(self, mind_silence: bool = False) -> None:
        """Read what the supervisor has sent, adding to `requests`."""
        if self._socket is None or self._orphaned:
            return
        try:
            data = self._socket.recv(65_536)
        except BlockingIOError:
            if mind_silence and monotonic() - self._heard > SILENCE:
                self._orphan("the supervisor stopped responding")
            return
        except OSError:
            data = b""
        self._heard = monotonic()
        *lines, self._unread = (self._unread + data).split(b"\n")
        for word in map(json.loads, filter(None, lines)):
            if "stop" in word:
                self.requests.append(word["stop"])
            else:
                self._briefings.append(word)
        if not data:
            self._orphan("the supervisor died")

    def _orphan(self, reason: str) -> None:
        self._orphaned = True
        if not self.requests:
            self.requests.append(reason)

    def briefing(self) -> dict[str, Any]:
        """Wait for the supervisor's next briefing. A request to stop raises `RunError`."""
        while self._socket and not self._briefings and not self.requests:
            select.select([self._socket], [], [], 0.05)
            self.poll()
        if self.requests:
            raise RunError(self.requests[0])
        return self._briefings.popleft()

    def tell(self, **news: Any) -> None:
        """Send the supervisor a line of JSON without waiting. While it lags, news is dropped."""
        self._unsent = self._unsent or json.dumps(news).encode() + b"\n"
        self._send()

    def tell_surely(self, **news: Any) -> None:
        """Send a line that must not be dropped, waiting a little if need be."""
        self._unsent += json.dumps(news).encode() + b"\n"
        while self._send() and self._unsent and self._socket:
            if not select.select([], [self._socket], [], SILENCE)[1]:
                return

    def _send(self) -> bool:
        """Send what fits, and tell whether anybody is still there."""
        try:
            with suppress(BlockingIOError):
                sent = self._socket.send(self._unsent) if self._socket else len(self._unsent)
                self._unsent = self._unsent[sent:]
        except OSError:
            return False
        return True
