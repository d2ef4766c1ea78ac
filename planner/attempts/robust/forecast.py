"""A quick estimate of the tube, for many gains at once. It guides planning, and proves nothing."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from intersample.core.arrays import Array, Matrix, Vector
from intersample.core.polynomials.piecewise import Piecewise
from intersample.planner.certificate.closed_loop.claim import Claim
from intersample.planner.certificate.closed_loop.loop import Loop, Robot, Ticks
from intersample.planner.certificate.closed_loop.response import marched
from intersample.planner.certificate.closed_loop.tube import by_stretch

_KEPT = 16  # samples of an impulse response for each doubling of the time
_HUGE = 1e100  # stands for an overflow


class Course(NamedTuple):
    """A plan's inputs, every `stride` ticks, and the stretches in which errors are wanted."""

    inputs: Matrix
    stride: int
    step: float
    stretches: int

    @classmethod
    def of(cls, claim: Claim, trajectory: Piecewise, rate: float) -> "Course":
        """Sample a trajectory about once a stretch."""
        stride = max(1, int(claim.step * rate + 0.5))
        times = np.arange(math.ceil(trajectory.duration * rate / stride) + 1) * stride / rate
        inputs = trajectory.at(times.clip(max=trajectory.duration))[:, len(claim.plant.states) :]
        return cls(inputs, stride, claim.step, claim.stretches)


class Forecast(NamedTuple):
    """Errors as [stretch][loop][output]. The outputs are the directions, then the feedback."""

    bounded: Array  # from the start, the noise and the disturbance
    forced: Array  # from the gain error and the lag, which act on the planned input
    growth: Vector  # [loop], in 1/s
    strain: Vector  # [loop]: the gain of the loop through the gain error, the delay and the lag


def forecast(loops: Sequence[Loop], course: Course, directions: Matrix) -> Forecast:
    """Try the weakest and the strongest late robot in each loop. They differ only in K."""
    loop, like = loops[0], Ticks(loops[0])
    gains = sorted({-loop.gain, loop.gain})
    robots = [Robot(np.full(len(loop.K), gain), loop.delay, loop.lag) for gain in gains]
    every = [like, *(Ticks(other, like) for other in loops[1:])]
    with np.errstate(all="ignore"):
        step, planned = map(np.concatenate, zip(*(t.of(robots) for t in every), strict=True))
        outputs, started = (
            np.repeat(each, len(robots), axis=0)
            for each in (
                [np.vstack([directions @ t.e, t.fed[0]]) for t in every],
                [t.started * loop.start for t in every],
            )
        )
        at, rows = _sampled(step, outputs, len(course.inputs) * course.stride)
        found = (
            _bounded(loop, like, at, rows, started, course),
            _forced(loop, step, planned, outputs, course),
            _strain(loop, like, at, rows[:, :, len(directions) :])[None],
        )
        bounded, forced, strain = (
            np.fmin(sizes, _HUGE).reshape(len(sizes), len(loops), len(robots), -1).max(axis=2)
            for sizes in found
        )
        radii = np.abs(np.linalg.eigvals(np.nan_to_num(step).clip(-_HUGE, _HUGE)))
        growth = np.log(radii.reshape(len(loops), -1).max(axis=1)) / loop.period
    return Forecast(bounded, forced, growth, strain.max(axis=(0, 2), initial=0.0))


def _sampled(step: Array, outputs: Array, ticks: int) -> tuple[Array, Array]:
    """Return ticks that thin out as time goes on, and `outputs @ step**tick` at each."""
    rows, leap = marched(outputs, step, _KEPT), np.linalg.matrix_power(step, _KEPT)
    found, times = [rows], [np.arange(_KEPT)]
    while times[-1][-1] < ticks:
        found.append((rows.reshape(len(step), -1, step.shape[-1]) @ leap).reshape(rows.shape))
        times.append(np.arange(_KEPT, 2 * _KEPT) << (len(times) - 1))
        rows, leap = np.concatenate([rows, found[-1]], axis=1)[:, ::2], leap @ leap
    return np.concatenate(times), np.concatenate(found, axis=1)


def _strain(loop: Loop, ticks: Ticks, at: Array, fed: Array) -> Array:
    pushes, jolts = (
        np.einsum("rkij,k->rij", np.abs(fed @ columns), np.diff(at, prepend=-1))
        for columns in (
            ticks.moved @ ticks.held @ loop.B,
            (ticks.moved @ ticks.held @ loop.A + ticks.sensed @ loop.C) @ loop.B,
        )
    )
    both = loop.gain * pushes + (loop.delay + loop.lag) / 2 * jolts
    return np.asarray(np.sqrt(both * both.mT).sum(axis=2))  # in which the inputs' units cancel


def _bounded(
    loop: Loop, ticks: Ticks, at: Array, rows: Array, started: Array, course: Course
) -> Array:
    """Sum the absolute impulse responses."""
    pushes = np.hstack([np.eye(len(loop.A)), (1 + loop.gain) * loop.B]) * loop.disturbance
    always = np.hstack([ticks.moved @ ticks.held @ pushes, ticks.sensed * loop.noise])
    flat = rows.reshape(len(rows), -1, ticks.size)
    lasting, fading = (
        (np.abs(flat @ causes) @ np.ones(causes.shape[-1])).reshape(rows.shape[:3]).swapaxes(0, 1)
        for causes in (always, started)
    )
    lasting = np.cumsum(lasting * np.diff(at, prepend=-1)[:, None, None], axis=0)
    sizes = lasting + fading
    edges = np.searchsorted(at, np.arange(course.stretches + 1) * course.step / loop.period)
    edges = edges.clip(max=len(at) - 1)
    within = np.maximum.reduceat(sizes[: edges[-1] + 1], (edges[:-1] - 1).clip(0))
    return np.asarray(np.maximum(within, sizes[edges[1:]]))


def _forced(loop: Loop, step: Array, planned: Array, outputs: Array, course: Course) -> Array:
    """Take the planned input as straight between its samples."""
    count, size, m = planned.shape
    joint = np.tile(np.eye(size + 2 * m), (count, 1, 1))
    joint[:, :size, :size], joint[:, :size, size : size + m] = step, planned
    joint[:, size : size + m, size + m :] = np.eye(m) / course.stride
    leap, effect = np.split(np.linalg.matrix_power(joint, course.stride).mT[..., :size], [size], 1)
    states = np.zeros((count, len(course.inputs), size))
    states[:, 1:] = np.hstack([course.inputs[:-1], np.diff(course.inputs, axis=0)]) @ effect
    for doubling in range((len(course.inputs) - 1).bit_length()):
        states[:, 2**doubling :] += states[:, : -(2**doubling)] @ leap
        leap = leap @ leap
    sizes = np.abs(states @ outputs.mT).swapaxes(0, 1)
    return by_stretch(sizes, course.stride * loop.period, course.step, course.stretches)
