"""The [sim] section of a scenario."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from intersample.core.arrays import finite_array
from intersample.core.errors import InputError, suggest
from intersample.core.system.plant import Plant, per_state

LINEAR = "linear"
TORQUE = "torque"
DRIVES = (TORQUE, "position", "velocity")


@dataclass(frozen=True)
class Push:
    """Something added to the input, past its limits, from `at` for `duration` seconds."""

    at: float
    duration: float
    input: Sequence[float]


@dataclass(frozen=True)
class SimSettings:
    """The simulated robot and its world. docs/simulation.md explains each key."""

    robot: str = LINEAR
    joints: Sequence[str] | None = None
    actuated: Sequence[str] | None = None
    mass_scale: float = 1.0
    pushes: Sequence[Push] = ()
    noise: Mapping[str, float] = field(default_factory=dict)  # standard deviation, by state
    resolution: Mapping[str, float] = field(default_factory=dict)  # step, by state
    delay: float = 0.0  # seconds, each way
    loss: float = 0.0  # share of packets, each way
    lag: float = 0.0  # the actuators' time constant, in seconds
    friction: float = 0.0  # dry, at each joint, in N or N m
    damping: float = 0.0  # viscous, at each joint, in N s/m or N m s
    state_rate: float | None = None  # Hz
    watchdog: float | None = None  # seconds
    seed: int = 0
    drive: str = TORQUE  # what a URDF's motors take

    def check(self, plant: Plant) -> None:
        """Raise `InputError` for a value that is out of range or does not fit the plant."""
        for key, low, high in (
            ("mass_scale", 1e-3, 1e3),
            ("delay", 0, 1),
            ("loss", 0, 1),
            ("lag", 0, 10),
            ("friction", 0, 1e9),
            ("damping", 0, 1e9),
            ("state_rate", 1, 1e6),
            ("watchdog", 1e-3, 10),
            ("seed", 0, 2**63),
        ):
            value = getattr(self, key)
            if value is not None and not low <= value <= high:
                raise InputError(f"[sim] {key} is {value:g}, but must be from {low:g} to {high:g}.")
        for key in ("noise", "resolution"):
            label = f"[sim] {key}"
            finite_array(label, per_state(label, getattr(self, key), plant.measured, 0.0), 1)
        for push in self.pushes:
            if len(finite_array("[sim] pushes: input", push.input, 1)) != len(plant.inputs):
                names = ", ".join(plant.inputs)
                raise InputError(f"[sim] pushes: input needs one value for each input ({names}).")
            if not (0 <= push.at < math.inf and 0 < push.duration < math.inf):
                raise InputError("[sim] pushes: `at` must be 0 or more, and `duration` above 0.")
        if self.drive not in DRIVES:
            raise InputError(
                f"[sim] drive '{self.drive}' is unknown. {suggest(self.drive, DRIVES)}"
            )
        if self.drive != TORQUE and (self.robot == LINEAR or self.actuated):
            raise InputError(
                f'[sim] drive = "{self.drive}" needs a URDF with a motor at each joint. Set [sim] '
                "robot to one, and leave out [sim] actuated."
            )
        if self.robot == LINEAR:
            for key in ("joints", "actuated", "friction", "damping"):
                if getattr(self, key):
                    raise InputError(
                        f'[sim] {key} needs a robot with joints, and "linear" has none. '
                        "Set [sim] robot to a URDF file."
                    )
