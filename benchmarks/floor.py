"""What the machine itself can do: `cyclictest`, and a loop that only sends and receives.

Both get the executor's priority where that is allowed, and their lateness is counted as its is.
"""

import gc
import multiprocessing
import shutil
import subprocess
import tempfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from time import monotonic

import msgpack
import numpy as np
import zmq

from intersample.runtime.link.pacing import EXECUTOR_PRIORITY, Pacer, hold_real_time
from intersample.runtime.link.percentiles import LoopTiming

Figures = dict[str, float | None]

_LONGEST = 200_000  # microseconds that cyclictest's histogram covers


def cyclictest(rate: int, seconds: float) -> Figures:
    """Return its timing, or nothing where it is not installed or not allowed to run."""
    if not shutil.which("cyclictest"):
        return {}
    period = 1_000_000 // rate
    options = [f"-i{period}", f"-l{round(rate * seconds)}", f"-p{EXECUTOR_PRIORITY}"]
    done = subprocess.run(["cyclictest", "-qm", f"-h{_LONGEST}", *options], capture_output=True)
    rows = [line.split() for line in done.stdout.splitlines() if line[:1].isdigit()]
    if not rows:
        return {}
    skipped, late = np.divmod(np.repeat(*np.array(rows, dtype=int).T[:2]), period)
    timing = LoopTiming(rate)
    timing.add(late / 1e6, np.zeros(0), skipped)
    return timing.figures()


def bare_loop(rate: int, seconds: float) -> Figures:
    """Return the timing of one of two processes that exchange a message each way, each tick."""
    spawn = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(2, spawn) as pool:
        ends = [pool.submit(_exchange, f"ipc://{folder}/s", rate, seconds, i) for i in (0, 1)]
        return ends[0].result()


def _exchange(endpoint: str, rate: int, seconds: float, side: int) -> Figures:
    with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.linger, socket.sndhwm = 0, 0
        (socket.bind if side else socket.connect)(endpoint)
        socket.send(b"")
        socket.recv()
        hold_real_time(EXECUTOR_PRIORITY - side)
        gc.disable()
        pacer, pack, rows = Pacer(1 / rate, monotonic(), spin=not side), msgpack.Packer().pack, []
        end, x = monotonic() + seconds, [0.0, 0.0]
        while (now := pacer.wait()) < end:
            try:
                x = msgpack.unpackb(socket.recv(zmq.DONTWAIT))["x"]
                while socket.get(zmq.EVENTS) & zmq.POLLIN:
                    socket.recv()
            except zmq.Again:
                pass
            with suppress(zmq.Again):  # the other end may have finished
                socket.send(pack({"seq": len(rows), "t": now, "x": x}), zmq.DONTWAIT)
            rows += (now - pacer.deadline, monotonic() - now, pacer.skipped)
    timing = LoopTiming(rate)
    timing.add(*np.reshape(rows, (-1, 3)).T)
    return timing.figures()
