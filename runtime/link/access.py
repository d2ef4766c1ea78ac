"""Opening sockets under the access rules: this machine only, unless keys or a flag say more."""

import ipaddress
import os
import re
import socket as posix
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import zmq

from intersample.core.errors import InputError, RunError
from intersample.core.files import read_text

Socket = zmq.Socket[bytes]

_MAX_FRAME_BYTES = 4 * 2**20  # ZeroMQ cuts off a peer that sends more, before storing any of it
_QUEUE = 50_000  # frames; a reader that pauses loses nothing, and old commands expire anyway
_LINGER_MS = 200  # long enough for a last `stop` to leave, short enough never to hang an exit
_TCP = re.compile(r"tcp://(?P<host>\[[^\]]+\]|[^:;\s]+):(?P<port>\d{1,5}|\*)")


@dataclass(frozen=True)
class Access:
    """The keys with which a socket is opened."""

    key: Path | None = None  # our own secret key
    server_key: Path | None = None  # to connect: the public key of the other end
    allow: Sequence[Path] = ()  # to listen: clients' public keys, or folders of them
    insecure: bool = False


def is_local(endpoint: str) -> bool:
    """Tell whether only this machine can reach `endpoint`."""
    if endpoint.startswith("ipc://") and len(endpoint) > len("ipc://"):
        return True
    match = _TCP.fullmatch(endpoint)
    if not match or (match["port"] != "*" and int(match["port"]) > 65_535):
        raise InputError(f"'{endpoint}' is not an endpoint. Write tcp://HOST:PORT or ipc://PATH.")
    try:
        return ipaddress.ip_address(match["host"].strip("[]")).is_loopback
    except ValueError:
        return match["host"] == "localhost"


def require_protection(endpoint: str, access: Access, listening: bool) -> None:
    """Refuse half a set of keys, and an address beyond this machine that has none."""
    partner = "--allow" if listening else "the other end's public key (--robot-key, --executor-key)"
    keyed = bool(access.allow) if listening else access.server_key is not None
    if keyed and access.key is None:
        raise InputError("keys need --key as well: your own .key_secret file.")
    if not (is_local(endpoint) or keyed or access.insecure):
        raise InputError(
            f"{endpoint} is open to the network. Give --key and {partner}; `intersample keygen` "
            "makes keys. On a network that you trust, --insecure does without."
        )


@contextmanager
def listen(endpoint: str, access: Access) -> Iterator[Socket]:
    """Bind a ROUTER socket. With keys, only the clients in `access.allow` get through."""
    require_protection(endpoint, access, listening=True)
    with _socket(zmq.ROUTER, endpoint) as socket, ExitStack() as stack:
        socket.router_mandatory = True  # so that a client that has gone is noticed
        if access.allow and access.key:
            stack.enter_context(_authenticator(socket, access.allow))
            socket.curve_publickey, socket.curve_secretkey = _key_pair(access.key)
            socket.curve_server = True
        try:
            if endpoint.startswith("ipc://") and _answers(endpoint.removeprefix("ipc://")):
                raise RunError(f"cannot listen on {endpoint}: another program already does.")
            socket.bind(endpoint.replace("tcp://localhost:", "tcp://127.0.0.1:"))
        except zmq.ZMQError as error:
            raise RunError(
                f"cannot listen on {endpoint}: {zmq.strerror(error.errno or 0)}."
            ) from None
        try:
            yield socket
        finally:
            socket.close()  # before the authenticator goes, or a last client could slip in


def bound_endpoint(socket: Socket) -> str:
    """Return where a socket listens, with the port that the system chose for a `*`."""
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)


@contextmanager
def connect(endpoint: str, access: Access) -> Iterator[Socket]:
    """Connect a DEALER socket."""
    require_protection(endpoint, access, listening=False)
    with _socket(zmq.DEALER, endpoint) as socket:
        socket.reconnect_ivl = 5  # ms; the processes of a run start in any order
        socket.reconnect_ivl_max = 20
        if access.server_key and access.key:
            socket.curve_publickey, socket.curve_secretkey = _key_pair(access.key)
            socket.curve_serverkey = _read_key(access.server_key, "public")
        try:
            socket.connect(endpoint)
        except zmq.ZMQError as error:
            raise RunError(f"cannot reach {endpoint}: {zmq.strerror(error.errno or 0)}.") from None
        yield socket


@contextmanager
def _socket(kind: int, endpoint: str) -> Iterator[Socket]:
    context = zmq.Context()
    try:
        socket = context.socket(kind)
        socket.linger, socket.maxmsgsize = _LINGER_MS, _MAX_FRAME_BYTES
        socket.sndhwm = socket.rcvhwm = _QUEUE
        socket.ipv6 = "[" in endpoint
        yield socket
    finally:
        context.destroy()


def _answers(path: str) -> bool:
    """Tell whether an ipc path is in use. A second bind would take it over without a word."""
    with posix.socket(posix.AF_UNIX) as caller:
        try:
            caller.connect(path)
        except ConnectionRefusedError:
            if not Path(path).is_socket():  # binding would delete it
                raise InputError(f"ipc://{path} names a file. Choose another path.") from None
            return False
        except OSError:
            return False
    return True


@dataclass(frozen=True)
class _AllowList:
    keys: frozenset[bytes]

    def callback(self, domain: str, key: bytes) -> bool:
        return key in self.keys


@contextmanager
def _authenticator(socket: Socket, allow: Sequence[Path]) -> Iterator[None]:
    """Check clients' keys. CURVE alone would admit anyone who knows the server's public key."""
    import logging

    from zmq.auth.thread import ThreadAuthenticator

    files = [file for path in allow for file in (path.glob("*.key") if path.is_dir() else [path])]
    if not files:
        raise InputError(f"--allow {allow[0]}: no .key file there, so no client could connect.")
    keys = frozenset(_read_key(file, "public") for file in files)
    authenticator = ThreadAuthenticator(socket.context, log=logging.getLogger(__name__))
    authenticator.configure_curve_callback("*", _AllowList(keys))
    authenticator.start()
    try:
        yield
    finally:
        authenticator.stop()


def _key_pair(path: Path) -> tuple[bytes, bytes]:
    return _read_key(path, "public"), _read_key(path, "secret")


def _read_key(path: Path, part: str) -> bytes:
    match = re.search(
        rf'^\s*{part}-key\s*=\s*"([-0-9a-zA-Z.:+=^!/*?&<>()\[\]{{}}@%$#]{{40}})"',
        read_text(path, most_bytes=2**20),
        re.MULTILINE,
    )
    if not match:
        wanted = ".key_secret" if part == "secret" else ".key"
        raise InputError(f"{path}: holds no {part} key. Give a {wanted} file from `keygen`.")
    return match[1].encode()


def make_keys(name: Path) -> tuple[Path, Path]:
    """Write NAME.key and NAME.key_secret in ZeroMQ's certificate format, and return their paths."""
    public, secret = (key.decode() for key in zmq.curve_keypair())
    paths = Path(f"{name}.key"), Path(f"{name}.key_secret")
    for path in paths:
        if path.exists():
            raise InputError(f"{path} already exists. Choose another name, or remove it first.")
    text = f'metadata\ncurve\n    public-key = "{public}"\n'
    texts = text, f'{text}    secret-key = "{secret}"\n'
    try:
        name.parent.mkdir(parents=True, exist_ok=True)
        for path, content, mode in zip(paths, texts, (0o644, 0o600), strict=True):
            with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w") as file:
                file.write(content)
    except OSError as error:
        raise InputError(f"{error.filename}: cannot be written: {error.strerror}.") from None
    return paths
