"""One robot's inverse dynamics as straight-line code, for use at every tick.

The recursion is run once on symbols. Most of a robot's constants are 0 or 1, so most of its
arithmetic drops out, and no loop or call is left.
"""

from collections.abc import Callable, Sequence
from typing import Any

from intersample.core.mechanism.arm import smooth_torques, with_friction
from intersample.core.mechanism.tree import Body, Joint, Number, float_trig

Values = Sequence[float]  # one for each joint
TorqueLaw = Callable[[Values, Values, Values], list[float]]

_SQUARE = 1e-10  # a cosine below this is a right angle, written with too few digits of pi


class _Symbol:
    """The result of one of `steps`, each of which is a format and its operands."""

    def __init__(self, steps: list["_Symbol"], form: str, *operands: Number) -> None:
        self.steps, self.form, self.operands, self.name = steps, form, operands, f"x{len(steps)}"
        steps.append(self)

    def __add__(self, other: Number) -> Number:
        return self if other == 0 else _Symbol(self.steps, "{} + {}", self, other)

    def __sub__(self, other: Number) -> Number:
        return self if other == 0 else _Symbol(self.steps, "{} - {}", self, other)

    def __rsub__(self, other: Number) -> Number:
        return _Symbol(self.steps, "{} - {}", other, self)

    def __mul__(self, other: Number) -> Number:
        if other in (0, 1):
            return self if other else 0.0
        return _Symbol(self.steps, "{} * {}", self, other)

    __radd__, __rmul__ = __add__, __mul__


def torque_law(joints: Sequence[Joint], bodies: Sequence[Body]) -> TorqueLaw:
    """Return `joint_torques` of this robot, as a function of floats (q, v, a)."""
    steps: list[_Symbol] = []

    def trig(angle: Number) -> tuple[Number, Number]:
        both = _Symbol(steps, "trig({})", angle)
        return _Symbol(steps, "{}[0]", both), _Symbol(steps, "{}[1]", both)

    motion = [[_Symbol(steps, f"{name}[{i}]") for i in range(len(joints))] for name in "qva"]
    squared = [b._replace(rotation=[r * (abs(r) > _SQUARE) for r in b.rotation]) for b in bodies]
    scope: dict[str, Any] = {"trig": float_trig, "inf": float("inf"), "nan": float("nan")}
    exec(_source(steps, smooth_torques(joints, squared, motion, trig)), scope)
    smooth: TorqueLaw = scope["torques"]
    if not any(joint.friction for joint in joints):
        return smooth
    return lambda q, v, a: with_friction(joints, smooth(q, v, a), v, a)


def _source(steps: Sequence[_Symbol], results: Sequence[Number]) -> str:
    """Return a function of the steps that `results` need. Only numbers of the robot enter it."""
    needed: set[str] = set()

    def use(value: Number) -> str:
        text = value.name if isinstance(value, _Symbol) else repr(float(value))
        needed.add(text)
        return text

    lines = [f"return [{', '.join(map(use, results))}]"]
    for step in reversed(steps):
        if step.name in needed:
            lines.append(f"{step.name} = {step.form.format(*map(use, step.operands))}")
    return "\n    ".join(["def torques(q, v, a):", *reversed(lines)])
