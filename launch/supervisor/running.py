"""`run`: from a scenario to a run folder."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from intersample.core.errors import InputError, IntersampleError
from intersample.core.plan.file import save_plan
from intersample.core.plan.plan import Plan
from intersample.launch.supervisor import run_folder
from intersample.launch.supervisor.socket_folder import socket_folder
from intersample.launch.supervisor.watch import EXECUTOR, MONITOR, SIMULATOR, WINDOW, Supervisor
from intersample.launch.terminal.progress import Progress
from intersample.runtime.link.access import Access, require_protection

if TYPE_CHECKING:
    from intersample.launch.scenario.scenario import Scenario

AnyPath = str | PathLike[str]


@dataclass(frozen=True)
class Request:
    """What was asked of `run`."""

    scenario: "str | Scenario | None"
    plan: Plan | Path | None = None
    overrides: Sequence[str] = ()
    out: Path | None = None
    lockstep: bool = False
    gui: bool = False
    robot: str | None = None
    access: Access = field(default_factory=Access)
    yes: bool = False
    from_here: bool = False
    report: bool = True

    def check(self) -> None:
        """Refuse options that contradict each other, before anything is started."""
        if self.robot:
            require_protection(self.robot, self.access, listening=False)
            if self.lockstep:
                raise InputError("--lockstep is for the run's own simulator. Drop it, or --robot.")
        if self.from_here and (self.plan is not None or not self.robot):
            raise InputError("--from-here plans anew for a --robot, and so it takes no --plan.")
        run_folder.require_unused(self.out)


def run(
    task: Plan | AnyPath,
    overrides: Sequence[str] = (),
    *,
    out: AnyPath | None = None,
    lockstep: bool = False,
    gui: bool = False,
    report: bool = True,
    robot: str | None = None,
    yes: bool = False,
    key: AnyPath | None = None,
    robot_key: AnyPath | None = None,
    insecure: bool = False,
) -> dict[str, Any]:
    """Do what `intersample run` does, and return summary.json's content with its `folder`.

    `task` is a plan, a scenario file or a built-in's name. Each of `overrides` is
    `section.key=VALUE`, as for `--set`; the other arguments are the flags of the same names.
    Hardware moves only with `yes=True`.

    Raises `IntersampleError` only if nothing moved. How a run ended is in what is returned.
    """
    if isinstance(overrides, str):
        raise InputError(f"overrides must be a list, as in [{overrides!r}].")
    folder, own, theirs = (None if path is None else Path(path) for path in (out, key, robot_key))
    request = Request(
        scenario=None if isinstance(task, Plan) else str(task),
        plan=task if isinstance(task, Plan) else None,
        overrides=overrides,
        out=folder,
        lockstep=lockstep,
        gui=gui,
        robot=robot,
        access=Access(own, theirs, insecure=insecure),
        yes=yes,
        report=report,
    )
    return carry_out(request, Progress())


def carry_out(request: Request, progress: Progress) -> dict[str, Any]:
    """Run what was asked, and return the summary with its `folder`."""
    request.check()
    with socket_folder() as (place, stop_socket):
        supervisor, folder = Supervisor(stop_socket), None
        try:
            with supervisor.on_duty():
                _start_children(request, supervisor, place)
                scenario, plan = _prepare(request, supervisor, progress)
                save_plan(plan, place / "plan.json")
                name = Path(scenario.source).stem
                folder = run_folder.claim(request.out, name, scenario.to_toml())
                _follow(request, scenario, plan, folder, supervisor, progress)
        except IntersampleError:
            if folder and not supervisor.moved:
                run_folder.give_up(folder)
            raise
    children = supervisor.children.items()
    outcomes = {role: child.news["outcome"] for role, child in children if "outcome" in child.news}
    summary = run_folder.complete_summary(folder, supervisor.fault, outcomes)
    if request.report:
        progress.status("Writing the report")
    summary = run_folder.with_report(folder, summary, request.report)
    return {**summary, "interrupted": True} if supervisor.interrupted else summary


def _start_children(request: Request, supervisor: Supervisor, place: Path) -> None:
    """Start them first, so that they load while this process plans. Each waits for a briefing."""
    endpoint, link = request.robot or f"ipc://{place}/robot", f"ipc://{place}/executor"
    access, plan = request.access, str(place / "plan.json")
    robot = [f"--robot={endpoint}", *["--insecure"] * access.insecure]
    if request.robot and access.server_key:
        robot += [f"--key={access.key}", f"--robot-key={access.server_key}"]
    if not request.robot:
        lockstep = ["--lockstep"] * request.lockstep
        supervisor.start(SIMULATOR, ["sim", f"--listen={endpoint}", *lockstep])
    supervisor.start(MONITOR, ["monitor", plan, *robot, f"--executor={link}"])
    consent = ["--yes"] * request.yes
    supervisor.start(EXECUTOR, ["executor", plan, *robot, f"--listen={link}", *consent])
    if request.gui:
        supervisor.start(WINDOW, ["view", f"--plan={plan}", *robot])


def _prepare(
    request: Request, supervisor: Supervisor, progress: Progress
) -> tuple["Scenario", Plan]:
    from intersample.launch.scenario.scenario import Scenario, load_scenario, scenario_of
    from intersample.launch.supervisor import preparation

    if isinstance(request.scenario, Scenario):
        scenario = request.scenario
    elif request.scenario is None and isinstance(request.plan, Plan):
        scenario = scenario_of(request.plan, request.overrides)
    else:
        scenario = load_scenario(str(request.scenario), request.overrides)
    scenario = preparation.fitted(scenario, request.plan, request.robot, request.access)
    if request.gui:
        from intersample.sim.view.scene import require_window

        require_window(scenario.sim)
    simulated = True
    if request.robot:
        progress.status(f"Looking for the robot at {request.robot}")
        simulated, stance = preparation.look_at(
            scenario, request.robot, request.access, request.from_here
        )
        scenario = preparation.starting_at(scenario, stance) if request.from_here else scenario
    else:
        supervisor.children[SIMULATOR].brief(**scenario.rig().to_json())
    if request.plan is not None:
        plan = preparation.given_plan(scenario, request.plan, progress)
    else:
        plan = preparation.make_plan(scenario, supervisor, progress)
    if request.robot and request.plan is None and progress.interactive:
        _, stance = preparation.look_at(scenario, request.robot, request.access)
        if preparation.wants_new_start(plan, scenario, stance, progress):
            scenario = preparation.starting_at(scenario, stance)
            plan = preparation.make_plan(scenario, supervisor, progress)
    with scenario.blamed():
        scenario.monitor.check(plan)
        scenario = preparation.allowing_for_noise(scenario, plan, simulated)
    for warning in plan.certificate.warnings:
        progress.warn(warning)
    return scenario, plan


def _follow(
    request: Request,
    scenario: "Scenario",
    plan: Plan,
    folder: Path,
    supervisor: Supervisor,
    progress: Progress,
) -> None:
    from intersample.launch.terminal.consent import require_consent

    children = supervisor.children

    def heed(news: dict[str, Any]) -> None:
        if "warning" in news:
            progress.warn(news["warning"])
        elif "note" in news:
            progress.note(news["note"])
        elif "violation" in news:
            progress.violation(news["violation"])
        elif "t" in news:
            t = max(news["t"], plan.duration) if news["braking"] else news["t"]
            progress.advance(t, plan.duration, sum(news["violations"].values()))
        elif "ask" in news:
            with supervisor.interruptible(True):
                require_consent(progress.agrees, plan, str(request.robot))
            children[EXECUTOR].brief(go=True)

    progress.status("Starting the robot, the monitor and the executor")
    if request.gui:
        children[WINDOW].brief(**scenario.rig().to_json())
        supervisor.wait_until_ready(WINDOW)
    supervisor.raise_if_stopped()
    with supervisor.interruptible(False):
        children[MONITOR].brief(settings=asdict(scenario.monitor), out=str(folder))
        allowed = {"tolerance": scenario.monitor.tolerance, "noise": scenario.monitor.noise}
        children[EXECUTOR].brief(settings=scenario.executor.to_json(), **allowed)
        supervisor.watch(heed)
