"""The box that an experiment stays in, and the states of rest within it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.linalg import null_space

from intersample.core.arrays import Array, Matrix, Vector
from intersample.core.errors import InputError, RunError
from intersample.core.plan.plan import Plan
from intersample.core.stl.keep_out import KeepOut, keep_out
from intersample.core.stl.parser import formula_of, parse_for
from intersample.core.system.plant import Limits, Plant, range_vectors
from intersample.core.system.regions import Regions
from intersample.core.system.sizes import planned_sizes

_BEYOND = 0.15  # of a planned range, each way: a plan often starts at one end of its own
_FURTHER = 4.0  # times that, if the limits allow it
_BRISKER = 5.0  # times the plan's own speeds and tilts, which least effort keeps small
_SHRINK, _SHRINKS = 0.85, 30
_POINTS = 20_000  # at which a box is tested against what it has to keep clear of


@dataclass(frozen=True, eq=False)
class Room:
    """A range for each signal and output. Only one that is 0 at every rest may lack it."""

    plant: Plant
    low: Vector
    high: Vector

    @classmethod
    def around(
        cls,
        plant: Plant,
        limits: Sequence[Limits],
        here: Vector,
        plan: Plan | None,
        regions: Regions,
    ) -> "Room":
        """Keep to all the `limits`, and clear of what the task keeps out of.

        What has no limits gets a range from the task's `plan`. With no plan, every region that the
        robot is not in is kept out of. `here` has the sensors' readings.
        """
        ends = np.array([range_vectors("[limits]", each, plant.names) for each in limits])
        low, high = ends[:, 0].max(axis=0), ends[:, 1].min(axis=0)
        linear = len(plant.names) - len(plant.nonlinear)
        room = cls(plant, low[:linear], high[:linear])
        room = room if plan is None else room._filled(plan, here)
        needed = [i for i in room.sensors if room._rests_anywhere[i]] or room.sensors[:1]
        for i in (*room.inputs, *needed):
            if not 0 < room.half[i] < np.inf:
                raise InputError(
                    f"identify needs to know how far {room.names[i]} may go. Give it a range "
                    f"under [limits], as in {room.names[i]} = [-1, 1]."
                )
        start = room.rest(plant, room.sensors, here)
        for name, least, most in zip(plant.nonlinear, low[linear:], high[linear:], strict=True):
            if name in plant.observed and np.isfinite([least, most]).any():
                within = partial(_within, plant.observed.index(name), least, most)
                room = room._clear(start, f"the limits of {name}", within)
        if plan is None:
            walls = [KeepOut(parse_for(plant, f"not {name}", regions), 0, 0) for name in regions]
            walls = [wall for wall in walls if wall.margin(0, plant.observe(start)) > 0]
        else:
            walls = keep_out(formula, plan) if (formula := formula_of(plan)) else []
        for wall in walls:
            room = room._clear(start, f"`{wall.text}`", partial(wall.margin, wall.start))
        return room

    @property
    def names(self) -> tuple[str, ...]:
        """The signals, and then what is linear in them."""
        return self.plant.names[: len(self.low)]

    @cached_property
    def rows(self) -> Matrix:
        """For each name, its weights on the signals and a constant."""
        return self.plant.rows(self.names)

    @property
    def sensors(self) -> list[int]:
        """Where the measured signals are among the names."""
        return [self.names.index(name) for name in self.plant.measured]

    @property
    def inputs(self) -> list[int]:
        """Where the inputs are among the names."""
        return list(range(len(self.plant.states), len(self.plant.signals)))

    @property
    def half(self) -> Vector:
        """Half of each range."""
        return (self.high - self.low) / 2

    @property
    def _rests_anywhere(self) -> list[bool]:
        return [bool((np.abs(row) > 1e-9).any()) for row in self.rows[:, :-1] @ _rests(self.plant)]

    def rest(self, plant: Plant, where: Sequence[int], wanted: Vector) -> Vector:
        """Return the states and inputs of the rest at which some names are nearest to `wanted`."""
        n, half = len(plant.states), self.half[where]
        rows = self.rows[where] / half[:, None]
        some = -np.linalg.lstsq(np.hstack([plant.A, plant.B]), plant.offset)[0]
        rests, missing = _rests(plant), wanted / half - rows @ np.r_[some, 1]
        signals = some + rests @ np.linalg.lstsq(rows[:, :-1] @ rests, missing)[0]
        signals[n:] = signals[n:].clip(self.low[self.inputs], self.high[self.inputs])
        return np.asarray(signals)

    def text(self) -> str:
        """Return the ranges of the sensors and the inputs, in words."""
        ranges = ((self.names[i], self.low[i], self.high[i]) for i in (*self.sensors, *self.inputs))
        return ", ".join(f"{name} in [{a:.3g}, {b:.3g}]" for name, a, b in ranges if b - a < np.inf)

    def _filled(self, plan: Plan, here: Vector) -> "Room":
        path = plan.trajectory.at(np.linspace(0, plan.duration, 400))
        values = path @ self.rows[:, :-1].T + self.rows[:, -1]
        values[0, self.sensors] = here
        values = np.vstack([values, self.rows @ np.r_[path[0], 1]])
        beyond = _BEYOND * np.abs(self.rows[:, :-1]) @ planned_sizes(plan)
        brisk = _BRISKER * np.maximum(np.abs(values).max(axis=0), beyond)
        low = np.where(self._rests_anywhere, values.min(axis=0) - beyond, -brisk)
        high = np.where(self._rests_anywhere, values.max(axis=0) + beyond, brisk)
        wanted = np.isin(range(len(low)), [*range(len(self.plant.states)), *self.sensors])
        # However wide the limits are, there is no call to go much further than the task does.
        further = np.where(self._rests_anywhere, _FURTHER * beyond, np.inf)
        low = np.where(np.isinf(self.low), low, np.maximum(self.low, low - further))
        high = np.where(np.isinf(self.high), high, np.minimum(self.high, high + further))
        return replace(
            self, low=np.where(wanted, low, self.low), high=np.where(wanted, high, self.high)
        )

    def _clear(self, start: Vector, what: str, margin: Callable[[Array], Array]) -> "Room":
        """Draw the box in towards the robot until the `margin` is nowhere below 0 in it."""
        plant, count, low, high = self.plant, len(start), self.low.copy(), self.high.copy()
        shares = np.random.default_rng(0).uniform(-0.3, 1.3, (_POINTS, count)).clip(0, 1)
        blind = np.isnan(margin(plant.observe(np.where(np.eye(count), np.nan, start))))
        named = np.flatnonzero(blind & np.isfinite(self.half[:count]))
        points = np.tile(start, (_POINTS, 1))
        for _ in range(_SHRINKS):
            points[:, named] = low[named] + shares[:, named] * (high - low)[named]
            inside = points[margin(plant.observe(points)) < 0][:, named]
            if not len(inside):
                return replace(self, low=low, high=high)
            for end, side in ((low, inside < start[named]), (high, inside >= start[named])):
                end[named] += side.any(axis=0) * (1 - _SHRINK) * (start[named] - end[named])
        raise RunError(f"the robot has no room to move and keep to {what}. Move it clear.")


def _within(index: int, least: float, most: float, observed: Array) -> Array:
    return np.minimum(observed[..., index] - least, most - observed[..., index])


def _rests(plant: Plant) -> Matrix:
    """Return the directions, over states and inputs, in which one rest leads to another."""
    return np.asarray(null_space(np.hstack([plant.A, plant.B])))
