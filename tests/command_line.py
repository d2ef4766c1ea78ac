"""Running the real command, as a process or within this one."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import redirect_stderr, redirect_stdout, suppress
from io import StringIO
from pathlib import Path
from typing import NamedTuple

COMMAND = (sys.executable, "-P", "-m", "intersample.launch")
ROOT = Path(__file__).parent.parent
PATIENCE = 90  # seconds; only a hang takes this long

# Speeds up to 1 m/s, and cruises for half a minute. Nothing has to be solved for it. Its timeouts
# are long because a busy test machine stalls a process for longer than a robot's own computer may.
CRUISE = f"""
[plant]
states = ["x", "v"]
inputs = ["a"]
A = [[0, 1], [0, 0]]
B = [[0], [1]]
x0 = [0, 0]
[limits]
a = [-10, 10]
v = [-2, 2]
[task]
spec = "F[29,30](x >= 25)"
u_d = {[[4]] + [[0]] * 120}
[planner]
tau = 0.25
[executor]
rate = 200
monitor_timeout = 3
[monitor]
max_gap = 2
[sim]
robot = "cart"
watchdog = 0.6
"""


class Result(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


def sets(*overrides):
    return [f"--set={override}" for override in overrides]


def intersample(*arguments):
    """Call the command's entry point in this process. Its children are real processes."""
    from intersample.launch.cli import main

    out, err, before = StringIO(), StringIO(), sys.argv
    sys.argv = ["intersample", *map(str, arguments)]
    try:
        with redirect_stdout(out), redirect_stderr(err):
            main()
    except SystemExit as ending:
        return Result(ending.code or 0, out.getvalue(), err.getvalue())
    finally:
        sys.argv = before
    raise AssertionError("the command returned no exit code")


def lockstep(scenario, *overrides, out="run"):
    return intersample(
        "run", scenario, "--lockstep", "--no-report", "--json", "--out", out, *sets(*overrides)
    )


def until(condition, what):
    """Wait for `condition` to return something true, and return that."""
    end = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < end, f"gave up waiting for {what}"
        time.sleep(0.01)
    return found


def plan_time(folder):
    with suppress(OSError):
        return json.loads(Path(folder, "summary.json").read_text())["t"] or 0
    return 0


def is_alive(pid):
    with suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    return False


class Started:
    def __init__(self, arguments, command=COMMAND, stdin=subprocess.DEVNULL):
        self._files = [tempfile.TemporaryFile("a+") for _ in range(2)]  # noqa: SIM115
        self._children = {}
        out, err = self._files
        self.process = subprocess.Popen(
            [*command, *map(str, arguments)], stdin=stdin, stdout=out, stderr=err
        )

    def texts(self):
        return [os.pread(file.fileno(), 2**24, 0).decode() for file in self._files]

    def wait_for(self, text):
        until(lambda: self.process.poll() is not None or text in "".join(self.texts()), text)
        assert text in "".join(self.texts()), self.texts()
        return self

    def children(self):
        """The process id of each `intersample` command that this one started, by its name."""
        for stat in Path("/proc").glob("[0-9]*/stat"):
            with suppress(OSError, IndexError):
                if int(stat.read_text().rpartition(")")[2].split()[1]) == self.process.pid:
                    words = stat.with_name("cmdline").read_text().split("\0")
                    self._children[words[len(COMMAND)]] = int(stat.parent.name)
        return dict(self._children)

    def result(self):
        result = Result(self.process.wait(PATIENCE), *self.texts())
        assert "Traceback" not in result.err, result.err
        return result

    def interrupt(self, number=signal.SIGINT):
        self.process.send_signal(number)
        return self.result()

    def kill(self):
        for pid in filter(is_alive, self.children().values()):
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        self.process.kill()
        self.process.wait()
        for file in self._files:
            file.close()
