"""Finding a CSV file's header, its delimiter, its time column and its signals' columns."""

import csv
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from intersample.core.errors import InputError, suggest

SEARCHED = 500  # lines among which the header must be
COMMENT_MARKS = ("#", "//", "%")
_DELIMITERS = (",", ";", "\t", "|", " ")
_TIME = r"t|time|timestamp|stamp|elapsed|elapsedtime|simtime|datetime|epoch|unixtime|clock"
_UNITS = {
    "seconds": "s|sec|secs|second|seconds",
    "milliseconds": "ms|msec|msecs|millis|millisecond|milliseconds",
    "microseconds": "us|\u00b5s|\u03bcs|usec|usecs|micros|microsecond|microseconds",
    "nanoseconds": "ns|nsec|nsecs|nanos|nanosecond|nanoseconds",
    "minutes": "min|mins|minute|minutes",
    "hours": "h|hr|hour|hours",
}
_BARE_UNITS = ("sec", "secs", "seconds", "ms", "millis", "milliseconds", "micros", "microseconds")
_BRACKETED = re.compile(r"(.*?)\s*(?:\((.*)\)|\[(.*)\])")
_STARTS_WITH_NUMBER = re.compile(r"""[\s"',;|]*[-+]?[.,]?\d""")


@dataclass(frozen=True)
class Header:
    """Where a file keeps what is wanted of it."""

    line: int  # counted from 0
    delimiter: str
    cells: Sequence[str]
    time: int
    unit: str | None  # of the time column, if its name gives one
    columns: dict[str, int]  # of each signal that the file has


def split(line: str, delimiter: str) -> list[str]:
    """Return the cells of one line."""
    try:
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [" ".join(cell.replace("\u200b", "").split()).strip("'") for cell in cells]


def time_unit(text: str) -> str | None:
    """Return the full name of a unit of time, however it is abbreviated or bracketed."""
    word = text.strip("()[] ").lower()
    return next((unit for unit, words in _UNITS.items() if word in words.split("|")), None)


def find_header(lines: Sequence[str], names: Sequence[str], optional: Collection[str]) -> Header:
    """Return the header: the last line before the numbers that names the time and the signals."""
    best: tuple[tuple[int, bool], int, str, list[str]] | None = None
    for number, delimiter, cells in _candidates(lines):
        found = [bool(_named(cells, name)) for name in names] + [bool(_clocks(cells, names))]
        rank = (sum(found), delimiter != " ")
        if any(found) and (
            best is None or rank > best[0] or (rank == best[0] and number > best[1])
        ):
            best = (rank, number, delimiter, cells)
        if (
            best
            and best[0][0] > len(names) - len(optional)
            and _STARTS_WITH_NUMBER.match(lines[number])
        ):
            break
    if best is None:
        wanted = ",".join(["t", *names])
        raise InputError(f"no header names the columns. Add a line such as {wanted} at the top.")
    _, number, delimiter, cells = best
    try:
        time, unit = _time_column(cells, names)
        return Header(number, delimiter, cells, time, unit, _columns(cells, time, names, optional))
    except InputError as error:
        raise InputError(f"line {number + 1}: {error}") from None


def _candidates(lines: Sequence[str]) -> Iterator[tuple[int, str, list[str]]]:
    for number, line in enumerate(lines[:SEARCHED]):
        uncommented = re.sub(r"^\s*(#+|//|%(?!time))\s*", "", line)
        if re.match(r"\s*#[,;\t]", line):  # a column of row numbers, not a comment
            uncommented = line
        for delimiter in _DELIMITERS:
            if delimiter in uncommented or delimiter == ",":
                yield number, delimiter, split(uncommented, delimiter)


def _name_and_unit(cell: str) -> tuple[str, str]:
    match = _BRACKETED.fullmatch(cell)
    return (match[1], match[2] or match[3] or "") if match else (cell, "")


def _named(cells: Sequence[str], name: str) -> list[int]:
    """Return the columns that best match a name: as it is, but for a unit, or but for case."""
    bare = [_name_and_unit(cell)[0] for cell in cells]
    loose = [cell.casefold().replace(" ", "_").replace("-", "_") for cell in bare]
    for spellings, wanted in ((cells, name), (bare, name), (loose, name.casefold())):
        if found := [column for column, cell in enumerate(spellings) if cell == wanted]:
            return found
    return []


def _clocks(cells: Sequence[str], names: Sequence[str]) -> dict[int, str]:
    """Return each column that is named like a time, with the unit that its name gives."""
    clocks = {}
    for column, cell in enumerate(cells):
        name, unit = _name_and_unit(cell)
        if name in names:
            continue
        word = re.sub(r"[\W_]", "", re.sub(r"\bin\b", "", name.lower()))
        suffix = re.fullmatch(f"(?:{_TIME})({'|'.join(_UNITS.values())})?", word)
        if word in _BARE_UNITS:
            clocks[column] = word
        elif suffix and word not in ("th", "tmin"):  # an angle, and a least temperature
            clocks[column] = unit or suffix[1] or ""
    return clocks


def _time_column(cells: Sequence[str], names: Sequence[str]) -> tuple[int, str | None]:
    clocks = _clocks(cells, names)
    if not clocks:
        raise InputError(
            f"no column holds the time; there are {_listed(cells)}. Name it t, or time_ms."
        )
    chosen = [column for column in clocks if cells[column] == "t"] or list(clocks)
    if len(chosen) > 1:  # T is as often a temperature or a torque
        chosen = [c for c in chosen if _name_and_unit(cells[c])[0] != "T"] or chosen
    if len(chosen) > 1:
        rivals = _listed([cells[column] for column in chosen])
        raise InputError(f"{rivals} could each be the time. Name just the right one t.")
    column = chosen[0]
    unit = time_unit(clocks[column])
    if clocks[column] and unit is None and not re.search("utc|:|iso", clocks[column].lower()):
        raise InputError(f"the unit of {cells[column]!r} is unknown. Use s, ms, us, ns, min or h.")
    return column, unit


def _columns(
    cells: Sequence[str], time: int, names: Sequence[str], optional: Collection[str]
) -> dict[str, int]:
    columns: dict[str, int] = {}
    for name in names:
        found = [
            column
            for column in _named(cells, name)
            if column != time and _name_and_unit(cells[column])[0] not in {*names} - {name}
        ]
        if len(found) > 1 or (found and found[0] in columns.values()):
            raise InputError(f"it is not clear which column is {name}. Name just one so.")
        if found:
            columns[name] = found[0]
        elif name == "t":
            columns[name] = time
        elif name not in optional:
            others = [cell for column, cell in enumerate(cells) if cell and column != time]
            raise InputError(f"no column is named {name}. {suggest(name, others)}")
    return columns


def _listed(cells: Sequence[str], most: int = 12) -> str:
    return ", ".join(repr(cell[:40]) for cell in cells[:most]) + (", ..." if cells[most:] else "")
