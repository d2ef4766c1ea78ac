"""Finding a CSV file's header, its delimiter, its time column and its signals' columns."""

import csv
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from intersample.core.errors import InputError
from intersample.traces.csv.arduino import RECEIVED
from intersample.traces.table.columns import chosen, columns_of, listed, name_and_unit, named
from intersample.traces.table.reading import UNITS, Reading, time_unit

SEARCHED = 500  # lines among which the header must be
COMMENT_MARKS = ("#", "//", "%")
_DELIMITERS = (",", ";", "\t", "|", " ")
_TIME = "t|time|timestamp|stamp|elapsed|elapsedtime|simtime|datetime|epoch|unixtime|clock"
_RARER = "tout|xvalue|zeit|zeitstempel|temps|tiempo|tijd|tid|czas|время|时间|時間|시간"
_CLOCK = re.compile(f"({_TIME}|{_RARER})({'|'.join(UNITS.values())})?")
_BARE_UNITS = ("sec", "secs", "seconds", "ms", "millis", "milliseconds", "micros", "microseconds")
_STARTS_WITH_NUMBER = re.compile(r"""[\s"',;|]*[-+]?[.,]?\d""")
_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,:]*([eE][-+]?\d+)?")


@dataclass(frozen=True)
class Header:
    """Where a file keeps what is wanted of it."""

    line: int  # counted from 0; for a file with no header, the line before the first row
    delimiter: str
    cells: Sequence[str]
    time: int
    unit: str | None  # of the time column, if its name gives one
    columns: dict[str, int]  # of each signal that the file has


def split(line: str, delimiter: str) -> list[str]:
    """Return the cells of one line."""
    try:
        rows = csv.reader([line.strip(" \n")], delimiter=delimiter, skipinitialspace=True)
        cells = next(rows, [])
    except csv.Error:
        return []
    return [" ".join(cell.replace("\u200b", "").split()).strip("'") for cell in cells]


def find_header(
    lines: Sequence[str], names: Sequence[str], optional: Collection[str], reading: Reading
) -> Header:
    """Return the header: the last line before the numbers that names the time and the signals."""
    found = _titles(lines, names, len(optional), reading) or _unnamed(lines, reading)
    if found is None:
        wanted = ",".join(["t", *names])
        raise InputError(
            f"no header names the columns. Add a line such as {wanted} at the top, or give their "
            f"numbers, as in --time 1 --signal {next(iter(names), 'x')}=2."
        )
    number, delimiter, cells = found
    below = split(lines[number + 1], delimiter) if number + 1 < len(lines) else []
    # An input that the file may lack gives up its name only if there is no other clock.
    signals = names if _clocks(cells, names) else [n for n in names if n not in optional]
    try:
        time, unit = _time_column(cells, below, signals, reading)
        columns = columns_of(cells, names, optional, reading.signals, time)
    except InputError as error:
        raise InputError(f"line {max(number, 0) + 1}: {error}") from None
    return Header(number, delimiter, cells, time, unit, columns)


def _titles(
    lines: Sequence[str], names: Sequence[str], optional: int, reading: Reading
) -> tuple[int, str, list[str]] | None:
    wanted = [reading.signals.get(name, name) for name in names]
    best: tuple[tuple[int, bool], int, str, list[str]] | None = None
    for number, delimiter, cells in _candidates(lines):
        numeric = _STARTS_WITH_NUMBER.match(lines[number])
        if best and best[0][0] > len(names) - optional and numeric and best[1] < number:
            break
        if numeric and all(_NUMBER.fullmatch(cell) for cell in cells if cell):
            continue
        timed = named(cells, reading.time) if reading.time else _clocks(cells, names)
        found = [bool(named(cells, title)) for title in wanted] + [bool(timed)]
        rank = (sum(found), delimiter != " " and len(cells) > 1)
        if any(found) and (
            best is None or rank > best[0] or (rank == best[0] and number > best[1])
        ):
            best = (rank, number, delimiter, cells)
    return best[1:] if best else None


def _unnamed(lines: Sequence[str], reading: Reading) -> tuple[int, str, list[str]] | None:
    """Go by the first row of numbers: the words above it are its header, if they fit it."""
    numbered = reading.time is not None and reading.time.isdecimal()
    time = max(int(reading.time or 1) - 1, 0) if numbered else 0
    for number, line in enumerate(lines[:SEARCHED]):
        for delimiter in (";", "\t", ",", "|", " "):
            cells = split(line, delimiter)
            if len(cells) <= max(time, 1) or not _NUMBER.fullmatch(cells[time]):
                continue
            for above in range(max(number - 2, 0), number):
                titles = split(lines[above], delimiter)
                if len(titles) >= len(cells) and not numbered:
                    return above, delimiter, titles
            titles = [str(column + 1) for column in range(len(cells))]
            return (number - 1, delimiter, titles) if numbered else None
    return None


def _candidates(lines: Sequence[str]) -> Iterator[tuple[int, str, list[str]]]:
    for number, line in enumerate(lines[:SEARCHED]):
        uncommented = re.sub(r"^\s*(#+|//|%(?!time))\s*", "", line)
        if re.match(r"\s*#[,;\t]", line):  # a column of row numbers, not a comment
            uncommented = line
        for delimiter in _DELIMITERS:
            if delimiter in uncommented or delimiter == ",":
                yield number, delimiter, split(uncommented, delimiter)


def _clocks(cells: Sequence[str], names: Sequence[str]) -> dict[int, str]:
    """Return each column that is named like a time, with the unit that its name gives."""
    clocks, rarer = dict[int, str](), dict[int, str]()
    for column, cell in enumerate(cells):
        name, unit = name_and_unit(cell.partition(" - ")[0])  # LabVIEW adds the plot's name
        if name in names:
            continue
        word = re.sub(r"[\W_]", "", re.sub(r"\bin\b", "", name.lower()))
        found = _CLOCK.fullmatch(word)
        if word in _BARE_UNITS:
            (rarer if " - " in cell else clocks)[column] = word
        elif found and word not in ("th", "tmin"):  # an angle, and a least temperature
            rare = " - " in cell or found[1] in _RARER.split("|")
            (rarer if rare else clocks)[column] = unit or found[2] or ""
    return clocks or rarer


def _time_column(
    cells: Sequence[str], below: Sequence[str], names: Sequence[str], reading: Reading
) -> tuple[int, str | None]:
    if reading.time is None:
        column = _likeliest_clock(cells, below, names)
    elif found := chosen(cells, reading.time):
        column = found[0]
    else:
        raise InputError(f"--time: no column is named {reading.time}; there are {listed(cells)}.")
    title = cells[column]
    word = _clocks([title], ()).get(0, name_and_unit(title)[1])
    unit = time_unit(word) or (None if word else time_unit(re.split(r"[_ /]", f" {title}")[-1]))
    if word and not unit and not reading.time_unit and not re.search("utc|:|iso", word.lower()):
        raise InputError(f"the unit of {title!r} is unknown. Give --time-unit s, ms, us or ns.")
    return column, unit


def _likeliest_clock(cells: Sequence[str], below: Sequence[str], names: Sequence[str]) -> int:
    clocks = _clocks(cells, names)
    if not clocks:
        # An oscilloscope calls its first column anything, and gives its unit.
        units = (name_and_unit(f" {cells[0]}")[1], *below[:1])
        if any(map(time_unit, units)) or cells[0] == RECEIVED or "Sequence" in units:
            return 0
        raise InputError(
            f"no column holds the time; there are {listed(cells)}. Choose one with --time."
        )
    found = [column for column in clocks if cells[column] == "t"] or list(clocks)
    if len(found) > 1:  # T is as often a temperature or a torque
        found = [c for c in found if name_and_unit(cells[c])[0] != "T"] or found
    if len(found) > 1:
        rivals = listed([cells[column] for column in found])
        raise InputError(f"{rivals} could each be the time. Choose one with --time.")
    return found[0]
