"""Commands for the link to a robot: test it, stop the robot over it, and make keys for it."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from intersample.core.errors import RunError
from intersample.launch.commands import options as o
from intersample.launch.terminal.console import show
from intersample.runtime.link.access import Access, make_keys
from intersample.runtime.link.client import meet_robot

_BESIDE_RUNS = 0.5  # seconds to look for a robot at the usual endpoint, once runs were stopped


def probe(
    endpoint: Annotated[
        str, Argument(envvar=o.ROBOT_VARIABLE, help="The robot.")
    ] = o.ROBOT_ENDPOINT,
    seconds: Annotated[float, Option(min=0.2, max=3600, help="How long to listen.")] = 2.0,
    wait: o.Wait = 5.0,
    as_json: o.AsJson = False,
    key: o.Key = None,
    robot_key: o.RobotKey = None,
    insecure: o.Insecure = False,
) -> None:
    """Test a bridge and its link without moving the robot."""
    from intersample.launch.terminal.lines.run import probe_lines
    from intersample.runtime.bridge import probe as probing

    with meet_robot(endpoint, Access(key, robot_key, insecure=insecure), wait) as robot:
        result = probing.probe(robot, seconds)
    show(as_json, result, probe_lines(result))
    raise Exit(0 if result["passed"] else 1)


def stop(
    endpoint: Annotated[
        str | None,
        Argument(help="One robot. Default: all your runs on this machine, and the usual endpoint."),
    ] = None,
    robot: Annotated[str | None, Option(metavar="ENDPOINT", help="The same as ENDPOINT.")] = None,
    wait: o.Wait = 3.0,
    as_json: o.AsJson = False,
    key: o.Key = None,
    robot_key: o.RobotKey = None,
    insecure: o.Insecure = False,
) -> None:
    """Stop the robot. The run is then over, and never resumes."""
    import os

    from intersample.launch.supervisor.socket_folder import stop_runs

    named = endpoint or robot
    runs = 0 if named else stop_runs()
    target = named or os.environ.get(o.ROBOT_VARIABLE) or o.ROBOT_ENDPOINT
    access, answered = Access(key, robot_key, insecure=insecure), False
    try:
        with meet_robot(target, access, _BESIDE_RUNS if runs else wait) as client:
            answered = True
            if not client.stop("stopped by `intersample stop`"):
                raise RunError(f"the robot at {target} did not confirm the stop. Cut its power.")
    except RunError as error:
        if answered:
            raise
        if not runs:
            raise RunError(f"nothing was stopped: {error}") from None
    lines = [("Told to stop", f"{runs} run{'s' * (runs > 1)}" if runs else "")]
    lines.append(("Stopping", f"the robot at {target}" if answered else ""))
    show(as_json, {"runs": runs, "robot": target if answered else None}, lines)


def keygen(
    name: Annotated[Path, Argument(help="Writes NAME.key and NAME.key_secret.")],
    as_json: o.AsJson = False,
) -> None:
    """Make a pair of keys, for a robot or for a client."""
    public, secret = map(str, make_keys(name))
    lines = [("Public", f"{public}, for the other end"), ("Secret", f"{secret}, to stay here")]
    show(as_json, {"public": public, "secret": secret}, lines)
