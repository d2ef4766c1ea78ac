"""Online: protocol, executor, monitor, recording and the bridge kit."""

from intersample.runtime.bridge.robot import Robot

__all__ = ["Robot"]
