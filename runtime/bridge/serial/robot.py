"""A robot whose sensors and actuators are on a microcontroller."""

import math
import os
import secrets
from collections.abc import Sequence
from time import monotonic

from intersample.core.errors import InputError, RunError
from intersample.core.system.plant import Limits
from intersample.runtime.bridge.robot import Robot, describe
from intersample.runtime.bridge.serial.handshake import agree_limits, check_baud, check_board, greet
from intersample.runtime.bridge.serial.line import Line
from intersample.runtime.bridge.serial.messages import MAX_INPUTS, MAX_STATES
from intersample.runtime.bridge.serial.session import SILENCE, Session


class SerialRobot(Robot):
    """A board that runs the firmware in examples/microcontroller, or speaks as it does.

    Making one opens `port` and waits up to `boot_time` seconds for the board. `delay` is the lag
    of the board's own sensors and actuators, in seconds; the line's is added to it.
    """

    def __init__(
        self,
        port: str | os.PathLike[str],
        *,
        states: Sequence[str],
        inputs: Sequence[str],
        baud: int = 115_200,
        rate: float = 200.0,
        limits: Limits | None = None,
        watchdog: float = Robot.watchdog,
        delay: float = 0.0,
        boot_time: float = 5.0,
    ) -> None:
        self.states, self.inputs, self.limits = states, inputs, {} if limits is None else limits
        self.rate, self.watchdog, self.delay = rate, watchdog, delay
        declared = describe(self, lockstep=False).limits
        _check_arguments(port, baud, boot_time, len(states), len(inputs))
        check_baud(baud, rate, len(states), len(inputs))
        self._line = Line(os.fspath(port), baud)
        try:
            number = 1 + secrets.randbelow(2**32 - 1)
            board = greet(self._line, number, boot_time)
            check_board(board, states, inputs, rate)
            self.limits = agree_limits(board, inputs, declared)
        except BaseException:
            self._line.close()
            raise
        self.delay += 1 / rate  # each state answers the request of the tick before
        self._session = Session(number, len(states), len(inputs), min(watchdog, board.watchdog))
        self._asked = self._reported = self._just_rested = False
        self._x: Sequence[float] | None = None

    def read(self) -> Sequence[float] | None:
        """Return the board's newest state, if there is one. A fault is raised once."""
        state = self._session.hear(self._line.receive(), monotonic())
        if not self._asked:  # a command and a stop are answered with a state too
            self._line.send(self._session.poll(monotonic()))
        self._asked = False
        if self._session.fault and not self._reported:
            self._reported = True  # from here on the board's braking is recorded
            raise RunError(self._session.fault)
        # Only a state tells clients that the stop has finished, and at rest the last one holds.
        known, self._just_rested = state is not None or self._just_rested, False
        if state is not None:
            self._x, self.applied = state.x, state.u
        return self._x if known else None

    def apply(self, u: Sequence[float]) -> None:
        """Send the board a command."""
        self._line.send(self._session.command(u, monotonic()))
        self._asked = True

    def stop(self) -> bool:
        """Ask for the board's own stop, and tell whether it has answered that it is at rest."""
        self._line.send(self._session.stop(monotonic()))
        self._asked = True
        if self._session.is_silent(monotonic()):
            raise RunError(f"the board has not answered for {SILENCE:g} s")
        self._just_rested = self._session.finish_stop()
        return self._just_rested

    def close(self) -> None:
        """Close the port."""
        self._line.close()


def _check_arguments(
    port: object, baud: object, boot_time: object, states: int, inputs: int
) -> None:
    if not isinstance(port, str | os.PathLike):
        raise InputError(f'SerialRobot.port is {port!r}, but must be a path like "/dev/ttyACM0".')
    if type(baud) is not int or baud <= 0:
        raise InputError(f"SerialRobot.baud is {baud!r}, but must be a whole number like 115200.")
    if not isinstance(boot_time, int | float) or not 0 < boot_time < math.inf:
        raise InputError(f"SerialRobot.boot_time is {boot_time!r}, but must be seconds above 0.")
    if states > MAX_STATES or inputs > MAX_INPUTS:
        raise InputError(
            f"SerialRobot names {states} states and {inputs} inputs, but a board has at most "
            f"{MAX_STATES} and {MAX_INPUTS}."
        )
