"""Commands that start from what was recorded."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from intersample.core.errors import InputError
from intersample.core.plan.file import load_plan
from intersample.core.plan.plan import Plan
from intersample.launch.commands import options as o
from intersample.launch.commands.processes import settings_for
from intersample.launch.terminal.console import show
from intersample.runtime.monitor.settings import MonitorSettings

Run = Annotated[Path, Argument(metavar="RUN", help="A run folder, or its run.mcap.")]


def audit(
    trace: Annotated[Path, Argument(help="A run folder, an .mcap recording or a CSV file.")],
    spec: Annotated[str | None, Option(metavar="TEXT", help="An STL formula to check.")] = None,
    plan: Annotated[Path | None, Option(metavar="FILE", help="A plan to check against.")] = None,
    overrides: o.Overrides = None,
    as_json: o.AsJson = False,
) -> None:
    """Put a recording or a CSV file through the monitor's checks."""
    from intersample.launch.terminal.run_lines import summary_lines
    from intersample.runtime.monitor.recorder.summary import exit_code
    from intersample.traces import audit as auditing

    loaded = load_plan(plan) if plan else None
    settings = _overridden(trace, loaded, overrides) if overrides else None
    summary = auditing.audit(trace, spec=spec, plan=loaded, settings=settings)
    show(as_json, summary, summary_lines(summary))
    raise Exit(exit_code(summary))


def _overridden(trace: Path, plan: Plan | None, overrides: list[str]) -> MonitorSettings:
    from intersample.launch.scenario.scenario import monitor_settings
    from intersample.traces.mcap.recording import read_recording

    if trace.is_dir() or trace.suffix.lower() == ".mcap":
        recording = read_recording(trace)
        return monitor_settings(recording.settings, plan or recording.plan, overrides)
    return monitor_settings(MonitorSettings(), plan, overrides)


def export(
    run: Run,
    out: Annotated[
        Path, Option("--out", "-o", metavar="FILE", help="Where to write the table.")
    ] = Path("trace.csv"),
    as_json: o.AsJson = False,
) -> None:
    """Write a run's time, states and inputs as CSV."""
    from intersample.traces import export as exporting

    notes = exporting.export(run, out)
    lines = [*(("Note", note) for note in notes), ("Written", str(out))]
    show(as_json, {"csv": str(out), "notes": notes}, lines)


def report(
    run: Run,
    out: Annotated[
        Path | None, Option("--out", "-o", metavar="FILE", help="Default: in the run folder.")
    ] = None,
    animation: Annotated[
        bool, Option("--animation", help="Add the robot's motion, rendered from the recording.")
    ] = False,
    picture: Annotated[
        Path | None, Option(metavar="FILE", help="Also write the main plots as a PNG file.")
    ] = None,
    as_json: o.AsJson = False,
) -> None:
    """Draw a run as one page."""
    from intersample.report import write_report

    written = {"report": str(write_report(run, out, _animation(run) if animation else None))}
    if picture:
        from intersample.report.picture import write_picture

        write_picture(run, picture)
        written["picture"] = str(picture)
    show(as_json, written, [("Written", path) for path in written.values()])


def _animation(run: Path) -> bytes:
    from intersample.launch.supervisor.run_folder import SCENARIO
    from intersample.sim.view.animation import render_animation
    from intersample.traces.mcap.recording import read_recording

    recording = read_recording(run)
    scenario = (run if run.is_dir() else run.parent) / SCENARIO
    if not scenario.is_file():
        raise InputError(f"--animation needs {scenario}, which names the robot to draw.")
    rig = settings_for(recording.plan, str(scenario), None).rig()
    return render_animation(rig, recording.plan, recording.times, recording.states)
