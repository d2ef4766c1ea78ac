"""What the animation shows, measured in its pixels."""

import io
from dataclasses import replace

import numpy as np
import pytest
from monitored_plans import plan_through
from PIL import Image, ImageColor, ImageSequence

from intersample.core import Ball, Region
from intersample.core.stl.roles import Role
from intersample.launch import load_scenario
from intersample.sim.view.animation import render_animation


def frames(gif):
    return [
        np.asarray(f.convert("RGB"), int)
        for f in ImageSequence.Iterator(Image.open(io.BytesIO(gif)))
    ]


def where(frame, colour):
    """The rows and columns of the pixels that have a colour."""
    return np.argwhere(np.abs(frame - ImageColor.getrgb(colour)).max(axis=2) < 45)


@pytest.mark.parametrize("size", [1e-3, 1, 1e3])
def test_a_task_of_any_size_fills_the_frame_with_each_region_in_the_colour_of_its_role(size):
    states = ["x", "y", "vx", "vy"]
    regions = {
        "goal": Region.box(states, {"x": (8 * size, 10 * size), "y": (4 * size, 6 * size)}),
        "rock": Ball({"x": 2 * size, "y": 4 * size}, size),
    }
    names = (states[:2], states[2:], ["ax", "ay"])
    spec = "G[0,1](not rock) and F[0,1] goal"
    plan = plan_through([[0, 0], [9 * size, 5 * size]], 1, *names, spec=spec, regions=regions)
    rig = replace(load_scenario("reach-avoid").rig(), plant=plan.plant, x0=plan.x_d[0])
    first, last = frames(render_animation(rig, plan, np.r_[-1e-12, 0.05], plan.x_d))
    pucks = [np.argwhere(frame[..., 2] > frame[..., 0] + 80) for frame in (first, last)]
    goal, rock = (where(first, role.colour) for role in (Role.REACH, Role.AVOID))
    width = first.shape[1]
    assert (pucks[1] - pucks[0].mean(axis=0)).mean(axis=0)[1] > 0.6 * width
    assert 0.03 * width < np.ptp(pucks[0][:, 1]) < 0.08 * width
    assert np.abs(pucks[1].mean(axis=0) - goal.mean(axis=0)).max() < 0.04 * width
    assert rock.mean(axis=0)[1] < 0.4 * width
