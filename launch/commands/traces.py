"""Commands that start from what was recorded."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from intersample.core.errors import InputError
from intersample.core.files import read_text
from intersample.core.plan.file import load_plan
from intersample.core.plan.plan import Plan
from intersample.launch.commands import options as o
from intersample.launch.commands.processes import settings_for
from intersample.launch.terminal.console import show
from intersample.launch.terminal.lines.layout import Lines
from intersample.runtime.monitor.settings import MonitorSettings

if TYPE_CHECKING:
    from intersample.traces.table.reading import Reading

_READING = "Reading a log"
_MAX_SPEC_BYTES = 2**20

Run = Annotated[Path, Argument(metavar="RUN", help="A run folder, or its run.mcap.")]
Time = Annotated[
    str | None,
    Option(
        metavar="COLUMN", help="The time's column, by name or number.", rich_help_panel=_READING
    ),
]
TimeUnit = Annotated[
    str | None, Option(metavar="s|ms|us|ns", help="The time's unit.", rich_help_panel=_READING)
]
Signals = Annotated[
    list[str] | None,
    Option("--signal", metavar="NAME=COLUMN", help="Name a column.", rich_help_panel=_READING),
]
Hold = Annotated[
    bool,
    Option("--hold", help="Join signals that arrive on different rows.", rich_help_panel=_READING),
]
TimeZero = Annotated[
    float | None,
    Option(
        metavar="SECONDS",
        help="The reading of the log's clock that is t = 0. Default: the first row's.",
        rich_help_panel=_READING,
    ),
]


def reading_from(
    time: str | None,
    time_unit: str | None,
    signals: list[str] | None,
    hold: bool,
    time_zero: float | None,
) -> "Reading":
    """Return how the flags say that a log is to be read."""
    from intersample.traces.table.reading import Reading

    columns: dict[str, str] = {}
    for pair in signals or ():
        name, _, column = map(str.strip, pair.partition("="))
        if not (name and column) or columns.setdefault(name, column) != column:
            raise InputError(f"--signal {pair}: give each name one column, as in x=/odom/x.")
    return Reading(time, time_unit, columns, hold, time_zero)


def audit(
    trace: Annotated[Path, Argument(help="A run folder or its .mcap, a CSV file or a ROS bag.")],
    spec: Annotated[
        str | None, Option(metavar="TEXT", help="An STL formula to check, or @FILE.")
    ] = None,
    plan: Annotated[Path | None, Option(metavar="FILE", help="A plan to check against.")] = None,
    overrides: o.Overrides = None,
    as_json: o.AsJson = False,
    page: Annotated[
        Path | None, Option("--report", metavar="FILE", help="Also write the result as a page.")
    ] = None,
    time: Time = None,
    time_unit: TimeUnit = None,
    signals: Signals = None,
    hold: Hold = False,
    time_zero: TimeZero = None,
) -> None:
    """Put a recording, a CSV file or a ROS bag through the monitor's checks."""
    from intersample.core.stl.text.syntax import spelled
    from intersample.runtime.monitor.recorder.summary import exit_code, refuse_run_file
    from intersample.traces.audit import examine
    from intersample.traces.log import kind_of, signals_in

    reading = reading_from(time, time_unit, signals, hold, time_zero)
    if spec is None and plan is None and kind_of(trace) == "bag":
        found = signals_in(trace)
        advice = "Nothing was checked. Give --spec, with these names."
        lines = [("Signals", "\n".join(map(spelled, found)) or "none"), ("Note", advice)]
        show(as_json, {"signals": found}, lines)
        return
    spec_file = Path(spec[1:]).expanduser() if spec and spec.startswith("@") else None
    if page:
        refuse_run_file(trace, page)
        _refuse_input(page, plan, spec_file)
    text = read_text(spec_file, _MAX_SPEC_BYTES) if spec_file else spec
    loaded = load_plan(plan) if plan else None
    settings = _overridden(trace, loaded, overrides) if overrides else None
    result = examine(trace, text, loaded, settings, reading)
    summary = result.summary
    if page:
        from intersample.report.pages.audit import write_audit_page

        write_audit_page(result, trace.resolve().name, page)
        summary["report"] = str(page)
    show(as_json, summary, _audit_lines(summary))
    raise Exit(exit_code(summary))


def _audit_lines(summary: Mapping[str, Any]) -> Lines:
    from intersample.launch.terminal.lines.run import summary_lines

    basis, (verdict, *rest) = summary["basis"], summary_lines(summary)
    span = ", from {:.6g} to {:.6g} s".format(*basis["span"]) if basis["span"] else ""
    rows = f"{basis['rows']:,} of {basis['log_rows']:,} rows{span}"
    rests = ("Rests on", f"{rows}; the log ends at {basis['log_span'][1]:.6g} s")
    return [verdict, rests, *rest, ("Written", summary.get("report", ""))]


def _overridden(trace: Path, plan: Plan | None, overrides: list[str]) -> MonitorSettings:
    from intersample.launch.scenario.scenario import monitor_settings
    from intersample.traces.log import kind_of
    from intersample.traces.mcap.recording import read_recording

    if kind_of(trace) == "recording":
        recording = read_recording(trace)
        return monitor_settings(recording.settings, plan or recording.plan, overrides)
    return monitor_settings(MonitorSettings(), plan, overrides)


def _refuse_input(out: Path, *inputs: Path | None) -> None:
    if out.is_file() and any(path and path.is_file() and out.samefile(path) for path in inputs):
        raise InputError(f"{out}: is being read, and would be lost. Choose another name.")


def export(
    run: Annotated[
        Path, Argument(metavar="RUN|PLAN", help="A run folder, its run.mcap, or a plan.json.")
    ],
    out: Annotated[
        Path,
        Option(
            "--out",
            "-o",
            metavar="FILE",
            help="A table. For a run, .mcap gives an indexed copy; for a plan, .json or .yaml "
            "gives a ROS JointTrajectory.",
        ),
    ] = Path("trace.csv"),
    as_json: o.AsJson = False,
    rate: Annotated[
        float | None, Option(metavar="HZ", help="Rows a second of a plan. Default: 100.")
    ] = None,
) -> None:
    """Write a run's samples, or a plan's trajectory, for other tools."""
    from intersample.core.plan.export import export_plan
    from intersample.traces import export as exporting
    from intersample.traces.log import kind_of

    if kind_of(run) == "bag":
        raise InputError(f"{run}: is a ROS bag. `audit` reads those; this takes a run or a plan.")
    if kind_of(run) == "recording":
        if rate is not None:
            raise InputError("--rate is for a plan. A run is written with every sample.")
        notes = exporting.export(run, out)
    else:
        _refuse_input(out, run)
        if out.suffix.lower() == ".mcap":
            raise InputError(f"{out}: a plan is written as .csv, .json or .yaml.")
        notes = export_plan(load_plan(run), out, rate)
    lines = [*(("Note", note) for note in notes), ("Written", str(out))]
    others = (".mcap",) if kind_of(run) == "recording" else (".json", ".yaml", ".yml")
    table = out.suffix.lower() not in others
    show(as_json, {"file": str(out), **({"csv": str(out)} if table else {}), "notes": notes}, lines)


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
