"""Talking to a robot outside the control loop: the handshake, pings and stop."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count
from time import monotonic

from intersample.core.errors import RunError
from intersample.runtime.link import frames
from intersample.runtime.link.access import Access, Socket, connect
from intersample.runtime.link.lifeline import Lifeline
from intersample.runtime.link.protocol import (
    STOPPED,
    STOPPING,
    VERSION,
    Message,
    State,
    decode,
    encode,
    read_state,
    read_welcome,
    text_of,
)

REPLY_TIMEOUT = 5.0  # seconds for an answer from a robot that has already said welcome
_REPEAT = 0.25  # seconds between repeats of a request that has no answer yet


class RobotClient:
    """A connection to a robot that has answered `hello`."""

    def __init__(
        self, socket: Socket, endpoint: str, wait: float, lifeline: Lifeline, batch: bool
    ) -> None:
        self.socket, self._lifeline = socket, lifeline
        self._inbox: deque[Message] = deque()
        self._pings = count(1)
        hello = {"type": "hello", "protocol": VERSION, "batch": batch}
        reply = self.ask(hello, lambda message: message["type"] == "welcome", wait)
        if reply is None:
            raise RunError(
                f"no robot answered at {endpoint} within {wait:g} s. Check that its bridge is "
                "running there and, if it uses keys, that it allows yours."
            )
        self.welcome = read_welcome(reply)

    def send(self, message: Message) -> None:
        """Send one message."""
        frames.send(self.socket, encode(message))

    def messages(self, seconds: float) -> Iterator[Message]:
        """Yield what the robot sends, for at most so long. A request to stop raises `RunError`."""
        end = monotonic() + seconds
        while True:
            while self._inbox:
                yield self._inbox.popleft()
            self._lifeline.poll()
            if self._lifeline.requests:
                raise RunError(self._lifeline.requests[0])
            if monotonic() > end:
                return
            if self.socket.poll(10):
                self._inbox += (m for frame in frames.receive(self.socket) for m in decode(frame))

    def ask(
        self, request: Message, is_answer: Callable[[Message], bool], seconds: float
    ) -> Message | None:
        """Repeat `request` until it is answered, or None after `seconds`. A refusal raises."""
        end = monotonic() + seconds
        while (left := end - monotonic()) > 0:
            self.send(request)
            for message in self.messages(min(left, _REPEAT)):
                if message["type"] == "refused":
                    raise RunError(f"the robot refused: {text_of(message.get('reason'), '?')}.")
                if is_answer(message):
                    return message
        return None

    def ping(self, seconds: float = REPLY_TIMEOUT) -> tuple[float, Message] | None:
        """Return the round trip in seconds and the `pong`, or None if none came."""
        number, start = next(self._pings), monotonic()
        pong = self.ask(
            {"type": "ping", "id": number},
            lambda message: message["type"] == "pong" and message.get("id") == number,
            seconds,
        )
        return None if pong is None else (monotonic() - start, pong)

    def fresh_state(self) -> State:
        """Return a state that the robot sent after this call began."""
        while frames.receive(self.socket):
            pass
        self._inbox.clear()
        for message in self.messages(REPLY_TIMEOUT):
            if message["type"] == "state":
                if state := read_state(message, len(self.welcome.states)):
                    return state
                raise RunError("the robot's states are malformed. Try `intersample probe` on it.")
        raise RunError(f"the robot said welcome, but sent no state for {REPLY_TIMEOUT:g} s.")

    def stop(self, reason: str) -> bool:
        """Latch the robot's own stop, and tell whether it confirmed that."""
        answer = self.ask(
            {"type": "stop", "reason": reason},
            lambda message: message.get("mode") in (STOPPING, STOPPED),
            REPLY_TIMEOUT,
        )
        return answer is not None


@contextmanager
def meet_robot(
    endpoint: str,
    access: Access,
    wait: float,
    lifeline: Lifeline | None = None,
    batch: bool = False,
) -> Iterator[RobotClient]:
    """Connect and shake hands. With `batch`, the robot may save states up for a few ms."""
    with connect(endpoint, access) as socket:
        yield RobotClient(socket, endpoint, wait, lifeline or Lifeline(), batch)
