"""Online: protocol, executor, monitor, recording and the bridge kit."""

from intersample.runtime.bridge.robot import Robot, ServoRobot, SimulatedRobot

__all__ = ["Robot", "ServoRobot", "SimulatedRobot"]
