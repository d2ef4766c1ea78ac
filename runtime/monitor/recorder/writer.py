"""The thread that owns the disk, so that a slow or full one never holds up the monitor."""

import json
import os
import threading
import time
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from mcap.records import Attachment, Metadata

from intersample.core.arrays import Matrix, Vector
from intersample.core.errors import InputError
from intersample.core.plan.file import plan_to_json
from intersample.core.plan.plan import Plan
from intersample.runtime.monitor.recorder import topics
from intersample.runtime.monitor.recorder.container import Batch, Container
from intersample.runtime.monitor.recorder.summary import (
    PLAN,
    RECORDING,
    VIOLATIONS,
    plain,
    write_summary,
)
from intersample.runtime.monitor.settings import MonitorSettings

WRITE_PERIOD = 0.05  # seconds
LONGEST_WAIT = 0.2  # seconds for which few rows wait for more; about what `kill -9` can cost
MAX_BACKLOG = 64 * 2**20  # bytes of rows that may wait for the disk; later ones are dropped
PATIENCE = 10.0  # seconds without progress after which closing gives up on the disk
_ITEM_BYTES = 300  # what Python adds to each waiting item
_WORTH_A_CHUNK = 24_000  # bytes of rows; each chunk costs some hundreds of bytes of its own
_CHUNK_BYTES = 2**16  # of rows; a backlog is encoded in parts, so the monitor keeps its turn
_LATEST = 1e9  # seconds; a time past this would overflow a message's stamp

_Item = tuple[str, Matrix | Mapping[str, Any]]


class _File:
    """A new file that keeps what the disk refuses, and offers it again."""

    def __init__(self, path: Path) -> None:
        self.name, self.unsent = path.name, b""
        self.trouble: str | None = None
        self._file = path.open("xb", buffering=0)

    def write(self, data: bytes = b"") -> bool:
        """Return whether everything so far is written."""
        self.unsent += data
        try:
            while self.unsent:
                self.unsent = self.unsent[self._file.write(self.unsent) :]
        except OSError as error:
            self.trouble = error.strerror
        return not self.unsent

    def close(self) -> None:
        with suppress(OSError):  # not every file system can sync
            os.fsync(self._file.fileno())
        self._file.close()


class FolderWriter:
    """Takes rows, lines and summaries without waiting, and writes them in the background."""

    def __init__(
        self,
        folder: Path,
        plan: Plan,
        settings: MonitorSettings,
        period: float,
        layouts: Mapping[str, topics.Layout],
    ) -> None:
        self._folder, self._origin = folder, time.time_ns()
        self._templates = {topic: topics.template(layout) for topic, layout in layouts.items()}
        self._container = Container(topics.schemas(layouts), folder)
        self._recording, self._log = _File(folder / RECORDING), _File(folder / VIOLATIONS)
        about = {
            "format": str(topics.FORMAT),
            "version": version("intersample"),
            "period": repr(float(period)),
            "settings": json.dumps(plain(settings.to_json())),
        }
        attachment = Attachment(
            create_time=self._origin,
            log_time=self._origin,
            name=PLAN,
            media_type="application/json",
            data=plan_to_json(plan).encode(),
        )
        library = f"intersample {about['version']}"
        metadata = Metadata(topics.METADATA, about)
        self._recording.write(self._container.start(library, metadata, attachment))
        self._items: deque[_Item] = deque()
        self._lines: deque[bytes] = deque()
        self._summaries: deque[Mapping[str, Any]] = deque(maxlen=1)
        self._offered = self._taken = 0  # bytes; each is counted by one thread alone
        self.dropped = 0  # samples
        self._room, self._paired = True, False
        self._troubles: dict[str, str] = {}
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="recording", daemon=True)
        self._thread.start()

    def rows(self, topic: str, rows: Matrix) -> None:
        """Record rows whose first column is the time, unless too many are waiting already."""
        if not self._paired:  # an estimate is kept or dropped with the sample that follows it
            self._room = self._offered - self._taken < MAX_BACKLOG
        self._paired = topic == topics.ESTIMATE
        if self._room:
            self._offered += rows.nbytes + _ITEM_BYTES
            self._items.append((topic, rows))
        elif topic == topics.STATE:
            self.dropped += len(rows)

    def message(self, topic: str, content: Mapping[str, Any]) -> None:
        """Record one object. A violation also goes to violations.jsonl."""
        if topic == topics.VIOLATIONS:
            self._lines.append(json.dumps(content, allow_nan=False).encode() + b"\n")
        if self._offered - self._taken < 2 * MAX_BACKLOG:
            self._offered += _ITEM_BYTES
            self._items.append((topic, content))

    def summary(self, summary: Mapping[str, Any]) -> None:
        """Have summary.json replaced."""
        self._summaries.append(summary)

    def warnings(self) -> list[str]:
        """Return what has gone wrong with the disk."""
        found = list(self._troubles.copy().values())
        found += [
            f"{file.name} is incomplete: it could not be written ({file.trouble})."
            for file in (self._recording, self._log)
            if file.trouble and file.unsent
        ]
        if self.dropped:
            found.append(
                f"The disk fell behind, so {RECORDING} lacks {self.dropped} samples. "
                "They were checked all the same."
            )
        return found

    def close(self) -> None:
        """Write what is waiting and end the files, for as long as the disk makes progress."""
        self._summaries.clear()
        self._closing.set()
        taken = None
        while self._thread.is_alive() and taken != self._taken:
            taken = self._taken
            self._thread.join(PATIENCE)
        if self._thread.is_alive():
            self._troubles["stalled"] = f"{RECORDING} is incomplete: the disk stopped answering."

    def _run(self) -> None:
        try:
            due = time.monotonic() + LONGEST_WAIT
            while not self._closing.wait(WRITE_PERIOD):
                now = time.monotonic()
                if rows := now >= due or self._offered - self._taken >= _WORTH_A_CHUNK:
                    due = now + LONGEST_WAIT - WRITE_PERIOD / 2
                self._write(self._offered if rows else self._taken)
            self._write(self._offered)
            if self._recording.write():
                all(map(self._recording.write, self._container.finish()))
            self._recording.close()
            self._log.close()
        except Exception as error:  # the checks go on, and the summary must say what was lost
            self._troubles["failed"] = f"{RECORDING} is incomplete: recording failed ({error!r})."

    def _write(self, target: int) -> None:
        while True:
            self._log.write(b"".join([self._lines.popleft() for _ in range(len(self._lines))]))
            if not self._recording.write() or self._taken >= target or not self._items:
                break
            self._recording.write(self._container.chunk(self._batches()))
        try:
            write_summary(self._folder, self._summaries.pop())
            self._troubles.pop("summary", None)
        except IndexError:
            pass
        except InputError as error:
            self._troubles["summary"] = str(error)

    def _batches(self) -> list[Batch]:
        blocks: dict[str, list[Matrix]] = {}
        objects: dict[str, list[Mapping[str, Any]]] = {}
        stop = self._taken + _CHUNK_BYTES
        while self._items and self._taken < stop:
            topic, content = self._items.popleft()
            self._taken += _ITEM_BYTES
            if isinstance(content, np.ndarray):
                self._taken += content.nbytes
                blocks.setdefault(topic, []).append(content)
            else:
                objects.setdefault(topic, []).append(content)
        tables = {topic: np.concatenate(rows) for topic, rows in blocks.items()}
        if topics.COMMAND in tables:
            objects[topics.TICKS] = [topics.packed_ticks(tables[topics.COMMAND])]
        for topic in tables.keys() & topics.VIEWS:
            tables[topic] = topics.thinned(topic, tables[topic])
        batches = [
            Batch(topic, self._stamps(rows[:, 0]), topics.messages(self._templates[topic], rows))
            for topic, rows in tables.items()
        ]
        for topic, contents in objects.items():
            stamps = self._stamps(np.array([content["t"] for content in contents], dtype=float))
            batches.append(Batch(topic, stamps, list(map(topics.message, contents))))
        return batches

    def _stamps(self, t: Vector) -> Any:
        nanoseconds = np.rint(np.fmin(np.fmax(t, 0.0), _LATEST) * 1e9)
        return nanoseconds.astype(np.uint64) + np.uint64(self._origin)
