import pytest
from runtime.bridge.serial.boards import ScriptedBoard, SimulatedBoard, build, sanitizers


@pytest.fixture(scope="session")
def scripted_program(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scripted")
    return build(folder, "scripted_board", *sanitizers(folder))


@pytest.fixture(scope="session")
def simulated_program(tmp_path_factory):
    return build(tmp_path_factory.mktemp("simulated"), "simulated_board")


@pytest.fixture
def scripted(scripted_program):
    """Start boards with a watchdog of 50 ms and inputs from -2 to 3."""
    boards = []

    def start(states=2, inputs=1):
        boards.append(ScriptedBoard(scripted_program, states, inputs, 50, -2, 3))
        return boards[-1]

    yield start
    for board in boards:
        board.close()


@pytest.fixture
def simulated(simulated_program, tmp_path):
    """Start carts in real time, with inputs from -2 to 2."""
    boards = []

    def start(**settings):
        log = tmp_path / f"board{len(boards)}.log"
        boards.append(SimulatedBoard(simulated_program, log, **settings))
        return boards[-1]

    yield start
    for board in boards:
        board.unplug()
