"""run.mcap, read back into arrays, whole or cut at any byte."""

import io
import json
import struct
from collections.abc import Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from mcap.data_stream import ReadDataStream
from mcap.exceptions import McapError
from mcap.opcode import Opcode
from mcap.records import Attachment, Channel, Metadata
from pydantic_core import from_json

from intersample.core.arrays import Matrix, Vector
from intersample.core.errors import InputError
from intersample.core.files import check_format
from intersample.core.plan.file import load_plan, plan_from_json
from intersample.core.plan.plan import Plan
from intersample.core.system.plant import Plant
from intersample.runtime.monitor.recorder import topics
from intersample.runtime.monitor.recorder.container import MESSAGE_HEAD, RECORD_HEAD
from intersample.runtime.monitor.recorder.summary import PLAN, RECORDING
from intersample.runtime.monitor.settings import MonitorSettings
from intersample.traces.mcap.scanning import Scan

_PAYLOAD = MESSAGE_HEAD.size - RECORD_HEAD.size  # where a message's JSON starts in its record
_BATCH = 4096  # messages decoded at once
_MESSAGE = int(Opcode.MESSAGE)
DAMAGE = (
    *(ValueError, TypeError, KeyError, AttributeError, OverflowError, MemoryError),
    *(struct.error, McapError),
)


@dataclass(frozen=True)
class Event:
    """Something that the checks were told, after `sample` samples."""

    name: str  # "abandoned", "clipped", "silent" or "end"
    t: float
    sample: int
    detail: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Recording:
    """A run as it was recorded: in plan time, braking included, with NaN for no number."""

    plan: Plan
    times: Vector
    states: Matrix  # [sample][state]; an estimate where the plant does not measure it
    inputs: Matrix  # [sample][input], as the robot applied them from that sample on
    ticks: Matrix  # [executor's tick][t, seconds late, seconds of work]
    cut: bool  # whether the file ends before its writer closed it
    notes: Sequence[str] = ()  # what its reader should be told, in sentences
    events: Sequence[Event] = ()
    settings: MonitorSettings = field(default_factory=MonitorSettings)
    period: float = 1e-3  # the robot's nominal seconds between states
    version: str | None = None  # of the Intersample that wrote it
    sensed: Matrix | None = None  # `measured`, where that is not just the states

    @property
    def measured(self) -> Matrix:
        """`[sample][name in plant.measured]`: what the robot reported, with no estimate."""
        return self.states if self.sensed is None else self.sensed

    @classmethod
    def empty(cls, plan: Plan, note: str) -> "Recording":
        """Return the recording of a run that left no sample."""
        states, inputs = (np.empty((0, size)) for size in plan.plant.B.shape)
        sensed = np.empty((0, len(plan.plant.measured)))
        return cls(plan, np.empty(0), states, inputs, np.empty((0, 3)), True, [note], sensed=sensed)


def read_recording(path: str | PathLike[str]) -> Recording:
    """Read a run folder or an .mcap file. Raises `InputError` if it is foreign or too new."""
    path = Path(path)
    source = path / RECORDING if path.is_dir() else path
    contents = _Contents(str(source))
    try:
        with source.open("rb") as file:
            scan = Scan(file, str(source))
            contents.take(scan)
        if contents.plan is not None:
            return contents.recording(contents.plan, source.name, scan.flaw)
    except OSError as error:
        hint = " Give a run folder, or its run.mcap." if path.is_dir() else ""
        raise InputError(f"{source}: cannot be read: {error.strerror}.{hint}") from None
    except InputError:
        raise
    except DAMAGE as error:
        raise InputError(f"{source}: damaged or edited ({error!r}). Use another copy.") from None
    if scan.flaw is None:
        raise InputError(f"{source}: not recorded by Intersample. Export it as CSV to audit it.")
    note = f"{scan.flaw}, before its first sample."
    if source.name != RECORDING or not source.with_name(PLAN).exists():
        raise InputError(f"{source}: {note} Nothing in it can be read.")
    return Recording.empty(load_plan(source.with_name(PLAN)), f"{source.name} {note}")


class _Contents:
    """Gathers the records that matter, and decodes messages in batches to bound the memory."""

    def __init__(self, source: str) -> None:
        self._source = source
        self._about: dict[str, str] = {}
        self.plan: Plan | None = None
        wanted = (topics.STATE, topics.ESTIMATE, topics.COMMAND, topics.TICKS, topics.EVENTS)
        self._payloads: dict[str, list[bytes]] = {topic: [] for topic in wanted}
        self._tables: dict[str, list[Matrix]] = {topic: [] for topic in wanted[:3]}
        self._tables[topics.TICKS] = [np.empty((0, 3))]

    def take(self, scan: Scan) -> None:
        channels: dict[bytes, list[bytes]] = {}
        for opcode, body in scan:
            if opcode != _MESSAGE:
                self._describe(opcode, body, channels)
            elif (payloads := channels.get(body[:2])) is not None:
                payloads.append(body[_PAYLOAD:])
                if len(payloads) % _BATCH == 0 and self.plan is not None:
                    self._decode(self.plan)

    def recording(self, plan: Plan, name: str, flaw: str | None) -> Recording:
        self._decode(plan)
        rows, estimates, commands, ticks = map(np.concatenate, self._tables.values())
        times, sensed, inputs = np.split(rows, [1, 1 + len(plan.plant.measured)], axis=1)
        states = _states(plan.plant, sensed, estimates[:, 1:])
        events = [
            Event(
                str(event["event"]),
                np.nan if event.get("t") is None else float(event["t"]),
                int(event["sample"]),
                dict(json.loads(event["detail"])),
            )
            for event in _objects(self._payloads[topics.EVENTS])
        ]
        notes = []
        ended = any(event.name == "end" for event in events)
        if flaw or not ended:
            flaw = flaw or "is of a recording that was cut short"
            reach = np.fmax.reduce(times[:, 0], initial=0.0)
            notes.append(f"{name} {flaw}. It holds {len(rows)} samples, up to t = {reach:.6g} s.")
        if dropped := sum(
            event.detail.get("dropped", 0) for event in events if event.name == "end"
        ):
            notes.append(f"{name} lacks {dropped} samples, as the disk fell behind.")
        return Recording(
            plan,
            times[:, 0],
            states,
            inputs,
            ticks if len(ticks) else commands,  # format 1
            cut=flaw is not None,
            notes=notes,
            events=events,
            settings=MonitorSettings(**json.loads(self._about["settings"])),
            period=float(self._about["period"]),
            version=self._about["version"],
            sensed=sensed,
        )

    def _describe(self, opcode: int, body: bytes, channels: dict[bytes, list[bytes]]) -> None:
        if opcode == Opcode.CHANNEL:
            topic = Channel.read(_stream(body)).topic
            if topic in self._payloads:
                channels[body[:2]] = self._payloads[topic]
        elif opcode == Opcode.METADATA:
            metadata = Metadata.read(_stream(body))
            if metadata.name == topics.METADATA:
                self._about = metadata.metadata
                check_format(self._source, int(self._about["format"]), topics.FORMAT)
        elif opcode == Opcode.ATTACHMENT:
            file = Attachment.read(_stream(body))
            if file.name == PLAN:
                self.plan = plan_from_json(file.data.decode(), f"{self._source}: its {PLAN}")

    def _decode(self, plan: Plan) -> None:
        layouts = {**topics.layouts(plan.plant, ()), topics.COMMAND: ("t", "late", "work")}
        for topic, tables in self._tables.items():
            keys, messages = list(layouts.get(topic, ["t"])), _objects(self._payloads[topic])
            if topic == topics.TICKS:
                tables += map(topics.unpacked_ticks, messages)
            else:
                rows = [list(map(message.get, keys)) for message in messages]
                tables.append(np.array(rows, dtype=float).reshape(-1, len(keys)))
            self._payloads[topic].clear()


def _states(plant: Plant, sensed: Matrix, estimates: Matrix) -> Matrix:
    if plant.measured == plant.states:
        return sensed
    names = [*plant.measured, *(name for name in plant.states if name not in plant.measured)]
    both = np.full((len(sensed), len(names)), np.nan)
    both[:, : sensed.shape[1]] = sensed
    both[: len(estimates), sensed.shape[1] :] = estimates[: len(both)]
    return both[:, [names.index(name) for name in plant.states]]


def _objects(payloads: Sequence[bytes]) -> Any:
    return from_json(b"[%s]" % b",".join(payloads))


def _stream(body: bytes) -> ReadDataStream:
    return ReadDataStream(io.BytesIO(body))
