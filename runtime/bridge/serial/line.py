"""A serial port that carries payloads and never blocks."""

import errno
import os
import termios
from contextlib import suppress

from intersample.core.errors import InputError, RunError
from intersample.runtime.bridge.serial.framing import Deframer, frame

_CHUNK = 4096  # bytes read at a time, so that a babbling board cannot hold up a tick
_CURES = {
    errno.ENOENT: "there is no such port. `python -m serial.tools.list_ports` lists them",
    errno.EACCES: "permission denied. Join the port's group, often dialout, and log in again",
    errno.EAGAIN: "another program has it open",
    errno.EBUSY: "another program has it open",
}


class Line:
    """One open port: 8 data bits, no parity, 1 stop bit, no flow control."""

    def __init__(self, port: str, baud: int) -> None:
        try:
            from serial import Serial
        except ImportError:
            raise InputError(
                "SerialRobot needs pyserial, which is not installed. Run `pip install pyserial`."
            ) from None
        self.name = port
        self._deframer = Deframer()
        try:
            self._port = Serial(port, baud, timeout=0, exclusive=True)
        except (OSError, ValueError, OverflowError, termios.error) as error:
            cure = _CURES.get(getattr(error, "errno", None) or 0)
            problem = cure or f"it is no serial port, or cannot run at {baud} baud ({error})"
            raise InputError(f"cannot open {port}: {problem}.") from None

    @property
    def damaged(self) -> int:
        """How many stretches of received bytes were no frame."""
        return self._deframer.damaged

    def send(self, payload: bytes) -> None:
        """Send a payload. If the port's buffer is full it is lost, like one that noise has hit."""
        try:
            os.write(self._port.fileno(), frame(payload))  # pyserial would spin on a full buffer
        except BlockingIOError:
            return
        except OSError:
            raise self._gone() from None

    def receive(self) -> list[bytes]:
        """Return the payloads that have arrived."""
        try:
            return self._deframer.feed(self._port.read(_CHUNK))
        except OSError:
            raise self._gone() from None

    def close(self) -> None:
        """Close the port without waiting for what has not been sent."""
        with suppress(OSError, termios.error):
            self._port.reset_output_buffer()
        self._port.close()

    def _gone(self) -> RunError:
        return RunError(f"{self.name} is gone: the board was unplugged, lost power or reset")
