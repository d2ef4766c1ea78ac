"""A bridge for a make-believe cart, written from docs/protocol.md with only zmq and msgpack.

python plain_bridge.py ipc:///tmp/cart
intersample probe ipc:///tmp/cart
"""

import argparse
import ipaddress
import math
import signal
import struct
import time
from dataclasses import dataclass
from typing import Any

import msgpack
import zmq

A_MAX = 5.0
DROPS = ("stale", "repeated", "foreign", "oversized", "malformed", "non_finite")
Message = dict[str, Any]


@dataclass
class Cart:
    """A double integrator that holds its input, as a motor does, even if the bridge stalls."""

    t: float
    x: float = 0.0
    v: float = 0.0
    a: float = 0.0
    braking: bool = False

    def advance(self, now: float) -> None:
        span, self.t = now - self.t, now
        # A brake holds the cart at rest; it does not drive it backwards.
        halts = self.braking and abs(self.v) <= A_MAX * span
        if halts:
            span = abs(self.v) / A_MAX
        self.x += self.v * span + self.a * span**2 / 2
        self.v = 0.0 if halts else self.v + self.a * span

    def drive(self, now: float, a: float) -> None:
        self.advance(now)
        self.a, self.braking = a, False

    def brake(self, now: float) -> None:
        self.advance(now)
        self.a, self.braking = -math.copysign(A_MAX, self.v) if self.v else 0.0, True


class Bridge:
    def __init__(self, socket: zmq.Socket, period: float, watchdog: float) -> None:
        self.socket, self.period, self.watchdog = socket, period, watchdog
        self.cart = Cart(time.monotonic())
        self.clients: set[bytes] = set()
        self.dropped = dict.fromkeys(DROPS, 0)
        self.mode = "stopping"
        self.owner: bytes | None = None
        self.run: str | None = None
        self.used_runs: set[str] = set()
        self.reason: str | None = None
        self.commands: list[Message] = []
        self.command_seq = -1
        self.state_seq = 0
        self.deadline = 0.0
        self.applied: list[float] | None = None
        self.clipped: dict[str, list[float]] = {}
        self.exiting = False

    def serve(self) -> None:
        due = time.monotonic()
        while True:
            self.publish()
            # Leaving here lets clients see `stopped`, and lets nobody claim the cart again.
            if self.exiting and self.mode == "stopped":
                return
            self.receive()
            self.check_watchdog()
            if self.exiting:
                self.stop("the bridge is shutting down")
            self.actuate()
            # Ticks missed in a stall are skipped, not made up in a burst.
            now = time.monotonic()
            due += self.period * (max(0, (now - due) // self.period) + 1)
            time.sleep(max(0, due - now))

    def send(self, client: bytes, kind: str, **fields: Any) -> None:
        try:
            frame = msgpack.packb({"type": kind, **fields})
            self.socket.send_multipart([client, frame], zmq.DONTWAIT)
        except zmq.ZMQError as error:
            if error.errno == zmq.EHOSTUNREACH:
                self.clients.discard(client)
            elif error.errno != zmq.EAGAIN:  # A full queue only loses the frame.
                raise

    def publish(self) -> None:
        cart = self.cart
        cart.advance(time.monotonic())
        self.state_seq += 1
        state: Message = {"seq": self.state_seq, "t": cart.t, "x": [cart.x, cart.v]}
        state |= {"u": self.applied, "mode": self.mode, "run": self.run}
        if self.reason is not None:
            state["reason"] = self.reason
        if self.clipped:
            state["clipped"] = self.clipped
        for client in list(self.clients):
            self.send(client, "state", **state)

    def receive(self) -> None:
        for _ in range(1000):  # Bounded, so that a flood cannot hold up the tick.
            try:
                client, *parts = self.socket.recv_multipart(zmq.DONTWAIT)
            except zmq.Again:
                return
            # Before each frame, so that a fresh command cannot hide a stall of the bridge.
            self.check_watchdog()
            if drop := self.handle(client, parts):
                self.dropped[drop] += 1

    def handle(self, client: bytes, parts: list[bytes]) -> str | None:
        """Act on one frame, or name the count that it is dropped under."""
        if sum(map(len, parts)) > 65_536:
            return "oversized"
        try:
            (frame,) = parts
            message = msgpack.unpackb(frame)
        except (ValueError, msgpack.UnpackException):
            return "malformed"
        match message:
            case {"type": "command"}:
                return self.command(client, message)
            case {"type": "hello"}:
                self.hello(client, message.get("protocol"))
            case {"type": "claim"}:
                self.claim(client, message.get("run"))
            case {"type": "stop", "reason": str(reason)}:
                self.stop(reason)
            case {"type": "stop"}:
                self.stop("a client asked for a stop")
            case {"type": "ping"}:
                ping = message.get("id")
                ping = ping if type(ping) is int else None
                self.send(client, "pong", id=ping, dropped=self.dropped)
            case _:
                return "malformed"
        return None

    def hello(self, client: bytes, protocol: object) -> None:
        if type(protocol) is not int or protocol != 1:
            self.send(client, "refused", reason="this bridge speaks protocol 1 only")
        elif client not in self.clients and len(self.clients) >= 32:
            self.send(client, "refused", reason="this bridge has too many clients")
        else:
            self.clients.add(client)
            robot = {"states": ["x", "v"], "inputs": ["a"], "limits": {"a": [-A_MAX, A_MAX]}}
            timing = {"period": self.period, "watchdog": self.watchdog}
            self.send(client, "welcome", protocol=1, simulated=False, **robot, **timing)

    def claim(self, client: bytes, run: object) -> None:
        if self.holds(client, run):
            return
        if client not in self.clients:
            self.send(client, "refused", reason="say hello before claiming")
        elif self.mode != "stopped":
            self.send(client, "refused", reason=f"the cart is {self.mode}, not stopped")
        elif not isinstance(run, str) or not 1 <= len(run) <= 64:
            self.send(client, "refused", reason="a run id is a string of 1 to 64 characters")
        elif run in self.used_runs:
            self.send(client, "refused", reason="that run id was used before")
        else:
            self.used_runs.add(run)
            self.mode, self.owner, self.run, self.reason = "ready", client, run, None
            self.command_seq, self.deadline = -1, time.monotonic() + 1

    def holds(self, client: bytes, run: object) -> bool:
        return self.mode in ("ready", "running") and client == self.owner and run == self.run

    def command(self, client: bytes, message: Message) -> str | None:
        now = time.monotonic()
        seq, t, dt, expires, u = (message.get(key) for key in ("seq", "t", "dt", "expires", "u"))
        # Exact types, because isinstance would take a boolean for an integer.
        if type(seq) is not int or any(type(n) not in (int, float) for n in (t, dt, expires)):
            return "malformed"
        if type(u) is not bytes or not u or len(u) % 8:
            return "malformed"
        if not all(map(math.isfinite, (t, dt, expires))):
            return "non_finite"
        if dt <= 0:
            return "malformed"
        rows = struct.unpack(f"<{len(u) // 8}d", u)
        if len(rows) > 128:
            return "oversized"
        if not all(map(math.isfinite, rows)):
            return "non_finite"
        if not self.holds(client, message.get("run")):
            return "foreign"
        if seq <= self.command_seq:
            return "repeated"
        if expires < now or t > now + 1:
            return "stale"
        self.mode, self.command_seq = "running", seq
        self.deadline = min(expires, now + self.watchdog)
        self.commands = [command for command in self.commands if command["t"] < t]
        self.commands.append({"t": t, "dt": dt, "rows": rows})
        return None

    def check_watchdog(self) -> None:
        if self.mode in ("ready", "running") and time.monotonic() > self.deadline:
            self.stop("watchdog: no valid command came in time")

    def stop(self, reason: str) -> None:
        if self.mode in ("ready", "running"):
            self.reason = reason
        self.mode, self.commands = "stopping", []

    def actuate(self) -> None:
        now = time.monotonic()
        self.applied, self.clipped = None, {}
        if self.mode == "stopping":
            self.cart.brake(now)
            self.applied = [self.cart.a]
            if self.cart.v == 0:
                self.mode = "stopped"
        elif (wanted := self.wanted(now + self.period / 2)) is not None:
            a = max(-A_MAX, min(A_MAX, wanted))
            self.cart.drive(now, a)
            self.applied = [a]
            if a != wanted:
                self.clipped = {"a": [wanted, a]}

    def wanted(self, middle: float) -> float | None:
        begun = sum(command["t"] <= middle for command in self.commands)
        if not begun:
            return None
        del self.commands[: begun - 1]
        command = self.commands[0]
        rows = command["rows"]
        # min comes before int, because a tiny dt makes the quotient infinite.
        return rows[int(min((middle - command["t"]) / command["dt"], len(rows) - 1))]


def local_endpoint(text: str) -> str:
    """Whoever can connect can drive the cart, and this bridge has no keys."""
    scheme, _, address = text.partition("://")
    if scheme == "ipc" and address:
        return text
    host, _, port = address.rpartition(":")
    host = "127.0.0.1" if host == "localhost" else host  # ZeroMQ binds no host names.
    try:
        loopback = ipaddress.ip_address(host.strip("[]")).is_loopback
        if scheme == "tcp" and loopback and 0 < int(port) < 65_536:
            return f"tcp://{host}:{port}"
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(
        f"{text!r} is neither ipc://PATH nor a loopback address such as tcp://127.0.0.1:7470"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description="A bridge for a make-believe cart.")
    parser.add_argument("endpoint", type=local_endpoint, help="ipc://PATH or loopback tcp")
    parser.add_argument("--rate", type=float, default=200.0, help="ticks a second")
    parser.add_argument("--watchdog", type=float, default=0.05, help="seconds")
    args = parser.parse_args()
    # The watchdog is checked once a tick, so a longer tick could not honour it.
    if not (0 < args.rate < math.inf and 1 / args.rate < args.watchdog < math.inf):
        parser.error("--rate must be above 0, and --watchdog longer than one tick; both finite")

    with zmq.Context() as context, context.socket(zmq.ROUTER) as socket:
        socket.router_mandatory = 1
        socket.maxmsgsize = 4 << 20
        socket.sndhwm = socket.rcvhwm = 50_000
        socket.linger = 200
        socket.ipv6 = args.endpoint.startswith("tcp://[")
        try:
            socket.bind(args.endpoint)
        except zmq.ZMQError as error:
            parser.error(f"cannot listen on {args.endpoint}: {error}")
        bridge = Bridge(socket, 1 / args.rate, args.watchdog)
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: setattr(bridge, "exiting", True))
        print(f"Listening on {args.endpoint}", flush=True)
        try:
            bridge.serve()
        finally:
            # After a fault the socket cannot be trusted, so this stop does without it.
            bridge.stop("the bridge failed")
            while bridge.mode != "stopped":
                bridge.actuate()
                time.sleep(bridge.period)


if __name__ == "__main__":
    main()
