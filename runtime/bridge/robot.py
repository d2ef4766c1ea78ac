"""The class that a user fills in to connect a robot."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from types import MappingProxyType

from intersample.core.errors import InputError
from intersample.core.system.plant import Limits, check_name, range_vectors
from intersample.runtime.link.protocol import Welcome

MAX_RATE = 20_000  # Hz
WATCHDOG_TICKS = 2.5  # the shortest watchdog, so that one late tick does not trip it
_LONGEST_STOP = 1e9  # seconds


class Robot(ABC):
    """A robot behind a bridge. Name its signals, and write `read`, `apply` and `stop`.

    The kit calls them from one thread, once a tick, and none of them should block.
    """

    states: Sequence[str]
    inputs: Sequence[str]
    limits: Limits = MappingProxyType({})  # inputs are clamped to these; plans must fit them all
    rate: float = 1000.0  # ticks a second
    state_rate: float | None = None  # states a second, if `read` has fewer than one a tick
    watchdog: float = 0.05  # seconds without a valid command before `stop` runs
    delay: float = 0.0  # seconds of sensor and actuator lag; feedback is tuned to allow for it
    stop_timeout: float = 0.0  # seconds that `stop` may need, if that is more than 20

    applied: Sequence[float] | None = None  # the input that `stop` is applying, for the recording
    clipped: Mapping[str, tuple[float, float]] = MappingProxyType({})  # actuator: (wanted, limit)

    @abstractmethod
    def read(self) -> Sequence[float] | None:
        """Return the present value of each state, or None if there is no new measurement."""

    @abstractmethod
    def apply(self, u: Sequence[float]) -> None:
        """Apply one finite value for each input, already clamped to the limits."""

    @abstractmethod
    def stop(self) -> bool | None:
        """Bring the robot to rest. Return False to be called again at the next tick."""

    def close(self) -> None:  # noqa: B027
        """Release the hardware. It is called once, after the last `stop`."""


class ServoRobot(Robot):
    """A robot that takes positions or speeds, and closes its own loop. Write `follow`.

    Its `inputs` are still the plant's. `apply` is given their planned values, as a feed-forward.
    """

    setpoints: Sequence[str]  # the states or outputs to give `follow`; with (), it is not called

    @abstractmethod
    def follow(self, setpoints: Sequence[float]) -> None:
        """Head for these values, which are due at the tick's end and within the limits."""

    def apply(self, u: Sequence[float]) -> None:
        """Do nothing: most servos take no feed-forward. It is called just after `follow`."""


class SimulatedRobot(Robot):
    """A robot whose time passes only when the kit says so."""

    @abstractmethod
    def advance(self) -> None:
        """Let one tick pass."""


def describe(robot: Robot, lockstep: bool) -> Welcome:
    """Return what the bridge tells its clients, after checking the robot's attributes."""
    label = type(robot).__name__
    servo = isinstance(robot, ServoRobot) and getattr(robot, "setpoints", None) != ()
    for key in ("states", "inputs", *["setpoints"] * servo):
        names = getattr(robot, key, None)
        if isinstance(names, str) or not isinstance(names, Sequence) or not names:
            raise InputError(f'{label}.{key} must be a list of names, as in {key} = ["a", "b"].')
        for name in names:
            check_name(f"{label}.{key}:", name)
    if not isinstance(robot.limits, Mapping):
        raise InputError(f'{label}.limits must be a dict, as in limits = {{"a": (-1, 1)}}.')
    range_vectors(f"{label}.limits:", robot.limits, [*robot.states, *robot.inputs])
    state_rate = robot.rate if robot.state_rate is None else robot.state_rate
    _require_within(f"{label}.rate", robot.rate, 1, MAX_RATE)
    _require_within(f"{label}.state_rate", state_rate, 1, robot.rate)
    _require_within(f"{label}.watchdog", robot.watchdog, WATCHDOG_TICKS / robot.rate, 10)
    _require_within(f"{label}.delay", robot.delay, 0, math.inf)
    # A subclass may use this name for something of its own, which is then no concern of the kit's.
    stated = isinstance(robot.stop_timeout, int | float) and 0 < robot.stop_timeout <= _LONGEST_STOP
    return Welcome(
        tuple(robot.states),
        tuple(robot.inputs),
        {name: (float(low), float(high)) for name, (low, high) in robot.limits.items()},
        period=1 / float(state_rate),
        watchdog=float(robot.watchdog),
        delay=float(robot.delay),
        simulated=isinstance(robot, SimulatedRobot),
        lockstep=lockstep,
        setpoints=tuple(robot.setpoints) if isinstance(robot, ServoRobot) else (),
        stop_timeout=float(robot.stop_timeout) if stated else 0.0,
    )


def _require_within(label: str, value: object, low: float, high: float) -> None:
    if not isinstance(value, int | float) or not low <= value <= high:
        raise InputError(f"{label} is {value!r}, but must be a number from {low:g} to {high:g}.")
