"""What the way home keeps to: the limits, and what the task's spec keeps out of."""

import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from intersample.core.arrays import Array, Vector
from intersample.core.errors import InputError, RunError
from intersample.core.plan.plan import Plan
from intersample.core.stl.formula import And, Formula, Or, Predicate, Within, predicates
from intersample.core.stl.keep_out import KeepOut, keep_out
from intersample.core.stl.parser import parse_for
from intersample.core.system.plant import Limits
from intersample.core.system.regions import Ball

_LOOKS = 50  # an interval, to see how near a plan comes to a region
_BERTH = 0.8  # of the task's own clearance; less than all, so that its passages stay open
_UNLIMITED = (-np.inf, np.inf)


@dataclass(frozen=True)
class Rule:
    """A condition on the state that the way home keeps, with `clearance` to spare."""

    kept: KeepOut
    text: str
    clearance: float
    lasting: bool  # the task never breaks it, as it does a door that it opens

    def least_margin(self, plan: Plan) -> float:
        """Return about how near `plan` comes to breaking it."""
        return float(self.kept.margin(0.0, _path(plan)).min())

    def widened(self, task: Plan, less: float, balls: dict[str, Ball]) -> str:
        """Return a formula that asks for the clearance too. Regions for it are added to `balls`."""
        return _written(self.kept.condition, task, self.clearance - less, balls)


def limits_around(task: Plan, here: Vector, robot: Limits) -> Limits:
    """Return the tighter limits. A stop may have ended past the task's: allow as much again."""
    plant, limits = task.plant, {}
    signals = np.r_[here, np.full(len(plant.inputs), np.nan)]
    for name in {**task.limits, **robot}:
        (low, high), (least, most) = task.limits.get(name, _UNLIMITED), robot.get(name, _UNLIMITED)
        now = plant.values([name], signals)[0]
        if now < least or now > most:
            raise RunError(
                f"{name} is {now:.6g}, past the robot's own limits [{least:g}, {most:g}], so "
                "nothing was moved. Bring it back within them by hand."
            )
        low, high = 2 * now - low if now < low else low, 2 * now - high if now > high else high
        limits[name] = (float(max(low, least)), float(min(high, most)))
    return limits


def rules_of(task: Plan, here: Vector) -> list[Rule]:
    """Return what the spec keeps out of, but for what the robot or x0 is in already."""
    if task.spec is None:
        return []
    plant, path, rules = task.plant, _path(task), []
    standing = plant.observe(np.pad(here, (0, len(plant.inputs))))
    for kept in keep_out(parse_for(plant, task.spec, task.regions), task):
        if any(predicate.rate for predicate in predicates(kept.condition)):
            continue  # it moves with the task's clock, which is not running
        margins, now = kept.margin(0.0, path), float(kept.margin(0.0, standing))
        text, lasting = _own_words(kept.condition, task), bool(margins.min() >= 0)
        if min(margins[0], now) >= 0:
            usual = margins.min() if lasting else max(task.certificate.robustness or 0.0, 0.0)
            clearance = min(margins[0] / 2, now / 2, _BERTH * usual)
            rules.append(Rule(kept, text, float(clearance), lasting))
        elif lasting and _is_obstacle(kept.condition):
            raise RunError(
                f"the robot is {-now:.3g} inside what `{text}` keeps out of, so nothing was "
                "moved. Take it out by hand."
            )
    return rules


def _path(plan: Plan) -> Array:
    times = np.linspace(0, plan.duration, _LOOKS * len(plan.X) + 1)
    return plan.plant.observe(plan.trajectory.at(times))


def _is_obstacle(condition: Formula) -> bool:
    """Tell a region in the way from a bound, which the way home can only come back within."""
    if isinstance(condition, And):
        return any(map(_is_obstacle, condition.parts))
    return isinstance(condition, Or) or (isinstance(condition, Within) and not condition.inside)


def _own_words(condition: Formula, task: Plan) -> str:
    """Return the user's text, unless it lacks a `not` that stood further out in the spec."""
    for text in (condition.text, f"not ({condition.text})"):
        with suppress(InputError):
            if parse_for(task.plant, text, task.regions) == condition:
                return text
    return _written(condition, task, 0.0, None)


def _written(condition: Formula, task: Plan, spare: float, balls: dict[str, Ball] | None) -> str:
    if isinstance(condition, And | Or):
        word = " and " if isinstance(condition, And) else " or "
        return word.join(f"({_written(part, task, spare, balls)})" for part in condition.parts)
    if isinstance(condition, Within):
        name = next(word for word in re.findall(r"\w+", condition.text) if word in task.regions)
        if balls is not None:
            center, name = task.regions[name].to_json()["center"], f"{name}_{len(balls)}_"
            balls[name] = Ball(center, condition.radius + (-spare if condition.inside else spare))
        return str(name if condition.inside else f"not {name}")
    assert isinstance(condition, Predicate)
    terms = zip(condition.weights, task.plant.observed, strict=True)
    weighed = " + ".join(f"{float(weight)!r}*{name}" for weight, name in terms if weight)
    return f"{weighed or 0} >= {float(spare - condition.offset)!r}"
