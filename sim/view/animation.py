"""A recording played back as a GIF, with no screen."""

import io

import numpy as np
from PIL import Image, ImageDraw

from intersample.core.arrays import Matrix, Vector
from intersample.core.errors import InputError
from intersample.core.plan.plan import Plan
from intersample.sim.rig import Rig
from intersample.sim.view.scene import Scene, require_shape

MAX_FRAMES = 80
_FRAME_TIME = 0.05  # seconds on the screen; a run too long for MAX_FRAMES plays faster than life
_SIZE = (560, 400)


def render_animation(rig: Rig, plan: Plan, times: Vector, states: Matrix) -> bytes:
    """Return a looping GIF of the measured `states`."""
    require_shape(rig.settings)
    sound = np.isfinite(times) & np.isfinite(states).all(axis=1)
    times, states = np.maximum.accumulate(times[sound]), states[sound]
    if not len(times):
        raise InputError("the recording holds no state to animate.")
    scene, frames = Scene(rig, plan, window=False), []
    length = times[-1] - times[0]
    count = int(min(length / _FRAME_TIME + 1, MAX_FRAMES))
    for row in np.searchsorted(times, np.linspace(times[0], times[-1], count)):
        scene.pose(states[row].tolist())
        frame = Image.fromarray(np.ascontiguousarray(scene.picture(*_SIZE)))
        ImageDraw.Draw(frame).text((12, 8), f"t = {times[row]:.2f} s", "black", font_size=16)
        frames.append(frame)
    shown = int(1000 * min(max(length / count, _FRAME_TIME), 2 * _FRAME_TIME))
    file = io.BytesIO()
    frames[0].save(file, "GIF", save_all=True, append_images=frames[1:], duration=shown, loop=0)
    return file.getvalue()
