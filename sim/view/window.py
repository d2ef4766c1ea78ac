"""Keeping a window in step with a robot, from a process that the robot never waits for."""

import math
from time import sleep

from intersample.runtime.link import frames
from intersample.runtime.link.client import RobotClient
from intersample.runtime.link.lifeline import Lifeline
from intersample.runtime.link.protocol import decode, read_state
from intersample.sim.view.scene import Scene

_FRAME_TIME = 1 / 60  # seconds


def mirror(scene: Scene, robot: RobotClient, lifeline: Lifeline) -> None:
    """Show the newest state until the window is closed, or the process is told to stop."""
    while not lifeline.requests:
        messages = [m for frame in frames.receive(robot.socket)[-8:] for m in decode(frame)]
        states = [m for m in messages if m["type"] == "state"]
        state = read_state(states[-1], len(robot.welcome.states)) if states else None
        if not scene.show(state.x if state and math.isfinite(sum(state.x)) else None):
            return
        sleep(_FRAME_TIME)
        lifeline.poll()
