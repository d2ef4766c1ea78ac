"""A user's own bridge, started apart from the run, and accidents known from other controllers."""

import os
import pty
import signal
import struct
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest
import zmq
from command_line import CRUISE, PATIENCE, ROOT, intersample, plan_time, sets, until

from intersample.core import InputError, RunError
from intersample.runtime.link.access import Access, require_protection
from intersample.runtime.link.client import meet_robot
from intersample.runtime.link.protocol import encode

# The example's cart, with the cruise's limits, a patient watchdog and a diary of its drive.
ROBOT = f"""
import sys
sys.path.insert(0, "{ROOT / "examples"}")
sys.dont_write_bytecode = True
import my_robot

class Cart(my_robot.Cart):
    watchdog = 0.6

    def __init__(self):
        super().__init__()
        self.limits = {{"a": (-10, 10)}}

    def apply(self, u):
        super().apply(u)
        with open("drive.log", "a") as log:
            print(u[0], *self.drive.measure(), file=log)
"""
# The cart lives on a busy machine's wall clock, so these tests are not about tracking.
LOOSE = sets("monitor.on_violation=log", "executor.weights={x = 1, v = 1, a = 1}")


@pytest.fixture
def endpoint(sockets, here):
    (here / "cruise.toml").write_text(CRUISE)
    (here / "robot.py").write_text(ROBOT)
    return f"ipc://{sockets}/robot"


@pytest.fixture
def bridge(start, endpoint):
    return start("bridge", "robot.py", "--listen", endpoint, "--json").wait_for("Listening")


def command(endpoint, *more, scenario="cruise.toml"):
    return ("run", scenario, "--robot", endpoint, "--no-report", "--json", *LOOSE, *more)


def cruising(start, endpoint):
    run = start(*command(endpoint, "--yes", "--out", "run"))
    until(lambda: plan_time("run") > 0.3 or run.process.poll() is not None, "the robot to move")
    assert run.process.poll() is None, run.texts()
    return run


def drive():
    """Each input that the drive was given, with its position and speed then."""
    lines = Path("drive.log").read_text().split("\n")[:-1]
    return [tuple(map(float, line.split())) for line in lines]


def require_rest_with_no_force():
    force, x, v = drive()[-1]
    assert force == 0 and x > 0.1 and abs(v) < 0.001


def wait_until_stopped(client):
    until(lambda: client.fresh_state().mode == "stopped", "the robot to stop")


def test_the_last_force_does_not_stay_on_after_an_abort(start, bridge, endpoint):
    run = cruising(start, endpoint)
    for pid in (run.process.pid, *run.children().values()):
        os.kill(pid, signal.SIGKILL)
    with meet_robot(endpoint, Access(), PATIENCE) as client:
        wait_until_stopped(client)
    require_rest_with_no_force()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_to_the_bridge_reaches_the_hardwares_stop(start, bridge, endpoint, number):
    run = cruising(start, endpoint)
    assert bridge.interrupt(number).code == 0
    require_rest_with_no_force()
    result = run.result()
    assert result.code == 4 and number.name in result.json["stop_reason"]


def test_a_bridge_that_stalls_stops_instead_of_resuming(start, bridge, endpoint):
    run = cruising(start, endpoint)
    bridge.process.send_signal(signal.SIGSTOP)
    assert "no state came from the robot" in run.result().json["stop_reason"]
    before = len(drive())
    bridge.process.send_signal(signal.SIGCONT)
    until(lambda: len(drive()) > before and drive()[-1][0] == 0, "the robot to stop")
    require_rest_with_no_force()
    assert max(force for force, *_ in drive()[before + 1 : before + 5]) < 0


def test_an_exception_in_the_users_code_runs_the_stop(start, endpoint, here):
    failing = """
    def read(self):
        if self.drive.measure()[0] > 0.3:
            raise OSError("the encoder is unplugged")
        return super().read()
"""
    (here / "robot.py").write_text(ROBOT + failing)
    bridge = start("bridge", "robot.py", "--listen", endpoint).wait_for("Listening")
    result = intersample(*command(endpoint, "--yes"))
    assert result.code == bridge.result().code == 4
    assert "the encoder is unplugged (robot.py, line" in result.json["stop_reason"]
    require_rest_with_no_force()


def test_old_commands_that_flood_in_after_a_reconnect_move_nothing(start, endpoint):
    with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.linger = 0
        socket.connect(endpoint)
        for seq in range(500):
            old = {"run": "old", "seq": seq, "t": 0.0, "dt": 1.0, "expires": 1e9}
            socket.send(encode({"type": "command", **old, "u": struct.pack("<d", 5)}))
        start("bridge", "robot.py", "--listen", endpoint).wait_for("Listening")
        with meet_robot(endpoint, Access(), PATIENCE) as client:
            until(lambda: client.ping()[1]["dropped"]["foreign"] == 500, "the flood")
    assert set(drive()) == {(0, 0, 0)}


def test_a_stopped_run_never_resumes_and_a_moved_robot_never_jumps(start, bridge, endpoint):
    run = cruising(start, endpoint)
    assert intersample("stop", endpoint).code == 0
    assert run.result().json["stop_reason"] == "stopped by `intersample stop`"
    with meet_robot(endpoint, Access(), PATIENCE) as client:
        wait_until_stopped(client)
        claim = {"type": "claim", "run": client.fresh_state().run}
        with pytest.raises(RunError, match="never resumes"):
            client.ask(claim, lambda message: message.get("mode") == "ready", PATIENCE)
    calls = len(drive())
    again = intersample(*command(endpoint, "--yes"))
    assert again.code == 4 and "the robot is not at x0, so nothing was moved: x is" in again.err
    assert "--from-here" in again.err and len(drive()) == calls
    stay = sets("task.u_d=[[0], [0]]", "task.spec=G[0,0.25](x >= 0.1)")
    anew = intersample(*command(endpoint, "--yes", "--from-here", *stay))
    assert anew.json.get("completed"), anew.err


def test_a_second_executor_is_refused(start, bridge, endpoint):
    run = cruising(start, endpoint)
    anywhere = sets("executor.start_tolerance={x = 100, v = 100}")
    second = intersample(*command(endpoint, "--yes", *anywhere))
    assert second.code == 4 and "another executor is in control" in second.err
    assert run.interrupt().json["stop_reason"] == "interrupted by SIGINT"


def test_hardware_moves_only_after_a_yes(start, bridge, endpoint):
    unasked = intersample(*command(endpoint))
    assert unasked.code == 4 and "--yes" in unasked.err and set(drive()) == {(0, 0, 0)}
    keyboard, terminal = pty.openpty()
    run = start(*command(endpoint), stdin=terminal).wait_for("Start? [y/N]")
    time.sleep(1.2)  # longer than the supervisor may be silent
    assert set(drive()) == {(0, 0, 0)}
    os.write(keyboard, b"y\n")
    until(lambda: drive()[-1][2] > 0.5, "the robot to move")
    assert run.interrupt().json["at_rest"]
    os.close(keyboard)
    os.close(terminal)


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("task.u_d=[[9], [-9], [0]]", "but the robot allows [-5, 5]"),
        ('plant.inputs=["force"]', "but the robot's are ['a']"),
    ],
)
def test_the_handshake_checks_limits_and_names(start, endpoint, here, override, words):
    start("bridge", ROOT / "examples/my_robot.py", "--listen", endpoint).wait_for("Listening")
    plain = sets("limits={}", "task.spec=G[0,0.5](x <= 9)", "task.u_d=[[0], [0], [0]]", override)
    result = intersample("run", "cruise.toml", "--robot", endpoint, "--yes", *plain)
    assert result.code == 2 and words in result.err


def test_only_a_listed_key_can_see_or_stop_the_robot(start, endpoint, here):
    for name in ("robot", "allowed/friend", "stranger"):
        assert intersample("keygen", name).code == 0
    keys = ("--key", "robot.key_secret", "--allow", "allowed")
    served = start("bridge", "robot.py", "--listen", "tcp://127.0.0.1:*", *keys, "--json")
    address = served.wait_for("Ctrl-C").texts()[1].split("Listening on ")[1].split(". ")[0]
    friend = ("--key", "allowed/friend.key_secret", "--robot-key", "robot.key")
    run = start(*command(address, "--yes", "--out", "run", *friend))
    until(lambda: plan_time("run") > 0.1, "the robot to move")
    public, secret = zmq.curve_keypair()
    server = (here / "robot.key").read_text().split('"')[1].encode()
    for options in ({}, {"publickey": public, "secretkey": secret, "serverkey": server}):
        with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
            socket.linger = 0
            for name, value in options.items():
                setattr(socket, f"curve_{name}", value)
            socket.connect(address)
            for kind in ("hello", "command", "stop"):
                with suppress(zmq.Again):  # the handshake may have been refused already
                    socket.send(encode({"type": kind, "protocol": 1}), zmq.NOBLOCK)
            assert not socket.poll(300)
    stranger = ("--key", "stranger.key_secret", "--robot-key", "robot.key", "--wait", "0.3")
    assert intersample("stop", address, *stranger).code == 4 and run.process.poll() is None
    assert intersample("stop", address, *friend).code == 0
    assert run.result().json["stop_reason"] == "stopped by `intersample stop`"
    assert served.interrupt().json["dropped"]["malformed"] == 0  # the command never arrived


def test_the_network_needs_keys_or_a_flag():
    for address in ("tcp://0.0.0.0:7470", "tcp://*:7470", "tcp://robot.invalid:7470"):
        for listening in (True, False):
            with pytest.raises(InputError, match="open to the network"):
                require_protection(address, Access(), listening)
            require_protection(address, Access(insecure=True), listening)


def test_a_bridge_written_from_the_protocol_page_passes_probe_and_runs_a_plan(start, endpoint):
    source = ROOT / "examples/plain_bridge.py"
    assert "import intersample" not in source.read_text().replace("from ", "import ")

    def serve(*options):
        command = (sys.executable, source)
        return start(endpoint, "--watchdog", "0.6", *options, command=command).wait_for("Listening")

    slow = serve("--rate", "10")  # the probe checks the rate, and a busy machine holds this one
    probed = intersample("probe", endpoint, "--json")
    assert probed.code == 0 and len(probed.json["checks"]) == 10, probed.out
    assert slow.interrupt().code == 0
    serve()
    lenient = sets("monitor.max_gap=2", "executor.monitor_timeout=3")
    ran = intersample(
        *command(endpoint, "--yes", *lenient, scenario=ROOT / "examples/first_move.toml")
    )
    assert (ran.json["completed"], ran.json["verdict"]) == (True, "satisfied")


def test_the_three_processes_run_by_hand_in_any_order(start, sockets, here):
    link = f"ipc://{sockets}/link"
    assert intersample("plan", "paper").code == 0
    executor = start("executor", "plan.json", "--listen", link, "--scenario", "paper")
    monitor = start("monitor", "plan.json", "--executor", link, "--out", "run", "--json")
    start("sim", "paper", "--lockstep")
    assert executor.result().code == 0
    assert monitor.result().json["verdict"] == "satisfied" and (here / "run/report.html").exists()
