"""A CSV file's time column as seconds from its first row, a block at a time."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from itertools import compress

import numpy as np

from intersample.core.arrays import Vector
from intersample.core.errors import InputError
from intersample.traces.csv.cells import NO_VALUE
from intersample.traces.table.reading import COARSE, SECONDS, Clock, time_unit

_EPOCH = (10**9, 4 * 10**9)  # seconds since 1970, from 2001 to 2096
_DAY = 86_400
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:")
# Whether 3/1/2026 is in March cannot be known, so a date other than ISO's only marks a new day.
_OF_DAY = re.compile(
    r"(?:(\d+[-./]\w+[-./]\d+),?[ _T])?(?:(\d+):)?(\d\d?):([0-5]\d)(?:[.,:](\d+))? ?([AP]M)?", re.I
)
_WITH_UNIT = re.compile(r"(.*\d) ?([^\W\d]+)")


class Times:
    """`unit` is the one that the user, the header or the format gives."""

    def __init__(self, title: str, unit: str | None, first: str) -> None:
        self._title, self._unit, self._example = title, unit, first.strip()
        self._dated = bool(_ISO.match(self._example))
        self.is_text = self._dated or bool(_OF_DAY.fullmatch(self._example))  # as a clock shows it
        suffix = _WITH_UNIT.fullmatch(self._example)
        self._suffix = suffix[2] if suffix and time_unit(suffix[2]) else None
        if self.is_text or self._suffix:
            self._unit = time_unit(self._suffix or "s")
        self._stated, self._guessed, self._whole = self._unit is not None, False, True
        self._first: Decimal | None = None
        self._date: str | None = None
        self._days, self._latest = 0, Decimal(0)

    def numbers(self, cells: list[str], lines: Sequence[int]) -> list[str]:
        """Return the cells with no unit after them, and with dates and times of day as seconds."""
        if self._suffix:
            return [cell.strip().removesuffix(self._suffix) for cell in cells]
        if not self.is_text:
            return cells
        readings = []
        for cell, line in zip(map(str.strip, cells), lines, strict=True):
            try:
                readings.append("nan" if cell.lower() in NO_VALUE else str(self._reading(cell)))
            except ValueError:
                raise InputError(
                    f"line {line}: the time is {cell[:40]!r}, unlike the first, "
                    f"{self._example!r}. Mend it."
                ) from None
        return readings

    def seconds(self, cells: Sequence[str]) -> Vector:
        """Return the seconds from the first row, given cells as Python spells numbers."""
        raw = np.array(cells, dtype=float)
        finite = np.isfinite(raw)
        raw[~finite] = np.nan
        if self._first is None:
            if not finite[0]:
                raise InputError(
                    f"the first row has no {self._title!r}, so the start is unknown. Fill it in."
                )
            self._begin(Decimal(cells[0]))
        first, size = self._first or Decimal(0), SECONDS[self._unit or "seconds"]
        self._whole = self._whole and not (raw[finite] % 1).any()
        if first or size != 1:  # in decimal, as a float of the epoch's size holds no millisecond
            raw[finite] = [float((Decimal(c) - first) * size) for c in compress(cells, finite)]
        return raw.round(6) if abs(first * size) > COARSE else raw

    def clock(self) -> Clock:
        """Return how the times so far were read."""
        unit = self._unit or "seconds"
        doubtful = self._whole and not (self._stated or self._guessed or self._title == "t")
        origin = (self._first or 0) * SECONDS[unit]
        return Clock(self._title, unit, self._stated, doubtful, origin)

    def notes(self, source: str) -> list[str]:
        """Return what the user should be told. `source` says where the unit is from."""
        if self._title == "t" and self._unit in (None, "seconds"):
            return []
        why = " since 1970, to judge by its size" if self._guessed else source
        return [f"The column {self._title!r} is taken for the time, in {self.clock().unit}{why}."]

    def _begin(self, first: Decimal) -> None:
        self._first = first
        if self._unit is None:
            fine = (unit for unit, size in SECONDS.items() if size < 1)
            self._unit = next(
                (u for u in fine if _EPOCH[0] <= first * SECONDS[u] <= _EPOCH[1]), None
            )
            self._guessed = self._unit is not None

    def _reading(self, cell: str) -> Decimal:
        if self._dated:
            moment = datetime.fromisoformat(cell)
            since = moment.replace(tzinfo=moment.tzinfo or UTC) - datetime.fromtimestamp(0, UTC)
            return Decimal(since // timedelta(microseconds=1)).scaleb(-6)
        if not (match := _OF_DAY.fullmatch(cell)):
            raise ValueError(cell)
        date, hours, minutes, seconds, fraction, half = match.groups()
        hour = int(hours or 0) % 12 + 12 * (half.upper() == "PM") if half else int(hours or 0)
        reading = 3600 * hour + 60 * int(minutes) + Decimal(f"{seconds}.{fraction or 0}")
        turn = _DAY if hours else 3600
        if (date != self._date and self._date) or (not date and self._latest - reading > turn / 2):
            self._days += 1
        self._date, self._latest = date, reading
        return reading + turn * self._days
