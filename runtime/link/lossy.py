"""A stand-in for an imperfect network between a simulated robot and its executor."""

import random
from collections import deque
from typing import Generic, TypeVar

from intersample.core.polynomials.piecewise import TIME_TOLERANCE

Packet = TypeVar("Packet")


class Link(Generic[Packet]):
    """One direction. It runs on the robot's clock, so that it is repeatable in lockstep."""

    def __init__(self, delay: float = 0.0, loss: float = 0.0, seed: str = "") -> None:
        self._delay, self._loss = delay, loss
        self._random = random.Random(seed)
        self._queue: deque[tuple[float, Packet]] = deque()

    def put(self, packet: Packet, now: float) -> None:
        """Send a packet on its way, unless it is lost."""
        if not self._loss or self._random.random() >= self._loss:
            self._queue.append((now + self._delay - TIME_TOLERANCE, packet))

    def arrivals(self, now: float) -> list[Packet]:
        """Return the packets that have arrived by `now`, in order."""
        packets = []
        while self._queue and self._queue[0][0] <= now:
            packets.append(self._queue.popleft()[1])
        return packets

    def clear(self) -> None:
        """Forget the packets that are still on their way."""
        self._queue.clear()
