"""ROS 1 and ROS 2 bags, in which a column is `/topic.field.path`."""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from intersample.core.arrays import Matrix
from intersample.core.errors import InputError
from intersample.traces.table.columns import columns_of, listed
from intersample.traces.table.reading import COARSE, Clock, Reading, Table
from intersample.traces.table.rows import BLOCK, Rows

LONGEST_LISTED = 64  # of an array's items; later ones can be named all the same
_STEP = re.compile(r"\.(\w+)|\[(\d+)\]")
_STAMP = "header.stamp"

_Path = list[str | int]


def bag_signals(path: Path) -> list[str]:
    """Return the columns that the first message of each topic offers."""
    with _opened(path) as bag:
        return [title for topic in bag.topics for title in _titles(bag, topic)]


def read_bag(
    path: Path, names: Sequence[str], optional: Collection[str], reading: Reading
) -> Table:
    """Return a row for each message of the topics that hold the signals."""
    if reading.time_unit or not (reading.time or _STAMP).endswith(_STAMP):
        raise InputError(
            f"a bag's time is when each message was recorded, or with --time {_STAMP} when it was "
            "stamped. It needs no --time-unit."
        )
    with _opened(path) as bag:
        wanted = [reading.signals.get(name, name) for name in names]
        topics = {title: topic for topic in bag.topics for title in _titles(bag, topic)}
        for title in wanted:  # an item far into an array, or one that only later messages have
            topic = re.split(r"[.\[]", title)[0]
            if topic in bag.topics and re.search(r"\[\w+\]", title):
                topics.setdefault(title, topic)
        titles = list(topics)
        columns = columns_of(titles, names, optional, reading.signals)
        paths: dict[str, list[tuple[int, _Path]]] = {}
        for name, column in columns.items():
            title, topic = titles[column], topics[titles[column]]
            steps = [field or int(item) for field, item in _STEP.findall(title[len(topic) :])]
            paths.setdefault(topic, []).append((1 + names.index(name), steps))
        if not paths:
            raise InputError(f"the spec names no signal. There are {listed(titles)}.")
        origin: list[int] = []
        rows = Rows(1 + len(names), _blocks(bag, paths, len(names), bool(reading.time), origin))
    first = Decimal(origin[0]).scaleb(-9)
    if reading.time and len(paths) > 1:  # each topic is late by its own amount
        whole = rows.whole()
        whole = whole[np.argsort(whole[:, 0], kind="stable")]
        first += Decimal(f"{whole[0, 0]:.9f}")
        whole[:, 0] = (whole[:, 0] - whole[0, 0]).round(9)
        rows = Rows(1 + len(names), [whole])
    when = "stamped" if reading.time else "recorded"
    notes = [f"The time is when each message of {', '.join(paths)} was {when}."]
    absent = [name for name in names if name not in columns]
    return Table(rows, Clock(when, origin=first), absent, notes, True, len(paths) > 1)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        from rosbags.highlevel import AnyReader
        from rosbags.typesys import Stores, get_typestore
    except ImportError:
        raise InputError("reading a ROS bag needs: pip install 'intersample[ros]'") from None
    if path.name == "metadata.yaml":
        path = path.parent
    try:
        # Bags from before ROS 2 Iron do not hold the definitions of their messages.
        with AnyReader([path], default_typestore=get_typestore(Stores.ROS2_HUMBLE)) as bag:
            yield bag
    except InputError:
        raise
    except Exception as error:  # the library and its storage back ends share no base class
        cure = "rosbag reindex" if path.suffix in (".bag", ".active") else "ros2 bag reindex"
        raise InputError(
            f"cannot be read as a ROS bag ({str(error).rstrip('.') or type(error).__name__}). If "
            f"its recorder was cut off, try `{cure}`."
        ) from None


def _titles(bag: Any, topic: str) -> list[str]:
    connections = bag.topics[topic].connections
    if not connections or connections[0].msgtype not in bag.typestore.fielddefs:
        return []
    for connection, _, data in bag.messages(connections):
        return list(_leaves(bag.deserialize(data, connection.msgtype), topic))
    return []


def _leaves(value: Any, title: str) -> Iterator[str]:
    if _is_time(value) or isinstance(value, int | float | np.number | np.bool_):
        yield title
    elif is_dataclass(value):
        for name in (field.name for field in fields(value)):
            if not (name.startswith("__") or name.isupper()):  # those are constants
                yield from _leaves(getattr(value, name), f"{title}.{name}")
        for joint in _joints(value):
            for kind in ("position", "velocity", "effort"):
                if len(getattr(value, kind, ())) and re.fullmatch(r"[^\W\d]\w*", joint):
                    yield f"{title}.{joint}.{kind}"
    elif isinstance(value, list | np.ndarray):
        for index, item in enumerate(value[:LONGEST_LISTED]):
            yield from _leaves(item, f"{title}[{index}]")


def _blocks(
    bag: Any,
    paths: dict[str, list[tuple[int, _Path]]],
    count: int,
    stamped: bool,
    origin: list[int],
) -> Iterator[Matrix]:
    rows: list[list[float]] = []
    connections = [each for topic in paths for each in bag.topics[topic].connections]
    for connection, nanoseconds, data in bag.messages(connections):
        message = bag.deserialize(data, connection.msgtype)
        if stamped:
            if not hasattr(message, "header"):
                raise InputError(f"{connection.topic} has no {_STAMP}. Leave --time out.")
            nanoseconds = message.header.stamp.sec * 10**9 + message.header.stamp.nanosec
        if not origin:
            origin.append(nanoseconds)
        seconds = (nanoseconds - origin[0]) / 10**9
        row = [round(seconds, 6) if origin[0] > COARSE * 10**9 else seconds] + [np.nan] * count
        for column, steps in paths[connection.topic]:
            row[column] = _value(message, steps)
        rows.append(row)
        if len(rows) == BLOCK:
            yield np.array(rows)
            rows = []
    yield np.array(rows).reshape(-1, 1 + count)


def _value(value: Any, steps: _Path) -> float:
    """Return NaN for a field that this message lacks, and infinity for one that is no number."""
    try:
        if isinstance(joint := steps[0], str) and not hasattr(value, joint):
            steps = [steps[1], _joints(value).index(joint)]  # their order may change
        for step in steps:
            value = value[step] if isinstance(step, int) else getattr(value, step)
        number = value.sec + value.nanosec / 1e9 if _is_time(value) else float(value)
    except (AttributeError, IndexError, TypeError, ValueError):
        return np.nan
    return float(number) if number == number else np.inf


def _joints(message: Any) -> list[str]:
    names = getattr(message, "name", None)
    return names if isinstance(names, list) and hasattr(message, "position") else []


def _is_time(value: Any) -> bool:
    return hasattr(value, "nanosec") and hasattr(value, "sec")
