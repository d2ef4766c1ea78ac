"""The executor's end of its link to the monitor. Nothing here waits once the robot moves."""

import hashlib
from time import monotonic

from intersample.core.errors import InputError, RunError
from intersample.core.plan.plan import Plan
from intersample.runtime.link import frames
from intersample.runtime.link.access import Socket
from intersample.runtime.link.lifeline import Lifeline
from intersample.runtime.link.protocol import VERSION, Message, decode, encode, is_number, text_of

TICK_FIELDS = 4  # plan time, lateness, work, deadlines skipped


def fingerprint(plan: Plan) -> str:
    """Return what the executor and the monitor compare, to be sure that they have one plan."""
    return hashlib.sha256(plan.X.tobytes() + plan.U.tobytes() + repr(plan.tau).encode()).hexdigest()


class MonitorLink:
    """Tells the monitor what was commanded, and hears whether it lives and wants a stop."""

    def __init__(self, socket: Socket) -> None:
        self.halt: str | None = None  # the monitor's reason to stop, once it has one
        self.heard = monotonic()
        self.checked = -float("inf")  # robot time up to which it has checked, in lockstep
        self._socket, self._monitor = socket, b""

    def wait_until_ready(self, plan: Plan, seconds: float, lifeline: Lifeline) -> None:
        """Wait for a monitor that has this plan and already hears the robot."""
        end = monotonic() + seconds
        while monotonic() < end:
            self._socket.poll(10)
            for client, frame in frames.receive_routed(self._socket):
                for message in decode(frame):
                    if message["type"] == "alive":
                        self._monitor, self.heard = client, monotonic()
                        if (message.get("protocol"), message.get("plan")) != (
                            VERSION,
                            fingerprint(plan),
                        ):
                            raise InputError("the monitor has another plan. Give both the same.")
                        return
            lifeline.poll()
            if lifeline.requests:
                raise RunError(lifeline.requests[0])
        raise RunError(f"no monitor came within {seconds:g} s. Start `intersample monitor`.")

    def send(self, message: Message) -> None:
        """Send one message, if there is a monitor to take it."""
        if self._monitor and not frames.send_routed(self._socket, self._monitor, encode(message)):
            self.halt = self.halt or "the monitor died"

    def poll(self, milliseconds: int = 0) -> None:
        """Take in what the monitor has sent."""
        if milliseconds:
            self._socket.poll(milliseconds)
        for client, frame in frames.receive_routed(self._socket):
            for message in decode(frame) if client == self._monitor else ():
                self.heard = monotonic()
                if message.get("halt"):
                    self.halt = self.halt or text_of(message["halt"], "the monitor asked for it")
                if is_number(checked := message.get("checked")):
                    self.checked = checked
