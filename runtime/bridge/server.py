"""The bridge's loop, which owns the robot's clock and its socket."""

import math
from contextlib import suppress
from dataclasses import dataclass, field
from time import monotonic
from typing import Any

from intersample.runtime.bridge.driver import Driver
from intersample.runtime.bridge.robot import Robot, describe
from intersample.runtime.link import frames
from intersample.runtime.link.access import Socket
from intersample.runtime.link.lifeline import Lifeline
from intersample.runtime.link.lossy import Link
from intersample.runtime.link.pacing import Pacer
from intersample.runtime.link.percentiles import Histogram
from intersample.runtime.link.protocol import (
    LOCKSTEP_WATCHDOG,
    MAX_REQUEST_BYTES,
    READY,
    RUNNING,
    STOP_TIME,
    STOPPED,
    STOPPING,
    VERSION,
    Message,
    decode,
    encode,
    is_number,
    text_of,
)

BATCH_TIME = 0.02  # seconds for which states are saved up for a client that allows it
MAX_CLIENTS = 32

_CATCH_UP = 0.25  # seconds; a simulation further behind than this lets its clock slip
_HURRY = 3.0  # seconds after which a simulation that is to exit runs its stop as fast as it can


@dataclass
class Network:
    """What happens to commands and states on their way. By default, nothing."""

    commands: Link[tuple[bytes, Message]] = field(default_factory=Link)
    states: Link[bytes] = field(default_factory=Link)


class Bridge:
    """Serves one robot to its clients until it is told to exit."""

    def __init__(
        self,
        robot: Robot,
        socket: Socket,
        lifeline: Lifeline,
        lockstep: bool = False,
        network: Network | None = None,
    ) -> None:
        self._welcome = describe(robot, lockstep)
        self._robot, self._socket, self._lifeline = robot, socket, lifeline
        self._simulated = self._welcome.simulated
        self._network = network or Network()
        self._driver = Driver(robot, self._welcome)
        self._guard = self._driver.guard
        self._clients: dict[bytes, bool] = {}  # whether each takes batches
        self._batch: list[bytes] = []
        self._state: Message | None = None
        self._origin = self._commanded = self._chores_due = monotonic()
        self._ticks = 0
        self._stop_time = max(STOP_TIME, self._welcome.stop_timeout)
        self._exit_by: float | None = None
        self._hurry_from = math.inf
        self._latencies: list[float] = []
        self._latency = Histogram()

    def run(self) -> dict[str, Any]:
        """Serve, and return the counts and any fault. The robot is stopped on every way out."""
        try:
            if self._welcome.lockstep:
                self._run_lockstep()
            else:
                self._run_real_time()
        finally:
            if self._guard.mode in (READY, RUNNING):
                self._guard.stop("the bridge failed")
                pacer, end = Pacer(1 / self._robot.rate, monotonic()), monotonic() + self._stop_time
                while self._guard.mode == STOPPING and pacer.wait() < end:
                    self._act()
            with suppress(Exception):
                self._robot.close()
        fault = self._driver.fault
        if self._guard.mode != STOPPED:
            fault = f"the robot's own stop did not finish, so it may still move ({fault or 'slow'})"
        counts = {"dropped": self._guard.dropped, "clamped": self._guard.clamped}
        return {"fault": fault, **counts, **self._latency.figures("latency")}

    def _now(self) -> float:
        return self._ticks / self._robot.rate if self._simulated else monotonic() - self._origin

    def _run_real_time(self) -> None:
        pacer = Pacer(1 / self._robot.rate, monotonic())
        while self._carries_on():
            if not self._simulated or monotonic() < self._hurry_from:
                pacer.wait(_CATCH_UP if self._simulated else 0.0)
            self._publish(self._driver.sense(self._now))
            self._receive()
            self._act()
        self._publish(self._driver.sense(self._now))  # with the mode that the robot is left in
        self._flush()

    def _run_lockstep(self) -> None:
        """Time passes only with a command, or while the robot stops itself."""
        self._state = self._driver.sense(self._now)
        while self._carries_on():
            if self._guard.mode == STOPPING:
                self._step()
                self._receive()
            elif self._socket.poll(1 if self._guard.mode == RUNNING else 5):
                self._receive()
            else:
                if self._guard.mode != RUNNING and self._state:
                    self._broadcast(encode(self._state | self._driver.status()))
                self._flush()  # the executor may be waiting for the monitor to see these
            waited = monotonic() - self._commanded
            if self._guard.mode in (READY, RUNNING) and waited > LOCKSTEP_WATCHDOG:
                self._guard.stop("the robot's watchdog had no valid command in time")
        self._flush()

    def _step(self) -> None:
        self._act()
        state = self._driver.sense(self._now)
        self._publish(state, tick=encode({"type": "tick", "t": self._now()}))

    def _act(self) -> None:
        now = self._now()
        for client, message in self._network.commands.arrivals(now):
            self._guard.command(client, message, now)
        self._driver.act(now)
        self._ticks += 1

    def _carries_on(self) -> bool:
        """Do the occasional chores, and tell whether the loop goes on."""
        if monotonic() > self._chores_due:
            self._chores_due = monotonic() + BATCH_TIME
            self._flush()
            self._latency.add(self._latencies)
            self._latencies.clear()
            self._lifeline.poll(mind_silence=self._guard.mode == STOPPED and bool(self._guard.run))
        if self._exit_by is None:
            requests = self._lifeline.requests
            if requests:
                self._guard.stop(f"the bridge was told to exit: {requests[0]}")
            if requests or self._driver.fault:
                self._exit_by = monotonic() + self._stop_time
                self._hurry_from = monotonic() + _HURRY
            return True
        hopeless = self._driver.cannot_stop or monotonic() > self._exit_by
        return self._guard.mode != STOPPED and not hopeless

    def _publish(self, state: Message | None, tick: bytes = b"") -> None:
        frame = b""
        if state is not None:
            self._state = state
            frame = encode(state | self._driver.status())
        owner = self._guard.owner if self._guard.mode == RUNNING else None
        if owner:
            link, now = self._network.states, self._now()
            if frame:
                link.put(frame, now)
            if arrived := b"".join(link.arrivals(now)) + tick:
                self._send(owner, arrived)
        else:
            self._network.states.clear()
        if tick or frame:
            self._broadcast(frame + tick, but=owner)

    def _broadcast(self, frame: bytes, but: bytes | None = None) -> None:
        self._batch.append(frame)
        for client, batched in list(self._clients.items()):
            if not batched and client != but:
                self._send(client, frame)

    def _flush(self) -> None:
        frame, self._batch = b"".join(self._batch), []
        for client, batched in list(self._clients.items()):
            if batched and frame:
                self._send(client, frame)

    def _send(self, client: bytes, frame: bytes) -> None:
        if not frames.send_routed(self._socket, client, frame):
            self._clients.pop(client, None)

    def _receive(self) -> None:
        for client, frame in frames.receive_routed(self._socket):
            if len(frame) > MAX_REQUEST_BYTES:
                self._guard.dropped["oversized"] += 1
            elif len(messages := decode(frame)) != 1:
                self._guard.dropped["malformed"] += 1
            elif messages[0]["type"] == "command":
                self._take_command(client, messages[0])
            elif reply := self._answer(client, messages[0]):
                self._send(client, encode(reply))

    def _take_command(self, client: bytes, message: Message) -> None:
        if client != self._guard.owner or self._guard.mode not in (READY, RUNNING):
            self._guard.command(client, message, self._now())  # which counts it as dropped
            return
        self._commanded = monotonic()
        if is_number(due := message.get("due")):
            self._latencies.append(self._commanded - due)
        self._network.commands.put((client, message), self._now())
        if self._welcome.lockstep:
            self._step()

    def _answer(self, client: bytes, message: Message) -> Message | None:
        refusal = None
        match message["type"]:
            case "hello" if message.get("protocol") != VERSION:
                refusal = f"it speaks protocol {VERSION} only"
            case "hello" if len(self._clients) >= MAX_CLIENTS and client not in self._clients:
                refusal = f"it already has {MAX_CLIENTS} clients"
            case "hello":
                self._clients[client] = message.get("batch") is True
                return self._welcome.message()
            case "claim" if client not in self._clients:
                refusal = "a claim must follow a hello"
            case "claim" if self._exit_by is not None:
                refusal = "the bridge is exiting"
            case "claim" if self._welcome.setpoints and message.get("setpoints") is not True:
                refusal = "it takes setpoints, and this client sends none. Upgrade the client"
            case "claim":
                refusal = self._guard.claim(client, message.get("run"), self._now())
                if not refusal:
                    self._clients[client], self._commanded = False, monotonic()
            case "stop":
                reason = text_of(message.get("reason"), "a client asked for a stop")
                self._guard.stop(reason, client)
            case "ping":
                number = message.get("id") if type(message.get("id")) is int else None
                return {"type": "pong", "id": number, "dropped": self._guard.dropped}
            case _:
                self._guard.dropped["malformed"] += 1
        return {"type": "refused", "reason": refusal} if refusal else None
