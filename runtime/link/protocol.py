"""The messages between a robot and its clients. docs/protocol.md is their specification."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeGuard

import msgpack

from intersample.core.errors import RunError
from intersample.core.system.plant import Limits

VERSION = 1

MAX_REQUEST_BYTES = 65_536  # a robot drops a larger frame unread
MAX_ROWS = 128  # ticks of input in one command
MAX_TEXT = 500  # characters of a reason that are kept
STOP_TIME = 20.0  # seconds that a robot's own stop is waited for, unless it asks for more
LOCKSTEP_WATCHDOG = 5.0  # real seconds; in lockstep the robot's own clock waits for the executor

STOPPING, STOPPED, READY, RUNNING = MODES = ("stopping", "stopped", "ready", "running")

Message = dict[str, Any]

_NUMBERS = frozenset({float, int})  # bool is no number here
_IF_SET = ("setpoints", "stop_timeout")


def encode(message: Message) -> bytes:
    """Return the bytes of one message."""
    return bytes(msgpack.packb(message))


def decode(frame: bytes) -> list[Message]:
    """Return the messages that stand back to back in a frame; none if any part is malformed."""
    try:
        messages = [msgpack.unpackb(frame)]
    except msgpack.ExtraData:
        messages = _decode_batch(frame)
    except (ValueError, TypeError, msgpack.UnpackException):
        return []
    for message in messages:
        if type(message) is not dict or type(message.get("type")) is not str:
            return []
    return messages


def _decode_batch(frame: bytes) -> list[Any]:
    unpacker = msgpack.Unpacker(max_buffer_size=len(frame))
    unpacker.feed(frame)
    messages = []
    try:
        while unpacker.tell() < len(frame):
            messages.append(unpacker.unpack())
    except (ValueError, TypeError, msgpack.UnpackException):
        return []
    return messages


def is_number(value: object) -> TypeGuard[float]:
    """Tell whether a field holds a finite number."""
    return (type(value) is float and math.isfinite(value)) or type(value) is int


def text_of(value: object, default: str) -> str:
    """Return a peer's words, shortened and with nothing in them that a terminal would act on."""
    if not isinstance(value, str) or not value:
        return default
    return "".join(letter if letter.isprintable() else " " for letter in value[:MAX_TEXT])


@dataclass(frozen=True)
class Welcome:
    """What a robot says of itself."""

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    limits: Limits
    period: float  # seconds between states
    watchdog: float  # seconds without a valid command after which it stops itself
    delay: float = 0.0  # seconds of lag that a ping does not see
    simulated: bool = False
    lockstep: bool = False
    setpoints: tuple[str, ...] = ()  # the signals whose planned values it wants with each command
    stop_timeout: float = 0.0  # seconds that its own stop may take, if it says

    def message(self) -> Message:
        """Return the `welcome` message."""
        limits = {
            name: [float(end) if math.isfinite(end) else None for end in ends]
            for name, ends in self.limits.items()
        }
        fields = {key: value for key, value in vars(self).items() if value or key not in _IF_SET}
        return {"type": "welcome", "protocol": VERSION, **fields, "limits": limits}


def read_welcome(message: Message) -> Welcome:
    """Return a `welcome` message's content, or raise `RunError` with what is wrong in it."""
    if message.get("protocol") != VERSION:
        raise RunError(
            f"the robot speaks protocol {message.get('protocol')!r}, and this release speaks "
            f"{VERSION}. Upgrade the older of the two."
        )

    def require(key: str, holds: bool, wanted: str) -> None:
        if not holds:
            raise RunError(f"the robot's welcome is malformed: '{key}' must be {wanted}.")

    message = {"setpoints": [], "delay": 0.0, "stop_timeout": 0.0, **message}
    for key in ("states", "inputs", "setpoints"):
        names = message.get(key)
        named = isinstance(names, list) and all(isinstance(name, str) for name in names)
        require(key, named and (bool(names) or key == "setpoints"), "a list of names")
    for key in ("period", "watchdog"):
        require(key, is_number(message.get(key)) and message[key] > 0, "a positive number")
    for key in ("delay", "stop_timeout"):
        require(key, is_number(message[key]) and message[key] >= 0, "a number of seconds")
    require("limits", isinstance(message.get("limits"), dict), "a map")
    limits = {}
    for name, ends in message["limits"].items():
        pair = isinstance(ends, list) and len(ends) == 2
        pair = pair and all(end is None or is_number(end) for end in ends)
        known = name in message["states"] + message["inputs"]
        require("limits", pair and known, "a map from signal names to [low, high]")
        low, high = ends
        limits[name] = (-math.inf if low is None else low, math.inf if high is None else high)
        require("limits", limits[name][0] <= limits[name][1], "[low, high] in that order")
    return Welcome(
        tuple(message["states"]),
        tuple(message["inputs"]),
        limits,
        message["period"],
        message["watchdog"],
        message["delay"],
        message.get("simulated") is True,
        message.get("lockstep") is True,
        tuple(message["setpoints"]),
        message["stop_timeout"],
    )


class State(NamedTuple):
    """One sample. Its numbers may still be NaN: that is for the receiver to judge."""

    seq: int
    t: float  # seconds on the robot's clock
    x: list[float]
    mode: str
    run: object  # the run that holds the robot, or held it last
    message: Message  # for the optional fields


def read_state(message: Message, states: int) -> State | None:
    """Return a `state` message's content, or None if it is malformed."""
    try:
        seq, t, x, mode = message["seq"], message["t"], message["x"], message["mode"]
    except KeyError:
        return None
    if type(seq) is int and type(t) in _NUMBERS and mode in MODES and is_vector(x, states):
        return State(seq, t, x, mode, message.get("run"), message)
    return None


def is_vector(value: object, length: int) -> TypeGuard[list[float]]:
    """Tell whether a field holds `length` numbers, finite or not."""
    return type(value) is list and len(value) == length and _NUMBERS.issuperset(map(type, value))
