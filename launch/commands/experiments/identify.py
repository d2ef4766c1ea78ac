"""The command that fits a scenario's plant to a log, or to a robot."""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from intersample.core.errors import InputError
from intersample.launch.commands import options as o
from intersample.launch.commands import traces
from intersample.launch.terminal.console import Terminal, show
from intersample.runtime.link.access import Access


def identify(
    scenario: o.ScenarioName,
    log: Annotated[
        Path | None, Option(metavar="TRACE", help="A run folder, or any log that audit reads.")
    ] = None,
    robot: Annotated[
        str | None, Option(metavar="ENDPOINT", help="Make the log first, by moving this robot.")
    ] = None,
    out: Annotated[
        Path, Option("--out", "-o", metavar="FILE", help="The fitted copy of the scenario.")
    ] = Path("fitted.toml"),
    keep: Annotated[
        list[str] | None,
        Option(metavar="STATE[:SIGNAL]", help="Leave a row of the plant, or a term, as it is."),
    ] = None,
    overrides: o.Overrides = None,
    time: traces.Time = None,
    time_unit: traces.TimeUnit = None,
    signals: traces.Signals = None,
    hold: traces.Hold = False,
    yes: o.Yes = False,
    no_report: Annotated[bool, Option("--no-report", help="Leave out the page.")] = False,
    wait: o.Wait = 5.0,
    as_json: o.AsJson = False,
    key: o.Key = None,
    robot_key: o.RobotKey = None,
    insecure: o.Insecure = False,
) -> None:
    """Fit the plant and its uncertainty to a log, or to a robot that it moves gently."""
    from intersample.launch.experiments.identify.fitting import Fitting, result_lines
    from intersample.launch.experiments.identify.visit import visit

    if (log is None) == (robot is None):
        raise InputError("give either --log TRACE, or --robot ENDPOINT to have a log made.")
    fitting = Fitting(scenario, overrides or (), keep or (), out, log)
    with Terminal() as terminal:
        if robot is None:
            source = fitting.read(traces.reading_from(time, time_unit, signals, hold, None))
        else:
            access = Access(key, robot_key, insecure=insecure)
            source = visit(fitting, robot, access, wait, yes, terminal)
        terminal.status("Fitting")
        result, written = fitting.finish(source, report=not no_report)
    show(as_json, result.to_json() | written, result_lines(result, written))
    raise Exit(0 if result.validated else 1)
