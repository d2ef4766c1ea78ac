"""One supervised process, and the supervisor's end of its lifeline."""

import json
import os
import select
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

# -P keeps a user's own `numpy.py` or `signal.py` in the working folder from being imported.
_COMMAND = (sys.executable, "-P", "-m", "intersample.launch")


class Child:
    """Runs `intersample ARGUMENTS` in a session of its own, out of reach of the terminal's keys."""

    def __init__(self, role: str, arguments: Sequence[str]) -> None:
        self.role = role
        self.news: dict[str, Any] = {}  # the latest of everything that it has told
        self.ended = False
        self._socket, theirs = socket.socketpair()
        with theirs:
            self._process = subprocess.Popen(
                [*_COMMAND, *arguments, f"--supervisor={theirs.fileno()}"],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                start_new_session=True,
            )
        self._socket.setblocking(False)
        self._lock = threading.Lock()
        self._unsent = self._unread = b""
        self._stops = 0

    def fileno(self) -> int:
        """Return the descriptor to wait on for news."""
        return self._socket.fileno()

    def brief(self, **word: Any) -> None:
        """Send a briefing."""
        self._write(json.dumps(word).encode() + b"\n")

    def stop(self, reason: str, at_once: bool = False) -> None:
        """Ask it to end the run. Asking again changes nothing, unless it is `at_once`."""
        while self._stops < 1 + at_once:
            self._stops += 1
            self.brief(stop=reason)

    def beat(self) -> None:
        """Show that the supervisor lives."""
        self._write(b"" if self._unsent else b"\n")

    def _write(self, data: bytes) -> None:
        with self._lock, suppress(OSError):
            self._unsent += data
            self._unsent = self._unsent[self._socket.send(self._unsent) :]

    def read(self, wait: float = 0.0) -> list[dict[str, Any]]:
        """Return what it has told since the last call, and note whether it has ended."""
        select.select([self], [], [], wait)
        try:
            data = self._socket.recv(2**20)
        except BlockingIOError:
            return []
        except OSError:
            data = b""
        self.ended = not data
        *lines, self._unread = (self._unread + data).split(b"\n")
        told = [json.loads(line) for line in lines]
        for news in told:
            self.news.update(news)
        return told

    def resume_if_suspended(self) -> bool:
        """Tell whether it was suspended. If so it is woken, to brake or to close its files."""
        with suppress(ChildProcessError):
            if os.waitid(os.P_PID, self._process.pid, os.WSTOPPED | os.WNOHANG):
                self._process.send_signal(signal.SIGCONT)
                return True
        return False

    def death(self) -> str | None:
        """Once it has ended: how, if it did so without a last word."""
        if "outcome" in self.news or "error" in self.news:
            return None
        code = self._process.wait()
        cause = signal.Signals(-code).name if code < 0 else f"exit code {code}"
        return f"the {self.role} died ({cause})"

    def kill(self) -> None:
        """Make sure that it is gone."""
        self._process.kill()
        self._process.wait()
        with self._lock:
            self._socket.close()
