"""Routes made of links."""

from collections.abc import Sequence
from typing import Final, final

from nettwin._engine.core.packet import Packet, Sink
from nettwin._engine.link.link import Link


@final
class Hop(Sink):
    """One step of a route: the link to take, and where to go after it."""

    def __init__(self, link: Link, onward: Sink) -> None:
        super().__init__()
        self.early_until = link.early_until
        self._link: Final = link
        self._onward: Final = onward

    def accept(self, packet: Packet, now: float) -> None:
        qdisc = self._link.qdisc
        if qdisc is not None:
            self._link.enqueue(qdisc, packet, self._onward, now)
            return
        arrival = self._link.carry(packet.size, now)
        if arrival >= 0.0:
            self._link.forward(packet, self._onward, arrival)
        else:
            self._onward.lose(packet)

    def lose(self, packet: Packet) -> None:
        self._onward.lose(packet)


def route(links: Sequence[Link], destination: Sink) -> Hop:
    """The entrance of a route over `links`, of which there must be at least one."""
    if not links:
        raise ValueError("a route needs at least one link")
    entrance = Hop(links[-1], destination)
    for link in reversed(links[:-1]):
        entrance = Hop(link, entrance)
    return entrance
