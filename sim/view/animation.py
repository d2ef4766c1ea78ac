"""A recording played back as a GIF, with no screen."""

import io

import numpy as np
from PIL import Image, ImageDraw, ImageFilter

from intersample.core.arrays import Matrix, Vector
from intersample.core.errors import InputError
from intersample.core.plan.plan import Plan
from intersample.core.polynomials.piecewise import TIME_TOLERANCE
from intersample.runtime.monitor.robustness.clock import moving_on
from intersample.sim.rig import Rig
from intersample.sim.view.backdrop import FINE, INK, Backdrop, flat, font
from intersample.sim.view.camera import Camera, Shot
from intersample.sim.view.stage import Stage, require_shape

MAX_FRAMES = 125
_FRAME_TIME = 0.04  # seconds on the screen; a run too long for MAX_FRAMES plays faster than life
_PAUSE = 0.8  # seconds on the last frame
_SIZE = (640, 440)
_TRAIL, _TRAIL_POINTS = "#e07b00", 2000


def render_animation(rig: Rig, plan: Plan, times: Vector, states: Matrix) -> bytes:
    """Return a looping GIF of the measured `states`, from the plan's start."""
    require_shape(rig.settings)
    sound = moving_on(times) & np.isfinite(states).all(axis=1)
    times, states = times[sound], states[sound]
    if not len(times):
        raise InputError("the recording holds no state to animate.")
    start = max(0.0, float(times[0]))
    length = max(times[-1] - start, 0.0)
    count = int(min(length / _FRAME_TIME + 1, MAX_FRAMES))
    moments = np.linspace(start, start + length, count)
    rows = times.searchsorted(moments - TIME_TOLERANCE).clip(max=len(times) - 1)
    passed = np.union1d(rows, np.linspace(rows[0], rows[-1], _TRAIL_POINTS).astype(int))
    stage = Stage(rig, plan, False, states[passed])
    path, trail = stage.trace(stage.planned), stage.trace(states[passed])
    points = [path, trail, *(shape.corners for shape in stage.shapes)]
    points += [stage.placed(stage.view)] if stage.slides else []
    camera = Camera(stage, states[rows], np.vstack(points), (FINE * _SIZE[0], FINE * _SIZE[1]))
    backdrop, trail = Backdrop(stage, camera, path), camera.project(trail)
    shown = float(np.clip(length / count, _FRAME_TIME, 2 * _FRAME_TIME).round(2))
    pace = length / (count * shown)
    frames = []
    for moment, row in zip(moments, rows, strict=True):
        clock = f"t = {moment + 0.0:.2f} s" + (f"   \u00d7{pace:.1f}" if pace > 1.1 else "")
        frames.append(_frame(backdrop, camera.shoot(states[row]), trail[passed <= row], clock))
    return _gif(frames, shown)


def _frame(backdrop: Backdrop, shot: Shot, trail: Matrix, clock: str) -> Image.Image:
    frame = backdrop.under.copy()
    pen = ImageDraw.Draw(frame)
    pen.line(flat(trail), _TRAIL, 2 * FINE + 1, "curve")
    body = Image.fromarray(np.isfinite(shot.depth).astype(np.uint8) * 255)
    frame.paste(INK, mask=body.filter(ImageFilter.BoxBlur(FINE)).point(lambda v: min(3 * v, 230)))
    frame.paste(backdrop.veiled(shot), mask=body)
    columns, rows = np.clip(trail[:, :2], 0, np.subtract(frame.size, 1)).astype(int).T
    for at in np.flatnonzero(
        np.isfinite(depth := shot.depth[rows, columns]) & (trail[:, 2] < depth)
    ):
        pen.line(flat(trail[at : at + 2]), _TRAIL, 2 * FINE + 1)  # this part is before the robot
    frame.paste(backdrop.over, mask=backdrop.over)
    pen.text((10 * FINE, 6 * FINE), clock, INK, font(14))
    return frame.reduce(FINE)


def _gif(frames: list[Image.Image], shown: float) -> bytes:
    """One palette for all keeps the backdrop from flickering, and the file small."""
    some = np.vstack([np.asarray(frame) for frame in frames[:: max(1, len(frames) // 4)]])
    palette = Image.fromarray(some).quantize(255, Image.Quantize.MAXCOVERAGE, kmeans=1)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    durations = [round(1000 * seconds) for seconds in [shown] * len(rest) + [_PAUSE]]
    file = io.BytesIO()
    first.save(file, "GIF", save_all=True, append_images=rest, duration=durations, loop=0)
    return file.getvalue()
