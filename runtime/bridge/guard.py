"""The robot's own protection: one executor at a time, valid commands only, a latched watchdog.

stopping --at rest--> stopped --claim--> ready --command--> running
    ^--------------- stop, or the watchdog ----+---------------+
"""

import math
import struct
import sys
from collections import deque
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from intersample.runtime.link.protocol import (
    MAX_ROWS,
    READY,
    RUNNING,
    STOPPED,
    STOPPING,
    Message,
    Welcome,
    is_number,
)

CLAIM_TIME = 1.0  # seconds from a claim to its first valid command
LEAD_TIME = 1.0  # seconds; how far ahead a command may begin
DROP_KINDS = ("stale", "repeated", "foreign", "oversized", "malformed", "non_finite")

_MAX_RUN_ID = 64  # characters
_REMEMBERED = 4096  # run ids, and commands that have not begun yet


class _Command(NamedTuple):
    t: float
    dt: float
    rows: int
    u: bytes
    setpoints: bytes


def _limits(welcome: Welcome, names: Sequence[str]) -> list[tuple[float, float]]:
    """Open ends are the largest floats, so that even a mean that overflows ends up finite."""
    most = sys.float_info.max
    ends = (welcome.limits.get(name, (-most, most)) for name in names)
    return [(max(float(low), -most), min(float(high), most)) for low, high in ends]


def _clamped(values: Iterable[float], limits: list[tuple[float, float]]) -> list[float]:
    return [min(max(v, low), high) for v, (low, high) in zip(values, limits, strict=True)]


class Guard:
    """Decides, from the messages so far and the robot's time, which input may be applied."""

    def __init__(self, welcome: Welcome, tick: float) -> None:
        self.mode = STOPPING  # a bridge begins by stopping: nobody knows what ran before it
        self.reason = "the bridge has just started"
        self.run: str | None = None
        self.owner: bytes | None = None
        self.dropped = dict.fromkeys(DROP_KINDS, 0)
        self.clamped = 0
        self.setpoints: list[float] = []  # those that go with the latest `input`
        self._limits = _limits(welcome, welcome.inputs)
        self._setpoint_limits = _limits(welcome, welcome.setpoints)
        self._row = struct.Struct(f"<{len(welcome.inputs)}d")
        self._setpoint_row = struct.Struct(f"<{len(welcome.setpoints)}d")
        self._watchdog, self._tick = welcome.watchdog, tick
        self._used: deque[str] = deque(maxlen=_REMEMBERED)
        self._commands: deque[_Command] = deque(maxlen=_REMEMBERED)
        self._seq, self._deadline = -1, -math.inf

    def claim(self, client: bytes, run: object, now: float) -> str | None:
        """Give the robot to a new run. Return the reason if it cannot have it."""
        if not isinstance(run, str) or not 0 < len(run) <= _MAX_RUN_ID:
            return f"a claim needs a run id of 1 to {_MAX_RUN_ID} characters"
        if self.mode in (READY, RUNNING):
            ours = (client, run) == (self.owner, self.run)
            return None if ours else "another executor is in control"
        if self.mode == STOPPING:
            return "it is still stopping"
        if run in self._used:
            return "that run was stopped, and a stopped run never resumes"
        self._used.append(run)
        self.mode, self.reason, self.run, self.owner = READY, "", run, client
        self._seq, self._deadline = -1, now + CLAIM_TIME
        return None

    def command(self, client: bytes, message: Message, now: float) -> None:
        """Take a command, or count why it was dropped."""
        self._watch(now)  # first, or a fresh command would hide a stall of the bridge itself
        if fault := self._fault(client, message, now):
            self.dropped[fault] += 1
            return
        self.mode, self._seq = RUNNING, message["seq"]
        self._deadline = min(message["expires"], now + self._watchdog)
        t, u = message["t"], message["u"]
        while self._commands and self._commands[-1].t >= t:
            self._commands.pop()
        setpoints = message["setpoints"] if self._setpoint_limits else b""
        self._commands.append(_Command(t, message["dt"], len(u) // self._row.size, u, setpoints))

    def _fault(self, client: bytes, message: Message, now: float) -> str | None:
        seq, u = message.get("seq"), message.get("u")
        t, dt, expires = message.get("t"), message.get("dt"), message.get("expires")
        if not (type(seq) is int and type(u) is bytes and u and len(u) % self._row.size == 0):
            return "malformed"
        if self._setpoint_limits:
            setpoints, rows = message.get("setpoints"), len(u) // self._row.size
            if type(setpoints) is not bytes or len(setpoints) != rows * self._setpoint_row.size:
                return "malformed"
            if not np.isfinite(np.frombuffer(setpoints, "<f8")).all():
                return "non_finite"
        if not (is_number(t) and is_number(dt) and is_number(expires)):
            numbers = all(type(value) in (float, int) for value in (t, dt, expires))
            return "non_finite" if numbers else "malformed"
        if dt <= 0:
            return "malformed"
        if len(u) > MAX_ROWS * self._row.size:
            return "oversized"
        if not np.isfinite(np.frombuffer(u, "<f8")).all():
            return "non_finite"
        ours = client == self.owner and message.get("run") == self.run
        if not ours or self.mode not in (READY, RUNNING):
            return "foreign"
        if seq <= self._seq:
            return "repeated"
        return "stale" if expires < now or t > now + LEAD_TIME else None

    def stop(self, reason: str, client: bytes | None = None) -> None:
        """Latch the stop. Only a claim by a new run releases it.

        Between runs, the reason of a `client` other than the last owner is kept for the next.
        """
        bystander = client not in (None, self.owner) and self.mode == STOPPED
        if self.mode in (READY, RUNNING) or bystander:
            self.reason = reason
        self.mode = STOPPING
        self._commands.clear()

    def rest(self) -> None:
        """Note that the robot's own stop has finished."""
        self.mode = STOPPED

    def _watch(self, now: float) -> None:
        if now > self._deadline and self.mode in (READY, RUNNING):
            self.stop("the robot's watchdog had no valid command in time")

    def input(self, now: float) -> list[float] | None:
        """Return the input for the tick that begins at `now`, or None if no command covers it."""
        self._watch(now)
        commands, middle = self._commands, now + self._tick / 2
        while len(commands) > 1 and commands[1].t <= middle:
            commands.popleft()
        if not commands or commands[0].t > middle:
            return None
        t, dt, rows, u, setpoints = commands[0]
        first, last = (
            int(min(max((moment - t) / dt + 0.5, 0), rows)) for moment in (now, now + self._tick)
        )
        if last - first > 1:  # this robot ticks more slowly than it is commanded
            block = np.frombuffer(u, "<f8").reshape(rows, -1)[first:last]
            with np.errstate(over="ignore"):
                wanted = (block / len(block)).sum(axis=0).tolist()
            row = last - 1
        else:
            row = int(min((middle - t) / dt, rows - 1))
            wanted = list(self._row.unpack_from(u, row * self._row.size))
        allowed = _clamped(wanted, self._limits)
        if setpoints:
            asked = self._setpoint_row.unpack_from(setpoints, row * self._setpoint_row.size)
            self.setpoints = _clamped(asked, self._setpoint_limits)
            self.clamped += allowed == wanted and self.setpoints != list(asked)
        self.clamped += allowed != wanted
        return allowed
