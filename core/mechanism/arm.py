"""A URDF's mechanism as a plant carries it: which signal is which joint, and what follows."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from intersample.core.arrays import Array, Matrix
from intersample.core.mechanism import tree
from intersample.core.mechanism.tree import Body, Joint, Number, Point, Trig

_BREAKAWAY = 1e-3  # seconds; friction opposes the speed this far ahead, which a joint at rest lacks
_FEW = 12  # samples; up to here, floats are quicker than arrays


def stem(joint: str) -> str:
    """Return a joint's name as a formula can write it."""
    name = re.sub(r"\W", "_", joint)
    return name if name.isidentifier() else f"joint_{name}"


def smooth_torques(
    joints: Sequence[Joint], bodies: Sequence[Body], motion: Sequence[Any], trig: Trig
) -> list[Number]:
    """Return the torques for (positions, speeds, accelerations), with all but dry friction."""
    q, v, a = motion
    rigid = tree.rigid_torques(bodies, q, v, a, trig)
    return [t + joint.damping * s for t, joint, s in zip(rigid, joints, v, strict=True)]


def joint_torques(
    joints: Sequence[Joint], bodies: Sequence[Body], motion: Sequence[Any], trig: Trig
) -> list[Number]:
    """Return the torques for (positions, speeds, accelerations), with damping and dry friction."""
    return with_friction(joints, smooth_torques(joints, bodies, motion, trig), *motion[1:])


def with_friction(
    joints: Sequence[Joint], torques: list[Number], v: Sequence[Number], a: Sequence[Number]
) -> list[Number]:
    """Add to `torques` what overcomes each joint's dry friction, and return them."""
    for i, joint in enumerate(joints):
        if joint.friction:
            heading = v[i] + _BREAKAWAY * a[i]
            torques[i] = torques[i] + joint.friction * (1.0 * (heading > 0) - (heading < 0))
    return torques


@dataclass(frozen=True, eq=False)
class Arm:
    """The driven joints, the bodies that they move, and the named points on those."""

    joints: Sequence[Joint]
    bodies: Sequence[Body]
    positions: Sequence[int]  # for each joint, the index of a state
    speeds: Sequence[int]
    actuated: Sequence[int] | None = (
        None  # the joint that each input pushes; None if it accelerates
    )
    points: Mapping[str, Point] = field(default_factory=dict)
    # Each name that a joint gives stands for (the index of a signal, a factor, a shift).
    aliases: Mapping[str, Sequence[float]] = field(default_factory=dict)
    torques: Sequence[str] = ()  # a name for each joint; none if the torques are the inputs
    observes_torques: bool = False  # they are dear, so formulas carry them only if one names them

    @cached_property
    def coordinates(self) -> tuple[str, ...]:
        """The names of each point's x, y and z."""
        return tuple(f"{name}_{axis}" for name in self.points for axis in "xyz")

    @property
    def efforts(self) -> dict[str, tuple[float, float]]:
        """The limits that the file puts on the `torques`."""
        pairs = zip(self.torques, self.joints, strict=False)
        return {name: (-j.effort, j.effort) for name, j in pairs if j.rated < math.inf}

    def motion(self, signals: Sequence[Number]) -> list[Sequence[Number]]:
        """Pick the joints' positions, speeds and accelerations from a plant's signals."""
        states = [[signals[i] for i in indices] for indices in (self.positions, self.speeds)]
        return [*states, signals[2 * len(self.joints) :]]

    def locate(self, signals: Sequence[Number], trig: Trig) -> list[Number]:
        """Return the `coordinates`, from one number of any kind for each state."""
        q = [signals[i] for i in self.positions]
        return [
            x for point in self.points.values() for x in tree.locate(self.bodies, point, q, trig)
        ]

    def values(self, signals: Array, torques: bool, friction: bool = True) -> Array:
        """Return the `coordinates`, and then the `torques` if asked, along the last axis."""

        def evaluate(row: Sequence[Number], trig: Trig) -> list[Number]:
            law = joint_torques if friction else smooth_torques
            moving = law(self.joints, self.bodies, self.motion(row), trig) if torques else []
            return self.locate(row, trig) + moving

        torques = torques and bool(self.torques)
        rows = np.asarray(signals, dtype=float).reshape(-1, signals.shape[-1])
        found = np.empty((len(rows), len(self.coordinates) + torques * len(self.joints)))
        if len(rows) <= _FEW:
            for i, row in enumerate(rows.tolist()):
                found[i] = evaluate(row, tree.float_trig)
        else:
            with np.errstate(all="ignore"):  # what is not finite gives NaN, which readers report
                for i, column in enumerate(evaluate(list(rows.T.copy()), tree.array_trig)):
                    found[:, i] = column
        return found.reshape(*signals.shape[:-1], found.shape[1])

    def sensitivity(self, signals: int) -> Matrix:
        """Return the most that each coordinate and torque moves for each unit of each signal.

        The torques' rows are infinite: no such bound is known for them.
        """
        found = np.zeros((len(self.coordinates) + len(self.torques), signals))
        travel = [max(-joint.low, joint.high) for joint in self.joints]
        for i, point in enumerate(self.points.values()):
            found[3 * i : 3 * i + 3, self.positions] = tree.levers(self.bodies, point, travel)
        found[len(self.coordinates) :] = np.inf
        return found

    def to_json(self) -> dict[str, Any]:
        """Return the plain values that `from_json` reads. Open limits are left out."""
        values = {
            "joints": [
                {key: v for key, v in asdict(joint).items() if v not in (math.inf, -math.inf)}
                for joint in self.joints
            ],
            "bodies": [body._asdict() for body in self.bodies],
            "positions": list(self.positions),
            "speeds": list(self.speeds),
            "points": {name: point._asdict() for name, point in self.points.items()},
            "aliases": {name: list(alias) for name, alias in self.aliases.items()},
            "torques": list(self.torques),
            "observes_torques": self.observes_torques,
        }
        return values if self.actuated is None else {**values, "actuated": list(self.actuated)}

    @classmethod
    def from_json(cls, values: Mapping[str, Any]) -> "Arm":
        """Undo `to_json`. Raises `ValueError`, `TypeError` or `KeyError` if it is damaged."""
        arm = cls(
            [Joint(**joint) for joint in values["joints"]],
            [Body(**body) for body in values["bodies"]],
            list(values["positions"]),
            list(values["speeds"]),
            values.get("actuated"),
            {name: Point(**point) for name, point in values["points"].items()},
            {name: (int(i), ratio, shift) for name, (i, ratio, shift) in values["aliases"].items()},
            list(values["torques"]),
            bool(values["observes_torques"]),
        )
        count, bodies = len(arm.joints), range(tree.ROOT, len(arm.bodies))
        fits = (
            sorted([*arm.positions, *arm.speeds]) == list(range(2 * count)),
            all(b.parent in bodies[: i + 1] for i, b in enumerate(arm.bodies)),
            all(
                i in range(count) for i in (*(b.driver for b in arm.bodies), *(arm.actuated or ()))
            ),
            all(point.body in bodies for point in arm.points.values()),
            len(arm.positions) == count and len(arm.torques) in (0, count),
        )
        if not all(fits) or not np.isfinite(arm.values(np.zeros(3 * count), True)).all():
            raise ValueError("the arm's joints, bodies and points do not fit together")
        return arm
