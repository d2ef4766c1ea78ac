"""One stop as it happens: along the path if it can be, then braking, then holding until rest."""

import math
from dataclasses import dataclass

import numpy as np

from intersample.core.arrays import Matrix, Vector
from intersample.core.system.feedback.sampled_loop import SampledLoop
from intersample.core.system.plant import Limits, Plant
from intersample.runtime.executor.control.envelope import Envelope
from intersample.runtime.executor.stopping.brake import Brake, BrakeLaw
from intersample.runtime.executor.stopping.judging import REST_SHARE, RestJudge, SlowingJudge
from intersample.runtime.executor.stopping.load import LoadLaw
from intersample.runtime.executor.stopping.path import PathStop

_POSES = 32  # in which an arm's torques are tried, if there is no plan
_MOVING = 0.1  # of the states' sizes: a smaller motion is left to the time-out
_KNOCKED = 2.0  # time scales at full input: from more speed than that, holding would overshoot
_MOST_KNOCKS = 3  # each gives the stop more time, and it has to end
_LEAST_PATIENCE = 1.0  # seconds for which a push may keep a robot from slowing
_PATIENT_SCALES = 3.0  # or so many time scales: a pole has to lean before its cart can slow
_PATIENT_SHARE = 0.25  # or this much of the time that the whole input needs


@dataclass(frozen=True, eq=False)
class StopLaw:
    """All that a stop needs to know of a plant, whatever the plan."""

    brake: BrakeLaw
    load: LoadLaw
    stillness: Vector  # how much each state may change in a robot that is at rest

    @classmethod
    def design(
        cls,
        plant: Plant,
        loop: SampledLoop,
        envelope: Envelope,
        limits: Limits,
        noise: Vector | None = None,
        states: Matrix | None = None,
    ) -> "StopLaw":
        """`noise` is each sensor's greatest error. With no `states` to stop from, any may come."""
        if states is None:
            spread = np.random.default_rng(0).uniform(-1, 1, (_POSES, len(plant.states)))
            states = spread * envelope.state_size
        brake = BrakeLaw(plant, loop, envelope, limits, noise, states)
        error = np.zeros(len(plant.states)) if noise is None else noise
        error = loop.filter.error if loop.filter else error
        least = REST_SHARE * envelope.state_size
        load = LoadLaw(brake, loop.period, loop.delay, np.maximum(error, least))
        return cls(brake, load, np.where(brake.driven, least + error / 2, np.inf))

    def rest_judge(self) -> RestJudge:
        """Return a new judge of whether this plant is at rest."""
        return RestJudge(self.stillness, self.brake.time_scale)


@dataclass(frozen=True, eq=False)
class Course:
    """For a robot that is near its plan: a `path` to slow along, or a `place` to stay at."""

    gain: Matrix  # the plan's own, so that nothing changes as the stop begins
    path: PathStop | None = None
    stays: bool = False  # whether the path's end is then the place
    place: Vector | None = None


class Stop:
    """Gives the input for each new state, and says when to end: `at_rest`, or `failure`."""

    def __init__(
        self,
        law: StopLaw,
        u: Vector,
        load: Vector,
        course: Course | None = None,
        timeout: float | None = None,
    ) -> None:
        """`u` is the planned input, and `load` a first guess. With no `course`, it only brakes."""
        self.failure: str | None = None
        self.overdue = self.runs_away = False
        self.reference: Vector | None = None  # the state on the path, while that is followed
        self._law, self._course, self._timeout = law, course, timeout
        self._planned, self._load = u, law.load.bearable(load)
        self._brake: Brake | None = None
        self._knocks = 0
        self._rest, self._slowing = law.rest_judge(), SlowingJudge(_LEAST_PATIENCE)
        self._last: tuple[float, Vector] | None = None
        self._began = self._deadline = self._first_motion = math.inf

    @property
    def at_rest(self) -> bool:
        """Whether the robot has been seen to rest."""
        return self._rest.at_rest

    def input(self, t: float, x: Vector, applied: Vector, load: Vector | None = None) -> Vector:
        """Take the state at `t`, reached under `applied`. With no `load` given, it is learnt."""
        law, last, self._last = self._law, self._last, (t, x)
        seconds = t - last[0] if last else 0.0
        if load is None and last and seconds > 0:
            seen = law.load.seen(last[1], applied, x, seconds)
            self._load = law.load.learnt(self._load, seen, seconds)
        elif load is not None:
            self._load = load
        if last is None:
            self._began, self._deadline = t, t + (self._timeout or math.inf)
        course = self._course
        u = self._along_path(course, course.path, seconds, x) if course and course.path else None
        u = self._braking(t, x) if u is None else u
        self._judge(t, x)
        return u

    def _along_path(
        self, course: Course, path: PathStop, seconds: float, x: Vector
    ) -> Vector | None:
        if seconds > 0:
            path.advance(seconds)
        if not path.under_way[0]:
            self.reference, self._planned = None, path.steady[0]
            stays = course.stays and path.halted[0]
            self._course = Course(course.gain, place=path.state[0]) if stays else None
            return None
        self.reference, envelope = path.state[0], self._law.brake.envelope
        u = path.input[0] - self._load + course.gain @ (self.reference - x)
        return np.asarray(np.minimum(np.maximum(u, envelope.low), envelope.high))

    def _braking(self, t: float, x: Vector) -> Vector:
        law = self._law.brake
        if self._is_knocked(t, x):
            self._brake, self._course, self._knocks = None, None, self._knocks + 1
        if self._brake is None:
            course = self._course
            place = x if course is None or course.place is None else course.place
            self._brake = Brake(law, place[None], self._planned[None], self._load)
            if course:
                self._brake.stay(t, course.gain)
            away = x - self._brake.rest[0]
            needed = _PATIENT_SHARE * law.full_input_time(away)
            self._slowing.patience = max(_LEAST_PATIENCE, _PATIENT_SCALES * law.time_scale, needed)
            if self._deadline == math.inf:
                self._deadline = t + law.timeout(away)
        return np.asarray(self._brake.input(t, x[None], self._load)[0])

    def _is_knocked(self, t: float, x: Vector) -> bool:
        """Whether a robot that was being held now moves too fast to be pulled back to its place."""
        law, brake = self._law.brake, self._brake
        if brake is None or t < brake.settled_at[0] or self._knocks == _MOST_KNOCKS:
            return False
        away = x - brake.rest[0]
        moving = math.hypot(*law.motion @ away) > _MOVING
        return moving and law.full_input_time(away) > _KNOCKED * law.time_scale

    def _judge(self, t: float, x: Vector) -> None:
        if self.at_rest:
            return
        law, brake, deadline = self._law.brake, self._brake, self._deadline
        if brake and t >= brake.settled_at[0]:
            self._rest.take(t, x, brake.rest[0])
        returning = bool(brake and t < brake.settled_at[0] < math.inf)
        if brake and not self._timeout and brake.settled_at[0] < math.inf:
            deadline = max(deadline, brake.settled_at[0] + law.timeout(0 * x))
        motion = strayed = math.hypot(*law.motion @ (x - brake.rest[0] if brake else x))
        if self.reference is not None:
            strayed = math.hypot(*law.motion @ (x - self.reference))
        self._first_motion = motion if t == self._began else self._first_motion
        self.runs_away = motion > 2 * max(self._first_motion, _MOVING)
        self.overdue = t > deadline and not self.at_rest
        if self.overdue:
            self.failure = f"it did not come to rest in {t - self._began:.3g} s of braking"
        elif self._slowing.fails(t, motion, excused=strayed < _MOVING or returning):
            self.failure = (
                f"braking did not slow the robot for {self._slowing.patience:.3g} s. Likely cause: "
                "a load or a push that is stronger than its motors, or a dead or reversed motor"
            )
