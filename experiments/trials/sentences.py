"""The result in words, for the terminal and the page alike."""

import math
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any


def command(folder: Path | str) -> str:
    """Return the command that goes on with a folder, as a shell takes it."""
    name = str(folder)
    return f"intersample trials {shlex.quote('./' * name.startswith('-') + name)}"


def percent(value: float, up: bool = False) -> str:
    """Round down unless told, so that 100% means all."""
    digits = 4 if 0.9999 < value < 1 else 2 if not 0.01 <= value <= 0.99 else 1
    scaled = round(value * 100 * 10**digits, 6)
    return f"{(math.ceil(scaled) if up else math.floor(scaled)) / 10**digits:g}%"


def confidence(result: Mapping[str, Any]) -> str:
    """Say within what the share lies."""
    low, high = result["interval"]
    return f"{percent(low)} to {percent(high, up=True)} with {result['confidence']:.0%} confidence"


def share(result: Mapping[str, Any]) -> str:
    """Say how many trials were satisfied."""
    tally = f"{result['satisfied']:,} of {result['count']:,}"
    return f"{tally}, or {percent(result['share'])} ({confidence(result)})"


def counts(trials: Mapping[str, int]) -> str:
    """List in how many trials each thing happened."""
    return ", ".join(f"{name} in {count:,}" for name, count in trials.items())


def proof(result: Mapping[str, Any]) -> str:
    """Say how the trials compare with the proof, if there is one."""
    if not (found := result["proof"]):
        return ""
    parts = []
    if found["covered"] and found["robustness"] is not None:
        within = f"of the {found['covered']:,} within its bounds"
        parts.append(f"{found['below'] or 'none'} {within} fell below {found['robustness']:.4g}")
    if beyond := result["count"] - found["covered"]:
        parts.append(f"it does not cover {beyond:,} of them ({', '.join(found['beyond'])})")
    return "; ".join(parts)


def driver(result: Mapping[str, Any]) -> str:
    """Name the source of error that costs the worst trials most."""
    first = next(iter(result["drivers"]), None)
    if first is None or max(first["mended"], first["robustness"] or 0, first["error"]) <= 0:
        return ""
    effects = [f"have {first['error']:.0%} less error"] * (first["error"] >= 0.005)
    if (first["robustness"] or 0) > 0:
        effects = [f"gain {first['robustness']:.3g} in robustness"]
    if first["mended"]:
        effects.append(f"pass in {first['mended']} of {first['trials']} cases")
    return f"{first['source']}: without it the worst trials {' and '.join(effects) or 'do better'}"
