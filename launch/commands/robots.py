"""The robot's side: a simulator, a user's bridge, and a window on either."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from intersample.core.errors import InputError, RunError
from intersample.core.plan.file import load_plan
from intersample.launch.commands import options as o
from intersample.launch.commands.processes import WAIT, tethered
from intersample.launch.terminal.console import say, show
from intersample.runtime.link.access import Access, Socket, bound_endpoint, is_local, listen
from intersample.runtime.link.client import meet_robot
from intersample.runtime.link.lifeline import Lifeline

if TYPE_CHECKING:
    from intersample.runtime.bridge.server import Bridge
    from intersample.sim.rig import Rig

OptionalScenario = Annotated[
    str | None, Argument(metavar="SCENARIO", help="A scenario file, or a built-in's name.")
]
PlanToDraw = Annotated[
    Path | None, Option("--plan", metavar="FILE", help="A plan whose path the window draws.")
]


def _rig(
    lifeline: Lifeline, scenario: str | None, overrides: list[str] | None, plan: Path | None
) -> "Rig":
    from intersample.sim.rig import Rig

    if lifeline.supervised:
        return Rig.from_json(lifeline.briefing())
    if scenario is None:
        raise InputError("name a SCENARIO: a file, or a built-in such as double-integrator.")
    from intersample.launch.scenario.scenario import load_scenario

    loaded = load_scenario(scenario, overrides or ())
    if plan:
        loaded = loaded.fitted_to(lambda: load_plan(plan).plant.measured)
    for note in loaded.notes:
        say(note)
    return loaded.rig()


def sim(
    scenario: OptionalScenario = None,
    listen_on: o.RobotListen = o.ROBOT_ENDPOINT,
    overrides: o.Overrides = None,
    lockstep: o.Lockstep = False,
    gui: o.Gui = False,
    plan: PlanToDraw = None,
    as_json: o.AsJson = False,
    key: o.Key = None,
    allow: o.Allow = None,
    insecure: o.Insecure = False,
    supervisor: o.Supervisor = None,
) -> None:
    """Serve a scenario's simulated robot until Ctrl-C."""
    from intersample.runtime.bridge.server import Bridge
    from intersample.sim.robot import Simulation

    access = Access(key, None, allow or (), insecure)
    with tethered(supervisor) as lifeline, listen(listen_on, access) as socket, ExitStack() as end:
        rig = _rig(lifeline, scenario, overrides, plan)
        robot = Simulation(rig)
        if gui:
            _open_window(rig, plan, socket, access, lifeline, end)
        bridge = Bridge(robot, socket, lifeline, lockstep, robot.network)
        _serve(bridge, socket, lifeline, not lockstep, as_json)


def _open_window(
    rig: "Rig",
    plan: Path | None,
    socket: Socket,
    access: Access,
    lifeline: Lifeline,
    end: ExitStack,
) -> None:
    from intersample.launch.supervisor.child import Child
    from intersample.sim.view.scene import require_window

    require_window(rig.settings)
    endpoint = bound_endpoint(socket).replace("0.0.0.0", "127.0.0.1")
    if access.allow or not is_local(endpoint):
        raise InputError("--gui needs a local endpoint with no keys. Use `intersample view`.")
    window = Child("window", ["view", f"--robot={endpoint}", *([f"--plan={plan}"] if plan else [])])
    end.callback(window.kill)
    window.brief(**rig.to_json())
    while "ready" not in window.news and not lifeline.requests:
        window.read(0.05)
        if window.ended:
            raise InputError(window.news.get("error") or str(window.death()))


def bridge(
    file: Annotated[Path, Argument(help="A Python file that defines your robot.")],
    listen_on: o.RobotListen = o.ROBOT_ENDPOINT,
    as_json: o.AsJson = False,
    key: o.Key = None,
    allow: o.Allow = None,
    insecure: o.Insecure = False,
    lockstep: o.Lockstep = False,
) -> None:
    """Serve your own robot until Ctrl-C, behind a watchdog and its limits."""
    import sys
    from contextlib import redirect_stdout

    from intersample.runtime.bridge.loading import load_robot
    from intersample.runtime.bridge.robot import SimulatedRobot
    from intersample.runtime.bridge.server import Bridge

    # The socket comes first, so that a second bridge fails before it touches the hardware.
    with listen(listen_on, Access(key, None, allow or (), insecure)) as socket:
        with redirect_stdout(sys.stderr):
            robot = load_robot(file)
        if lockstep and not isinstance(robot, SimulatedRobot):
            raise InputError(
                f"{file}: --lockstep needs a SimulatedRobot: a real robot cannot wait for its "
                "commands."
            )
        with tethered(None) as lifeline:
            served = Bridge(robot, socket, lifeline, lockstep)
            _serve(served, socket, lifeline, not lockstep, as_json)


def _serve(
    bridge: "Bridge", socket: Socket, lifeline: Lifeline, real_time: bool, as_json: bool
) -> None:
    import sys
    from contextlib import redirect_stdout

    from intersample.runtime.link.pacing import ROBOT_PRIORITY, hold_real_time

    notes = hold_real_time(ROBOT_PRIORITY) if real_time else []
    if not lifeline.supervised:
        for line in (*notes, f"Listening on {bound_endpoint(socket)}. Ctrl-C ends."):
            say(line)
    with redirect_stdout(sys.stderr):  # a user's print() must not spoil --json
        outcome = bridge.run()
    lifeline.tell_surely(outcome=outcome)
    dropped = ", ".join(f"{count} {kind}" for kind, count in outcome["dropped"].items() if count)
    counts = [("Dropped", dropped or "nothing"), ("Clamped", f"{outcome['clamped']} ticks")]
    show(as_json, outcome, [*counts, ("Fault", outcome["fault"] or "")])
    raise Exit(RunError.exit_code if outcome["fault"] else 0)


def view(
    scenario: OptionalScenario = None,
    plan: PlanToDraw = None,
    robot: o.Robot = o.ROBOT_ENDPOINT,
    overrides: o.Overrides = None,
    key: o.Key = None,
    robot_key: o.RobotKey = None,
    insecure: o.Insecure = False,
    supervisor: o.Supervisor = None,
) -> None:
    """Show a robot, simulated or real, in a window. It only looks on."""
    from intersample.runtime.executor.preflight import check_signals
    from intersample.sim.view.scene import Scene, require_window
    from intersample.sim.view.window import mirror

    with tethered(supervisor) as lifeline:
        rig = _rig(lifeline, scenario, overrides, plan)
        require_window(rig.settings)
        drawn = load_plan(plan) if plan else None
        if drawn and drawn.plant.states != rig.plant.states:
            raise InputError(f"{plan}: its states are not the scenario's.")
        scene = Scene(rig, drawn, window=True)
        lifeline.tell_surely(ready=True)
        access = Access(key, robot_key, insecure=insecure)
        with meet_robot(robot, access, WAIT, lifeline, batch=True) as client:
            check_signals(rig.plant, client.welcome)
            mirror(scene, client, lifeline)
        lifeline.tell_surely(outcome={})
