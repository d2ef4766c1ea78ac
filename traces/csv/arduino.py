"""What the Arduino monitor shows, as CSV: `x:1.5,y:2`, and `12:00:00.123 -> ` before each line."""

import re
from collections.abc import Callable, Sequence

RECEIVED = "received"  # the title that the monitor's own timestamps get
_STAMP = re.compile(r"(\d\d:\d\d:\d\d[.:]\d+) -> ?")
_VALUE = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|nan|-?inf|ovf|true|false"
_LABELLED = re.compile(rf"([^\W\d][\w.]*(?:\[\d+\])?) ?[:=][ \t]*({_VALUE})(?![\w.:])", re.I)
_BARE_ROW = re.compile(r"\s*[-+]?\.?\d[^=]*[,;\t ]")
_BARE_CELL = re.compile(r"""[\s"']*[-+]?[.,]?\d[-+\d.,eE]*[\s"']*""")
_LEAST_SHARE = 0.5  # of the first lines; the rest may be a sketch's greetings

Rewrite = Callable[[str], str]


def as_csv(head: Sequence[str]) -> tuple[list[str] | None, Rewrite] | None:
    """Return the titles if values bear labels, and how to rewrite a line; None for plain CSV."""
    filled = [line for line in head if line.strip()]
    stamped = sum(bool(_STAMP.match(line)) for line in filled) > _LEAST_SHARE * len(filled)
    rests = [_STAMP.sub("", line, count=1) for line in filled]
    labelled = [found for line in rests if (found := _LABELLED.findall(line))]
    if len(labelled) >= _LEAST_SHARE * len(filled) and not _is_table(rests):
        labels = list(dict.fromkeys(label for found in labelled for label, _ in found))
        return [RECEIVED] * stamped + labels, lambda line: _by_label(line, labels, stamped)
    if not stamped:
        return None
    delimiter = next((mark for mark in ",\t; " if mark in rests[len(rests) // 2].strip()), ",")
    return None, lambda line: _unstamped(line, delimiter)


def _is_table(lines: Sequence[str]) -> bool:
    """Whether the rows hold bare numbers, so that a label among them is only a cell's text."""
    rows = lines[-2:]
    return any(map(_BARE_ROW.match, rows)) or any(
        any(_BARE_CELL.fullmatch(cell) for cell in row.split(mark))
        and any(mark in line and not _LABELLED.search(line) for line in lines)  # a header
        for row in rows
        for mark in ",;\t|"
        if f":{mark}" not in row
    )


def _by_label(line: str, labels: Sequence[str], stamped: bool) -> str:
    values = dict(_LABELLED.findall(line))
    cells = [values.get(label, "").replace("ovf", "nan") for label in labels]
    if not any(cells) or (not line.endswith("\n") and not all(cells)):
        return "# no values\n" if line.strip() else "\n"
    stamp = _STAMP.match(line)
    return ",".join([stamp[1] if stamp else ""] * stamped + cells) + "\n"


def _unstamped(line: str, delimiter: str) -> str:
    stamp = _STAMP.match(line)
    if not stamp or not (rest := line[stamp.end() :]).strip():
        return line[stamp.end() :] if stamp else line
    return f"{stamp[1] if re.match(r'[-+. ]*[0-9]', rest) else RECEIVED}{delimiter}{rest}"
