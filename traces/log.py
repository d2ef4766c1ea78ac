"""A log of any kind as samples: a CSV file, a ROS bag, or a run's own recording."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from decimal import Decimal
from pathlib import Path
from typing import Literal

import numpy as np
from mcap.writer import MCAP0_MAGIC

from intersample.core.arrays import Matrix, Vector
from intersample.core.errors import InputError, suggest
from intersample.core.polynomials.piecewise import TIME_TOLERANCE
from intersample.runtime.monitor.recorder.summary import RECORDING
from intersample.runtime.monitor.settings import MonitorSettings
from intersample.traces.bag import bag_signals, read_bag
from intersample.traces.csv.trace import CsvFile
from intersample.traces.mcap.recording import read_recording
from intersample.traces.table.columns import columns_of
from intersample.traces.table.hold import held
from intersample.traces.table.reading import Clock, Reading, Table
from intersample.traces.table.rows import Rows

_EVEN = 1e-3  # of the period: steps that differ by less make an evenly sampled trace
_ROS_PROFILE = slice(17, 24)  # where an MCAP file's header names it, after its length
_DEFAULT = Reading()


@dataclass(frozen=True, eq=False)
class Log:
    """Rows of the time in seconds and then the wanted signals. What is not finite is unknown."""

    rows: Rows
    clock: Clock
    period: float
    even: bool
    absent: list[str]
    notes: list[str]  # each choice that was made in reading it
    warnings: list[str]


@dataclass(frozen=True, eq=False)
class Trace:
    """A whole log. NaN stands for an unknown value and for an absent signal."""

    times: Vector  # seconds
    values: Matrix  # [sample][signal]
    absent: list[str]
    notes: list[str]
    warnings: list[str]


def kind_of(path: Path) -> Literal["recording", "bag", "csv"]:
    """Return what a log is, by its content where that can be seen without using it up."""
    try:
        if path.is_dir():
            bag = (path / "metadata.yaml").exists() or any(path.glob("*.db3"))
            return "bag" if bag and not (path / RECORDING).exists() else "recording"
        head = b""
        if path.is_file():  # a pipe can be read only once
            with path.open("rb") as file:
                head = file.read(32)
    except OSError:  # reading it will say why
        head = b""
    if head.startswith(MCAP0_MAGIC) or path.suffix.lower() == ".mcap":
        return "bag" if head[_ROS_PROFILE] == b"\4\0\0\0ros" else "recording"
    named = path.suffix.lower() in (".bag", ".db3") or path.name == "metadata.yaml"
    return "bag" if named or head.startswith((b"#ROSBAG", b"SQLite format")) else "csv"


def signals_in(path: Path, reading: Reading = _DEFAULT) -> list[str]:
    """Return the columns of a CSV file or a bag, but for the time."""
    with _blamed(path):
        if kind_of(path) == "bag":
            return bag_signals(path)
        header = CsvFile(path, [], [], replace(reading, signals={})).header
    return [title for column, title in enumerate(header.cells) if title and column != header.time]


def open_log(
    path: Path,
    names: Sequence[str],
    reading: Reading = _DEFAULT,
    optional: Collection[str] = (),
    settings: MonitorSettings | None = None,
) -> Log:
    """Read the time and the signals in `names`, of which the log may lack the `optional` ones."""
    for name in reading.signals:
        if name not in names:
            raise InputError(f"--signal: no signal is called '{name}'. {suggest(name, names)}")
    if (kind := kind_of(path)) == "recording":
        table = _recorded(path, names, optional, reading)
    with _blamed(path):
        if kind == "bag":
            table = read_bag(path, names, optional, reading)
        elif kind == "csv":
            table = CsvFile(path, names, optional, reading).table()
        return _log(table, names, reading, settings or MonitorSettings())


def read_log(
    path: Path, names: Sequence[str], reading: Reading = _DEFAULT, optional: Collection[str] = ()
) -> Trace:
    """Return all of `open_log` at once. Of a recording, that is what the robot itself reported."""
    log = open_log(path, names, reading, optional)
    rows = log.rows.whole()
    rows[np.isinf(rows)] = np.nan
    return Trace(rows[:, 0], rows[:, 1:], log.absent, log.notes, log.warnings)


@contextmanager
def _blamed(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _recorded(
    path: Path, names: Sequence[str], optional: Collection[str], reading: Reading
) -> Table:
    run = read_recording(path)
    with _blamed(path):
        titles = [*run.plan.plant.measured, *run.plan.plant.inputs]
        columns = columns_of(titles, names, optional, reading.signals)
    reported = np.column_stack([run.measured, run.inputs, np.full(len(run.times), np.nan)])
    rows = np.column_stack([run.times, reported[:, [columns.get(name, -1) for name in names]]])
    absent = [name for name in names if name not in columns]
    return Table(Rows(1 + len(names), [rows]), Clock("t"), absent, list(run.notes))


def _log(table: Table, names: Sequence[str], reading: Reading, settings: MonitorSettings) -> Log:
    rows, clock, width = table.rows, table.clock, 1 + len(names)
    notes, warnings = list(table.notes), []
    holds, origin, period = reading.hold or table.joined, clock.origin, None
    if (holds or table.interleaved) and len(table.absent) < len(names):
        rows = Rows(width, (block[~np.isnan(block[:, 1:]).all(axis=1)] for block in rows))
        if not rows.count:
            raise InputError(f"no row has a value of {', '.join(names)}.")
        if first := float(np.nan_to_num(next(iter(rows))[0, 0])):
            rows, origin = Rows(width, _from(first, rows)), origin + Decimal(repr(first))
    pace = rows.pace()
    if pace.falling > max(pace.rising, 1):
        raise InputError(
            f"{clock.column!r} falls from row to row. Sort the rows by time, oldest first."
        )
    if holds:
        rows, period = held(rows, width, settings)
        notes.append("Each signal holds its value until its next, and its first from the start.")
    elif empty := _with_empty_cells(rows, names, table.absent):
        warnings.append(
            f"{', '.join(empty)}: empty on some rows. If signals arrive on different rows, join "
            "them with --hold."
        )
    if reading.time_zero is not None:
        rows = Rows(width, _from(float(Decimal(repr(reading.time_zero)) - origin), rows))
        if not rows.count:
            raise InputError(
                f"--time-zero is {reading.time_zero:.15g}, but the log has ended by then. Its "
                f"clock starts at {float(origin):.15g} s."
            )
    elif origin:
        starts = f"The clock starts at {float(origin):.15g} s, which is taken as t = 0."
        keep = " To keep the file's own zero, such as a trigger, give --time-zero 0."
        (warnings if origin < 0 else notes).append(starts + keep * (origin < 0))
    if clock.doubtful:
        warnings.append(
            f"{clock.column!r} counts in whole numbers and states no unit, so it was read as "
            f"seconds, {pace.period:g} to a row. If that is wrong, give --time-unit ms, us or ns."
        )
    period = period or pace.period
    even = max(pace.most - period, period - pace.least) <= _EVEN * period
    return Log(rows, replace(clock, origin=origin), period, even, table.absent, notes, warnings)


def _with_empty_cells(rows: Rows, names: Sequence[str], absent: Collection[str]) -> list[str]:
    """A run's own export ends with no input, and that is no cause for advice."""
    counts = sum((np.isnan(block[:, 1:]).sum(axis=0) for block in rows), np.zeros(len(names)))
    many = counts > min(1, rows.count / 10)
    return [name for name, sparse in zip(names, many, strict=True) if sparse and name not in absent]


def _from(zero: float, blocks: Iterable[Matrix]) -> Iterator[Matrix]:
    """Count the time from `zero`, starting with the row that holds then."""
    before: Matrix | None = None
    begun = False
    for block in blocks:
        block[:, 0] = (block[:, 0] - zero).round(12)
        if not begun:
            reached = block[:, 0] >= -TIME_TOLERANCE
            first = int(reached.argmax()) if (begun := bool(reached.any())) else len(block)
            before, block = block[first - 1 : first] if first else before, block[first:]
            if begun and before is not None and block[0, 0] > TIME_TOLERANCE:
                yield np.column_stack([[0.0], before[:, 1:]])
        yield block
