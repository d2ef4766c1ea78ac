"""A private folder for each run's sockets. It is also how `intersample stop` finds the run."""

import os
import shutil
import socket
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_LONGEST_ROOT = 60  # bytes; the path of a socket ends at about 100
_STOP = "stop"


def _root() -> Path:
    folder = tempfile.gettempdir()
    return Path(folder if len(os.fsencode(folder)) <= _LONGEST_ROOT else "/tmp")


@contextmanager
def socket_folder() -> Iterator[tuple[Path, socket.socket]]:
    """Yield a new folder, and a socket at which any connection is a request to stop."""
    with (
        tempfile.TemporaryDirectory(prefix="intersample-", dir=_root()) as folder,
        socket.socket(socket.AF_UNIX) as listener,
    ):
        # Listening before it has its name, so that it is never taken for a dead run's.
        listener.bind(f"{folder}/new")
        listener.listen()
        os.rename(f"{folder}/new", f"{folder}/{_STOP}")
        yield Path(folder), listener


def stop_runs() -> int:
    """Ask each of this user's runs on this machine to stop, and return how many there were."""
    count = 0
    for path in _root().glob(f"intersample-*/{_STOP}"):
        with suppress(OSError), socket.socket(socket.AF_UNIX) as caller:
            if path.stat().st_uid == os.getuid() and path.is_socket():
                caller.settimeout(1.0)
                try:
                    caller.connect(str(path))
                    count += 1
                except ConnectionRefusedError:  # its supervisor was killed
                    shutil.rmtree(path.parent)
    return count
