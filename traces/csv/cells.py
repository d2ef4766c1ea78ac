"""The cells of a CSV file as numbers, whichever way they are spelled."""

import re
from collections.abc import Sequence

import numpy as np

from intersample.core.errors import InputError

NO_VALUE = frozenset({"", "-", "nan", "-nan", "na", "n/a", "null", "none", "nat"})
SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z/0]+[!?])")
_WORDS = {
    **dict.fromkeys(NO_VALUE, "inf"),
    **dict.fromkeys(["true", "yes", "on", "high", "wahr", "vrai"], "1"),
    **dict.fromkeys(["false", "no", "off", "low", "falsch", "faux"], "0"),
    "": "nan",
}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|[-+]?(inf|infinity|nan)", re.I)
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d*)?")
    for mark, other in (",.", ".,")
}
_SPACED = re.compile(r"[-+]?[1-9]\d{0,2}([ '\u00a0\u2009\u2019\u202f]\d{3})+([.,]\d*)?")

Column = tuple[str, list[str]]  # its name in the header, and its cells


class Spelling:
    """Learns a file's decimal mark from the cells that can be read in only one way."""

    def __init__(self, delimiter: str) -> None:
        # Semicolons come from places where 1.250 can be a whole number.
        self._suspect = ".," if delimiter == ";" else ","
        self._sure: dict[str, str] = {}
        self._doubtful: tuple[int, str] | None = None

    @property
    def in_doubt(self) -> bool:
        """Whether the cells seen so far must wait for one that shows the decimal mark."""
        return self._doubtful is not None and not self._sure

    def look(self, columns: Sequence[Column], lines: Sequence[int]) -> list[Column]:
        """Take note of the marks, and return the cells tidied: "nan" if empty, "inf" if bad."""
        seen = []
        for name, cells in columns:
            text = "".join(cells)
            if not _are_plain(cells, text):
                cells = [_tidied(cell) for cell in cells]
            if any(mark in text and mark not in self._sure for mark in ".,"):
                self._learn(cells, lines, "," in text)
            seen.append((name, cells))
        if len(self._sure) > 1:
            raise InputError(
                f"{' but '.join(self._sure.values())}. Use one decimal mark throughout."
            )
        return seen

    def plain(self, column: Column, lines: Sequence[int]) -> list[str]:
        """Return tidied cells as Python spells numbers. `lines` serve the errors."""
        if self._doubtful is not None and not self._sure:
            raise InputError(
                "line {}: the mark in {!r} could be for decimals or for thousands. Save the file "
                "with commas between cells, decimal points, and no thousands separator.".format(
                    *self._doubtful
                )
            )
        (name, cells), point = column, next(iter(self._sure), ".")
        group, text = "," if point == "." else ".", "".join(cells)
        if group not in text and "_" not in text:
            numbers = cells if point == "." else [cell.replace(",", ".") for cell in cells]
            if _are_floats(numbers):
                return numbers
        numbers = []
        for line, cell in zip(lines, cells, strict=True):
            number = cell.replace(group, "") if _GROUPED[group].fullmatch(cell) else cell
            numbers.append(number.replace(point, "."))
            if group in number or not _NUMBER.fullmatch(numbers[-1]):
                raise InputError(
                    f"line {line}: {name} is {cell[:40]!r}, which is not a number. "
                    "Mend it, empty it, or remove the line."
                )
        return numbers

    def _learn(self, cells: Sequence[str], lines: Sequence[int], commas: bool) -> None:
        for line, cell in zip(lines, cells, strict=True):
            at = max(cell.rfind(","), cell.rfind("."))
            if at < 0 or cell[at] in self._sure:
                continue
            if _GROUPED[cell[at]].fullmatch(cell):
                if cell[at] in self._suspect:
                    self._doubtful = self._doubtful or (line, cell)
            elif _NUMBER.fullmatch(re.sub("[.,]", "", cell)) and cell.count(cell[at]) == 1:
                self._sure[cell[at]] = f"line {line} has {cell[:40]!r}"
                if not commas:
                    return


def _are_plain(cells: Sequence[str], text: str) -> bool:
    return not re.search(r"[^-+\d.,eE]", text) and "" not in cells and "-" not in cells


def _are_floats(cells: Sequence[str]) -> bool:
    try:
        np.array(cells, dtype=float)
    except ValueError:
        return False
    return True


def _tidied(cell: str) -> str:
    text = cell.strip().strip("'\u200b").replace("\u2212", "-")
    if word := _WORDS.get(text.lower()):
        return word
    if SPREADSHEET_ERROR.fullmatch(text):
        return "inf"
    return re.sub(r"[^-+\d.,]", "", text) if _SPACED.fullmatch(text) else text
