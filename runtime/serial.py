"""A bridge to a microcontroller on a serial line. docs/microcontroller.md is its manual."""

from intersample.runtime.bridge.serial.robot import SerialRobot

__all__ = ["SerialRobot"]
