"""Real packets inside the engine, for a wire whose links do not tell a packet's fate at admission."""

from collections.abc import Sequence
from typing import Final, final

from mypy_extensions import i64

from nettwin._emulate.dataplane.delay_line import DROPPED, DelayLine
from nettwin._emulate.dataplane.ecn import ecn_of, with_ce
from nettwin._emulate.dataplane.expectations import UNSAMPLED, Expectations
from nettwin._emulate.dataplane.flows import flow_of
from nettwin._emulate.wire import UNDECIDED
from nettwin._engine.core.events import NEVER, Scheduler
from nettwin._engine.core.packet import CE, Packet, Sink
from nettwin._engine.link.link import Link
from nettwin._engine.link.route import route

_OVERHEAD_BYTES: Final = 200  # of a packet's two objects, and its places in the engine's rings
_LAST_TICKET: Final = 0xFFFFFFFF  # the record has 32 bits for it


def needs_transit(links: Sequence[Link]) -> bool:
    """Whether `Link.carry` and a delay line are not enough."""
    return len(links) > 1 or links[0].qdisc is not None or links[0].reorders


@final
class _RealPacket(Packet):
    """`data` is empty once the fate is known. `key` and `ticket` are those of its record for the monitor."""

    def __init__(self) -> None:
        super().__init__(0.0)
        self.data = b""
        self.key: i64 = UNSAMPLED
        self.ticket: i64 = 0


@final
class Transit(Sink):
    """Sends packets over `links`, and puts those that come out into the `line`, in the model's order.

    The engine usually runs a little behind the clock. While a packet is inside, this is an event of
    `reminders`, due when the engine must next run for that packet to be on time.
    """

    def __init__(
        self, links: Sequence[Link], line: DelayLine, expectations: Expectations, reminders: Scheduler
    ) -> None:
        super().__init__()
        self.early_until = NEVER  # the line does the waiting
        self._links: Final = list(links)
        self._line: Final = line
        self._expectations: Final = expectations
        self._reminders: Final = reminders
        self._spare: list[_RealPacket] = []  # reuse gives the garbage collector no cause to run
        self._inside: i64 = 0
        self._ticket: i64 = 0
        self._entrance: Final = route(links, self)

    def take(self, data: bytes, now: float) -> None:
        """Send a packet on its way. The engine must have reached `now`."""
        line, expectations = self._line, self._expectations
        key = expectations.sampled_key(line.index, data)
        if not line.admits(data):
            # The model never saw it, so the monitor must count it as the host's loss.
            expectations.record(line.index, 0, key, sum([link.delay_s for link in self._links], 0.0))
            return
        packet = self._spare.pop() if self._spare else _RealPacket()
        packet.data, packet.key, packet.ticket = data, key, 0
        packet.size, packet.sent_at = float(len(data)), now
        packet.flow, packet.ecn = flow_of(data), ecn_of(data)
        self._inside += 1
        line.account(len(data) + _OVERHEAD_BYTES)
        self._entrance.accept(packet, now)
        if packet.data and key != UNSAMPLED:
            packet.ticket = self._ticket = self._ticket % _LAST_TICKET + 1
            expectations.record(line.index, packet.ticket, key, UNDECIDED)
        self._reminders.wake(self, self.fire(now))

    def accept(self, packet: Packet, now: float) -> None:
        assert isinstance(packet, _RealPacket)
        data = packet.data
        self._line.hold(data if packet.ecn == ecn_of(data) else with_ce(data), now)
        self._settle(packet, now - packet.sent_at)

    def lose(self, packet: Packet) -> None:
        assert isinstance(packet, _RealPacket)
        self._settle(packet, DROPPED)

    def _settle(self, packet: _RealPacket, delay_s: float) -> None:
        self._expectations.record(self._line.index, packet.ticket, packet.key, delay_s, packet.ecn == CE)
        self._line.account(-len(packet.data) - _OVERHEAD_BYTES)
        self._inside -= 1
        packet.data = b""
        self._spare.append(packet)

    def fire(self, now: float) -> float:
        """No packet can leave a link before that link is due."""
        due = NEVER
        if self._inside > 0:
            for link in self._links:
                due = min(due, link.due)
        return due
