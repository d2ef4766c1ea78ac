"""The bytes of an indexed, compressed MCAP file, a chunk at a time.

The records are the mcap library's. Its `Writer` is not used: it costs several microseconds a
message, and keeps every chunk's index in memory, which at several chunks a second is not flat.
"""

import struct
import tempfile
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import zstandard
from mcap import records
from mcap.data_stream import RecordBuilder
from mcap.opcode import Opcode
from mcap.writer import MCAP0_MAGIC
from numpy.typing import NDArray

MESSAGE_HEAD = struct.Struct("<BQHIQQ")  # opcode, length, channel, sequence, log and publish times
RECORD_HEAD = struct.Struct("<BQ")  # opcode, and the length of what follows
_INDEX_MEMORY = 2**18  # bytes of chunk index held in memory; more goes to a temporary file


class Batch(NamedTuple):
    """Messages of one topic, in the order in which they came."""

    topic: str
    stamps: NDArray[np.uint64]  # nanoseconds since 1970
    payloads: Sequence[bytes]


class Container:
    """Each method returns the next bytes of the file. Topics are JSON, with a JSON Schema."""

    def __init__(self, schemas: Mapping[str, bytes], scratch: Path) -> None:
        self._ids = {topic: number for number, topic in enumerate(schemas, 1)}
        self._schemas = b"".join(
            _bytes(records.Schema(self._ids[topic], data, "jsonschema", f"intersample.{topic[1:]}"))
            for topic, data in schemas.items()
        )
        self._channels = b"".join(
            _bytes(records.Channel(number, topic, "json", {}, number))
            for topic, number in self._ids.items()
        )
        # Short matches among random digits cost more than they save.
        settings = zstandard.ZstdCompressionParameters.from_level(6, source_size=2**16, min_match=6)
        self._compressor = zstandard.ZstdCompressor(compression_params=settings)
        self._chunk_index = tempfile.SpooledTemporaryFile(_INDEX_MEMORY, dir=str(scratch))  # noqa: SIM115
        self._indexed = True
        self._other_indexes: list[tuple[Opcode, bytes]] = []
        self._counts: Counter[int] = Counter()
        self._chunks = self._offset = 0
        self._span: tuple[int, int] | None = None

    def start(self, library: str, metadata: records.Metadata, file: records.Attachment) -> bytes:
        """Return the head of the file, with one record of metadata and one attached file."""
        head = MCAP0_MAGIC + _bytes(records.Header("", library))
        described, attached = _bytes(metadata), _bytes(file)
        attachment_index = records.AttachmentIndex(
            offset=len(head) + len(described),
            length=len(attached),
            create_time=file.create_time,
            log_time=file.log_time,
            data_size=len(file.data),
            name=file.name,
            media_type=file.media_type,
        )
        metadata_index = records.MetadataIndex(len(head), len(described), metadata.name)
        self._other_indexes = [
            (Opcode.ATTACHMENT_INDEX, _bytes(attachment_index)),
            (Opcode.METADATA_INDEX, _bytes(metadata_index)),
        ]
        return self._counted(head + described + attached + self._schemas + self._channels)

    def chunk(self, batches: Sequence[Batch]) -> bytes:
        """Return one chunk, and the index of its messages."""
        parts: list[bytes] = []
        entries: dict[int, list[NDArray[np.uint64]]] = {}
        size, pack = 0, MESSAGE_HEAD.pack
        opcode, fixed = int(Opcode.MESSAGE), MESSAGE_HEAD.size - RECORD_HEAD.size
        for topic, stamps, payloads in batches:
            channel = self._ids[topic]
            messages = [
                pack(opcode, fixed + len(payload), channel, 0, stamp, stamp) + payload
                for stamp, payload in zip(stamps.tolist(), payloads, strict=True)
            ]
            starts = np.cumsum([size, *map(len, messages)], dtype=np.uint64)
            entries.setdefault(channel, []).append(np.column_stack([stamps, starts[:-1]]))
            size = int(starts[-1])
            parts += messages
            self._counts[channel] += len(messages)
        every = np.concatenate([batch.stamps for batch in batches])
        first, last = int(every.min()), int(every.max())
        data = b"".join(parts)
        packed = self._compressor.compress(data)
        chunk = _bytes(
            records.Chunk(
                compression="zstd",
                data=packed,
                message_start_time=first,
                message_end_time=last,
                uncompressed_crc=zlib.crc32(data),
                uncompressed_size=size,
            )
        )
        offsets, indexes = {}, b""
        for channel, pairs in entries.items():
            offsets[channel] = self._offset + len(chunk) + len(indexes)
            table = np.concatenate(pairs).astype("<u8").tobytes()
            body = struct.pack("<HI", channel, len(table)) + table
            indexes += RECORD_HEAD.pack(Opcode.MESSAGE_INDEX, len(body)) + body
        self._remember(
            records.ChunkIndex(
                message_start_time=first,
                message_end_time=last,
                chunk_start_offset=self._offset,
                chunk_length=len(chunk),
                message_index_offsets=offsets,
                message_index_length=len(indexes),
                compression="zstd",
                compressed_size=len(packed),
                uncompressed_size=size,
            )
        )
        return self._counted(chunk + indexes)

    def finish(self) -> Iterator[bytes]:
        """Yield the summary and the footer."""
        yield self._counted(_bytes(records.DataEnd(0)))
        summary_start = self._offset
        first, last = self._span or (0, 0)
        statistics = records.Statistics(
            attachment_count=1,
            channel_count=len(self._ids),
            channel_message_counts=dict(self._counts),
            chunk_count=self._chunks,
            message_count=self._counts.total(),
            message_start_time=first,
            message_end_time=last,
            metadata_count=1,
            schema_count=len(self._ids),
        )
        groups = b""
        for opcode, pieces in (
            (Opcode.SCHEMA, [self._schemas]),
            (Opcode.CHANNEL, [self._channels]),
            (Opcode.STATISTICS, [_bytes(statistics)]),
            (Opcode.CHUNK_INDEX, self._remembered()),
            *((opcode, [index]) for opcode, index in self._other_indexes),
        ):
            start = self._offset
            yield from map(self._counted, pieces)
            if self._offset > start:
                groups += _bytes(records.SummaryOffset(opcode, start, self._offset - start))
        yield groups + _bytes(records.Footer(summary_start, self._offset, 0)) + MCAP0_MAGIC

    def _remember(self, index: records.ChunkIndex) -> None:
        first, last = self._span or (index.message_start_time, index.message_end_time)
        self._span = min(first, index.message_start_time), max(last, index.message_end_time)
        self._chunks += 1
        try:
            if self._indexed:
                self._chunk_index.write(_bytes(index))
                self._chunk_index.flush()
        except OSError:  # a full disk; a file with no index is still whole, and readers scan it
            self._indexed = False

    def _remembered(self) -> Iterator[bytes]:
        if self._indexed:
            with self._chunk_index as file:
                file.seek(0)
                yield from iter(lambda: file.read(_INDEX_MEMORY), b"")

    def _counted(self, data: bytes) -> bytes:
        self._offset += len(data)
        return data


def _bytes(record: Any) -> bytes:
    builder = RecordBuilder()
    record.write(builder)
    return bytes(builder.end())  # type: ignore[no-untyped-call]
