"""Writing what was found into a scenario's own text, with its comments and layout kept."""

from collections.abc import Mapping, MutableMapping
from typing import Any

import tomlkit

from intersample.core.arrays import Array
from intersample.experiments.identification.result import Identification

_DIGITS = 6  # an offset may all but cancel a large term, as with a temperature in kelvins
_REMARKS = {
    "gain": "from the standard error of B",
    "disturbance": "all that the plant leaves unexplained, dry friction included",
    "start": "not from the log: how near to x0 a run has to begin",
    "delay": "the robot's, and its link's",
}

Table = MutableMapping[str, Any]


def fill_in(document: Table, result: Identification) -> None:
    """Put the fit into a document of tomlkit's. Only the numbers that changed are rewritten."""
    plant, guess, bounds = result.plant, result.fit.model.structure.guess, result.uncertainty
    for key in ("A", "B"):
        for i, (row, before) in enumerate(
            zip(getattr(plant, key), getattr(guess, key), strict=True)
        ):
            if (row != before).any():
                _rewrite(document["plant"][key][i], row, before)
    if (plant.offset != guess.offset).any():
        if "offset" not in document["plant"]:
            document["plant"]["offset"] = [0] * len(plant.states)
        _rewrite(document["plant"]["offset"], plant.offset, guess.offset)
    section = table(document, "uncertainty", "found by identify: evidence, not proof")
    for key in ("gain", "disturbance", "noise", "start", "delay", "lag"):
        if key != "start" or key not in section:
            _put(section, key, getattr(bounds, key), _REMARKS.get(key))
    if sensors := {name: size for name, size in bounds.noise.items() if name in plant.states}:
        _put(table(document, "monitor"), "noise", sensors)


def table(document: Table, name: str, remark: str | None = None) -> Table:
    """Return a section, which is added if there is none."""
    if name not in document:
        document[name] = tomlkit.table().comment(remark) if remark else tomlkit.table()
    found: Table = document[name]
    return found


def _rewrite(numbers: list[float], values: Array, before: Array) -> None:
    for i, (value, old) in enumerate(zip(values.tolist(), before.tolist(), strict=True)):
        if value != old:
            numbers[i] = float(f"{value:.{_DIGITS}g}")


def _put(section: Table, key: str, value: Any, remark: str | None = None) -> None:
    if isinstance(value, Mapping):
        if key in section:  # it may be a section of its own, with comments
            for name in [name for name in section[key] if name not in value and key != "noise"]:
                del section[key][name]
            section[key].update(value)
            return
        entries, value = value, tomlkit.inline_table()
        value.update(entries)
    item = tomlkit.item(value)
    if remark and key not in section and isinstance(section, tomlkit.items.Table):
        item.comment(remark)
    section[key] = item
