"""Ticks on absolute deadlines, and the help that the operating system can give them."""

import ctypes
import gc
import os
import sys
from contextlib import suppress
from pathlib import Path
from time import monotonic, process_time, sleep

import msgpack

EXECUTOR_PRIORITY, ROBOT_PRIORITY = 45, 44  # SCHED_FIFO, below the kernel's interrupt threads

_SPIN = 150e-6  # seconds; covers nearly every wake-up delay of a desktop kernel
_SPIN_SHARE = 0.25  # of a period at most, so that a fast loop still leaves its core to others
_NAP = 150e-6  # seconds; a core that has slept for longer may take ten times as long to wake
_NAPPING = 1e-3  # seconds before a deadline from which the loop only naps
_GREEDY, _GREED_WINDOW = 0.9, 0.25  # share of a core, over so many seconds
_LOCK_PRESENT_PAGES = 1 | 4  # MCL_CURRENT | MCL_ONFAULT
_WAKE_LATENCY = "/dev/cpu_dma_latency"


class Pacer:
    """Deadlines at `start + k * period` on the monotonic clock, which never steps."""

    def __init__(self, period: float, start: float, spin: bool = False) -> None:
        self._period, self._start, self._next = period, start, 0
        self._spin = min(_SPIN, _SPIN_SHARE * period) if spin else 0.0
        self.deadline = start  # of the tick under way
        self.skipped = 0  # deadlines that passed, unserved, just before it
        self._measured, self._used = start, process_time()

    def wait(self, catch_up: float = 0.0) -> float:
        """Wait for the next deadline and return the time.

        Deadlines that were missed are skipped, never made up in a burst. Only a simulation, which
        owes its physics every step, passes `catch_up`: the seconds that it may run behind.
        """
        deadline = self._start + self._next * self._period
        if deadline > self._measured + _GREED_WINDOW:
            self._give_way_if_greedy()
        wake = deadline - self._spin
        if wake <= monotonic():
            os.sched_yield()  # ZeroMQ's thread has our priority, and so could wait for ever
        while (rest := wake - monotonic()) > 0:
            sleep(max(rest - _NAPPING, min(rest, _NAP)) if self._spin else rest)
        while (now := monotonic()) < deadline:
            pass
        self.skipped = int(max(now - deadline - catch_up, 0.0) / self._period)
        self.deadline = deadline + self.skipped * self._period
        self._next += self.skipped + 1
        return now

    def _give_way_if_greedy(self) -> None:
        """Give up real-time priority if the loop fills its core.

        It would starve the monitor, and the kernel would answer with stalls of 50 ms. ZeroMQ's
        threads keep theirs: they need little time, but need it at once.
        """
        now, used = monotonic(), process_time()
        if used - self._used > _GREEDY * (now - self._measured) and sys.platform == "linux":
            with suppress(OSError):
                os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
        self._measured, self._used = now, used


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
        for thread in map(int, os.listdir("/proc/self/task")):
            os.sched_setscheduler(thread, os.SCHED_FIFO, os.sched_param(priority))
            if priority == EXECUTOR_PRIORITY:  # it yields to nothing of ours, so it need not move
                os.sched_setaffinity(thread, {max(os.sched_getaffinity(thread))})
    except OSError:
        lacked["real-time priority"] = "add 'USER - rtprio 50' to /etc/security/limits.conf"
    if ctypes.CDLL(None).mlockall(_LOCK_PRESENT_PAGES):
        lacked["locked memory"] = "add 'USER - memlock unlimited' to /etc/security/limits.conf"
    try:  # a core that sleeps deeply can take milliseconds to wake; this holds until we exit
        os.write(os.open(_WAKE_LATENCY, os.O_WRONLY), bytes(4))
    except PermissionError:
        lacked["wakeful cores"] = f"get write access to {_WAKE_LATENCY}"
    except OSError:
        pass  # this system has no such setting
    if lacked:
        notes.append(
            f"Ran without {', '.join(lacked)}. For steadier timing {'; '.join(lacked.values())}."
        )
    return notes
