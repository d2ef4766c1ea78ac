"""The way home: the least effort, over as long as it takes to be gentle."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from intersample.core.arrays import Array, Vector
from intersample.core.errors import NoPlanError, RunError
from intersample.core.plan.plan import Certificate, Plan
from intersample.core.system.plant import Limits, Plant
from intersample.core.system.regions import Ball
from intersample.core.system.sizes import planned_sizes
from intersample.experiments.home.rules import Rule, limits_around, rules_of
from intersample.planner import plan

GENTLE = 0.3  # of each input's size: how far the way home may take it from what holds the robot
PACE = 0.5  # of the task's greatest rate of each state

_SHORTEST = 0.25  # of the task's duration
_TRIES, _DETOURS = 8, 3  # of a duration: in the open, and among regions, where each is a search
_SEARCH_TIME = 20.0  # seconds
_INTERVALS, _MOST_INTERVALS = 8, 24
_AIM, _WIDEST_AIM = 1e-4, 1e-3  # of a state's size: how near to x0 the plan ends
_UNREST = 1e-2  # of a state's size in a task's duration: a rate at x0 that no input can hold
_HELD = 1e-2  # of an input's size: more than this holds the robot up


def way_home(task: Plan, here: Vector, limits: Limits, settle: float) -> Plan:
    """Return a plan from `here` to the start of `task`, where it stays for `settle` seconds.

    It keeps within the task's limits and the robot's `limits`. Its spec is what it keeps out of.
    """
    _require_rest(task)
    trip = _Trip(task, here, limits_around(task, here, limits), planned_sizes(task, limits))
    rules = rules_of(task, here)
    walls = [rule for rule in rules if rule.lasting]
    try:
        way = trip.gentlest((), min(max(trip.reach, _SHORTEST), 1.0) * task.duration, _TRIES)
        if not _keeps(way, walls):
            way = trip.gentlest(walls, 1.25 * way.duration, _DETOURS)
    except NoPlanError as error:
        clear = "".join(f" and `{wall.text}`" for wall in walls)
        raise NoPlanError(
            f"no way home was found that keeps to the limits{clear}. Move the robot nearer to x0 "
            "by hand, or plan from where it is with `run --from-here`.",
            error.cause,
        ) from None
    if len(walls) < len(rules) and not _keeps(way, rules):
        with suppress(NoPlanError):
            way = replace(trip, patience=_SEARCH_TIME / 4).gentlest(rules, 1.5 * way.duration, 1)
    passed = [rule for rule in rules if not rule.lasting and rule.least_margin(way) < 0]
    warnings = tuple(
        f"The only way home that was found breaks `{rule.text}`, as the task does in its time."
        for rule in passed
    )
    way = _staying(way, math.ceil(settle / way.tau))
    kept = " and ".join(f"G[0,{way.duration:.6g}]({r.text})" for r in rules if r not in passed)
    return replace(
        way,
        spec=kept or None,
        certificate=Certificate("continuous", warnings=warnings),
        regions=task.regions,
        sizes=dict(zip(task.plant.signals, trip.sizes.tolist(), strict=True)),
    )


@dataclass(frozen=True, eq=False)
class _Trip:
    task: Plan
    here: Vector
    limits: Limits
    sizes: Vector
    patience: float = _SEARCH_TIME

    @property
    def reach(self) -> float:
        """The distance to go, as a share of the task's own."""
        return float((np.abs(self.here - self.task.x_d[0]) / self.sizes[: len(self.here)]).max())

    def gentlest(self, rules: Sequence[Rule], seconds: float, tries: int) -> Plan:
        """Take longer until the way is gentle, or until taking longer makes it no gentler."""
        best, least, aim = None, math.inf, _AIM
        for left in reversed(range(tries)):
            try:
                way = self._move(rules, seconds, aim)
            except NoPlanError as error:
                if best is None and (not left or error.cause == "out-of-time"):
                    raise
                seconds, aim = 2 * seconds, min(3 * aim, _WIDEST_AIM)
                continue
            if (haste := self._haste(way)) > 0.9 * least:
                break  # an unstable plant has to be caught, whatever comes after
            best, least = way, haste
            if haste <= 1:
                break
            seconds *= min(max(1.1 * math.sqrt(haste), 1.3), 4.0)
        assert best is not None
        return best

    def _haste(self, way: Plan) -> float:
        """Return the greatest share that it takes of what counts as gentle."""
        task, n, ends = self.task, len(self.here), way.u_d[[0, -1]]
        beyond = np.maximum(way.U - ends.max(axis=0), ends.min(axis=0) - way.U)
        ours, usual = (np.abs(p.plant.derivative(p.X, p.U)).max(axis=(0, 1)) for p in (way, task))
        usual = np.maximum(usual, self.sizes[:n] / task.duration)
        # A way that takes as long as the task's own would at this pace is slow enough.
        mean = 0.9 * max(self.reach, 1.0) * task.duration / way.duration
        pace = min((ours / usual).max(), mean) / PACE
        return float(max((beyond / (GENTLE * self.sizes[n:])).max(), pace))

    def _move(self, rules: Sequence[Rule], seconds: float, aim: float) -> Plan:
        task, plant, n = self.task, self.task.plant, len(self.here)
        count = min(max(len(task.X), _INTERVALS), _MOST_INTERVALS) if rules else _INTERVALS
        tau = float(f"{seconds / count:.2g}")
        end, balls = f"{count * tau:.12g}", dict[str, Ball]()
        ends = zip(plant.states, task.x_d[0].tolist(), self.sizes.tolist(), strict=False)
        goal = [f"abs({name} - {at!r})/{size!r} <= {2 * aim}" for name, at, size in ends]
        moving = compress(goal, map(any, np.hstack([plant.A, plant.B])))  # not gravity, say
        clauses = [f"G[{end},{end}]({' and '.join(moving)})"]
        clauses += [f"G[0,{end}]({rule.widened(task, aim, balls)})" for rule in rules]
        # Least effort would drop an input that holds the robot up, so then its rate is the effort.
        holding = np.array([_holding(plant, self.here), _holding(plant, task.x_d[0])])
        lifted = bool((np.abs(holding) > _HELD * self.sizes[n:]).any())
        held = lifted and plant.arm is None  # whose joints and points no other plant has
        low, high = (limit[n:] for limit in plant.limit_vectors(self.limits))
        found = plan(
            _driven_by_rates(plant) if held else plant,
            np.r_[self.here, holding[0].clip(low, high)] if held else self.here,
            tau=tau,
            spec=" and ".join(clauses),
            limits=self.limits,
            regions=balls,
            model="free",
            margin=aim,
            time_limit=self.patience,
            start_from_zero_input=not lifted and bool((low <= 0).all() and (high >= 0).all()),
            end_at_rest=True,
        )
        width = len(plant.signals)
        x_d, u_d = np.split(np.hstack([found.x_d, found.u_d])[:, :width], [n], axis=1)
        X, U = np.split(np.concatenate([found.X, found.U], axis=2)[..., :width], [n], axis=2)
        proof = Certificate("continuous")
        return Plan(plant, found.tau, u_d, x_d, U, X, None, None, proof, limits=self.limits)


def _keeps(way: Plan, rules: Sequence[Rule]) -> bool:
    return all(rule.least_margin(way) >= 0.9 * rule.clearance for rule in rules)


def _holding(plant: Plant, x: Vector) -> Vector:
    """Return the input that comes nearest to keeping the plant at `x`."""
    return np.asarray(np.linalg.pinv(plant.B) @ -(plant.A @ x + plant.offset))


def _require_rest(task: Plan) -> None:
    plant, x0 = task.plant, task.x_d[0]
    rates = plant.derivative(x0, _holding(plant, x0))
    shares = np.abs(rates) * task.duration / planned_sizes(task)[: len(x0)]
    if shares.max() > _UNREST:
        raise RunError(
            f"a robot cannot stay at x0, where {plant.states[shares.argmax()]} changes by "
            f"{rates[shares.argmax()]:.3g} a second whatever the input. Choose an x0 at rest."
        )


def _driven_by_rates(plant: Plant) -> Plant:
    n, m = plant.B.shape
    return Plant(
        plant.signals,
        [f"rate_of_{name}_" for name in plant.inputs],
        np.pad(np.hstack([plant.A, plant.B]), ((0, m), (0, 0))),
        np.eye(n + m, m, k=-n),
        offset=np.pad(plant.offset, (0, m)),
        outputs={name: np.insert(row, -1, np.zeros(m)) for name, row in plant.outputs.items()},
    )


def _staying(way: Plan, intervals: int) -> Plan:
    def longer(values: Array, last: Vector) -> Array:
        return np.concatenate([values, np.broadcast_to(last, (intervals, *values.shape[1:]))])

    x, u = way.x_d[-1], way.u_d[-1]
    x_d, u_d = longer(way.x_d, x), longer(way.u_d, u)
    return replace(way, x_d=x_d, u_d=u_d, X=longer(way.X, x), U=longer(way.U, u))
