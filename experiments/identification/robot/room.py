"""The box that an experiment stays in, and the states of rest within it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import null_space

from intersample.core.arrays import Matrix, Vector
from intersample.core.errors import InputError, RunError
from intersample.core.plan.plan import Plan
from intersample.core.stl.keep_out import keep_out
from intersample.core.stl.parser import formula_of
from intersample.core.system.plant import Limits, Plant, range_vectors
from intersample.core.system.sizes import planned_sizes

_BEYOND = 0.15  # of a planned range, each way: a plan often starts at one end of its own
_SHRINK, _SHRINKS = 0.8, 20
_POINTS = 20_000  # at which a box is tested against what the spec keeps out of


@dataclass(frozen=True, eq=False)
class Room:
    """A range for each of the plant's `names`. Only a state that is 0 at rest may lack one."""

    plant: Plant
    low: Vector
    high: Vector

    @classmethod
    def around(
        cls, plant: Plant, limits: Sequence[Limits], here: Vector, plan: Plan | None
    ) -> "Room":
        """Keep to all the `limits`, and clear of what the task keeps out of.

        A sensor with no limits gets the range over which the task's `plan` moves it.
        """
        ends = np.array([range_vectors("[limits]", each, plant.names) for each in limits])
        room = cls(plant, ends[:, 0].max(axis=0), ends[:, 1].min(axis=0))
        if plan is not None:
            room = room._filled(plan, here)
        moves = (
            np.abs(plant.rows(plant.names)[:, :-1] @ _rests(plant)).max(axis=1, initial=0) > 1e-9
        )
        needed = [i for i in room.sensors if moves[i]] or room.sensors[:1]
        for i in (*room.inputs, *needed):
            if not 0 < room.half[i] < np.inf:
                raise InputError(
                    f"identify needs to know how far {plant.names[i]} may go. Give it a range "
                    f"under [limits], as in {plant.names[i]} = [-1, 1]."
                )
        return room if plan is None else room._clear(plan, here)

    @property
    def sensors(self) -> list[int]:
        """Where the measured signals are among the names."""
        return [self.plant.names.index(name) for name in self.plant.measured]

    @property
    def inputs(self) -> list[int]:
        """Where the inputs are among the names."""
        return list(range(len(self.plant.states), len(self.plant.signals)))

    @property
    def half(self) -> Vector:
        """Half of each range."""
        return (self.high - self.low) / 2

    def rest(self, plant: Plant, where: Sequence[int], wanted: Vector) -> Vector:
        """Return the states and inputs of the rest at which some names are nearest to `wanted`."""
        n, half = len(plant.states), self.half[where]
        rows = plant.rows([plant.names[i] for i in where]) / half[:, None]
        some = -np.linalg.lstsq(np.hstack([plant.A, plant.B]), plant.offset)[0]
        rests, missing = _rests(plant), wanted / half - rows @ np.r_[some, 1]
        signals = some + rests @ np.linalg.lstsq(rows[:, :-1] @ rests, missing)[0]
        signals[n:] = signals[n:].clip(self.low[self.inputs], self.high[self.inputs])
        return np.asarray(signals)

    def text(self) -> str:
        """Return the ranges in words."""
        ranges = zip(self.plant.names, self.low, self.high, strict=True)
        return ", ".join(f"{name} in [{a:.3g}, {b:.3g}]" for name, a, b in ranges if b - a < np.inf)

    def _filled(self, plan: Plan, here: Vector) -> "Room":
        plant, low, high = self.plant, self.low.copy(), self.high.copy()
        path = plant.values(plant.measured, plan.trajectory.at(np.linspace(0, plan.duration, 400)))
        rows = plant.rows(plant.measured)[:, :-1]
        sizes, moves = np.abs(rows) @ planned_sizes(plan), np.abs(rows @ _rests(plant)) > 1e-9
        for k, i in enumerate(self.sensors):
            least, most = min(path[:, k].min(), here[k]), max(path[:, k].max(), here[k])
            if not moves[k].any():
                least, most = -max(-least, most), max(-least, most)
            low[i] = low[i] if low[i] > -np.inf else least - _BEYOND * sizes[k]
            high[i] = high[i] if high[i] < np.inf else most + _BEYOND * sizes[k]
        return replace(self, low=low, high=high)

    def _clear(self, plan: Plan, here: Vector) -> "Room":
        """Draw the box in towards the robot until nothing that the spec keeps out of is in it."""
        plant, room = plan.plant, self
        walls = keep_out(formula, plan) if (formula := formula_of(plan)) else []
        start = plant.values(plant.names, self.rest(plant, self.sensors, here))
        count = len(plant.signals)
        shares = np.random.default_rng(0).uniform(-0.3, 1.3, (_POINTS, count)).clip(0, 1)
        for wall in walls:
            blind = plant.observe(np.where(np.eye(count), np.nan, start[:count]))
            named = np.pad(np.isnan(wall.margin(0.0, blind)), (0, len(start) - count))
            for _ in range(_SHRINKS):
                low, high = (
                    np.where(np.isfinite(room.half), e, start) for e in (room.low, room.high)
                )
                points = low[:count] + shares * (high - low)[:count]
                if wall.margin(wall.start, plant.observe(points)).min() >= 0:
                    break
                with np.errstate(invalid="ignore"):
                    drawn = [
                        np.where(named, start + _SHRINK * (e - start), e)
                        for e in (room.low, room.high)
                    ]
                room = replace(room, low=drawn[0], high=drawn[1])
            else:
                raise RunError(
                    f"the robot has no room to move and keep to `{wall.text}`. Move it clear."
                )
        return room


def _rests(plant: Plant) -> Matrix:
    """Return the directions, over states and inputs, in which one rest leads to another."""
    return np.asarray(null_space(np.hstack([plant.A, plant.B])))
