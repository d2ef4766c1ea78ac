"""Sending and receiving frames without ever blocking a loop."""

import zmq

from intersample.runtime.link.access import Socket

# Plain integers: arithmetic on pyzmq's enum members costs microseconds a tick.
_EVENTS, _READABLE, _MORE = int(zmq.EVENTS), int(zmq.POLLIN), int(zmq.RCVMORE)
_NOW, _NOW_AND_MORE = int(zmq.DONTWAIT), int(zmq.DONTWAIT | zmq.SNDMORE)
_BURST = 1000  # frames a call, so that a flood cannot keep a loop from its watchdog


def receive(socket: Socket, expected: bool = False) -> list[bytes]:
    """Return the frames that wait at a DEALER socket. If one is `expected`, asking is skipped."""
    try:
        frames = [socket.recv(_NOW)] if expected else []
    except zmq.Again:
        return []
    while socket.get(_EVENTS) & _READABLE and len(frames) < _BURST:  # type: ignore[operator]
        frames.append(socket.recv(_NOW))
    return frames


def receive_routed(socket: Socket) -> list[tuple[bytes, bytes]]:
    """Return (client, frame) for what waits at a ROUTER. A multipart message reads as empty."""
    frames: list[tuple[bytes, bytes]] = []
    while socket.get(_EVENTS) & _READABLE and len(frames) < _BURST:  # type: ignore[operator]
        client, frame = socket.recv(_NOW), socket.recv(_NOW)
        while socket.get(_MORE):
            frame = socket.recv(_NOW)[:0]
        frames.append((client, frame))
    return frames


def send(socket: Socket, frame: bytes) -> None:
    """Send from a DEALER socket. If its queue is full the frame is lost, like any late packet."""
    try:
        socket.send(frame, _NOW)
    except zmq.Again:
        return


def send_routed(socket: Socket, client: bytes, frame: bytes) -> bool:
    """Send from a ROUTER socket, and tell whether that client is still connected."""
    try:
        socket.send(client, _NOW_AND_MORE)
        socket.send(frame, _NOW)
    except zmq.ZMQError as error:
        return error.errno != zmq.EHOSTUNREACH
    return True
