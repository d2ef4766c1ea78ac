"""`intersample home`."""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from intersample.core.errors import RunError
from intersample.launch.commands import options as o
from intersample.launch.terminal.console import Terminal, show
from intersample.runtime.link.access import Access


def home(
    scenario: o.ScenarioName,
    robot: o.Robot = o.ROBOT_ENDPOINT,
    plan: Annotated[
        Path | None, Option(metavar="FILE", help="Go to this plan's start, without planning it.")
    ] = None,
    out: o.Out = None,
    overrides: o.Overrides = None,
    yes: o.Yes = False,
    as_json: o.AsJson = False,
    key: o.Key = None,
    robot_key: o.RobotKey = None,
    insecure: o.Insecure = False,
) -> None:
    """Take a robot gently to x0, within the limits and clear of what the spec keeps out of."""
    from intersample.launch.supervisor.repeat.homing import home_robot
    from intersample.launch.supervisor.running import Request

    access = Access(key, robot_key, insecure=insecure)
    request = Request(scenario, plan, overrides or (), out, robot=robot, access=access, yes=yes)
    with Terminal() as terminal:
        result = home_robot(request, terminal)
    moves, measured = len(result["folders"]), result["measured"] or {}
    there = f"at x0, after {moves} move{'s' * (moves > 1)}" if moves else "at x0 already"
    lines = [
        ("Robot", there if result["at_home"] else f"not at x0: {result['stop_reason']}"),
        ("Measured", ", ".join(f"{k} {value:.6g}" for k, value in measured.items())),
        ("Run folder", "\n".join(result["folders"])),
    ]
    show(as_json, result, lines)
    raise Exit(0 if result["at_home"] else RunError.exit_code)
