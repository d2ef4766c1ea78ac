"""The cells of a CSV file as numbers and as times, whichever way they are spelled."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from itertools import compress

import numpy as np

from intersample.core.arrays import Vector
from intersample.core.errors import InputError

_SECONDS = {
    "seconds": Decimal(1),
    "milliseconds": Decimal("1e-3"),
    "microseconds": Decimal("1e-6"),
    "nanoseconds": Decimal("1e-9"),
    "minutes": Decimal(60),
    "hours": Decimal(3600),
}
_EPOCH = (10**9, 4 * 10**9)  # seconds since 1970, from 2001 to 2096
_COARSE = 10**6  # seconds; a float clock past this has rounding noise below the microsecond
_NO_VALUE = frozenset({"", "-", "nan", "na", "n/a", "null", "none"})
SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z/0]+[!?])")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|[-+]?(inf|infinity|nan)", re.I)
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d*)?")
    for mark, other in (",.", ".,")
}
_SPACED = re.compile(r"[-+]?[1-9]\d{0,2}([ '\u00a0\u2009\u2019\u202f]\d{3})+([.,]\d*)?")
_TIME_OF_DAY = re.compile(r"(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
_DATE = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:")

Column = tuple[str, list[str]]  # its name in the header, and its cells


def plain_numbers(columns: Sequence[Column], lines: Sequence[int], delimiter: str) -> list[Column]:
    """Return the columns with each cell as Python spells a number. `lines` serve the errors."""
    # Semicolons come from places where 1.250 can be a whole number.
    suspect = ".," if delimiter == ";" else ","
    if "." not in suspect and all(_all_floats(cells) for _, cells in columns):
        return list(columns)
    tidied = [(name, [_tidied(cell) for cell in cells]) for name, cells in columns]
    point = _decimal_mark(tidied, lines, suspect)
    group = "," if point == "." else "."
    for name, cells in tidied:
        for row, cell in enumerate(cells):
            number = cell.replace(group, "") if _GROUPED[group].fullmatch(cell) else cell
            cells[row] = number.replace(point, ".")
            if group in number or not _NUMBER.fullmatch(cells[row]):
                raise InputError(
                    f"line {lines[row]}: {name} is {cell[:40]!r}, which is not a number. "
                    "Mend it, empty it, or remove the line."
                )
    return tidied


def clock_readings(cells: Sequence[str], lines: Sequence[int]) -> list[str] | None:
    """Return ISO dates or times of day as seconds, or None if the column holds neither."""
    first = next((cell.strip() for cell in cells if cell.strip()), "")
    if not (_DATE.match(first) or _TIME_OF_DAY.fullmatch(first)):
        return None
    readings = []
    for cell, line in zip(map(str.strip, cells), lines, strict=True):
        try:
            readings.append(str(_clock_reading(cell, dated=bool(_DATE.match(first)))))
        except ValueError:
            raise InputError(
                f"line {line}: the time is {cell[:40]!r}, unlike the first, {first!r}. Mend it."
            ) from None
    return readings


def seconds(name: str, cells: Sequence[str], unit: str | None) -> tuple[Vector, list[str]]:
    """Return the times in seconds from the first, and notes on how they were read."""
    raw = np.array(cells, dtype=float)
    finite = np.isfinite(raw)
    raw[~finite] = np.nan
    if not finite[0]:
        raise InputError(f"the first row has no {name!r}, so the start is unknown. Fill it in.")
    first = Decimal(cells[0])
    since_1970 = (u for u, size in _SECONDS.items() if _EPOCH[0] <= first * size <= _EPOCH[1])
    guessed = None if unit else next((u for u in since_1970 if _SECONDS[u] < 1), None)
    unit = unit or guessed or "seconds"
    notes = []
    if name != "t" or unit != "seconds":
        why = " since 1970, to judge by its size" if guessed else ""
        notes.append(f"The column {name!r} is taken for the time, in {unit}{why}.")
    if not first and unit == "seconds":
        return raw, notes
    # In decimal, since a float of the epoch's size cannot hold a millisecond exactly.
    size = _SECONDS[unit]
    raw[finite] = [float((Decimal(cell) - first) * size) for cell in compress(cells, finite)]
    if first:
        notes.append(f"The clock starts at {float(first * size):.15g} s, which is taken as t = 0.")
    return (raw.round(6) if abs(first * size) > _COARSE else raw), notes


def _all_floats(cells: Sequence[str]) -> bool:
    try:
        np.array(cells, dtype=float)
    except ValueError:
        return False
    return "_" not in "".join(cells)  # which Python alone would skip


def _tidied(cell: str) -> str:
    text = cell.strip().strip("'\u200b").replace("\u2212", "-")
    if text.lower() in _NO_VALUE or SPREADSHEET_ERROR.fullmatch(text):
        return "nan"
    return re.sub(r"[^-+\d.,]", "", text) if _SPACED.fullmatch(text) else text


def _decimal_mark(columns: Sequence[Column], lines: Sequence[int], suspect: str) -> str:
    """Return the file's decimal mark, from the cells that can be read in only one way."""
    sure: dict[str, str] = {}
    doubtful = None
    for _, cells in columns:
        for line, cell in zip(lines, cells, strict=True):
            at = max(cell.rfind(","), cell.rfind("."))
            if at < 0 or cell[at] in sure:
                continue
            if _GROUPED[cell[at]].fullmatch(cell):
                doubtful = doubtful or ((line, cell) if cell[at] in suspect else None)
            elif _NUMBER.fullmatch(re.sub("[.,]", "", cell)) and cell.count(cell[at]) == 1:
                sure[cell[at]] = f"line {line} has {cell[:40]!r}"
    if len(sure) > 1:
        raise InputError(f"{' but '.join(sure.values())}. Use one decimal mark throughout.")
    if sure or doubtful is None:
        return next(iter(sure), ".")
    line, cell = doubtful
    raise InputError(
        f"line {line}: the mark in {cell!r} could be for decimals or for thousands. Save the file "
        "with commas between cells, decimal points, and no thousands separator."
    )


def _clock_reading(cell: str, dated: bool) -> Decimal:
    if cell.lower() in _NO_VALUE:
        return Decimal("nan")
    if dated:
        moment = datetime.fromisoformat(cell)
        since = moment.replace(tzinfo=moment.tzinfo or UTC) - datetime.fromtimestamp(0, UTC)
        return Decimal(since // timedelta(microseconds=1)).scaleb(-6)
    if not (match := _TIME_OF_DAY.fullmatch(cell)):
        raise ValueError(cell)
    return 3600 * int(match[1]) + 60 * int(match[2]) + Decimal(match[3].replace(",", "."))
