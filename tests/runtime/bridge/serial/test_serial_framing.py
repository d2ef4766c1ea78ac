"""The Python end of the frame format."""

import random
import re
from pathlib import Path

import pytest

from intersample.runtime.bridge.serial import messages
from intersample.runtime.bridge.serial.framing import MAX_PAYLOAD, OVERHEAD, Deframer, frame
from intersample.runtime.bridge.serial.session import Session


def test_the_checksum_is_the_standard_crc_32():
    assert frame(b"123456789") == b"\0\x0e123456789" + (0xCBF43926).to_bytes(4, "little") + b"\0"


def test_the_manuals_example_is_a_command():
    page = (Path(__file__).parents[4] / "docs" / "microcontroller.md").read_text()
    payload, line = map(bytes.fromhex, re.findall(r"^(?:payload|line)  +(.*)$", page, re.MULTILINE))
    assert payload == messages.command(0x11223344, seq=7, run=1, seen=1000, u=[1.5])
    assert line == frame(payload)


def test_payloads_survive_any_cutting_up_and_any_noise_between_them():
    rng = random.Random(0)
    sent = [bytes(rng.choices(b"\0\1\xff", k=size)) for size in range(1, MAX_PAYLOAD + 1)]
    sent += [b"\xff" * MAX_PAYLOAD, bytes(MAX_PAYLOAD)]
    assert all(len(frame(payload)) == len(payload) + OVERHEAD for payload in sent)
    stream = b"".join(rng.randbytes(rng.choice([0, 3, 400])) + frame(p) for p in sent)
    deframer, received, at = Deframer(), [], 0
    while at < len(stream):
        size = rng.randint(1, 300)
        received += deframer.feed(stream[at : at + size])
        at += size
    assert received == sent


def test_no_flipped_bit_passes_and_the_next_frame_is_not_lost():
    line = frame(messages.command(1, 2, 3, 4, [5.0]))
    for bit in range(8 * len(line)):
        damaged = (int.from_bytes(line) ^ 1 << bit).to_bytes(len(line))
        deframer = Deframer()
        assert deframer.feed(damaged + frame(b"next")) == [b"next"]
        assert deframer.damaged


@pytest.mark.parametrize("size", [0, MAX_PAYLOAD + 1])
def test_a_payload_that_cannot_be_framed_is_refused(size):
    with pytest.raises(ValueError, match="1 to 249"):
        frame(bytes(size))


def test_random_bytes_give_no_payload():
    rng, deframer = random.Random(1), Deframer()
    for _ in range(3000):
        assert deframer.feed(rng.randbytes(rng.randrange(600))) == []
        assert deframer.feed(bytes(rng.choices(range(6), k=40))) == []
    assert deframer.damaged > 3000


def test_random_payloads_crash_no_reader():
    rng, heard, welcomes = random.Random(2), 0, 0
    for _ in range(10_000):
        session = Session(1, states=2, inputs=1, patience=0.05)
        start = rng.choice([b"", b"W", b"S"]) + session.poll(0.0)[1:]
        payload = start + bytes(rng.choices(b"\0\1\2\x7f\xff", k=rng.randrange(24)))
        assert messages.read_version(payload, 1) == (1 if payload[:1] == b"W" else None)
        if welcome := messages.read_welcome(payload):
            welcomes += 1
            assert all(low <= high for low, high in welcome.limits)
        if state := session.hear([payload], 0.0):
            heard += 1
            assert (len(state.x), len(state.u)) == (2, 1)
    assert min(heard, welcomes) > 10
