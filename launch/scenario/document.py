"""Finding a scenario's text, parsing it as TOML, and applying `--set` to it."""

import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from intersample.core.errors import InputError, suggest
from intersample.core.files import read_text

BUILT_IN = Path(__file__).parents[1] / "scenarios"
MAX_BYTES = 32 * 2**20

Document = dict[str, Any]


def built_ins() -> dict[str, Path]:
    """Return the files of the built-in scenarios, by name."""
    return {path.stem: path for path in sorted(BUILT_IN.glob("*.toml"))}


def find_scenario(name: str) -> Path:
    """Return the file that `name` stands for: itself if it is one, or else a built-in."""
    path = Path(name).expanduser()
    if path.exists() and not path.is_dir():
        return path
    if name in built_ins():
        return built_ins()[name]
    if Path(f"{path}.toml").is_file():
        return Path(f"{path}.toml")
    if (path / "scenario.toml").is_file():
        return path / "scenario.toml"
    raise InputError(
        f"{name}: no such file, and no built-in scenario. {suggest(name, built_ins())}"
    )


def read_document(path: Path, source: str) -> Document:
    """Parse a scenario file. `source` names it in errors."""
    text = read_text(path, MAX_BYTES)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{source}: its values are nested too deeply.") from None
    except ValueError as error:
        raise InputError(f"{source}: not valid TOML: {error}.{_hint(text, str(error))}") from None


def _hint(text: str, problem: str) -> str:
    place = re.search(r"at line (\d+)", problem)
    line = text.split("\n")[int(place[1]) - 1] if place else ""
    if text.lstrip().startswith("{"):
        return " It looks like JSON. Give a plan with --plan, beside its scenario."
    for pattern, cure in (
        (r"[\u2018\u2019\u201c\u201d]", 'Replace the curly quotes with plain ones (").'),
        (r"[\u00a0\u2009\u200b\u202f]", "That line has a special space in it. Type it again."),
        (r"[\u2212\u2013]", "Replace the typographic dash with a plain minus (-)."),
        (r'".*\\', "Write paths with / in place of \\."),
        (r"=\s*-?\d+,\d+\s*$", "Write decimals with a point."),
        (r"[=\[,\s-]\.\d|\d\.(?!\d)", "Write a digit on both sides of a decimal point."),
        (r"=\s*(True|False)\b", "Write true and false in lower case."),
        (r"=\s*[A-Za-z]", 'Put text in quotes (").'),
    ):
        if re.search(pattern, line.partition("#")[0]):
            return " " + cure
    return ""


def apply_overrides(document: Document, overrides: Iterable[str]) -> None:
    """Set each `section.key=VALUE`. A value that is no TOML is text whose quotes a shell took."""
    for override in overrides:
        key, equals, text = override.partition("=")
        path = [part.strip().strip("\"'") for part in key.split(".")]
        if not equals or not all(path):
            raise InputError(f"--set {override}: write section.key=VALUE, as in planner.tau=0.1.")
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except (ValueError, RecursionError):
            if text.strip().startswith(("[", "{", '"', "'")):
                raise InputError(f"--set {override}: the value is not valid TOML.") from None
            value = text.strip()
        table = document
        for part in path[:-1]:
            if not isinstance(table.get(part), dict):
                table[part] = {}
            table = table[part]
        table[path[-1]] = value
