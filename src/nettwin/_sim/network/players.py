"""Play a great many transfers at one level of detail, keeping only the sum of their results."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Final, Generic, TypeVar

from nettwin._engine.apps.source import Source
from nettwin._engine.core.events import NEVER
from nettwin._engine.core.log import FlowLog
from nettwin._engine.core.tally import Tally
from nettwin._engine.fluid.aggregate import Aggregate
from nettwin._engine.fluid.ledger import Ledger
from nettwin._engine.windows.flow import WindowFlow
from nettwin._engine.windows.law import Law
from nettwin._errors import InputError
from nettwin._model.network.model import Flow
from nettwin._model.twin.model import Hosts
from nettwin._sim.build.builder import most_in_flight
from nettwin._sim.network import fluid_flows, packet_flows, window_flows
from nettwin._sim.network.links import EngineNetwork
from nettwin._units import FULL_PACKET_BYTES

Start = Callable[[int, float], None]  # given a size in bytes and the time, starts a transfer
_Open = TypeVar("_Open")


class Player(ABC):
    """Runs transfers until `end_s`, and sums them in `ledger`."""

    def __init__(self, network: EngineNetwork, end_s: float) -> None:
        self.ledger = Ledger()
        self._network, self._end_s = network, end_s

    @abstractmethod
    def between(self, pair: Flow) -> Start:
        """Set up what all transfers with the ends and the `cc` of `pair` share."""

    @abstractmethod
    def finish(self) -> None:
        """Enter what the unfinished transfers have done. Call it once, after the run."""


class _EachFlow(Player, Generic[_Open]):
    """A level with an engine object for each transfer, which is let go soon after it ends."""

    def __init__(self, network: EngineNetwork, end_s: float) -> None:
        super().__init__(network, end_s)
        self._open = packet_flows.OpenFlows[tuple[float, _Open]]()

    @abstractmethod
    def _tally(self, flow: _Open, ended: bool) -> Tally | None:
        """None while the flow has more to do, unless the run has `ended`."""

    def finish(self) -> None:
        for entry in self._open:
            self._close(entry, ended=True)

    def _keep(self, flow: _Open, now: float) -> None:
        self._open.append((now, flow))
        self._open.sweep(self._close)

    def _close(self, entry: tuple[float, _Open], ended: bool = False) -> bool:
        start_s, flow = entry
        if (tally := self._tally(flow, ended)) is not None:
            self.ledger.add(tally)
            if tally.completed_at < NEVER:
                self.ledger.complete(tally.completed_at - start_s)
        return tally is not None


class _Packets(_EachFlow[packet_flows.Connection]):
    def between(self, pair: Flow) -> Start:
        network, end_s = self._network, self._end_s
        path, create = self._network.path(pair), self._network.protocol(pair.cc).create
        hosts = network.hosts(pair)
        assert create is not None

        def start(size_bytes: int, now: float) -> None:
            source = Source(FULL_PACKET_BYTES, now, end_s, size_bytes)
            sender = network.connect(path, create(), source, FlowLog(), hosts, handshake=True)
            self._keep(packet_flows.Connection(Tally(), size_bytes, sender.log, sender), now)

        return start

    def _tally(self, flow: packet_flows.Connection, ended: bool) -> Tally | None:
        if not ended and flow.sender is not None and flow.sender.ticket >= 0:
            return None
        packet_flows.settle(flow)
        return flow.tally


class _Windows(_EachFlow[WindowFlow]):
    def __init__(self, network: EngineNetwork, end_s: float) -> None:
        super().__init__(network, end_s)
        window_flows.interleave_replay(network, network.links.values())

    def between(self, pair: Flow) -> Start:
        scheduler, route = self._network.scheduler, window_flows.route_of(self._network, pair)
        cubic, window = pair.cc.lower() == "cubic", float(most_in_flight(self._network.hosts(pair)))

        def start(size_bytes: int, now: float) -> None:
            self._keep(WindowFlow(scheduler, route, Law(cubic), now, NEVER, size_bytes, NEVER, window), now)

        return start

    def _tally(self, flow: WindowFlow, ended: bool) -> Tally | None:
        return flow.tally(self._end_s) if ended or flow.ticket < 0 else None


class _Fluid(Player):
    def __init__(self, network: EngineNetwork, end_s: float) -> None:
        super().__init__(network, end_s)
        self._aggregates: list[Aggregate] = []

    def between(self, pair: Flow) -> Start:
        if self._network.hosts(pair) != Hosts():
            raise InputError(
                f"traffic from {pair.src!r} to {pair.dst!r}: the fluid level has no law for the `hosts` of "
                'the twin at its end; give it level = "rate-window" or "packet"'
            )
        path = fluid_flows.path_of(self._network, pair, True)
        self._aggregates.append(
            Aggregate(self._network.scheduler, path, pair.cc.lower(), self.ledger, self._end_s)
        )
        return self._aggregates[-1].add

    def finish(self) -> None:
        for aggregate in self._aggregates:
            aggregate.settle(self._end_s)


PLAYERS: Final[dict[str, Callable[[EngineNetwork, float], Player]]] = {
    "packet": _Packets,
    "rate-window": _Windows,
    "fluid": _Fluid,
}
