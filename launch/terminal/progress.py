"""Whoever a run reports to while it goes."""

import warnings


class Progress:
    """The one for Python callers: it shows only warnings, and consents to nothing."""

    interactive = False  # whether `agrees` can ask somebody

    def status(self, text: str) -> None:
        """Show what is going on now, in place of the last such line."""

    def advance(self, t: float, duration: float, violations: int) -> None:
        """Show how far the run has come, in seconds of plan time."""

    def violation(self, text: str) -> None:
        """Show that an episode has opened."""

    def note(self, text: str) -> None:
        """Show something that is worth knowing before the robot moves, and is no fault."""

    def warn(self, text: str) -> None:
        """Show something that should be known before the robot moves."""
        warnings.warn(text, stacklevel=2)

    def agrees(self, question: str) -> bool:
        """Ask a question whose safe answer is no."""
        return False
