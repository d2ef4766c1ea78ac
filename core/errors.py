"""The errors that users see, each with the exit code of the command line."""

from collections.abc import Iterable
from difflib import get_close_matches


class IntersampleError(Exception):
    """An error whose message alone tells the user what to do."""

    exit_code = 2


class InputError(IntersampleError, ValueError):
    """A scenario, formula, plan, trace or argument is wrong."""


class NoPlanError(IntersampleError):
    """No plan was made. `cause` is "impossible", "not-certified" or "out-of-time"."""

    exit_code = 3

    def __init__(self, message: str, cause: str) -> None:
        super().__init__(message)
        self.cause = cause


class RunError(IntersampleError):
    """A run could not start, or a robot could not be reached."""

    exit_code = 4


def suggest(name: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest of the `known` names, or lists them all."""
    names = {entry.lower(): entry for entry in known}
    if close := get_close_matches(name.lower(), names, n=1):
        return f"Did you mean '{names[close[0]]}'?"
    return f"Use one of: {', '.join(names.values())}." if names else "There are none."
