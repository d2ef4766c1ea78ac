"""What the commands print: results on stdout, and everything else on stderr."""

import json
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any, TextIO

from intersample.launch.terminal.progress import Progress

if TYPE_CHECKING:
    from rich.status import Status

_LABEL_WIDTH, _BAR_WIDTH = 14, 24


def say(text: str, stream: TextIO | None = None) -> None:
    """Print users' text as text. A closed terminal or pipe is no reason to fail a run."""
    shown = "".join(letter if letter.isprintable() or letter == "\n" else " " for letter in text)
    with suppress(OSError):
        print(shown, file=stream or sys.stderr, flush=True)


def show(as_json: bool, result: Mapping[str, Any], lines: Iterable[tuple[str, str]]) -> None:
    """Print a command's result, as one JSON object or as labelled lines."""
    if as_json:
        say(json.dumps(result, allow_nan=False), sys.stdout)
        return
    filled = [(label, text) for label, text in lines if text]
    width = max([_LABEL_WIDTH, *(len(label) + 2 for label, _ in filled)])
    for label, text in filled:
        indented = text.replace("\n", "\n" + " " * width)
        say(f"{label:<{width}}{indented}", sys.stdout)


class Terminal(Progress):
    """A status line that redraws itself, or plain lines if stderr is no terminal."""

    def __init__(self) -> None:
        self.interactive = bool(sys.stdin and sys.stdin.isatty())
        self.warned: list[str] = []
        self._spinner: Status | None = None
        self._live, self._last = sys.stderr.isatty(), ""

    def __enter__(self) -> "Terminal":
        return self

    def __exit__(self, *error: object) -> None:
        self._clear()

    def _clear(self) -> None:
        if self._spinner:
            with suppress(OSError):
                self._spinner.stop()
            self._spinner = None

    def status(self, text: str) -> None:
        if self._live:
            from rich.console import Console
            from rich.text import Text

            with suppress(OSError):
                if self._spinner is None:
                    self._spinner = Console(stderr=True).status(Text(text))
                    self._spinner.start()
                self._spinner.update(Text(text))
        elif text != self._last:
            say(text)
        self._last = text

    def advance(self, t: float, duration: float, violations: int) -> None:
        share = min(max(t / duration, 0.0), 1.0)
        if not self._live:
            self.status(f"Running: {int(4 * share) * 25}%" if share < 1 else "Braking")
            return
        bar = ("=" * round(share * _BAR_WIDTH)).ljust(_BAR_WIDTH)
        stage = f"{t:.1f} of {duration:g} s" if share < 1 else "braking"
        self.status(f"[{bar}] {stage}, {violations} violation{'s' * (violations != 1)}")

    def violation(self, text: str) -> None:
        self._clear()
        say(f"Violation: {text}")

    def note(self, text: str) -> None:
        self._clear()
        say(text)

    def warn(self, text: str) -> None:
        self._clear()
        self.warned.append(text)
        say(f"Warning: {text}")

    def agrees(self, question: str) -> bool:
        if not self.interactive:
            return False
        self._clear()
        print(f"{question} [y/N] ", end="", file=sys.stderr, flush=True)
        return sys.stdin.readline().strip().lower() in ("y", "yes")
