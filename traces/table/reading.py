"""What the user says about how a log is to be read, and what a reader makes of it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal

from intersample.core.errors import InputError
from intersample.traces.table.rows import Rows

SECONDS = {
    "seconds": Decimal(1),
    "milliseconds": Decimal("1e-3"),
    "microseconds": Decimal("1e-6"),
    "nanoseconds": Decimal("1e-9"),
    "minutes": Decimal(60),
    "hours": Decimal(3600),
}
UNITS = {
    "seconds": "s|sec|secs|second|seconds",
    "milliseconds": "ms|msec|msecs|millis|millisecond|milliseconds",
    "microseconds": "us|\u00b5s|\u03bcs|usec|usecs|micros|microsecond|microseconds",
    "nanoseconds": "ns|nsec|nsecs|nanos|nanosecond|nanoseconds",
    "minutes": "min|mins|minute|minutes",
    "hours": "h|hr|hour|hours",
}
COARSE = 10**6  # seconds; a float clock past this has rounding noise below the microsecond


def time_unit(text: str) -> str | None:
    """Return the full name of a unit of time, however it is abbreviated or bracketed."""
    word = text.strip("()[] ").lower()
    return next((unit for unit, words in UNITS.items() if word in words.split("|")), None)


@dataclass(frozen=True)
class Reading:
    """The flags that say how to read a log."""

    time: str | None = None  # the column that holds it
    time_unit: str | None = None
    signals: Mapping[str, str] = field(default_factory=dict)  # the column of each, by name
    hold: bool = False  # whether an empty cell repeats the value above it
    time_zero: float | None = None  # seconds on the log's clock; by default, its first row

    def __post_init__(self) -> None:
        if self.time_unit is not None and time_unit(self.time_unit) is None:
            raise InputError(f"--time-unit is {self.time_unit!r}, but must be s, ms, us or ns.")
        if self.time_zero is not None and not math.isfinite(self.time_zero):
            raise InputError(f"--time-zero is {self.time_zero}, but must be a number of seconds.")


@dataclass(frozen=True)
class Clock:
    """How a log's time was read."""

    column: str
    unit: str = "seconds"
    stated: bool = True  # by the user, the file or its format
    doubtful: bool = False  # it counts in whole numbers, and nothing hints at their unit
    origin: Decimal = Decimal(0)  # its seconds at the first row


@dataclass(frozen=True, eq=False)
class Table:
    """The wanted columns of a log, after a first of seconds from its first row.

    NaN stands for an empty cell, and infinity for a value that is no number.
    """

    rows: Rows
    clock: Clock
    absent: list[str]
    notes: list[str]  # each choice that was made in reading it
    interleaved: bool = False  # by its format, a row holds the signals of just one source
    joined: bool = False  # by its format, the signals can be read together only if they hold
