"""Meeting a board, and refusing one that does not fit what the user declared."""

import math
from collections.abc import Sequence
from time import monotonic, sleep

from intersample.core.errors import InputError, RunError
from intersample.core.system.plant import Limits
from intersample.runtime.bridge.serial import messages
from intersample.runtime.bridge.serial.line import Line
from intersample.runtime.bridge.serial.messages import VERSION, BoardWelcome, single

BITS_A_BYTE = 10  # with the start and stop bits
MAX_LOAD = 0.7  # share of the line that may be in use, so that a backlog drains
# A command answers a state from the tick before, and must last until the next one even if a frame
# is lost each way.
BOARD_WATCHDOG_TICKS = 5

_REPEAT = 0.25  # seconds between hellos
_LOOK = 0.005  # seconds between looks at the line


def check_baud(baud: int, rate: float, states: int, inputs: int) -> None:
    """Refuse a line that is too slow to carry a state every tick."""
    bits = BITS_A_BYTE * max(messages.bytes_a_tick(states, inputs)) / MAX_LOAD
    if baud < bits * rate:
        raise InputError(
            f"{baud} baud is too slow for {rate:g} Hz with these signals. Use "
            f"{math.ceil(bits * rate)} baud or more, or a rate of at most {int(baud / bits)} Hz."
        )


def greet(line: Line, session: int, seconds: float) -> BoardWelcome:
    """Say hello until the board answers. Many boards reset when their port opens."""
    end, due = monotonic() + seconds, 0.0
    while (now := monotonic()) < end:
        if now >= due:
            line.send(messages.hello(session))
            due = now + _REPEAT
        sleep(_LOOK)
        for payload in line.receive():
            version = messages.read_version(payload, session)
            if version is None:
                continue
            if version != VERSION:
                raise InputError(
                    f"the board speaks serial protocol {version}, and this release speaks "
                    f"{VERSION}. Build its firmware from this release's examples/microcontroller."
                )
            if welcome := messages.read_welcome(payload):
                return welcome
            raise InputError("the board's welcome is malformed: see docs/microcontroller.md.")
    heard = "Bytes came, but no frame: check the baud rate" if line.damaged else "Check the port"
    raise RunError(
        f"no board answered on {line.name} within {seconds:g} s. {heard}, and that the firmware "
        "is running. If the board starts slowly, raise boot_time."
    )


def check_board(
    board: BoardWelcome, states: Sequence[str], inputs: Sequence[str], rate: float
) -> None:
    """Refuse a board with other signals, or with a watchdog that this rate cannot feed."""
    for kind, names, count in (
        ("states", states, board.states),
        ("inputs", inputs, len(board.limits)),
    ):
        if len(names) != count:
            raise InputError(
                f"SerialRobot names {len(names)} {kind} ({', '.join(names)}), but the board has "
                f"{count}. Name the board's, in its order."
            )
    if board.watchdog * rate < BOARD_WATCHDOG_TICKS:
        raise InputError(
            f"the board's watchdog of {board.watchdog * 1e3:g} ms is too short for {rate:g} Hz. "
            f"Raise the rate, or its watchdog_ms to {math.ceil(BOARD_WATCHDOG_TICKS * 1e3 / rate)}."
        )


def agree_limits(board: BoardWelcome, inputs: Sequence[str], declared: Limits) -> Limits:
    """Return the declared limits, with the board's for each input that has none."""
    limits = dict(declared)
    for name, (least, most) in zip(inputs, board.limits, strict=True):
        low, high = limits.setdefault(name, (least, most))
        if single(low) < least or single(high) > most:
            raise InputError(
                f"limits allow {name} in [{low:g}, {high:g}], but the board clamps it to "
                f"[{least:g}, {most:g}]. Narrow them, or leave {name} out to take the board's."
            )
    return limits
