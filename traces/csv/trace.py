"""A table from someone else's logger: the right numbers, or an error that names the cause."""

import csv
import re
from collections.abc import Collection, Iterator, Sequence
from decimal import Decimal, InvalidOperation
from itertools import chain
from pathlib import Path

import numpy as np

from intersample.core.arrays import Matrix
from intersample.core.errors import InputError
from intersample.traces.csv.arduino import as_csv
from intersample.traces.csv.cells import SPREADSHEET_ERROR, Column, Spelling
from intersample.traces.csv.header import COMMENT_MARKS, SEARCHED, find_header, split
from intersample.traces.csv.loggers import LABVIEW_HEADER, recognise
from intersample.traces.csv.text import line_blocks
from intersample.traces.csv.times import Times
from intersample.traces.table.reading import Reading, Table, time_unit
from intersample.traces.table.rows import Rows

_RULE = re.compile(r"[-=+|:,;`\s]*")  # a blank row, or a line drawn under the header
_IRREGULAR = re.compile(r'"|^[ \t]*[#%/]', re.MULTILINE)

_Cells = tuple[Sequence[int], list[list[str]]]  # the lines' numbers, and the wanted columns


class CsvFile:
    """A file whose header has been found. Its rows can be read once, so it may be a pipe."""

    def __init__(
        self, path: Path, names: Sequence[str], optional: Collection[str], reading: Reading
    ) -> None:
        blocks, head = line_blocks(path), list[str]()
        while len(head) <= SEARCHED and (block := next(blocks, None)):
            head += block
        if not any(map(str.strip, head)):
            raise InputError("is empty. It needs a header, and a row for each sample.")
        self._number, self._labelled = 0, False  # of the last line read
        if arduino := as_csv(head[:SEARCHED]):
            titles, rewrite = arduino
            head = [*([",".join(titles) + "\n"] if titles else []), *map(rewrite, head)]
            blocks = (list(map(rewrite, block)) for block in blocks)
            self._number, self._labelled = -bool(titles), bool(titles)
        self.header = header = find_header(head, names, optional, reading)
        self._logger = logger = recognise(head, header)
        skipped = header.line + 1 + (logger.skipped if logger else 0)
        self._blocks, self._number = chain([head[skipped:]], blocks), self._number + skipped
        self._names, self._reading = names, reading
        self._wanted = [header.time, *header.columns.values()]
        self._unit, self._comments, self._notes = header.unit, 0, list[str]()
        self._times: Times | None = None

    def table(self) -> Table:
        """Read the rows."""
        rows, header = Rows(1 + len(self._names), self._matrices()), self.header
        if self._times is None:
            raise InputError("has a header, but no samples below it.")
        known = self._logger and not (self._reading.time_unit or self._unit)
        notes = self._times.notes(
            f", as {self._logger.name} writes it" if self._logger and known else ""
        )
        notes += [
            f"The column {header.cells[column]!r} is taken for {name}, with no change of unit."
            for name, column in header.columns.items()
            if header.cells[column] != name and name not in self._reading.signals
        ]
        if self._comments:
            kind = "hold no values" if self._labelled else "are left out as comments"
            notes.append(f"Lines below the header that {kind}: {self._comments}.")
        absent = [name for name in self._names if name not in header.columns]
        interleaved = bool(self._logger and self._logger.interleaved)
        return Table(rows, self._times.clock(), absent, notes + self._notes, interleaved)

    def _matrices(self) -> Iterator[Matrix]:
        header, spelling = self.header, Spelling(self.header.delimiter)
        waiting: list[tuple[Sequence[int], list[Column]]] = []
        count = 0
        for block in self._blocks:
            lines, cells = self._regular(block) or self._one_by_one(block)
            self._number += len(block)
            if not lines:
                continue
            if self._logger and self._logger.ticks:
                cells[0] = _counted(*self._logger.ticks, range(count, count + len(lines)))
            count += len(lines)
            times = self._times = self._times or self._clock(cells[0][0])
            cells[0] = times.numbers(cells[0], lines)
            columns = [(header.cells[c], part) for c, part in zip(self._wanted, cells, strict=True)]
            # These say nothing of the file's decimal mark.
            ready = int(times.is_text or bool(self._logger and self._logger.ticks))
            waiting.append((lines, columns[:ready] + spelling.look(columns[ready:], lines)))
            while waiting and not spelling.in_doubt:
                lines, columns = waiting.pop(0)
                plain = [spelling.plain(column, lines) for column in columns[ready:]]
                yield self._matrix(times, *[part for _, part in columns[:ready]], *plain)
        for lines, columns in waiting:  # to raise the doubt
            spelling.plain(columns[-1], lines)

    def _clock(self, first: str) -> Times:
        given = time_unit(self._reading.time_unit or "")
        if given and self._unit not in (None, given):
            self._notes.append(f"--time-unit overrules the file, which says {self._unit}.")
        unit = given or self._unit or (self._logger.unit if self._logger else None)
        return Times(self.header.cells[self.header.time], unit, first)

    def _matrix(self, times: Times, clock: list[str], *signals: list[str]) -> Matrix:
        matrix = np.full((len(clock), 1 + len(self._names)), np.nan)
        matrix[:, 0] = times.seconds(clock)
        for name, cells in zip(self.header.columns, signals, strict=True):
            matrix[:, 1 + self._names.index(name)] = np.array(cells, dtype=float)
        return matrix

    def _regular(self, block: list[str]) -> _Cells | None:
        """Split at once a block in which every line is a full row that has a number for a time."""
        delimiter, width = self.header.delimiter, len(self.header.cells)
        text = "".join(block)
        if delimiter == " " or self._times is None or _IRREGULAR.search(text):
            return None
        if {line.count(delimiter) for line in block} != {width - 1}:
            return None
        cells = text.removesuffix("\n").replace("\n", delimiter).split(delimiter)
        columns = [cells[column::width] for column in self._wanted]
        if not all(cell[-1:].isdigit() for cell in columns[0]):
            return None
        return range(self._number + 1, self._number + 1 + len(block)), columns

    def _one_by_one(self, block: list[str]) -> _Cells:
        lines: list[int] = []
        columns: list[list[str]] = [[] for _ in self._wanted]
        for number, row in self._rows(block):
            if not (lines or self._times) and (stated := time_unit(row[self.header.time])):
                if self._unit not in (None, stated):
                    raise InputError(
                        f"line {number}: the time is in {stated}, but its name says {self._unit}."
                    )
                self._unit = stated
                self._notes.append(
                    f"Line {number} is taken for the units. Only the time is converted."
                )
                continue
            lines.append(number)
            for column, index in zip(columns, self._wanted, strict=True):
                column.append(row[index])
        return lines, columns

    def _rows(self, block: list[str]) -> Iterator[tuple[int, list[str]]]:
        """Yield each row of data with its line's number, once it is known to fit the header."""
        header, width = self.header, len(self.header.cells)
        comments = list(map(self._is_comment, block))
        self._comments += sum(comments)
        body = ("" if c else line.strip(" \n") for line, c in zip(block, comments, strict=True))
        reader = csv.reader(body, delimiter=header.delimiter, skipinitialspace=True, strict=True)
        least = width if header.delimiter == " " else max(self._wanted) + 1
        title, number = header.cells[header.time], self._number
        try:
            for row in reader:
                number, line = self._number + reader.line_num, block[reader.line_num - 1]
                if not row or _RULE.fullmatch(line.replace('"', "")):
                    continue
                if (
                    title in line
                    and not title.isdecimal()
                    and split(line, header.delimiter) == header.cells
                ):
                    continue
                if len(row) < width and not line.endswith("\n") and not self._is_short(row):
                    self._notes.append(f"The file was cut within line {number}, which is left out.")
                elif len(row) < least or any(map(str.strip, row[width:])):
                    raise InputError(
                        f"line {number} has {len(row)} cells, but the header on line "
                        f"{header.line + 1} has {width}. Mend it; with decimal commas, separate "
                        "cells by semicolons."
                    )
                else:
                    yield number, row
        except csv.Error as error:
            raise InputError(f"line {number + 1} is not CSV ({error}). Check its quotes.") from None

    def _is_short(self, row: Sequence[str]) -> bool:
        """Whether all that a row lacks is what its logger leaves out of every row."""
        lacking = {*self.header.cells[len(row) :]}
        return bool(self._logger) and lacking <= {"Comment", "Start", "Increment", ""}

    def _is_comment(self, line: str) -> bool:
        if self._logger and self._logger.name == "LabVIEW" and LABVIEW_HEADER.match(line):
            return True
        if not line.lstrip().startswith(COMMENT_MARKS):
            return False
        return not SPREADSHEET_ERROR.match(line)


def _counted(start: str, step: str, counts: range) -> list[str]:
    try:
        first, size = (Decimal(text.replace(",", ".")) for text in (start, step))
    except InvalidOperation:
        raise InputError(f"the first time is {start!r} and the step {step!r}. Mend them.") from None
    return [str(first + count * size) for count in counts]
