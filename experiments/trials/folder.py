"""A folder of trials, which keeps each one as it is done, so that it can be resumed."""

import fcntl
import json
import os
import zlib
from collections.abc import Iterable, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from intersample.core.arrays import Array
from intersample.core.errors import InputError
from intersample.core.files import check_format, read_text, write_text
from intersample.experiments.trials.trial import BINS, Trial

FORMAT = 1
RESULT, LINES, MOTIONS = "trials.json", "trials.jsonl", "motions.f32"
MAX_TRIALS = 1_000_000
MOST_MOTIONS = 500  # the first trials, whose errors are kept for the page

_MAX_BYTES = 2**32

Line = dict[str, Any]


def read_result(folder: Path) -> dict[str, Any] | None:
    """Return the folder's trials.json, or None if it has none."""
    path = folder / RESULT
    if not path.is_file():
        return None
    try:
        result = json.loads(read_text(path, _MAX_BYTES))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not a whole JSON file ({error}).") from None
    check_format(str(path), result.get("format") if isinstance(result, dict) else None, FORMAT)
    for key, least in (("seed", 0), ("asked", 1)):
        if not _is_whole(result.get(key)) or result[key] < least:
            raise InputError(f"{path}: '{key}' must be a whole number, {least} or more.")
        result[key] = int(result[key])
    if result.get("version") != version("intersample"):
        raise InputError(
            f"{folder}: its trials are of Intersample {result.get('version')}, whose draws may "
            "differ from this one's. Begin again in a new folder."
        )
    return dict(result)


def write_result(folder: Path, result: Mapping[str, Any]) -> None:
    """Replace trials.json in one step."""
    content = {"format": FORMAT, "version": version("intersample"), **result}
    write_text(folder / RESULT, json.dumps(content, indent=2, allow_nan=False) + "\n")


class Ledger:
    """The trials that are done. Only one command at a time may add to them."""

    def __init__(self, folder: Path, states: int) -> None:
        self._path, self._shape = folder / LINES, (BINS, states)
        self._motions = os.fdopen(os.open(folder / MOTIONS, os.O_RDWR | os.O_CREAT, 0o666), "r+b")
        try:
            fcntl.flock(self._motions, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self._motions.close()
            raise InputError(f"{folder}: another command is running these trials.") from None
        text = read_text(self._path, _MAX_BYTES) if self._path.exists() else ""
        # A trial whose line is torn or was edited, or that lacks its motion, is simply run again.
        kept = os.fstat(self._motions.fileno()).st_size // (4 * BINS * states)
        lines = filter(None, map(_line, text.split("\n")))
        self.lines = {x["trial"]: x for x in lines if not kept < x["trial"] <= MOST_MOTIONS}
        self._rewrite()

    def add(self, trials: Iterable[Trial]) -> None:
        """Keep these, if they are new."""
        new = [trial for trial in trials if trial.line["trial"] not in self.lines]
        for line, errors in new:
            if line["trial"] <= MOST_MOTIONS:
                data = errors.clip(-1e30, 1e30).astype("<f4").tobytes()
                self._motions.seek((line["trial"] - 1) * len(data))
                self._motions.write(data)
        self._motions.flush()
        with self._path.open("a", encoding="utf-8") as file:
            file.write(_text(trial.line for trial in new))
        self.lines |= {trial.line["trial"]: trial.line for trial in new}

    def first(self, count: int) -> list[Line]:
        """Return those of the first `count` trials that are done, in order."""
        return [self.lines[number] for number in sorted(self.lines) if number <= count]

    def errors(self, count: int) -> Array:
        """Return `[trial][bin][state]` for as many of the first `count` trials as are kept."""
        self._motions.seek(0)
        size = min(count, MOST_MOTIONS) * 4 * BINS * self._shape[1]
        return (
            np.frombuffer(self._motions.read(size), "<f4").reshape(-1, *self._shape).astype(float)
        )

    def close(self) -> None:
        """Put the lines in order, and let go of the folder."""
        with self._motions:
            self._rewrite()

    def _rewrite(self) -> None:
        write_text(self._path, _text(self.first(MAX_TRIALS)))


def _text(lines: Iterable[Line]) -> str:
    return "".join(json.dumps({**line, "crc": _checksum(line)}) + "\n" for line in lines)


def _line(text: str) -> Line | None:
    try:
        line = json.loads(text)
        return line if isinstance(line, dict) and line.pop("crc", None) == _checksum(line) else None
    except (ValueError, RecursionError):
        return None


def _checksum(line: Line) -> int:
    return zlib.crc32(json.dumps(line, sort_keys=True, allow_nan=False).encode())


def _is_whole(value: object) -> bool:
    return type(value) is int or (type(value) is float and value.is_integer())
