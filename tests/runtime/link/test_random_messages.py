"""Seeded random bytes, damaged frames and odd values crash neither the readers nor the guard."""

import math
import random
import struct
import sys
from collections import Counter

import msgpack
import pytest

from intersample.core.errors import RunError
from intersample.runtime.bridge.guard import Guard
from intersample.runtime.link.protocol import (
    MAX_TEXT,
    RUNNING,
    STOPPING,
    Welcome,
    decode,
    encode,
    read_state,
    read_welcome,
    text_of,
)

WELCOME = Welcome(("x", "v"), ("a",), {"a": (-2.0, 2.0)}, 0.01, 0.05)
STATE = {"type": "state", "seq": 1, "t": 0.5, "x": [0.0, 1.0], "u": None, "mode": RUNNING}
COMMAND = {"type": "command", "run": "r", "seq": 1, "t": 0.0, "dt": 0.002, "expires": 0.05}
COMMAND["u"] = struct.pack("<8d", *range(-4, 4))
SOUND = (WELCOME.message(), STATE, COMMAND)
ODD = [
    *(None, True, False, 0, -1, 2**64 - 1, -(2**63)),
    *(math.nan, math.inf, -math.inf, 5e-324, -0.0, sys.float_info.max, -sys.float_info.max),
    *("", "\x1b[2J", "x" * 1000, b"", b"\xff" * 8, bytes(2000)),
    *([], [[]], [{}], [None, None], [math.nan, 2**64 - 1], ["a", "a"], [2, 1]),
    *({}, {"a": []}, {"a": [{}, 1]}, {"a": [2, 1]}, {b"a": [0, 1]}, {"a": [math.nan, None]}),
    *(msgpack.ExtType(5, b"ext"), msgpack.Timestamp(1)),
]


def feed_everything(frame, seen):
    """Give a frame to each reader, and check what comes out of those that accept it."""
    for message in decode(frame):
        seen["decoded"] += 1
        try:
            welcome = read_welcome(message)
        except RunError:
            pass
        else:
            seen["welcome"] += 1
            assert 0 < welcome.period < math.inf and 0 < welcome.watchdog < math.inf
            assert all(low <= high for low, high in welcome.limits.values())
        if state := read_state(message, 2):
            seen["state"] += 1
            assert len([float(value) for value in state.x]) == 2
        for value in message.values():
            words = text_of(value, "none")
            assert words.isprintable() and len(words) <= MAX_TEXT
        guard = Guard(WELCOME, 0.01)
        guard.rest()
        if guard.claim(b"owner", message.get("run"), 0.0):
            guard.claim(b"owner", "r", 0.0)
        guard.command(b"owner", message, 0.0)
        assert sum(guard.dropped.values()) == (guard.mode != RUNNING)
        for now in (0.0, 0.01, 0.04):
            if (u := guard.input(now)) is not None:
                seen["applied"] += 1
                assert len(u) == 1 and -2 <= u[0] <= 2
        assert guard.input(2.0) is None and guard.mode == STOPPING


def test_random_bytes_are_no_message():
    rng = random.Random(1)
    assert not any(decode(rng.randbytes(rng.randrange(64))) for _ in range(20_000))


def test_damaged_frames():
    rng, seen = random.Random(2), Counter()
    for _ in range(10_000):
        frame = bytearray(b"".join(map(encode, rng.choices(SOUND, k=rng.choice([1, 1, 2])))))
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(frame))
            frame[at : at + rng.choice([0, 1, 1, 1, 4])] = rng.randbytes(rng.choice([0, 1, 1, 1]))
        feed_everything(bytes(frame), seen)
    assert min(seen[kind] for kind in ("welcome", "state", "applied")) > 50


def test_odd_values_in_one_field_and_in_several():
    rng, seen = random.Random(3), Counter()
    for message in SOUND:
        for key in message:
            feed_everything(encode({k: v for k, v in message.items() if k != key}), seen)
            for value in ODD:
                feed_everything(encode(message | {key: value}), seen)
        for _ in range(1000):
            changes = {key: rng.choice(ODD) for key in rng.sample(list(message)[1:], 2)}
            feed_everything(encode(message | changes), seen)
    assert min(seen[kind] for kind in ("welcome", "state", "applied")) > 20


@pytest.mark.parametrize(
    "frame",
    [
        pytest.param(b"", id="empty"),
        pytest.param(b"\x91" * 60_000, id="deep"),
        pytest.param(b"\xdd\xff\xff\xff\xff", id="array of four billion"),
        pytest.param(b"\xdf\xff\xff\xff\xff", id="map of four billion"),
        pytest.param(b"\xc6\xff\xff\xff\xff", id="bin of four billion"),
        pytest.param(b"\x81\x90\x01", id="array as a key"),
        pytest.param(b"\x81\x80\x01", id="map as a key"),
        pytest.param(b"\x81\xa4type\xa2\xff\xfe", id="not UTF-8"),
        pytest.param(b"\xd7\xff" + b"\xff" * 8, id="impossible timestamp"),
    ],
)
def test_a_malformed_part_spoils_its_whole_frame(frame):
    assert decode(frame) == []
    assert decode(encode(STATE) + frame + b"\x81") == []
