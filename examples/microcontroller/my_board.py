"""The computer's end of microcontroller.ino. Run it with `intersample bridge my_board.py`."""

import os

from intersample.runtime.serial import SerialRobot

robot = SerialRobot(
    os.environ.get("BOARD_PORT", "/dev/ttyACM0"),
    baud=115_200,
    states=["x", "v"],
    inputs=["a"],
    limits={"x": (-0.9, 0.9), "a": (-2, 2)},
    rate=200,
    delay=0.02,  # the sketch's SPEED_LAG
)
