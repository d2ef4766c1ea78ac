"""What is claimed of the closed loop, and its check on a finished trajectory."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from intersample.core.arrays import Matrix, Vector
from intersample.core.polynomials.piecewise import Piecewise
from intersample.core.stl.formula import Always, And, Formula, Predicate
from intersample.core.system.plant import Limits, Plant
from intersample.planner.certificate.arm.certify import certify_arm
from intersample.planner.certificate.certify import certify
from intersample.planner.certificate.closed_loop.gauge import Gauge, is_covered, rows_of
from intersample.planner.certificate.closed_loop.loop import Loop
from intersample.planner.certificate.closed_loop.motion import Motion
from intersample.planner.certificate.closed_loop.tube import Care, bound, by_stretch
from intersample.planner.certificate.robustness import ContinuousRobustness
from intersample.planner.certificate.scores import Leaf, leaves

_STRETCHES = 200  # at least, over a plan: so many rows has the tube that a certificate keeps
_LEAST_SPLIT = 8  # stretches to an interval


class Verdict(NamedTuple):
    """The errors about a trajectory, and what they leave. If a limit is `broken`, nothing holds."""

    columns: Matrix  # [stretch][column of the gauge]
    broken: Sequence[str]  # the limits that may be crossed
    robustness: float | None


@dataclass(frozen=True, eq=False)
class Claim:
    """A spec and limits, over `intervals` of `tau` seconds."""

    plant: Plant
    formula: Formula | None
    limits: Limits
    guarantee: str
    tau: float
    intervals: int

    @cached_property
    def split(self) -> int:
        """How many stretches each interval has."""
        return _LEAST_SPLIT << ((_STRETCHES - 1) // (_LEAST_SPLIT * self.intervals)).bit_length()

    @property
    def step(self) -> float:
        """The seconds in a stretch."""
        return self.tau / self.split

    @property
    def stretches(self) -> int:
        """How many there are."""
        return self.intervals * self.split

    @cached_property
    def leaves(self) -> list[Leaf]:
        """Each distinct leaf of the spec."""
        return [] if self.formula is None else list(dict.fromkeys(leaves(self.formula)))

    @cached_property
    def faces(self) -> dict[Predicate, str]:
        """Each finite end of a limit that the proof covers, and its name."""
        plant, faces = self.plant, {}
        width = len(plant.observed)
        for name, ends in self.limits.items():
            if name in plant.nonlinear and name not in plant.observed:
                continue
            if name in plant.observed:
                row, constant = np.eye(width)[plant.observed.index(name)], 0.0
            else:
                *weights, constant = plant.rows([name])[0].tolist()
                row = np.pad(weights, (0, width - len(weights)))
            for sign, end in zip((1.0, -1.0), ends, strict=True):
                face = Predicate(tuple((sign * row + 0.0).tolist()), sign * (constant - end))
                if np.isfinite(end) and is_covered(plant, face):
                    faces[face] = name
        return faces

    @cached_property
    def gauge(self) -> Gauge:
        """The directions along which the error is bounded."""
        return Gauge(self.plant, [*self.leaves, *self.faces])

    @cached_property
    def _instant(self) -> Vector:
        """1 for each input whose value at an instant matters, and not only its mean over a tick."""
        n, m = self.plant.B.shape
        read = [face for face, name in self.faces.items() if name not in self.plant.inputs]
        rows = [rows_of(leaf)[:, n : n + m] for leaf in (*self.leaves, *read)]
        return np.asarray(np.vstack([np.zeros(m), *rows]).any(axis=0) * 1.0)

    def check(self, loop: Loop, samples: Matrix, trajectory: Piecewise, care: Care) -> Verdict:
        """Bound the loop's errors about this trajectory, and take them off the spec and limits."""
        plant, n = self.plant, len(self.plant.states)
        motion = Motion.of(plant, trajectory, loop.period)
        tube = bound(loop, motion, self.gauge.directions, care)
        both = np.hstack([tube.along, tube.feedback + self._instant * motion.wobble])
        columns = by_stretch(both, loop.period, self.step, self.stretches)
        if not (columns < 1e150).all():
            return Verdict(columns, (), -np.inf)
        low, high = (end[n:] for end in plant.limit_vectors(self.limits))
        room = np.minimum(motion.means - low, high - motion.means) - tube.feedback
        broken = [name for name, left in zip(plant.inputs, room.min(0), strict=True) if left < 0]
        errors = self.gauge.errors(self.step, columns)
        faces = [face for face, name in self.faces.items() if name not in plant.inputs]

        def kept(*some: Predicate) -> bool:
            always = Always(0.0, trajectory.duration, And(some))
            if plant.observed == plant.signals:
                return ContinuousRobustness(always, trajectory, errors).holds(always, 0.0)
            found = certify_arm(plant, always, samples, trajectory, "continuous", errors)
            return (found.robustness or 0.0) >= 0

        if faces and not kept(*faces):
            broken += [self.faces[face] for face in faces if not kept(face)] or [*self.limits]
        if broken:
            return Verdict(columns, list(dict.fromkeys(broken)), None)
        proving = certify if plant.observed == plant.signals else certify_arm
        found = proving(plant, self.formula, samples, trajectory, self.guarantee, errors)
        return Verdict(columns, (), found.robustness)
