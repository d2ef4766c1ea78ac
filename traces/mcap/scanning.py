"""The records of an MCAP file, front to back, for as far as the file is whole.

No index is needed, so a file whose writer was killed reads like any other.
"""

import os
import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO

import zstandard
from mcap.opcode import Opcode
from mcap.writer import MCAP0_MAGIC

from intersample.core.errors import InputError
from intersample.runtime.monitor.recorder.container import RECORD_HEAD

MAX_RECORD = 2**29  # bytes, packed or unpacked; twice the largest plan
_CHUNK_HEAD = struct.Struct("<QQQII")  # two times, unpacked size, CRC, length of the codec's name
_CHUNK = int(Opcode.CHUNK)


class Scan:
    """Yields each record's opcode and body, with chunks unpacked. Then `flaw` tells the end."""

    def __init__(self, file: BinaryIO, source: str) -> None:
        self._file, self._source = file, source
        self._size = os.fstat(file.fileno()).st_size
        self._decompressor = zstandard.ZstdDecompressor()
        self.flaw: str | None = f"was cut short, after {self._size} bytes"

    def __iter__(self) -> Iterator[tuple[int, bytes]]:
        if not MCAP0_MAGIC.startswith(self._file.read(len(MCAP0_MAGIC))):
            raise InputError(f"{self._source}: not an MCAP file. Give a run folder's run.mcap.")
        while len(head := self._file.read(RECORD_HEAD.size)) == RECORD_HEAD.size:
            opcode, length = RECORD_HEAD.unpack(head)
            start = self._file.tell()
            # A power cut can leave zeros where the data was to go, and 0 is no opcode.
            if not opcode or length > min(self._size - start, MAX_RECORD):
                return
            body = self._file.read(length)
            if opcode == Opcode.FOOTER:
                if self._file.read(len(MCAP0_MAGIC)) == MCAP0_MAGIC:
                    self.flaw = None
                return
            if opcode != _CHUNK:
                yield opcode, body
            elif (records := self._unpacked(body)) is not None:
                yield from records
            else:
                self.flaw = f"is damaged at byte {start}, and was cut short there"
                return

    def _unpacked(self, body: bytes) -> list[tuple[int, bytes]] | None:
        """Return the records of a chunk, or None if it is damaged."""
        try:
            _, _, size, crc, letters = _CHUNK_HEAD.unpack_from(body)
            codec = body[_CHUNK_HEAD.size : _CHUNK_HEAD.size + letters]
            data = body[_CHUNK_HEAD.size + letters + 8 :]
            if codec == b"lz4":
                raise InputError(f"{self._source}: compressed with lz4. Compress it with zstd.")
            if codec:
                data = self._decompressor.stream_reader(data).read(min(size, MAX_RECORD))
            if len(data) != size or (crc and crc != zlib.crc32(data)):
                return None
            records, at, unpack, head = [], 0, RECORD_HEAD.unpack_from, RECORD_HEAD.size
            while at < size:
                opcode, length = unpack(data, at)
                at += head + length
                records.append((opcode, data[at - length : at]))
        except (struct.error, zstandard.ZstdError):
            return None
        return records
