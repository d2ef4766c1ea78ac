"""The bridge's side of the talk with a board, stepped with payloads and a time."""

import math
from collections import OrderedDict
from collections.abc import Iterable, Sequence

from intersample.core.errors import RunError
from intersample.runtime.bridge.serial import messages
from intersample.runtime.bridge.serial.messages import COUNTER_RANGE, BoardState, Cause, Mode

SILENCE = 3.0  # seconds without an answer outside a run; long enough for most boards to restart

_CAUSES: dict[int, str] = {
    Cause.WATCHDOG: "the board's watchdog had no valid command in time",
    Cause.SENSOR: "the board measured a state that is not a number",
    Cause.SWITCH: "the board's firmware asked for a stop",
}


class Session:
    """Numbers the requests, and judges the answers. After a fault it gives no more commands."""

    def __init__(self, number: int, states: int, inputs: int, patience: float) -> None:
        self.fault: str | None = None
        self._number, self._signals, self._patience = number, (states, inputs), patience
        self._seq = self._run = 0
        self._asked: OrderedDict[int, float] = OrderedDict()  # when each open request was sent
        self._unanswered_since: float | None = None
        self._board_time: int | None = None
        self._driving_since: float | None = None
        self._stopping_since = math.inf
        self._at_rest = False

    def poll(self, now: float) -> bytes:
        """Return a request for the state."""
        return messages.poll(self._number, self._next(now))

    def command(self, u: Sequence[float], now: float) -> bytes:
        """Return a command. The first one after a stop opens a new run on the board."""
        if self.fault:
            raise RunError(self.fault)
        if self._board_time is None:
            raise RunError("the board has not reported its state yet")
        if self._driving_since is None:
            self._run, self._driving_since = (self._run + 1) % COUNTER_RANGE, now
        self._stopping_since, self._at_rest = math.inf, False
        return messages.command(self._number, self._next(now), self._run, self._board_time, u)

    def stop(self, now: float) -> bytes:
        """Return a request for the board's own stop."""
        self._driving_since, self._stopping_since = None, min(self._stopping_since, now)
        return messages.stop(self._number, self._next(now))

    def finish_stop(self) -> bool:
        """Tell whether the board has answered this stop from rest. The next needs a new answer."""
        if not self._at_rest:
            return False
        self._stopping_since, self._at_rest = math.inf, False
        return True

    def _next(self, now: float) -> int:
        self._seq = (self._seq + 1) % COUNTER_RANGE
        self._asked.pop(self._seq, None)
        self._asked[self._seq] = now
        if self._unanswered_since is None:
            self._unanswered_since = now
        return self._seq

    def is_silent(self, now: float) -> bool:
        """Tell whether the board has left requests unanswered for too long."""
        patience = SILENCE if self._driving_since is None else self._patience
        return self._unanswered_since is not None and now - self._unanswered_since > patience

    def hear(self, payloads: Iterable[bytes], now: float) -> BoardState | None:
        """Return the newest state that is still fresh, and note in `fault` what went wrong."""
        newest = None
        for payload in payloads:
            state = messages.read_state(payload, *self._signals)
            if state is None or state.seq not in self._asked:
                continue
            asked = self._settle(state.seq)
            self._at_rest = state.mode == Mode.STOPPED and asked >= self._stopping_since
            self.fault = self.fault or self._judge(state, asked)
            self._board_time, self._unanswered_since = state.time, None
            if now - asked <= self._patience:  # the kit stamps a state with the present time
                newest = state
        if self.is_silent(now):
            self.fault = self.fault or "the board does not answer: it hung, reset or lost its line"
        return newest

    def _settle(self, seq: int) -> float:
        """Forget a request, and those before it: the board answers only the newest that it has."""
        while (oldest := next(iter(self._asked))) != seq:
            del self._asked[oldest]
        return self._asked.pop(seq)

    def _judge(self, state: BoardState, asked: float) -> str | None:
        if state.session != self._number:
            return "the board reset" if state.session == 0 else "another program took the board"
        if self._driving_since is None:
            return None
        if state.run != self._run:
            refused = asked - self._driving_since > self._patience
            return "the board did not take the run's commands" if refused else None
        if state.mode != Mode.RUNNING:
            return _CAUSES.get(state.cause, "the board stopped itself")
        return None
