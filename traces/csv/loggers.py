"""What the files of well-known loggers leave unsaid about their clocks."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from intersample.traces.csv.header import Header, split
from intersample.traces.table.reading import time_unit

LABVIEW_HEADER = re.compile(  # which a measurement file repeats before each segment
    r"(Channels|Samples|Date|Time|[XY]_Unit_Label|[XY]_Dimension|X0|Delta_X|Notes)[\t,]|\*\*\*End_of"
)
_CRAZYFLIE = re.compile(
    r"(stabilizer|stateEstimateZ?|acc|gyro|mag|baro|pm|motor|kalman|range|ctrltarget|controller)\."
)


class Logger(NamedTuple):
    """A recognised format."""

    name: str
    unit: str
    interleaved: bool = False  # each row holds the signals of one source
    ticks: tuple[str, str] | None = None  # the first time and the step, where rows bear none
    skipped: int = 0  # lines below the header that hold no sample


def recognise(lines: Sequence[str], header: Header) -> Logger | None:
    """Return the logger that wrote a file with these first lines, if they show it."""
    cells, time = header.cells, header.cells[header.time]
    above = [split(line, header.delimiter) for line in lines[: max(header.line, 0)]]
    stated = {row[0].lower(): row[1] for row in above if len(row) > 1}
    below = split("".join(lines[header.line + 1 : header.line + 2]), header.delimiter)
    if "%time" in cells and any(cell.startswith("field") for cell in cells):
        return Logger("rostopic", "nanoseconds") if re.search("%time|stamp$", time) else None
    if time == "__time":
        return Logger("PlotJuggler", "seconds", interleaved=True)
    if time.startswith("timestamp") and "timestamp_sample" in cells and _whole(below, header.time):
        return Logger("PX4", "microseconds")
    if time == "Timestamp" and all(map(_CRAZYFLIE.match, cells[1:])):
        return Logger("the Crazyflie client", "milliseconds")
    if time == "tout":
        return Logger("Simulink", "seconds")
    if time == "X_Value":
        bare = below[:1] == [""] and "delta_x" in stated
        ticks = (stated.get("x0", "0"), stated["delta_x"]) if bare else None
        return Logger("LabVIEW", "seconds", ticks=ticks)
    if below[:1] == ["Sequence"] and {"Start", "Increment"} <= {*cells[: len(below)]}:
        ticks = below[cells.index("Start")], below[cells.index("Increment")]
        return Logger("a Rigol oscilloscope", "seconds", ticks=ticks, skipped=1)
    unit = time_unit(stated.get("horizontal units", ""))
    return Logger("an oscilloscope", unit) if unit else None


def _whole(row: Sequence[str], column: int) -> bool:
    return "".join(row[column : column + 1]).isdecimal()
