"""A result as labelled lines."""

from collections.abc import Mapping

Lines = list[tuple[str, str]]  # a label, and its text

_MOST_SIGNALS = 4


def largest(values: Mapping[str, float | None]) -> str:
    """List the few greatest of `values` by name."""
    known = {name: value for name, value in values.items() if value is not None}
    kept = sorted(known, key=known.__getitem__)[-_MOST_SIGNALS:]
    text = ", ".join(f"{name} {value:.3g}" for name, value in known.items() if name in kept)
    return text + (" (the largest)" if len(known) > len(kept) else "")
