"""What run.mcap holds: its topics, their JSON Schemas, and rows of numbers as JSON messages."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pydantic_core import to_json

from intersample.core.arrays import Matrix
from intersample.core.polynomials.piecewise import TIME_TOLERANCE
from intersample.core.system.plant import Plant

FORMAT = 2  # 1 had null for no number, and a /command for each tick in place of /ticks
METADATA = "intersample"
STATE, COMMAND, PLANNED, MARGINS = "/state", "/command", "/planned", "/margins"
ROBUSTNESS, VIOLATIONS, EVENTS, ESTIMATE = "/robustness", "/violations", "/events", "/estimate"
TICKS = "/ticks"

# Each message costs 16 bytes of index, which is not compressed. So only /state has one a sample,
# and what is there to be looked at has one a slot, with the digits that a plot can show.
SLOT = 0.02  # seconds
VIEWS = {PLANNED: 7, COMMAND: 5, MARGINS: 4}  # significant digits

Layout = Mapping[str, Sequence[str] | None]  # each key holds a number, or an object of numbers

_NUMBER = {"type": "number"}
_TEXT = {"type": "string"}
_TRUTH = {"type": "boolean"}
_NUMBERS = {"type": "array", "items": _NUMBER}
_OTHER_FIELDS: dict[str, Mapping[str, Any]] = {
    VIOLATIONS: {
        **dict.fromkeys(["kind", "event", "subject", "message"], _TEXT),
        **dict.fromkeys(["format", "t", "interval", "value", "bound"], _NUMBER),
        **dict.fromkeys(["start", "peak", "peak_t"], _NUMBER),
        "recovered": _TRUTH,
    },
    EVENTS: {"event": _TEXT, "t": _NUMBER, "sample": _NUMBER, "detail": _TEXT},
    TICKS: {"t": _NUMBER, **dict.fromkeys(["step_ns", "late_us", "work_us"], _NUMBERS)},
}


def layouts(plant: Plant, limited: Sequence[str]) -> dict[str, Layout]:
    """Return the fields of each topic of numbers, in the order of its rows' columns."""
    estimated = [name for name in plant.states if name not in plant.measured]
    margins: Layout = {"t": None, "theorem5": None, "tube": plant.states}
    return {
        STATE: dict.fromkeys(["t", *plant.measured, *plant.inputs]),
        **({ESTIMATE: dict.fromkeys(["t", *estimated])} if estimated else {}),
        COMMAND: {"t": None, "input": plant.inputs, "late": None, "work": None},
        PLANNED: dict.fromkeys(["t", *plant.signals]),
        MARGINS: {**margins, "limit": limited} if limited else margins,
        ROBUSTNESS: dict.fromkeys(["t", "low", "high"]),
    }


def schemas(numeric: Mapping[str, Layout]) -> dict[str, bytes]:
    """Return the JSON Schema of every topic."""
    fields: dict[str, Mapping[str, Any]] = {
        topic: {
            key: _NUMBER if names is None else _object(dict.fromkeys(names, _NUMBER))
            for key, names in layout.items()
        }
        for topic, layout in numeric.items()
    }
    fields.update(_OTHER_FIELDS)
    return {topic: json.dumps(_object(entry)).encode() for topic, entry in fields.items()}


def template(layout: Layout) -> bytes:
    """Return a message with `%s` in place of each number."""
    holes = {
        key: "%s" if names is None else dict.fromkeys(names, "%s") for key, names in layout.items()
    }
    text = json.dumps(holes, separators=(",", ":"), ensure_ascii=False)
    return text.replace('"%s"', "%s").encode()


def messages(form: bytes, rows: Matrix) -> list[bytes]:
    """Return a message for each row. What is no number is left out, as the schemas allow."""
    found = filled(form, rows)
    for row in np.flatnonzero(~np.isfinite(rows).all(axis=1)):
        found[row] = message(json.loads(found[row]))
    return found


def message(content: Mapping[str, Any]) -> bytes:
    """Return one object as a message, without the fields that hold None."""
    return to_json(_known(content))


def filled(form: bytes, rows: Matrix) -> list[bytes]:
    """Fill the template once a row, with digits that read back exactly, and null for no number."""
    # pydantic's encoder prints floats ten times as fast as the standard library's.
    numbers = to_json(rows.ravel().tolist(), inf_nan_mode="null")[1:-1].split(b",")
    return (b"\n".join([form] * len(rows)) % tuple(numbers)).split(b"\n")


def thinned(topic: str, rows: Matrix) -> Matrix:
    """Keep a row for each `SLOT`: its first, but with the least margins and the worst timings."""
    slots = (rows[:, 0] + TIME_TOLERANCE) // SLOT
    starts = np.flatnonzero(np.diff(slots, prepend=-1.0))
    kept = np.fmin.reduceat(rows, starts, axis=0) if topic == MARGINS else rows[starts]
    if topic == COMMAND:
        kept[:, -2:] = np.fmax.reduceat(rows[:, -2:], starts, axis=0).round(6)
    with np.errstate(all="ignore"):
        places = VIEWS[topic] - 1 - np.floor(np.log10(np.abs(kept[:, 1:])))
        scale = 10.0 ** np.maximum(places, 0)
        rounded = np.rint(kept[:, 1:] * scale) / scale
    kept[:, 1:] = np.where(np.isfinite(rounded), rounded, kept[:, 1:])
    kept[:, 0] = kept[:, 0].round(9)
    return kept


def packed_ticks(commands: Matrix) -> dict[str, Any]:
    """Return one message with the timing of each of these rows of /command."""
    t, timings = commands[:, 0], commands[:, -2:].T
    columns = np.vstack([np.diff(np.rint(1e9 * (t - t[0])), prepend=0.0), np.rint(1e6 * timings)])
    step, late, work = np.nan_to_num(columns, posinf=0, neginf=0).astype(np.int64).tolist()
    return {"t": round(float(t[0]), 9), "step_ns": step, "late_us": late, "work_us": work}


def unpacked_ticks(message: Mapping[str, Any]) -> Matrix:
    """Return `[tick][t, seconds late, seconds of work]`."""
    step, late, work = np.array([message[key] for key in ("step_ns", "late_us", "work_us")], float)
    return np.column_stack([(message["t"] + step.cumsum() / 1e9).round(9), late / 1e6, work / 1e6])


def _known(content: Mapping[str, Any]) -> dict[str, Any]:
    given = ((key, value) for key, value in content.items() if value is not None)
    return {key: _known(value) if isinstance(value, Mapping) else value for key, value in given}


def _object(properties: Mapping[str, Any]) -> dict[str, Any]:
    return {"type": "object", "properties": properties}
