"""Testing a bridge and its link without moving the robot: it is never claimed."""

import math
import struct
from itertools import pairwise
from time import monotonic
from typing import Any

import numpy as np

from intersample.core.errors import RunError
from intersample.runtime.bridge.robot import WATCHDOG_TICKS
from intersample.runtime.link import frames
from intersample.runtime.link.client import RobotClient
from intersample.runtime.link.protocol import (
    READY,
    RUNNING,
    VERSION,
    Message,
    State,
    is_number,
    is_vector,
    read_state,
)

RATE_TOLERANCE = 0.2  # share by which the state rate and the robot's clock may be off
MAX_LOSS = 0.05

_PING_EVERY = 0.005  # seconds, at the least
_ANSWER_TIME = 1.0  # seconds after which a ping counts as lost


def probe(robot: RobotClient, seconds: float) -> dict[str, Any]:
    """Return the figures of the link, and each check with whether it passed and what was seen."""
    welcome = robot.welcome
    messages, arrivals, trips, pings = _listen(robot, seconds)
    read = [read_state(message, len(welcome.states)) for message in messages]
    states = [state for state in read if state]
    if welcome.lockstep:
        raise RunError("that robot runs in lockstep, and has no timing of its own to probe.")
    if len(states) < 2:
        raise RunError(
            f"{len(messages)} states came in {seconds:g} s, {len(states)} of them well formed. "
            "Each needs seq, t, x (one number a state) and mode: see docs/protocol.md."
        )
    elapsed, counted = arrivals[-1] - arrivals[0], states[-1].seq - states[0].seq
    rate = (len(messages) - 1) / elapsed
    loss = max(1 - (len(states) - 1) / max(counted, 1), 1 - len(trips) / pings, 0.0)
    clock = (states[-1].t - states[0].t) / elapsed
    p50, p99, worst = np.quantile(trips or [math.inf], [0.5, 0.99, 1], method="higher").tolist()
    gap = float(np.diff(arrivals).max())
    patience = max(welcome.watchdog, 4 * welcome.period)
    sound = len(states) == len(read) and all(_is_sound(state, robot) for state in states)
    ordered = all(b.seq > a.seq and b.t > a.t for a, b in pairwise(states))
    checks = [
        ("handshake", True, f"protocol {VERSION}; {', '.join(welcome.states + welcome.inputs)}"),
        ("states are well formed", sound, f"{len(read)} seen; each needs a finite t and x, and u"),
        ("seq and t only rise", ordered, f"from seq {states[0].seq} to {states[-1].seq}"),
        ("the clock counts seconds", abs(clock - 1) <= RATE_TOLERANCE, f"{clock:.3f} s a second"),
        (
            "state rate as declared",
            abs(rate * welcome.period - 1) <= RATE_TOLERANCE,
            f"{rate:.1f} Hz, declared {1 / welcome.period:g}",
        ),
        ("no state goes stale", gap < patience, f"longest gap {gap * 1e3:.1f} ms"),
        ("little is lost", loss <= MAX_LOSS, f"{loss:.1%}"),
        (
            "round trip within the watchdog",
            worst < welcome.watchdog,
            f"worst {worst * 1e3:.2f} ms, watchdog {welcome.watchdog * 1e3:g} ms",
        ),
        *_refusals(robot, states[-1]),
    ]
    return {
        "passed": all(passed for _, passed, _ in checks),
        "checks": [{"name": n, "passed": bool(p), "seen": seen} for n, p, seen in checks],
        "state_rate": rate,
        "loss": loss,
        "round_trip_p50_us": p50 * 1e6 if trips else None,
        "round_trip_p99_us": p99 * 1e6 if trips else None,
        # Commands carry their own future, so a faster executor works, but feeds back no faster.
        "control_rate": min(rate, 1 / p99),
        "least_executor_rate": WATCHDOG_TICKS / welcome.watchdog,
    }


def _listen(
    robot: RobotClient, seconds: float
) -> tuple[list[Message], list[float], list[float], int]:
    """Ping, one at a time, and return the states, their arrivals, the round trips and the count."""
    states, arrivals, trips = [], [], []
    end, pings, sent, waiting = monotonic() + seconds, 0, 0.0, False
    while monotonic() < end or (waiting and monotonic() - sent < _ANSWER_TIME):
        if monotonic() - sent > (_ANSWER_TIME if waiting else _PING_EVERY):
            pings, sent, waiting = pings + 1, monotonic(), True
            robot.send({"type": "ping", "id": -pings})
        for message in robot.messages(0.001):
            if message["type"] == "state":
                states.append(message)
                arrivals.append(monotonic())
            elif message["type"] == "pong" and message.get("id") == -pings and waiting:
                trips.append(monotonic() - sent)
                waiting = False
    return states, arrivals, trips, pings


def _is_sound(state: State, robot: RobotClient) -> bool:
    u = state.message.get("u")
    given = u is None or is_vector(u, len(robot.welcome.inputs))
    return given and "u" in state.message and all(map(math.isfinite, [state.t, *state.x]))


def _refusals(robot: RobotClient, state: State) -> list[tuple[str, bool, str]]:
    """Send what a bridge must drop. The command is harmless twice over: expired, and all zeros."""

    def dropped() -> float:
        answer = robot.ping(_ANSWER_TIME)
        counts = answer[1].get("dropped") if answer else None
        if not isinstance(counts, dict) or not all(map(is_number, counts.values())):
            return math.nan
        return float(sum(counts.values()))

    before = dropped()
    frames.send(robot.socket, b"\xc1 this is not msgpack")
    after_noise = dropped()
    zeros = struct.pack("<d", 0.0) * len(robot.welcome.inputs)
    command = {"run": "probe", "seq": 0, "t": state.t - 10, "dt": 0.001, "expires": state.t - 9}
    robot.send({"type": "command", **command, "u": zeros})
    after_command = dropped()
    now = robot.fresh_state()
    untouched = now.run != "probe" and (now.mode not in (READY, RUNNING) or now.run is not None)
    return [
        ("drops a malformed frame", after_noise > before, "by its count in pong"),
        ("drops a stranger's command", after_command > after_noise and untouched, f"is {now.mode}"),
    ]
