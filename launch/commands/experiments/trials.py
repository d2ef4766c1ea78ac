"""`intersample trials`: many perturbed runs of one plan."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from intersample.launch.commands import options as o
from intersample.launch.terminal.console import Terminal, show


def trials(
    scenario: Annotated[
        str, Argument(metavar="SCENARIO", help="A scenario, or a folder of trials to go on with.")
    ],
    plan: Annotated[Path | None, Option(metavar="FILE", help="Try this plan as it is.")] = None,
    count: Annotated[
        int | None, Option(min=1, metavar="N", help="How many. Default: 1000.")
    ] = None,
    seed: Annotated[
        int | None, Option(min=0, metavar="S", help="Of the draws. Default: 0.")
    ] = None,
    jobs: Annotated[
        int | None, Option("--jobs", "-j", min=1, metavar="J", help="Default: one for each core.")
    ] = None,
    cluster: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
    out: Annotated[
        Path | None, Option("--out", "-o", metavar="DIR", help="The folder. Default: in runs/.")
    ] = None,
    overrides: o.Overrides = None,
    replay: Annotated[
        int | None, Option(min=1, metavar="TRIAL", help="Make a full run of this one trial.")
    ] = None,
    no_report: Annotated[bool, Option("--no-report", help="Leave out report.html.")] = False,
    as_json: o.AsJson = False,
) -> None:
    """Run a plan against many robots drawn within the scenario's uncertainty."""
    from intersample.experiments.trials import results
    from intersample.launch.experiments.trials import session
    from intersample.launch.experiments.trials.lines import trials_lines

    request = session.Request(
        scenario, plan, overrides or (), out, count, seed, jobs, cluster, not no_report
    )
    if replay is not None:
        from intersample.launch.terminal.lines.run import summary_lines
        from intersample.runtime.monitor.recorder.summary import exit_code

        with Terminal() as terminal:
            summary = session.replay(request, replay, terminal)
        show(as_json, summary, summary_lines(summary))
        raise Exit(exit_code(summary))
    with Terminal() as terminal:
        result = session.carry_out(request, terminal)
    show(as_json, result, trials_lines(result))
    raise Exit(results.exit_code(result))
