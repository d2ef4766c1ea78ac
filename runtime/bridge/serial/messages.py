"""The payloads between the bridge and a board. examples/microcontroller is their other end."""

import struct
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

from intersample.runtime.bridge.serial.framing import OVERHEAD

VERSION = 1
MAX_STATES, MAX_INPUTS = 16, 8
COUNTER_RANGE = 2**16  # `seq` and `run` wrap around

_HELLO = struct.Struct("<cI")
_REQUEST = struct.Struct("<cIH")
_COMMAND = struct.Struct("<cIHHI")
_GREETING = struct.Struct("<cIB")  # how a welcome begins in every version
_WELCOME = struct.Struct("<cIBBBH")
_STATE = struct.Struct("<cIHHIBB")
_FLOAT_MAX = (2 - 2**-23) * 2.0**127


class Mode(IntEnum):
    """What a board is doing."""

    STOPPING = 0
    STOPPED = 1
    RUNNING = 2


class Cause(IntEnum):
    """Why a board last stopped."""

    RESET = 0
    BRIDGE = 1
    WATCHDOG = 2
    SENSOR = 3
    SWITCH = 4


class BoardWelcome(NamedTuple):
    """What a board says of itself."""

    states: int
    watchdog: float  # seconds
    limits: list[tuple[float, float]]  # of each input


class BoardState(NamedTuple):
    """A board's answer to one request."""

    session: int  # 0 after a reset
    seq: int  # the request's
    run: int
    time: int  # milliseconds on the board's clock
    mode: int
    cause: int
    x: tuple[float, ...]
    u: tuple[float, ...]


def hello(session: int) -> bytes:
    """Return the request that opens a session."""
    return _HELLO.pack(b"H", session)


def poll(session: int, seq: int) -> bytes:
    """Return a request that asks for the state and changes nothing."""
    return _REQUEST.pack(b"P", session, seq)


def stop(session: int, seq: int) -> bytes:
    """Return the request that latches the board's own stop."""
    return _REQUEST.pack(b"X", session, seq)


def command(session: int, seq: int, run: int, seen: int, u: Sequence[float]) -> bytes:
    """Return a command. It expires one watchdog after `seen`, a time from the board's clock."""
    return _COMMAND.pack(b"C", session, seq, run, seen) + struct.pack(
        f"<{len(u)}f", *map(single, u)
    )


def single(value: float) -> float:
    """Return the nearest finite value that a board can hold."""
    bounded = min(max(value, -_FLOAT_MAX), _FLOAT_MAX)
    return float(struct.unpack("<f", struct.pack("<f", bounded))[0])


def read_version(payload: bytes, session: int) -> int | None:
    """Return the board's version, if this is a welcome to `session`."""
    if len(payload) < _GREETING.size:
        return None
    kind, theirs, version = _GREETING.unpack_from(payload)
    return int(version) if (kind, theirs) == (b"W", session) else None


def read_welcome(payload: bytes) -> BoardWelcome | None:
    """Return the content of a welcome in our version, or None if it is malformed."""
    if len(payload) < _WELCOME.size:
        return None
    *_, states, inputs, watchdog = _WELCOME.unpack_from(payload)
    if len(payload) != _WELCOME.size + 8 * inputs:
        return None
    limits = list(struct.iter_unpack("<2f", payload[_WELCOME.size :]))
    sound = all(low <= high for low, high in limits)
    return BoardWelcome(states, watchdog / 1000, limits) if sound else None


def read_state(payload: bytes, states: int, inputs: int) -> BoardState | None:
    """Return a state's content, or None if the payload is anything else."""
    if payload[:1] != b"S" or len(payload) != _STATE.size + 4 * (states + inputs):
        return None
    _, session, seq, run, time, mode, cause = _STATE.unpack_from(payload)
    values = struct.unpack_from(f"<{states + inputs}f", payload, _STATE.size)
    return BoardState(session, seq, run, time, mode, cause, values[:states], values[states:])


def bytes_a_tick(states: int, inputs: int) -> tuple[int, int]:
    """Return what one tick puts on the line: a command one way, and a state the other."""
    return OVERHEAD + _COMMAND.size + 4 * inputs, OVERHEAD + _STATE.size + 4 * (states + inputs)
