"""What the user asks to have proved, once it has been checked."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from intersample.core.arrays import Matrix, finite_array
from intersample.core.errors import InputError
from intersample.core.system.feedback.kalman import KalmanFilter
from intersample.core.system.plant import per_state
from intersample.core.system.uncertainty import Uncertainty
from intersample.planner.certificate.certify import quoted
from intersample.planner.certificate.closed_loop.claim import Claim
from intersample.planner.certificate.closed_loop.covering import MAX_ROBOTS, Grid
from intersample.planner.certificate.closed_loop.gauge import is_covered
from intersample.planner.certificate.closed_loop.loop import Loop
from intersample.planner.task.arguments import number
from intersample.planner.task.task import Task

MAX_TICKS = 2_000_000
MAX_WORK = 3e8  # ticks times the square of the states, in any one part of the sampled loop
MAX_WAITING = 200  # values of the feedback that are on their way at once, in one part


@dataclass(frozen=True, eq=False)
class Request:
    """The bounds, and those of the executor's settings that shape the loop."""

    task: Task
    claim: Claim
    bounds: Uncertainty
    rate: float
    gain: Matrix | None  # the user's own
    weights: Mapping[str, float]
    estimate_load: bool

    @classmethod
    def checked(
        cls,
        task: Task,
        bounds: Uncertainty,
        rate: float,
        feedback: str | ArrayLike = "lqr",
        weights: Mapping[str, float] | None = None,
        estimate_load: bool = False,
    ) -> "Request":
        """Raise `InputError` for what cannot be proved, before any time goes into planning."""
        plant = task.plant
        if not isinstance(bounds, Uncertainty):
            raise InputError("uncertainty must be an Uncertainty, such as Uncertainty(gain=0.1).")
        bounds.check(plant)
        per_state("[executor] weights", weights or {}, plant.signals, 0.0)
        claim = _claim(task)
        for leaf in claim.leaves:
            if not is_covered(plant, leaf):
                raise InputError(
                    f"[task] spec: {quoted(leaf)} reads a torque, which the proof for "
                    "[uncertainty] does not cover. Put it under [limits], where it holds for the "
                    "plan itself, or bound the joint's acceleration."
                )
        rate = number("[executor] rate", rate, above=0.0)
        gain = _gain(feedback, plant.B.T.shape)
        request = cls(task, claim, bounds, rate, gain, weights or {}, bool(estimate_load))
        request._require_small()
        return request

    def about(self, task: Task) -> "Request":
        """Return the same request for another form of the task."""
        return self if task is self.task else replace(self, task=task, claim=_claim(task))

    def loop(self, gain: Matrix | None, kalman: KalmanFilter | None) -> Loop:
        """Return the loop under this law. No gain is a gain of 0."""
        plant = self.task.plant
        gain = np.zeros(plant.B.T.shape) if gain is None else gain
        return Loop.of(plant, self.task.x0, self.bounds, self.rate, gain, kalman)

    def _require_small(self) -> None:
        seconds, delay = self.task.intervals * self.task.tau, self.bounds.delay
        parts = [part for _, _, part in self.loop(self.gain, None).parts()]
        largest = max(parts, key=lambda part: len(part.K))
        if Grid.corners(largest).size(largest) > MAX_ROBOTS:
            raise InputError(
                f"[uncertainty] gain: {len(largest.K)} inputs act on one another, and their errors "
                f"make more than the limit of {MAX_ROBOTS:,} extreme robots. State that error as "
                "a disturbance on each input: the share, times the input's limit."
            )

        def fits(rate: float) -> bool:
            ticks, waiting = seconds * rate, max(1.0, delay * rate) * len(largest.K)
            states = max(2 * len(part.A) + len(part.K) for part in parts) + waiting
            return ticks <= MAX_TICKS and waiting <= MAX_WAITING and ticks * states**2 <= MAX_WORK

        if not fits(self.rate):
            rates = (factor * 10.0**power for power in range(9, -1, -1) for factor in (5, 2, 1))
            usable = next(filter(fits, rates), None)
            cure = f"Use a rate of {usable:g} Hz, or shorten" if usable else "Shorten"
            delayed = f", with a delay of {delay * self.rate:,.0f} ticks," * bool(delay)
            raise InputError(
                f"[executor] rate is {self.rate:g} Hz, so the plan has {seconds * self.rate:,.0f} "
                f"ticks, which{delayed} is past the limit of the proof for [uncertainty]. {cure} "
                "the task."
            )


def _claim(task: Task) -> Claim:
    guarantee = "continuous" if task.continuous else "samples"
    return Claim(task.plant, task.formula, task.limits, guarantee, task.tau, task.intervals)


def _gain(feedback: str | ArrayLike, shape: tuple[int, ...]) -> Matrix | None:
    if isinstance(feedback, str):
        if feedback not in ("lqr", "none"):
            raise InputError(
                f'[executor] feedback is \'{feedback}\'. Use "lqr", "none" or a gain matrix.'
            )
        return None if feedback == "lqr" else np.zeros(shape)
    if (gain := finite_array("[executor] feedback", feedback, 2)).shape != shape:
        raise InputError("[executor] feedback needs a row for each input, a column for each state.")
    return gain
