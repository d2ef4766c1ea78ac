"""The question that comes before hardware moves."""

from collections.abc import Callable

from intersample.core.errors import RunError
from intersample.core.plan.plan import Plan
from intersample.launch.terminal.lines.layout import largest
from intersample.launch.terminal.lines.plan import peaks


def require_consent(agrees: Callable[[str], bool], plan: Plan, endpoint: str) -> None:
    """Ask before hardware moves. A no raises `RunError`."""
    question = (
        f"The robot at {endpoint} is about to move for {plan.duration:g} s, with peak input "
        f"{largest(peaks(plan))}.\nStart?"
    )
    if not agrees(question):
        raise RunError("nothing was moved. To move hardware, answer y or give --yes.")
