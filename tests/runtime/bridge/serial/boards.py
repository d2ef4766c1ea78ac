"""The example firmware, compiled for this machine and run as a process."""

import os
import shutil
import subprocess
import tty
from pathlib import Path
from time import monotonic, sleep
from typing import NamedTuple

import pytest

from intersample.runtime.bridge.serial.framing import Deframer, frame

EXAMPLE = Path(__file__).parents[4] / "examples" / "microcontroller"
NATIVE = Path(__file__).parent / "native"
PATIENCE = 30.0  # seconds; only a test that fails waits this long

STRICT = ["-Wall", "-Wextra", "-pedantic", "-Werror", f"-I{EXAMPLE}"]
SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]


def compile_with(compiler, *arguments):
    if not shutil.which(compiler):
        pytest.skip(f"{compiler} is not installed")
    done = subprocess.run([compiler, *STRICT, *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def build(folder, name, *flags):
    """Link the firmware with native/NAME.c, and return the program."""
    sources = EXAMPLE / "intersample_board.c", NATIVE / f"{name}.c"
    compile_with("cc", "-std=c99", *flags, *sources, "-lm", "-o", folder / name)
    return folder / name


def sanitizers(folder):
    """Return the sanitizers' flags, or none if a program that has them cannot run here."""
    source, program = folder / "empty.c", folder / "empty"
    source.write_text("int main(void) { return 0; }\n")
    try:
        for command in (["cc", *SANITIZERS, source, "-o", program], [program]):
            subprocess.run(command, capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        return []
    return SANITIZERS


def wait_for(condition, pause=0.01):
    """Return the first true value of `condition()`."""
    end = monotonic() + PATIENCE
    while not (value := condition()):
        assert monotonic() < end, "the condition never came true"
        sleep(pause)
    return value


class Step(NamedTuple):
    mode: int
    cause: int
    u: float
    payloads: list[bytes]


class ScriptedBoard:
    """A board whose time passes only in `step`."""

    def __init__(self, *command):
        pipe = subprocess.PIPE
        self._process = subprocess.Popen(list(map(str, command)), stdin=pipe, stdout=pipe)
        self._deframer = Deframer()

    def step(self, now, *payloads, raw=b"", speed=0.0, switch=False):
        data = raw + b"".join(map(frame, payloads))
        line = f"{now % 2**32} {speed} {switch:d} {data.hex(' ')}".strip()
        self._process.stdin.write(f"{line}\n".encode())
        self._process.stdin.flush()
        mode, cause, u, sent = self._process.stdout.readline().decode().split(" ")
        return Step(int(mode), int(cause), float(u), self._deframer.feed(bytes.fromhex(sent)))

    def close(self):
        self._process.communicate(timeout=PATIENCE)
        assert (self._process.returncode, self._deframer.damaged) == (0, 0)


def pseudo_terminal():
    """Return the board's descriptor, and the path of the port, which nobody has open yet."""
    master, slave = os.openpty()
    tty.setraw(slave)
    port = os.ttyname(slave)
    os.close(slave)
    return master, port


class SimulatedBoard:
    """A cart in real time behind `port`."""

    def __init__(self, program, log, watchdog_ms=1000, boot_ms=0, noise=0.0, counts=0.0):
        master, self.port = pseudo_terminal()
        self._log = log
        with log.open("w") as output:
            command = map(str, (program, master, watchdog_ms, boot_ms, noise, counts))
            self.process = subprocess.Popen(list(command), pass_fds=[master], stdout=output)
        os.close(master)
        wait_for(self.events)

    def events(self):
        """Return each event so far as (name, cause, x, v)."""
        rows = map(str.split, self._log.read_text().split("\n")[:-1])
        return [(name, cause, float(x), float(v)) for name, cause, x, v in rows]

    def count(self, name):
        return sum(event[0] == name for event in self.events())

    def rest_after_the_run(self):
        """Wait for the cart to move and then to rest, and return the cause, x and v."""
        wait_for(lambda: self.count("moving") and self.events()[-1][0] == "stopped")
        return next(event[1:] for event in reversed(self.events()) if event[0] == "stopped")

    def unplug(self):
        self.process.kill()
        self.process.wait()
