"""Before a run, on the model: a stop from each moment, against the limits and the regions."""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from intersample.core.arrays import Matrix, Vector
from intersample.core.system.feedback.sampled_loop import LEAST_DESIGN_DELAY
from intersample.runtime.executor.stopping.brake import Brake, BrakeLaw
from intersample.runtime.executor.stopping.laws import StopLaws
from intersample.runtime.executor.stopping.path import PathLaw, PathStop

if TYPE_CHECKING:
    from intersample.core.stl.keep_out import KeepOut

NO_REST = "does not come to rest"

_MOMENTS, _FEWEST, _MOST = 8, 100, 400  # an interval; and in all
_SPACING = 0.01  # of a state's size, between the points of a stop that are checked
_ARRIVED = 2e-3  # of a state's size, from its rest
_GRAZE = 1e-3  # of a signal's size: a limit that is passed by less is only touched
_PATH_STEPS = 100  # for the quickest stop from the plan's top speed
_MOST_STEPS = 20_000
_LATER = 50  # times at which a robot at rest is held to the regions that move, or begin later
_SHOWN_STOPS, _SHOWN_POINTS = 20, 12

Rows = NDArray[np.intp]


class _Trails:
    """Points along every stop, no closer together than is needed to check them."""

    def __init__(self, t: Vector, x: Matrix, size: Vector) -> None:
        self.t, self.x = t.copy(), x.copy()  # where each stop is now
        self._spacing, self._kept = _SPACING * size, np.full(x.shape, np.inf)
        self._points: list[tuple[Rows, Vector, Matrix]] = []

    def note(self, going: NDArray[np.bool_], u: Matrix, every: bool = False) -> None:
        far = going & (every | (np.abs(self.x - self._kept) > self._spacing).any(axis=1))
        if len(rows := np.flatnonzero(far)):
            self._kept[rows] = self.x[rows]
            self._points.append((rows, self.t[rows], np.hstack([self.x[rows], u[rows]])))

    def points(self) -> tuple[Rows, Vector, Matrix]:
        """Return each point's stop, time and signals."""
        rows, t, signals = map(np.concatenate, zip(*self._points, strict=True))
        return rows, t, signals


def rehearse(laws: StopLaws, regions: Sequence["KeepOut"] = ()) -> dict[str, Any]:
    """Return the summary's `rehearsal`, which docs/stopping.md describes."""
    plan, law = laws.plan, laws.law.brake
    times = np.linspace(0, plan.duration, min(max(_MOMENTS * len(plan.X), _FEWEST), _MOST) + 1)
    x, u = plan.state(times), plan.input(times)
    x[-1] += laws.period * plan.plant.derivative(x[-1], u[-1])  # the plan's last tick runs out
    trails = _Trails(times, x, law.envelope.state_size)
    if laws.path:
        u = _slow_along_path(laws.path, trails, law, laws.period)
    with np.errstate(all="ignore"):  # a plant that the limits cannot catch runs away
        steady, rested = _brake(law, trails, u, laws.period)
        trails.note(rested, steady, every=True)
        faults = dict(_faults(laws, regions, times, trails, steady))
    faults[NO_REST] = np.where(rested, 0.0, np.inf)
    safe = np.max([*faults.values()], axis=0) <= 0

    def ending(row: int) -> dict[str, Any]:
        seconds, rest = trails.t[row] - times[row], trails.x[row].tolist() if rested[row] else None
        return {"safe": bool(safe[row]), "seconds": round(float(seconds), 6), "rest": rest}

    rows, _, signals = trails.points()
    last = signals[rows == len(times) - 1, : trails.x.shape[1]]
    last = last[np.isfinite(last).all(axis=1)]
    return {
        "kind": "path" if laws.path else "brake",
        "unsafe": [span for what, by in faults.items() for span in _spans(times, what, by)],
        "stops": [
            {"t": float(times[row]), **ending(row)} for row in _few(len(times), _SHOWN_STOPS)
        ],
        "end": {
            **ending(-1),
            "input": steady[-1].tolist() if rested[-1] else None,
            "path": last[_few(len(last), _SHOWN_POINTS)].tolist(),
        },
    }


def _few(count: int, most: int) -> list[int]:
    return sorted({round(place) for place in np.linspace(0, count - 1, most + 1).tolist()})


def _slow_along_path(path: PathLaw, trails: _Trails, law: BrakeLaw, period: float) -> Matrix:
    stops, ended = PathStop(path, trails.t), trails.t[:, None] >= path.course.duration
    longest = max(map(law.full_input_time, trails.x))
    step = max(period, longest / _PATH_STEPS, path.course.duration / _MOST_STEPS)
    step = min(step, max(period, path.course.tau / _MOMENTS))
    while (going := stops.under_way).any():
        trails.note(going, stops.input)
        stops.advance(step)
        trails.t, trails.x = trails.t + step * going, np.where(ended, trails.x, stops.state)
    return stops.steady


def _brake(
    law: BrakeLaw, trails: _Trails, u: Matrix, period: float
) -> tuple[Matrix, NDArray[np.bool_]]:
    """Brake until each stop is at rest or out of time. Return its steady input, and which rest."""
    step, brake = _longest_step(law, period), Brake(law, trails.x, u)
    model, ones = law.held_for(step), np.ones((len(u), 1))
    close = np.where(law.driven, _ARRIVED * law.envelope.state_size, np.inf)
    patience = np.array([law.timeout(away) for away in trails.x - brake.rest])
    rested, going = np.zeros(len(u), dtype=bool), np.ones(len(u), dtype=bool)
    for t in step * np.arange(_MOST_STEPS):
        u = brake.input(t, trails.x)
        trails.note(going, u)
        rested |= going & (t >= brake.settled_at) & (np.abs(trails.x - brake.rest) <= close).all(1)
        settled = np.where(brake.settled_at < np.inf, brake.settled_at, 0.0)
        going &= ~rested & (t < settled + patience) & np.isfinite(trails.x).all(axis=1)
        if not going.any():
            break
        trails.x = np.where(going[:, None], np.hstack([trails.x, u, ones]) @ model, trails.x)
        trails.t = trails.t + step * going
    trails.x = np.where(rested[:, None] & law.driven, brake.rest, trails.x)
    return brake.steady, rested


def _longest_step(law: BrakeLaw, period: float) -> float:
    """Return a step at which the gains still act much as they do at the executor's."""
    step, n = max(period, LEAST_DESIGN_DELAY), len(law.driven)
    while 2 * step < law.time_scale / 10:
        model = law.held_for(6 * step).T
        loops = [model[:, :n] - model[:, n:-1] @ gain for gain in (law.damping, law.holding)]
        if np.abs(np.linalg.eigvals(loops)).max() > 1 + 1e-6:
            break
        step *= 2
    return step


def _faults(
    laws: StopLaws, regions: Sequence["KeepOut"], times: Vector, trails: _Trails, steady: Matrix
) -> Iterator[tuple[str, Vector]]:
    """Yield what a stop might do wrong, and by how much each one does it."""
    plan, plant = laws.plan, laws.plan.plant
    rows, t, signals = trails.points()

    def worst(excess: Vector) -> Vector:
        most = np.zeros(len(times))
        np.fmax.at(most, rows, excess)
        return most

    names = [name for name in laws.limits if name not in plant.inputs]
    values, planned = plant.values(names, signals), plant.values(names, plan.trajectory.at(times))
    for name, value, used in zip(names, values.T, np.abs(planned).max(axis=0), strict=True):
        low, high = laws.limits[name]
        excess = worst(np.maximum(low - value, value - high))
        size = high - low if high - low < math.inf else used
        yield f"takes {name} past its limit", excess * (excess > _GRAZE * size)
    observed = plant.observe(signals) if regions else signals
    later = np.linspace(trails.t, np.maximum(trails.t, plan.duration), _LATER)
    parked = plant.observe(np.hstack([trails.x, steady])) if regions else signals
    parked = np.broadcast_to(parked, (_LATER, *parked.shape))
    for region in regions:
        depth = worst(-region.margin(t, observed) * region.applies(t, times[rows]))
        resting = -region.margin(later, parked) * region.applies(later, times)
        depth = np.fmax(depth, np.fmax.reduce(resting))
        yield f"breaks `{region.text}`", depth * (depth > _GRAZE**2)


def _spans(times: Vector, what: str, by: Vector) -> Iterator[dict[str, Any]]:
    """Yield each stretch of unsafe moments, out to the safe ones on either side."""
    edges = np.flatnonzero(np.diff(np.r_[False, by > 0, False]))
    for first, after in edges.reshape(-1, 2).tolist():
        start, end = times[max(first - 1, 0)], times[min(after, len(times) - 1)]
        most = float(by[first:after].max())
        yield {
            "from": float(start),
            "to": float(end),
            "what": what,
            "by": most if most < math.inf else None,
        }
