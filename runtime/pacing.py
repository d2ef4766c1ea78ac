"""Ticks on absolute deadlines, and the help that the operating system can give them."""

import ctypes
import gc
import os
import sys
from contextlib import suppress
from pathlib import Path
from time import monotonic, sleep

import msgpack

EXECUTOR_PRIORITY, ROBOT_PRIORITY = 45, 44  # SCHED_FIFO, below the kernel's interrupt threads

_SPIN = 150e-6  # seconds; covers nearly every wake-up delay of a desktop kernel
_SPIN_SHARE = 0.25  # of a period at most, so that a fast loop still leaves its core to others
_LOCK_PRESENT_PAGES = 1 | 4  # MCL_CURRENT | MCL_ONFAULT


class Pacer:
    """Deadlines at `start + k * period` on the monotonic clock, which never steps."""

    def __init__(self, period: float, start: float, spin: bool = False) -> None:
        self._period, self._start, self._next = period, start, 0
        self._spin = min(_SPIN, _SPIN_SHARE * period) if spin else 0.0
        self.deadline = start  # of the tick under way
        self.skipped = 0  # deadlines that passed, unserved, just before it

    def wait(self, catch_up: float = 0.0) -> float:
        """Wait for the next deadline and return the time.

        Deadlines that were missed are skipped, never made up in a burst. Only a simulation, which
        owes its physics every step, passes `catch_up`: the seconds that it may run behind.
        """
        deadline = self._start + self._next * self._period
        rest = deadline - self._spin - monotonic()
        if rest > 0:
            sleep(rest)
        while (now := monotonic()) < deadline:
            pass
        self.skipped = int(max(now - deadline - catch_up, 0.0) / self._period)
        self.deadline = deadline + self.skipped * self._period
        self._next += self.skipped + 1
        return now


def hold_real_time(priority: int) -> list[str]:
    """Ask for what steadies a loop. Return a sentence, with the cure, for what was refused.

    Call it once the sockets are open, so that ZeroMQ's threads are raised as well.
    """
    gc.freeze()  # what start-up allocated is never scanned again
    notes = []
    if msgpack.Packer.__module__.endswith("fallback"):
        notes.append("msgpack runs without its C extension, and slowly. Reinstall it from a wheel.")
    if sys.platform != "linux":
        return [*notes, "Real-time priority and locked memory are used on Linux only."]
    with suppress(OSError):
        Path("/proc/self/timerslack_ns").write_text("1")
    lacked = {}
    try:
        for thread in os.listdir("/proc/self/task"):
            os.sched_setscheduler(int(thread), os.SCHED_FIFO, os.sched_param(priority))
    except OSError:
        lacked["real-time priority"] = "'USER - rtprio 50'"
    if ctypes.CDLL(None).mlockall(_LOCK_PRESENT_PAGES):
        lacked["locked memory"] = "'USER - memlock unlimited'"
    if lacked:
        notes.append(
            f"Ran without {' or '.join(lacked)}. For steadier timing add "
            f"{' and '.join(lacked.values())} to /etc/security/limits.conf and log in again."
        )
    return notes
