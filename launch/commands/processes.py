"""The processes of a run, each a command of its own. `run` starts these, and briefs them."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from intersample.core.errors import InputError, IntersampleError, RunError
from intersample.core.plan.file import load_plan
from intersample.core.plan.plan import Plan
from intersample.launch.commands import options as o
from intersample.launch.terminal.console import Terminal, say, show
from intersample.runtime.link.access import Access, connect, listen, require_protection
from intersample.runtime.link.client import meet_robot
from intersample.runtime.link.lifeline import Lifeline

if TYPE_CHECKING:
    from intersample.launch.scenario.scenario import Scenario

WAIT = 60.0  # seconds; time enough to start the other processes by hand


@contextmanager
def tethered(descriptor: int | None) -> Iterator[Lifeline]:
    """Yield this process's lifeline. A supervisor is told of an error, in place of the user."""
    lifeline = Lifeline(descriptor)
    lifeline.catch_signals()
    try:
        yield lifeline
    except IntersampleError as error:
        if not lifeline.supervised:
            raise
        lifeline.tell_surely(error=str(error), exit_code=error.exit_code)
        raise Exit(error.exit_code) from None


def settings_for(plan: Plan, scenario: str | None, overrides: list[str] | None) -> "Scenario":
    """Return the scenario that a command takes its settings from."""
    from intersample.launch.scenario.scenario import load_scenario, scenario_of

    if scenario is None:
        return scenario_of(plan, overrides or ())
    loaded = load_scenario(scenario, overrides or ()).fitted_to(lambda: plan.plant.measured)
    if loaded.plant.signals != plan.plant.signals:
        raise InputError(f"{scenario}: its states and inputs are not the plan's.")
    return loaded


def executor(
    plan_file: o.PlanFile,
    robot: o.Robot = o.ROBOT_ENDPOINT,
    listen_on: Annotated[
        str, Option("--listen", metavar="ENDPOINT", help="Where to listen for the monitor.")
    ] = o.EXECUTOR_ENDPOINT,
    scenario: o.Settings = None,
    overrides: o.Overrides = None,
    yes: o.Yes = False,
    wait: o.Wait = WAIT,
    as_json: o.AsJson = False,
    key: o.Key = None,
    robot_key: o.RobotKey = None,
    allow: o.Allow = None,
    insecure: o.Insecure = False,
    supervisor: o.Supervisor = None,
) -> None:
    """Stream a plan's input to a robot, once a monitor is watching."""
    from intersample.core.stl.keep_out import regions_of
    from intersample.launch.terminal.consent import require_consent
    from intersample.launch.terminal.lines.stop import rest_note, stop_warnings
    from intersample.runtime.executor.monitor_link import MonitorLink
    from intersample.runtime.executor.process import Executor
    from intersample.runtime.executor.settings import ExecutorSettings
    from intersample.runtime.executor.stopping.laws import StopLaws
    from intersample.runtime.executor.stopping.rehearsal import rehearse

    def confirm() -> None:
        if yes:
            return
        if lifeline.supervised:
            lifeline.tell_surely(ask=True)
            lifeline.briefing()
            return
        with lifeline.interruptible():
            require_consent(Terminal().agrees, plan, robot)

    def warn(text: str) -> None:
        if lifeline.supervised:
            lifeline.tell_surely(warning=text)
        else:
            say(f"Warning: {text}")

    def preview(laws: StopLaws) -> tuple[dict[str, Any], list[str]]:
        rehearsal = rehearse(laws, regions_of(plan))
        if lifeline.supervised:
            lifeline.tell_surely(note=rest_note(plan, rehearsal))
        else:
            say(rest_note(plan, rehearsal))
        return rehearsal, stop_warnings(plan, rehearsal)

    access = Access(key, robot_key, allow or (), insecure)
    with tethered(supervisor) as lifeline, listen(listen_on, access) as socket:
        briefing = lifeline.briefing() if lifeline.supervised else {}
        plan = load_plan(plan_file)
        settings = ExecutorSettings(**briefing.get("settings", {}))
        tolerance, noise = briefing.get("tolerance", {}), briefing.get("noise", {})
        if scenario or overrides:
            given = settings_for(plan, scenario, overrides)
            settings = given.executor
            tolerance, noise = given.monitor.tolerance, given.monitor.noise
        if not lifeline.supervised:
            require_protection(robot, access, listening=False)
            say(f"Waiting for the robot at {robot}, and for a monitor at {listen_on}")
        with meet_robot(robot, access, wait, lifeline) as client:
            running = Executor(plan, settings, client, MonitorLink(socket), lifeline)
            outcome = running.run(tolerance, noise, wait, preview, warn, confirm)
        lifeline.tell_surely(outcome=outcome)
    ending = f"cut short: {outcome['reason']}" if outcome["reason"] else "completed"
    rest = "at rest" if outcome["at_rest"] else "left to its own stop"
    rest += f": {outcome['stop_failure']}" if outcome["stop_failure"] else ""
    notes = [("Note", note) for note in outcome["notes"]]
    result = {"completed": not outcome["reason"], "stop_reason": outcome.pop("reason"), **outcome}
    show(as_json, result, [("Run", ending), ("Robot", rest), *notes])
    raise Exit(0 if result["completed"] and not result["stop_failure"] else RunError.exit_code)


def monitor(
    plan_file: o.PlanFile,
    out: o.Out = None,
    robot: o.Robot = o.ROBOT_ENDPOINT,
    executor: Annotated[
        str, Option(metavar="ENDPOINT", help="The executor.")
    ] = o.EXECUTOR_ENDPOINT,
    scenario: o.Settings = None,
    overrides: o.Overrides = None,
    wait: o.Wait = WAIT,
    as_json: o.AsJson = False,
    key: o.Key = None,
    robot_key: o.RobotKey = None,
    executor_key: o.ExecutorKey = None,
    insecure: o.Insecure = False,
    supervisor: o.Supervisor = None,
) -> None:
    """Check and record a robot's states against a plan."""
    from intersample.launch.supervisor import run_folder
    from intersample.launch.terminal.lines.run import summary_lines
    from intersample.runtime.monitor.process import Monitor
    from intersample.runtime.monitor.recorder.summary import exit_code
    from intersample.runtime.monitor.settings import MonitorSettings

    def announce(text: str) -> None:
        if lifeline.supervised:
            lifeline.tell(violation=text)
        else:
            say(f"Violation: {text}")

    with (
        tethered(supervisor) as lifeline,
        connect(executor, Access(key, executor_key, insecure=insecure)) as link,
    ):
        access = Access(key, robot_key, insecure=insecure)
        briefing: dict[str, Any] = lifeline.briefing() if lifeline.supervised else {}
        plan = load_plan(plan_file)
        settings = MonitorSettings(**briefing.get("settings", {}))
        if not lifeline.supervised:
            given = settings_for(plan, scenario, overrides)
            settings = given.monitor
            settings.check(plan)
            require_protection(robot, access, listening=False)
            run_folder.require_unused(out, plan)
            say(f"Waiting for the robot at {robot}, and for the executor at {executor}")
        with meet_robot(robot, access, wait, lifeline, batch=True) as client:
            if lifeline.supervised:
                folder = Path(briefing["out"])
            else:
                folder = run_folder.claim(out, Path(given.source).stem, given.to_toml(), plan)
            summary = Monitor(plan, settings, folder, client, link, lifeline).run(announce)
        lifeline.tell_surely(outcome=summary)
    if not lifeline.supervised:
        summary = run_folder.with_report(folder, summary)
        show(as_json, summary, summary_lines(summary))
    raise Exit(exit_code(summary))
