"""docs/protocol.md against the code: its example bytes, its tables and its numbers."""

import json
import re
import struct
import threading
from pathlib import Path
from time import monotonic

import pytest

from intersample.launch.commands.options import ROBOT_ENDPOINT
from intersample.runtime.bridge import guard, server
from intersample.runtime.bridge.robot import SimulatedRobot
from intersample.runtime.link import protocol
from intersample.runtime.link.access import Access, connect, listen
from intersample.runtime.link.lifeline import Lifeline
from intersample.runtime.link.protocol import decode, encode, read_state, read_welcome

PAGE = (Path(__file__).parents[3] / "docs" / "protocol.md").read_text()
PATIENCE = 10.0  # seconds


def _with_bytes(value):
    rows = value.get("float64")
    return value if rows is None else struct.pack(f"<{len(rows)}d", *rows)


_PAIRS = re.findall(r"```json\n(.*?)```\s*```hex\n(.*?)```", PAGE, re.DOTALL)
_EXAMPLES = [(json.loads(text, object_hook=_with_bytes), bytes.fromhex(h)) for text, h in _PAIRS]
MESSAGES = {message["type"]: message for message, _ in _EXAMPLES}
FRAMES = {message["type"]: frame for message, frame in _EXAMPLES}
TO_BRIDGE = ("hello", "claim", "command", "stop", "ping")
FROM_BRIDGE = ("welcome", "state", "pong", "refused")


def table_under(heading):
    """Return the rows of the first table after a heading, as lists of cells."""
    rows = re.search(rf"^#+ {heading}\n.*?\n\|---.*?\n(.*?)\n\n", PAGE, re.DOTALL | re.MULTILINE)
    return [[cell.strip() for cell in row.split("|")[1:-1]] for row in rows[1].splitlines()]


def assert_fields_as_documented(message):
    fields = {
        name: "optional" in kind
        for names, kind, _ in table_under(message["type"])
        for name in re.findall(r"`(\w+)`", names)
    }
    required = {name for name, optional in fields.items() if not optional}
    assert required <= set(message) - {"type"} <= set(fields)


@pytest.mark.parametrize("kind", [*TO_BRIDGE, *FROM_BRIDGE, "tick"])
def test_example_bytes_are_the_example_message(kind):
    assert decode(FRAMES[kind]) == [MESSAGES[kind]]
    assert encode(MESSAGES[kind]) == FRAMES[kind]


@pytest.mark.parametrize("kind", [*TO_BRIDGE, *FROM_BRIDGE])
def test_examples_have_the_fields_of_their_tables(kind):
    assert_fields_as_documented(MESSAGES[kind])


def test_clients_read_the_examples():
    welcome = read_welcome(MESSAGES["welcome"])
    assert decode(encode(welcome.message())) == [MESSAGES["welcome"]]
    assert read_state(MESSAGES["state"], 2)[:5] == (
        1251,
        12.51,
        [0.25, -0.5],
        "running",
        "5f3a9c01",
    )
    assert decode(FRAMES["state"] + FRAMES["tick"]) == [MESSAGES["state"], MESSAGES["tick"]]


def test_the_example_command_gives_the_example_states_input_and_then_expires():
    robot = guard.Guard(read_welcome(MESSAGES["welcome"]), tick=0.01)
    robot.rest()
    assert robot.claim(b"executor", MESSAGES["claim"]["run"], 12.47) is None
    robot.command(b"executor", MESSAGES["command"], 12.5)
    applied = [robot.input(now) for now in (12.5, 12.51, 12.52, 12.54, 12.56)]
    assert applied == [MESSAGES["state"]["u"], [2.0], [2.0], [2.0], None]


def test_tables_name_every_mode_and_every_kind_of_drop():
    assert {row[0].strip("`") for row in table_under("Modes") if row[0]} == set(protocol.MODES)
    assert {row[0].strip("`") for row in table_under("Accepting a command")} == set(
        guard.DROP_KINDS
    )


@pytest.mark.parametrize(
    "phrase",
    [
        f"protocol, version {protocol.VERSION}\n",
        f"`{ROBOT_ENDPOINT}`",
        f"more than {protocol.MAX_REQUEST_BYTES:,} bytes",
        f"more than {protocol.MAX_ROWS} rows",
        f"deadline to `now + {guard.CLAIM_TIME:g}`",
        f"more than {guard.LEAD_TIME:g} s after now",
        f"while it has {server.MAX_CLIENTS}.",
        f"up for {server.BATCH_TIME * 1e3:g} ms",
        f"after {server.LOCKSTEP_WATCHDOG:g} real seconds",
    ],
)
def test_numbers_are_the_codes(phrase):
    assert phrase in PAGE


class StillCart(SimulatedRobot):
    states, inputs, rate = ("x", "v"), ("a",), 100

    def read(self):
        return [0.0, 0.0]

    def apply(self, u):
        pass

    def stop(self):
        return True

    def advance(self):
        pass


@pytest.fixture
def clients(tmp_path_factory):
    """Two sockets that are connected to the kit, whose clock waits for commands."""
    endpoint, lifeline = f"ipc://{tmp_path_factory.mktemp('page')}/robot", Lifeline()
    with listen(endpoint, Access()) as socket:
        bridge = server.Bridge(StillCart(), socket, lifeline, lockstep=True)
        thread = threading.Thread(target=bridge.run)
        thread.start()
        try:
            with connect(endpoint, Access()) as first, connect(endpoint, Access()) as second:
                yield first, second
        finally:
            lifeline.requests.append("the test is over")
            thread.join()


def expect(socket, kind, **fields):
    end = monotonic() + PATIENCE
    while monotonic() < end:
        for message in decode(socket.recv()) if socket.poll(100) else []:
            if message["type"] == kind and fields.items() <= message.items():
                assert_fields_as_documented(message)
                return message
    raise AssertionError(f"no {kind} with {fields} came")


def test_the_kit_holds_the_pages_conversation(clients):
    executor, other = clients
    for client in clients:
        client.send(FRAMES["hello"])
        expect(client, "welcome", protocol=1)
    expect(executor, "state", mode="stopped", run=None)
    executor.send(FRAMES["claim"])
    now = expect(executor, "state", mode="ready", run="5f3a9c01")["t"]
    executor.send(encode(MESSAGES["command"] | {"t": now, "expires": now + 0.05}))
    expect(other, "state", mode="running", u=[1.5])

    other.send(FRAMES["claim"])
    assert expect(other, "refused") == MESSAGES["refused"]
    for frame in (FRAMES["command"], b"\xc1", FRAMES["ping"]):
        other.send(frame)
    assert expect(other, "pong") == MESSAGES["pong"]
    other.send(FRAMES["stop"])
    expect(executor, "state", mode="stopped", run="5f3a9c01", reason="the run is over")


def test_the_kit_counts_bad_frames_and_refuses_strangers(clients):
    client, _ = clients
    client.send(bytes(protocol.MAX_REQUEST_BYTES + 1))
    client.send_multipart([FRAMES["ping"], FRAMES["ping"]])
    for frame in (b"", FRAMES["ping"] * 2, FRAMES["state"], encode({"type": 1}), FRAMES["ping"]):
        client.send(frame)
    counts = expect(client, "pong")["dropped"]
    assert {kind: n for kind, n in counts.items() if n} == {"oversized": 1, "malformed": 5}
    client.send(encode(MESSAGES["hello"] | {"protocol": 2}))
    assert "protocol 1" in expect(client, "refused")["reason"]
    client.send(FRAMES["claim"])
    assert "hello" in expect(client, "refused")["reason"]
