"""A trace from someone else's logger: the right numbers, or an error that names the cause."""

import csv
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from intersample.core.arrays import Matrix, Vector
from intersample.core.errors import InputError
from intersample.core.files import read_text
from intersample.traces.csv.cells import (
    SPREADSHEET_ERROR,
    clock_readings,
    plain_numbers,
    seconds,
)
from intersample.traces.csv.header import (
    COMMENT_MARKS,
    Header,
    find_header,
    split,
    time_unit,
)

MAX_BYTES = 2**31
_RULE = re.compile(r"[-=+|:,;`\s]*")  # a blank row, or a line drawn under the header


@dataclass(frozen=True, eq=False)
class Trace:
    """The wanted columns of a file. NaN stands for an empty cell and for an absent signal."""

    times: Vector  # seconds from the first row
    values: Matrix  # [sample][signal]
    absent: list[str]
    notes: list[str]  # each choice that was made in reading it


def read_csv(path: Path, names: Sequence[str], optional: Collection[str] = ()) -> Trace:
    """Read the time and the signals in `names`, of which the file may lack the `optional` ones."""
    lines = read_text(path, MAX_BYTES).split("\n")
    try:
        if not any(map(str.strip, lines)):
            raise InputError("is empty. It needs a header, and a row for each sample.")
        return _trace(lines, find_header(lines, names, optional), names)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _trace(lines: list[str], header: Header, names: Sequence[str]) -> Trace:
    notes: list[str] = []
    wanted = [header.time, *header.columns.values()]
    numbers: list[int] = []
    cells: list[list[str]] = [[] for _ in wanted]
    unit = header.unit
    for number, row in _rows(lines, header, notes):
        if not numbers and (stated := time_unit(row[header.time])):
            if unit not in (None, stated):
                raise InputError(
                    f"line {number}: the time is in {stated}, but its name says {unit}."
                )
            unit = stated
            notes.append(f"Line {number} is taken for the units. Only the time is converted.")
            continue
        numbers.append(number)
        for column, index in zip(cells, wanted, strict=True):
            column.append(row[index])
    if not numbers:
        raise InputError("has a header, but no samples below it.")
    if readings := clock_readings(cells[0], numbers):
        cells[0], unit = readings, "seconds"
    columns = [(header.cells[index], column) for index, column in zip(wanted, cells, strict=True)]
    ready = 1 if readings else 0  # columns that say nothing of the file's decimal mark
    clock, *signals = columns[:ready] + plain_numbers(columns[ready:], numbers, header.delimiter)
    times, remarks = seconds(*clock, unit)
    steps = np.diff(times)
    if (steps < 0).sum() > max((steps > 0).sum(), 1):
        raise InputError(
            f"{clock[0]!r} falls from row to row. Sort the rows by time, oldest first."
        )
    values = np.full((len(times), len(names)), np.nan)
    for (name, index), (title, column) in zip(header.columns.items(), signals, strict=True):
        values[:, names.index(name)] = times if index == header.time else np.array(column, float)
        if title != name and index != header.time:
            remarks.append(f"The column {title!r} is taken for {name}, with no change of unit.")
    absent = [name for name in names if name not in header.columns]
    remarks += [f"No column is named {name}, so that input is not checked." for name in absent]
    return Trace(times, values, absent, remarks + notes)


def _rows(lines: list[str], header: Header, notes: list[str]) -> Iterator[tuple[int, list[str]]]:
    """Yield each row of data with its line's number, once it is known to fit the header."""
    body = ["" if _is_comment(line) else line.strip(" ") for line in lines[header.line + 1 :]]
    if comments := sum(map(_is_comment, lines[header.line + 1 :])):
        notes.append(f"Lines below the header that are left out as comments: {comments}.")
    reader = csv.reader(body, delimiter=header.delimiter, skipinitialspace=True, strict=True)
    width = len(header.cells)
    least = width if header.delimiter == " " else max([header.time, *header.columns.values()]) + 1
    title = header.cells[header.time]
    number = header.line + 1
    try:
        for row in reader:
            number = header.line + 1 + reader.line_num
            line = lines[number - 1]
            if not row or _RULE.fullmatch(line.replace('"', "")):
                continue
            if title in line and split(line, header.delimiter) == header.cells:
                continue
            if len(row) < width and number == len(lines):
                notes.append(f"The file was cut within line {number}, which is left out.")
            elif len(row) < least or any(map(str.strip, row[width:])):
                raise InputError(
                    f"line {number} has {len(row)} cells, but the header on line {header.line + 1} "
                    f"has {width}. Mend it; with decimal commas, separate cells by semicolons."
                )
            else:
                yield number, row
    except csv.Error as error:
        raise InputError(f"line {number + 1} is not CSV ({error}). Check its quotes.") from None


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(COMMENT_MARKS) and not SPREADSHEET_ERROR.match(line)
