"""Commands that move a robot."""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from intersample.launch.commands import options as o
from intersample.launch.terminal.console import Terminal, show
from intersample.runtime.link.access import Access


def run(
    scenario: o.ScenarioName,
    plan: Annotated[Path | None, Option(metavar="FILE", help="Run this plan as it is.")] = None,
    out: o.Out = None,
    overrides: o.Overrides = None,
    lockstep: o.Lockstep = False,
    gui: o.Gui = False,
    robot: Annotated[
        str | None, Option(metavar="ENDPOINT", help="Drive this bridge, not a simulator.")
    ] = None,
    yes: o.Yes = False,
    from_here: Annotated[
        bool, Option("--from-here", help="Plan from where the robot is, not from x0.")
    ] = False,
    repeat: Annotated[
        int | None,
        Option(min=1, max=10_000, metavar="N", help="Run N times, and home a --robot before each."),
    ] = None,
    no_report: Annotated[bool, Option("--no-report", help="Leave out report.html.")] = False,
    as_json: o.AsJson = False,
    key: o.Key = None,
    robot_key: o.RobotKey = None,
    insecure: o.Insecure = False,
) -> None:
    """Plan, then execute and monitor the plan, and leave a run folder."""
    from intersample.launch.supervisor.running import Request, carry_out
    from intersample.launch.terminal.lines.run import summary_lines
    from intersample.runtime.monitor.recorder.summary import exit_code

    request = Request(
        scenario=scenario,
        plan=plan,
        overrides=overrides or (),
        out=out,
        lockstep=lockstep,
        gui=gui,
        robot=robot,
        access=Access(key, robot_key, insecure=insecure),
        yes=yes,
        from_here=from_here,
        report=not no_report,
    )
    if repeat:
        from intersample.launch.supervisor.repeat.runs import repeat_runs, series_exit_code
        from intersample.launch.terminal.lines.repeat import series_lines

        with Terminal() as terminal:
            account = repeat_runs(request, repeat, terminal)
        show(as_json, account, series_lines(account))
        raise Exit(series_exit_code(account))
    with Terminal() as terminal:
        summary = carry_out(request, terminal)
    lines = [line for line in summary_lines(summary) if line[1] not in terminal.warned]
    show(as_json, summary, lines)
    raise Exit(exit_code(summary))
