"""Whether a robot stands at x0: a line through its readings tells noise from misplacement."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from intersample.core.arrays import Matrix, Vector
from intersample.core.errors import RunError
from intersample.core.plan.plan import Plan
from intersample.core.system.plant import Plant, per_state
from intersample.core.system.sizes import default_tolerance, planned_sizes
from intersample.runtime.executor.control.gains import share_within_tube
from intersample.runtime.executor.settings import ExecutorSettings
from intersample.runtime.link.client import REPLY_TIMEOUT, RobotClient
from intersample.runtime.link.protocol import read_state

START_SHARE = 0.01  # of a state's size: how far from x0 it may start. The tube narrows it
WATCH_TIME = 0.25  # seconds of readings

_LEAST_START = 1e-3  # in the state's own unit, for one that the plan leaves nearly still
_LEAST_READINGS = 8  # to tell the noise by; a slow robot is watched for longer
_LONGEST_WATCH = 2.0  # seconds
_ROUGH_TIME = 0.01  # seconds, over which noise changes and a robot hardly does
_SMOOTHEST = 3.0  # filtered noise may be this many times what those changes show
_STANDARD_ERRORS = 4.5  # one healthy start in 100,000 is further out than this
_NOISE_SIGMAS = 6.0  # in a stated greatest error
_FREE = 1e5  # how much more readily an input than a state is supposed to differ
_ROUNDING = 1e-7  # of a value: that of single precision, in which a board may send it


@dataclass(frozen=True, eq=False)
class Stance:
    """Where a robot stands, by each of its sensors."""

    value: Vector  # at the last reading
    rate: Vector | None  # None if it cannot be seen to move
    scatter: Vector  # the standard deviation of its noise
    swing: Vector  # the amplitude of what is too smooth to be noise, about the line
    doubt: Vector  # the standard error of `value`
    seconds: float

    @classmethod
    def of(cls, t: Sequence[float], y: Sequence[Sequence[float]], frozen: bool = False) -> "Stance":
        """Fit the readings `y`. A `frozen` robot is a simulation that waits for its first input."""
        readings, times = np.array(y, dtype=float), np.array(t) - t[-1]
        for reading in readings[~np.isfinite(readings).all(axis=1)]:
            raise RunError(f"the robot reports the state {reading.tolist()}, so nothing was moved.")
        if len(times) < _LEAST_READINGS or not times.any():
            none = np.zeros(readings.shape[1])
            return cls(readings[-1], None, none, none, none, 0.0)
        line = np.column_stack([np.ones(len(times)), times])
        fit = np.linalg.pinv(line) @ (readings - readings[-1])
        rest = readings - readings[-1] - line @ fit
        variance = (rest**2).sum(axis=0) / (len(times) - 2)
        seconds = float(np.ptp(times))
        # Second differences see noise, and hardly any of a motion.
        lag = min(max(round(_ROUGH_TIME * len(times) / seconds), 1), len(times) // 4)
        rough = ((rest[2 * lag :] - 2 * rest[lag:-lag] + rest[: -2 * lag]) ** 2).mean(axis=0) / 6
        noise = np.minimum(variance, _SMOOTHEST**2 * rough)
        # Smoothed readings err together, and so count for fewer.
        alike = ((rest[1:] * rest[:-1]).mean(axis=0) / np.fmax(variance, 1e-300)).clip(0, 0.9)
        doubt = np.sqrt(noise * np.minimum(4 / len(times) * (1 + alike) / (1 - alike), 1))
        swing, rate = np.sqrt(2 * (variance - noise)), None if frozen else fit[1]
        return cls(readings[-1] + fit[0], rate, np.sqrt(noise), swing, doubt, seconds)

    def allowance(self, plant: Plant, noise: Mapping[str, float]) -> Vector:
        """Return how far `value` may be from the truth."""
        stated = np.array([noise.get(name, 0.0) for name in plant.measured])
        # What does not show as scatter, such as an encoder's step, does not average out either.
        steady = np.maximum(stated - _NOISE_SIGMAS * self.scatter, 0.0)
        return np.asarray(steady + _STANDARD_ERRORS * self.doubt + _ROUNDING * np.abs(self.value))

    def state(self, plant: Plant, x0: Vector) -> Vector:
        """Return the whole state. What is not measured is taken to be at rest, and near `x0`."""
        if plant.measured == plant.states:
            return self.value
        n, rows = len(x0), plant.rows(plant.measured)
        # In these units an input is all but free, so a constant such as gravity keeps its value.
        push = np.abs(plant.B).max(axis=0)
        units = np.r_[np.ones(n), _FREE * max(np.abs(plant.A).max(), 1) / np.where(push, push, 1)]
        signals, sensors = np.r_[x0, np.zeros(len(push))], rows[:, :-1] * units
        signals += units * (np.linalg.pinv(sensors) @ (self.value - rows @ np.r_[signals, 1]))
        unseen = units[:, None] * np.linalg.svd(sensors)[2][np.linalg.matrix_rank(sensors) :].T
        moving = np.linalg.pinv(np.hstack([plant.A, plant.B]) @ unseen, 1e-13)
        signals -= unseen @ moving @ plant.derivative(signals[:n], signals[n:])
        return np.asarray(signals[:n])


def watch_start(robot: RobotClient) -> Stance:
    """Read the robot for a moment."""
    welcome, states = robot.welcome, [robot.fresh_state()]
    if not welcome.lockstep:  # where no time passes, and so there is only the one reading
        span = min(max(WATCH_TIME, _LEAST_READINGS * welcome.period), _LONGEST_WATCH)
        for message in robot.messages(REPLY_TIMEOUT):
            if message["type"] == "state" and (state := read_state(message, len(welcome.states))):
                states.append(state)
                if not 0 <= state.t - states[0].t < span:
                    break
    return Stance.of([s.t for s in states], [s.x for s in states], welcome.simulated)


def start_tolerance(plan: Plan, settings: ExecutorSettings) -> Vector:
    """Return how far from x0 each state may be at the start."""
    states, given = plan.plant.states, settings.start_tolerance
    if robust := plan.certificate.robust:
        proved = per_state("[uncertainty] start", robust.uncertainty.start, states, 0.0)
        return np.minimum(proved, per_state("[executor] start_tolerance", given, states, np.inf))
    least = default_tolerance(plan, 0.0, _LEAST_START)
    default = np.maximum(share_within_tube(plan, START_SHARE), least)
    return per_state("[executor] start_tolerance", given, states, default)


def misplacement(
    plan: Plan,
    settings: ExecutorSettings,
    stance: Stance,
    noise: Mapping[str, float],
    share: float = 1.0,
) -> str | None:
    """Return how far the robot is from x0, or None if it is within `share` of what is allowed."""
    plant, n, robust = plan.plant, len(plan.plant.states), plan.certificate.robust
    start, tolerance = plan.trajectory.at(0.0), start_tolerance(plan, settings)
    start[:n] = plan.x_d[0]
    rows = plant.rows(plant.measured)
    sensors: Matrix = rows[:, :n]
    unsure = stance.allowance(plant, {**noise, **robust.uncertainty.noise} if robust else noise)
    allowed = np.abs(sensors) @ tolerance + unsure
    if robust and stance.seconds:  # no benefit of the doubt, beyond what the sensor cannot resolve
        allowed = np.maximum(allowed - unsure + stance.allowance(plant, {}), unsure)
    allowed = np.maximum(share * allowed, unsure)
    allowed[rows[:, n:-1].any(axis=1)] = np.inf  # it reads an input, which is not the plan's yet
    wanted, sizes = plant.values(plant.measured, start), np.abs(sensors) @ planned_sizes(plan)[:n]
    far = []
    for i, name in enumerate(plant.measured):
        value, most = stance.value[i], allowed[i]
        if (off := abs(value - wanted[i])) > most:
            far.append(f"{name} is {value:.6g}, {off:.3g} from {wanted[i]:g} ({most:.3g} allowed)")
        elif stance.swing[i] > most:
            far.append(f"{name} swings by {stance.swing[i]:.3g} ({most:.3g} allowed)")
        elif np.inf > most > _STANDARD_ERRORS * stance.doubt[i] > sizes[i]:
            far.append(f"{name} scatters by {stance.scatter[i]:.3g}, too much to tell where it is")
    if stance.rate is not None and plant.measured != plant.states:
        # A speed that no sensor reports shows in the slope of one that does.
        rates = sensors @ plant.derivative(start[:n], start[n:])
        allowed = np.abs(sensors @ plant.A) @ tolerance + 2 * unsure / stance.seconds
        allowed[np.isinf(allowed) | (sensors @ plant.B).any(axis=1)] = np.inf
        far += [
            f"{name} changes by {rate:.3g} a second, not {planned:g} (within {most:.3g})"
            for name, rate, planned, most in zip(
                plant.measured, stance.rate, rates, allowed, strict=True
            )
            if abs(rate - planned) > most
        ]
    return "; ".join(far) or None


def check_start(
    plan: Plan, settings: ExecutorSettings, stance: Stance, noise: Mapping[str, float]
) -> None:
    """Refuse to start from a state that is not near x0: feedback would make the robot jump."""
    if distances := misplacement(plan, settings, stance, noise):
        here = ", ".join(f"{value:.6g}" for value in stance.state(plan.plant, plan.x_d[0]))
        proved = " The proof covers only [uncertainty] start." * bool(plan.certificate.robust)
        raise RunError(
            f"the robot is not at x0, so nothing was moved: {distances}.{proved} Move it there "
            "with `intersample home`, or plan from where it is: `run --from-here`, or "
            f"--set 'plant.x0=[{here}]'."
        )


def noise_warnings(plant: Plant, stance: Stance, noise: Mapping[str, float]) -> list[str]:
    """Name the sensors that scatter by more than the bound that is stated for them."""
    return [
        f"{name} is noisy: it scatters by {scatter:.2g} at rest. If that trips the run, set "
        f"[monitor] noise = {{ {name} = {_NOISE_SIGMAS * scatter:.2g} }}."
        for name, scatter in zip(plant.measured, stance.scatter, strict=True)
        if scatter > noise.get(name, _LEAST_START)
    ]
