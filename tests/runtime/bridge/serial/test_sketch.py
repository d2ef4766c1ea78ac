"""The Arduino sketch: built for an Uno, and run on this machine against a mock of Arduino."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from monitored_plans import closed_loop
from runtime.bridge.serial.boards import EXAMPLE, NATIVE, ScriptedBoard, compile_with
from runtime.bridge.serial.test_firmware import SESSION, command

from intersample.launch import load_scenario
from intersample.runtime import SimulatedRobot
from intersample.runtime.bridge.serial import messages
from intersample.runtime.bridge.serial.messages import Cause, Mode, hello
from intersample.runtime.bridge.serial.session import Session
from intersample.runtime.executor.control.start import Stance, misplacement, noise_warnings

ARDUINO = Path("/usr/share/arduino/hardware/arduino/avr")  # Debian's arduino-core-avr
UNO = ["-mmcu=atmega328p", "-DF_CPU=16000000L", "-Os", "-ffunction-sections", "-fdata-sections"]
CORE = ["main.cpp", "HardwareSerial.cpp", "HardwareSerial0.cpp", "Print.cpp", "abi.cpp", "hooks.c"]
CORE += ["wiring.c", "wiring_analog.c", "wiring_digital.c"]


def test_the_sketch_builds_for_an_uno_and_leaves_most_of_it_free(tmp_path):
    if not (shutil.which("avr-g++") and ARDUINO.is_dir()):
        pytest.skip("gcc-avr and arduino-core-avr are not installed")
    core = ARDUINO / "cores/arduino"
    flags = [*UNO, "-DDECIMAL_DIG=9", "-I", core, "-I", ARDUINO / "variants/standard"]
    sketch = ["-std=gnu++11", "-include", "Arduino.h", "-x", "c++", EXAMPLE / "microcontroller.ino"]
    firmware = ["-std=c99", EXAMPLE / "intersample_board.c"]
    for name, source in (("sketch.o", sketch), ("firmware.o", firmware)):
        compile_with("avr-gcc", *flags, "-Wno-pedantic", "-c", *source, "-o", tmp_path / name)
    program = tmp_path / "uno.elf"
    parts = [*tmp_path.glob("*.o"), *(core / name for name in CORE)]
    link = [
        "-w",
        "-std=gnu++11",
        "-fno-exceptions",
        "-Wl,--gc-sections",
        *parts,
        "-lm",
        "-o",
        program,
    ]
    compile_with("avr-gcc", *flags, *link)
    sizes = subprocess.run(["avr-size", program], capture_output=True, text=True, check=True)
    text, data, bss = map(int, sizes.stdout.splitlines()[1].split()[:3])
    print(f"flash {text + data} B, RAM {data + bss} B")
    assert 2000 < text + data < 32_256 / 4 and data + bss < 2048 / 4


@pytest.fixture(scope="module")
def sketch_program(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sketch")
    firmware, program = folder / "firmware.o", folder / "sketch"
    source = EXAMPLE / "intersample_board.c"
    compile_with("cc", "-std=c99", "-Wconversion", "-Os", "-c", source, "-o", firmware)
    compile_with("g++", "-std=c++11", NATIVE / "scripted_sketch.cpp", firmware, "-o", program)
    return program


@pytest.mark.parametrize("cause", [Cause.WATCHDOG, Cause.SWITCH])
def test_the_sketch_drives_its_motor_and_brakes_by_itself(sketch_program, cause):
    board = ScriptedBoard(sketch_program)
    (welcome,) = board.step(10, hello(SESSION)).payloads
    assert messages.read_welcome(welcome) == (2, 0.05, [(-2, 2)])
    for now in range(10, 510, 5):
        step = board.step(now + 5, command(now, now, 1.0))
    state = messages.read_state(step.payloads[0], 2, 1)
    assert step.u == pytest.approx(1.0, abs=0.01)
    assert state.x[0] == pytest.approx(0.125, abs=0.005)
    assert state.x[1] == pytest.approx(0.5, abs=0.1)
    step = board.step(570, switch=cause == Cause.SWITCH)
    assert step[:3] == (Mode.STOPPING, cause, pytest.approx(-2, abs=0.01))
    (answer,) = board.step(2000).payloads + board.step(2005, messages.poll(SESSION, 0)).payloads
    state = messages.read_state(answer, 2, 1)
    assert state.mode == Mode.STOPPED and abs(state.x[1]) < 0.1 and state.x[0] < 0.3
    board.close()


class SketchCart(SimulatedRobot):
    """What my_board.py makes of the sketch, on the test's own clock."""

    states, inputs, rate, delay = ("x", "v"), ("a",), 200, 0.025
    limits = {"x": (-0.9, 0.9), "a": (-2, 2)}  # noqa: RUF012

    def __init__(self, board):
        self._board, self._ms, self._session = board, 10, Session(SESSION, 2, 1, 0.05)
        board.step(self._ms, hello(SESSION))
        self._request = self._state = None

    def read(self):
        assert self._session.fault is None
        return self._state and self._state.x

    def apply(self, u):
        self._request = self._session.command(u, self._ms / 1000)

    def stop(self):
        self._request = self._session.stop(self._ms / 1000)
        return self._session.finish_stop()

    def advance(self):
        request = self._request or self._session.poll(self._ms / 1000)
        self._ms, self._request = self._ms + 5, None
        self._state = self._session.hear(self._board.step(self._ms, request)[3], self._ms / 1000)
        self.applied = self._state.u if self._state else self.applied


@pytest.fixture(scope="module")
def first_move():
    scenario = load_scenario(EXAMPLE / "cart.toml", ['monitor.on_violation="stop"'])
    return scenario, scenario.make_plan()


@pytest.mark.parametrize(
    ("counts", "seed"),
    [(0.3, 0), (1, 0)] + [pytest.param(1, seed, marks=pytest.mark.sweep) for seed in range(1, 100)],
)
def test_the_example_starts_and_finishes_with_a_noisy_adc(sketch_program, first_move, counts, seed):
    scenario, plan = first_move
    board = ScriptedBoard(sketch_program, counts, seed)
    cart, readings = SketchCart(board), []
    while len(readings) < 250:
        cart.advance()
        readings += filter(None, [cart.read()])
    stance, noise = Stance.of(np.arange(50) / 200, readings[-50:]), scenario.monitor.noise
    assert stance.scatter[0] == pytest.approx(counts * 2 / 1023, abs=7e-4)
    assert misplacement(plan, scenario.executor, stance, noise) is None
    assert noise_warnings(plan.plant, stance, noise) == []
    summary = closed_loop(scenario, plan, cart).run().summary
    board.close()
    assert (summary["verdict"], summary["stop_reason"]) == ("satisfied", None)
    assert summary["at_rest"] and not summary["violations"]
