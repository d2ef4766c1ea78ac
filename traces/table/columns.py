"""Which column of a log a name stands for."""

import re
from collections.abc import Collection, Mapping, Sequence
from difflib import get_close_matches

from intersample.core.errors import InputError
from intersample.core.stl.text.syntax import spelled

_UNIT = re.compile(r"(.*?)\s*(?:\((.*)\)|\[((?<=\s\[).*|\D.*|1/.*|)\]| in (\S{1,3}))")


def name_and_unit(title: str) -> tuple[str, str]:
    """Split a title such as `x (m)`. The index in `q[0]` is a part of the name."""
    match = _UNIT.fullmatch(title)
    return (match[1], match[2] or match[3] or match[4] or "") if match else (title, "")


def named(titles: Sequence[str], name: str) -> list[int]:
    """Return the columns that best match a name: as it is, but for a unit, or but for spelling."""
    if name in titles:
        return [column for column, title in enumerate(titles) if title == name]
    bare = [name_and_unit(title)[0] for title in titles]
    indexed = sum(title.startswith(f"{name}[") for title in titles) > 1
    for spellings, wanted in (
        (bare, name),
        (map(_loosely, bare), name.casefold()),
        (map(_loosely, titles), name.casefold()),
        ([_as_path(title) for title in bare], _as_path(name)),
        (() if indexed else titles, f"{name}[1]"),  # alone, it is the unit of a pure number
    ):
        if found := [column for column, title in enumerate(spellings) if title == wanted]:
            return found
    return []


def chosen(titles: Sequence[str], title: str) -> list[int]:
    """Return the columns that the user means by a title, or else by a number from 1."""
    numbered = title.isdecimal() and 1 <= int(title) <= len(titles)
    return named(titles, " ".join(title.split())) or ([int(title) - 1] if numbered else [])


def columns_of(
    titles: Sequence[str],
    names: Sequence[str],
    optional: Collection[str],
    mapped: Mapping[str, str],
    time: int | None = None,
) -> dict[str, int]:
    """Return the column of each name that has one. Only the `optional` ones may lack it."""
    columns: dict[str, int] = {}
    for name in names:
        if name in mapped:
            found = chosen(titles, mapped[name])
        else:
            rivals = {*names} - {name} - {*mapped}
            found = [
                column
                for column in named(titles, name)
                if titles[column] == name
                or (column != time and name_and_unit(titles[column])[0] not in rivals)
            ]
        taken = (column for other, column in columns.items() if other not in mapped)
        if len(found) > 1 or (found and name not in mapped and found[0] in taken):
            raise InputError(
                f"it is not clear which column is {name}. Choose one by its name or its number, "
                f"as in --signal {name}={found[0] + 1}."
            )
        if found:
            columns[name] = found[0]
        elif name in mapped or name not in optional:
            others = [title for column, title in enumerate(titles) if title and column != time]
            raise InputError(_lacking(name, mapped.get(name), others))
    return columns


def listed(titles: Sequence[str], most: int = 12) -> str:
    """Return the first few titles, for a message."""
    more = f" and {len(titles) - most} more" if titles[most:] else ""
    return ", ".join(repr(title[:80]) for title in titles[:most]) + more


def _loosely(title: str) -> str:
    return title.casefold().replace(" ", "_").replace("-", "_")


def _as_path(title: str) -> str:
    """Loggers write one field as `/odom/pose/q.0`, `/odom.pose.q[0]` or `odom.pose.q[00]`."""
    return re.sub(r"\.0+(?=\d)", ".", re.sub(r"[/\[]", ".", title).replace("]", "").strip("."))


def _lacking(name: str, title: str | None, others: Sequence[str]) -> str:
    wanted = (title or name).casefold()
    by_spelling = {other.casefold(): other for other in others}
    paths = {other: f".{_as_path(name_and_unit(other)[0]).casefold()}." for other in others}
    close = [other for other, path in paths.items() if f".{_as_path(wanted)}." in path]
    close = close or [by_spelling[word] for word in get_close_matches(wanted, by_spelling, n=1)]
    hint = f"Did you mean {listed(close, 6)}?" if close else f"There are {listed(others)}."
    if not others:
        return f"no column is named {title or name}. There is only the time."
    if title is None:
        example = (close or others)[0]
        hint += f" Write it as {spelled(example)}, or give --signal '{name}={example}'." * bool(
            close
        )
        hint += f" Choose one with --signal {name}=COLUMN." * (not close)
    return f"no column is named {title or name}. {hint}"
