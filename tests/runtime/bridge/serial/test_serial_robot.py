"""SerialRobot on a pseudo-terminal: what it refuses, and that it never blocks."""

import math
import os
import struct
import sys
import threading
from contextlib import closing

import pytest
from runtime.bridge.serial.boards import EXAMPLE, wait_for

from intersample.core.errors import InputError, RunError
from intersample.runtime.bridge.loading import load_robot
from intersample.runtime.bridge.serial.framing import Deframer, frame
from intersample.runtime.serial import SerialRobot

CART = {"states": ["x", "v"], "inputs": ["a"], "rate": 100, "watchdog": 1.0, "boot_time": 30}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"baud": 9600}, "Use 48572 baud or more, or a rate of at most 19 Hz"),
        ({"baud": "fast"}, "baud is 'fast'"),
        ({"baud": -1}, "baud is -1"),
        ({"rate": 0}, "rate is 0"),
        ({"states": "xv"}, "list of names"),
        ({"states": [f"x{i}" for i in range(17)]}, "at most 16"),
        ({"limits": {"b": (0, 1)}}, "unknown signal 'b'"),
        ({"boot_time": math.nan}, "boot_time is nan"),
        ({"port": None}, "must be a path"),
        ({}, "no such port"),
    ],
)
def test_bad_arguments(tmp_path, changes, words):
    with pytest.raises(InputError, match=words):
        SerialRobot(**{"port": tmp_path / "missing"} | CART | changes)


def test_a_file_is_no_port(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="no serial port"):
        SerialRobot(tmp_path / "file", **CART)


def test_without_pyserial_it_says_what_to_install(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "serial", None)
    with pytest.raises(InputError, match="pip install pyserial"):
        SerialRobot(tmp_path / "missing", **CART)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"states": ["x"]}, r"1 states \(x\), but the board has 2"),
        ({"inputs": ["a", "b"]}, "but the board has 1"),
        ({"limits": {"a": (-2, 2.5)}}, r"clamps it to \[-2, 2\]"),
        ({"rate": 4}, "watchdog_ms to 1250"),
    ],
)
def test_a_board_that_does_not_fit_is_refused_and_its_port_released(simulated, changes, words):
    board = simulated()
    with pytest.raises(InputError, match=words):
        SerialRobot(board.port, **CART | changes)
    with closing(SerialRobot(board.port, **CART)) as robot:
        assert robot.limits == {"a": (-2, 2)}


def test_a_port_takes_one_bridge(simulated):
    board = simulated()
    with closing(SerialRobot(board.port, **CART)), pytest.raises(InputError, match="has it open"):
        SerialRobot(board.port, **CART)


@pytest.fixture
def impostor():
    """Give ports whose other end answers one hello with `answer(session)`, and then goes deaf."""
    master, slave = os.openpty()

    def start(answer):
        def serve():
            deframer = Deframer()
            while not (hellos := deframer.feed(os.read(master, 100))):
                pass
            os.write(master, answer(hellos[0][1:]))

        threading.Thread(target=serve, daemon=True).start()
        return os.ttyname(slave)

    yield start
    os.close(slave)
    os.close(master)


@pytest.mark.parametrize(
    ("rest", "words"), [(b"\x02 of any shape", "serial protocol 2"), (b"\x01\x02", "malformed")]
)
def test_a_board_that_speaks_otherwise_is_refused(impostor, rest, words):
    with pytest.raises(InputError, match=words):
        SerialRobot(impostor(lambda session: frame(b"W" + session + rest)), **CART)


def test_a_board_that_never_answers(simulated):
    with pytest.raises(RunError, match=r"no board answered on .* within 0\.1 s"):
        SerialRobot(simulated(boot_ms=60_000).port, **CART | {"boot_time": 0.1})


def test_nothing_blocks_when_the_board_stops_reading(impostor, monkeypatch):
    welcome = struct.pack("<BBBH2f", 1, 2, 1, 1000, -2, 2)
    port = impostor(lambda session: frame(b"W" + session + welcome))
    with closing(SerialRobot(port, **CART)) as robot:
        monkeypatch.setattr("intersample.runtime.bridge.serial.robot.monotonic", lambda: 0.0)
        for _ in range(10_000):  # 140 kB, which is more than a terminal's buffers hold
            assert (robot.stop(), robot.read()) == (False, None)
        monkeypatch.setattr("intersample.runtime.bridge.serial.robot.monotonic", lambda: 10.0)
        for call in (robot.read, robot.stop):
            with pytest.raises(RunError, match="not answer"):
                call()


def test_an_unplugged_port_is_a_fault_in_every_call(simulated):
    board = simulated()
    with closing(SerialRobot(board.port, **CART)) as robot:
        assert wait_for(robot.read) == (0, 0)
        board.unplug()
        for call in (robot.read, lambda: robot.apply([0.0]), robot.stop):
            with pytest.raises(RunError, match="unplugged"):
                call()


def test_the_example_meets_a_board_that_resets_when_its_port_opens(simulated, monkeypatch):
    monkeypatch.setenv("BOARD_PORT", simulated(watchdog_ms=50, boot_ms=400).port)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    with closing(load_robot(EXAMPLE / "my_board.py")) as robot:
        assert robot.limits == {"x": (-0.9, 0.9), "a": (-2, 2)}
        assert wait_for(robot.read) == (0, 0)
