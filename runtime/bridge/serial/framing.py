"""Frames on a byte stream: a payload and its CRC-32, stuffed (COBS), with a zero on each side."""

import zlib

MAX_PAYLOAD = 249  # bytes; with its checksum it then never needs COBS's code for a long block
OVERHEAD = 7  # bytes that framing adds: the checksum, one for stuffing, and the two zeros

_CHECKSUM = 4  # bytes
_LONGEST = MAX_PAYLOAD + _CHECKSUM + 1  # bytes between two zeros


def frame(payload: bytes) -> bytes:
    """Return a payload's bytes on the line. The first zero cuts off any noise before them."""
    if not 0 < len(payload) <= MAX_PAYLOAD:
        raise ValueError(f"a payload has 1 to {MAX_PAYLOAD} bytes, not {len(payload)}")
    blocks = (payload + _checksum(payload)).split(b"\0")
    return b"".join([b"\0", *(bytes([len(block) + 1]) + block for block in blocks), b"\0"])


class Deframer:
    """Finds the payloads in a stream, however it is cut up and whatever lies between them."""

    def __init__(self) -> None:
        self.damaged = 0  # stretches of bytes that were no frame
        self._unfinished = b""

    def feed(self, data: bytes) -> list[bytes]:
        """Return the payloads that `data` completes."""
        *finished, rest = (self._unfinished + data).split(b"\0")
        self._unfinished = rest[: _LONGEST + 1]  # enough to be refused as too long
        payloads = [_payload(stuffed) for stuffed in finished if stuffed]
        self.damaged += payloads.count(None)
        return [payload for payload in payloads if payload]


def _payload(stuffed: bytes) -> bytes | None:
    blocks, at = [], 0
    while at < len(stuffed) <= _LONGEST:
        blocks.append(stuffed[at + 1 : at + stuffed[at]])
        at += stuffed[at]
    content = b"\0".join(blocks)
    payload, checksum = content[:-_CHECKSUM], content[-_CHECKSUM:]
    return payload if at == len(stuffed) and payload and checksum == _checksum(payload) else None


def _checksum(payload: bytes) -> bytes:
    return zlib.crc32(payload).to_bytes(_CHECKSUM, "little")
