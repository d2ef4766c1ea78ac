"""An indexed copy of a recording, for viewers that refuse one whose writer was cut off."""

import io
import json
from pathlib import Path
from typing import BinaryIO

from mcap.data_stream import ReadDataStream
from mcap.opcode import Opcode
from mcap.records import Attachment, Channel, Message, Metadata, Schema
from mcap.writer import Writer

from intersample.runtime.monitor.recorder import topics
from intersample.traces.mcap.scanning import Scan


def write_indexed(source: Path, out: BinaryIO) -> None:
    """Write all that is whole of `source`. Fields that hold null are left out, to fit schemas."""
    writer = Writer(out)
    writer.start(library="intersample")
    schemas: dict[int, int] = {}
    channels: dict[int, int] = {}
    with source.open("rb") as file:
        for opcode, body in Scan(file, str(source)):
            stream = ReadDataStream(io.BytesIO(body))
            if opcode == Opcode.DATA_END:  # the rest repeats and indexes what came before
                break
            if opcode == Opcode.MESSAGE:
                message = Message.read(stream, len(body))
                data = message.data
                data = topics.message(json.loads(data)) if b"null" in data else data
                channel = channels[message.channel_id]
                writer.add_message(channel, message.log_time, data, message.publish_time)
            elif opcode == Opcode.SCHEMA:
                kind = Schema.read(stream)
                schemas[kind.id] = writer.register_schema(kind.name, kind.encoding, kind.data)
            elif opcode == Opcode.CHANNEL:
                each = Channel.read(stream)
                schema = schemas[each.schema_id]
                channels[each.id] = writer.register_channel(each.topic, "json", schema)
            elif opcode == Opcode.METADATA:
                about = Metadata.read(stream)
                writer.add_metadata(about.name, about.metadata)
            elif opcode == Opcode.ATTACHMENT:
                plan = Attachment.read(stream)
                times = plan.create_time, plan.log_time
                writer.add_attachment(*times, plan.name, plan.media_type, plan.data)
    writer.finish()  # type: ignore[no-untyped-call]
