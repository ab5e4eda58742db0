"""A scenario's traffic, fed to the engine from columns as time advances."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Final

from msgspec import Struct

from nettwin._engine.core.alarm import Alarm
from nettwin._engine.core.events import NEVER
from nettwin._errors import InputError
from nettwin._model.network.keys import place
from nettwin._model.network.model import Flow, Scenario, Traffic
from nettwin._sim.network.links import EngineNetwork
from nettwin._units import BYTES_PER_MBIT

_ROWS_AT_ONCE: Final = 16_384
_Row = tuple[float, int, int, int]


class TrafficResult(Struct, frozen=True):
    """All the flows of the traffic together. Completion times are of those that completed."""

    cc: str
    level: str
    flows_started: int
    flows_completed: int
    offered_bytes: int
    delivered_bytes: int
    throughput_mbps: float
    completion_p50_s: float | None
    completion_p90_s: float | None
    completion_p99_s: float | None
    mean_delay_ms: float | None
    loss_rate: float


class TrafficFeed:
    """Starts each flow of the scenario's traffic when it is due."""

    def __init__(self, network: EngineNetwork, scenario: Scenario, traffic: Traffic) -> None:
        from nettwin._sim.network.players import PLAYERS, Start

        self._cc, self._level = traffic.cc, traffic.level or scenario.background
        self._end_s = scenario.duration_s
        self.warnings: list[str] = []
        with place("`traffic`"):
            self._check_protocol(network)
            self._names, batches = self._source(scenario, traffic, network.seed)
        self._player = PLAYERS[self._level](network, self._end_s)
        self._starts: dict[tuple[int, int], Start] = {}
        self._started = self._offered_bytes = 0
        self._rows = _rows(batches)
        self._next = next(self._rows, None)
        network.scheduler.wake(Alarm(self._launch), 0.0)

    def result(self) -> TrafficResult:
        """Call it once, after the run."""
        self._player.finish()
        ledger = self._player.ledger
        total, delivered = ledger.total, ledger.total.delivered_bytes
        if not self._started:
            self.warnings.append(f"no flow of the traffic starts in the run's {self._end_s:g} s; lengthen it")
        return TrafficResult(
            self._cc,
            self._level,
            self._started,
            ledger.completed,
            self._offered_bytes,
            round(delivered),
            delivered / self._end_s / BYTES_PER_MBIT,
            ledger.completion_s(0.5),
            ledger.completion_s(0.9),
            ledger.completion_s(0.99),
            1e3 * total.delay_byte_s / delivered if delivered > 0.0 else None,
            min(total.lost_bytes / total.sent_bytes, 1.0) if total.sent_bytes > 0.0 else 0.0,
        )

    def _launch(self, now: float) -> float:
        while self._next is not None:
            start_s, src, dst, size_bytes = self._next
            if start_s >= self._end_s:
                break
            if start_s > now:
                return start_s
            start = self._starts.get((src, dst))
            if start is None:
                pair = Flow(self._names[src], self._names[dst], self._cc)
                start = self._starts[src, dst] = self._player.between(pair)
            start(size_bytes, now)
            self._started += 1
            self._offered_bytes += size_bytes
            self._next = next(self._rows, None)
        return NEVER

    def _check_protocol(self, network: EngineNetwork) -> None:
        if network.protocol(self._cc).create is None:
            raise InputError('its flows have sizes and no rates, so `cc` cannot be "none"; use cubic')
        if self._level != "packet" and self._cc.lower() not in ("reno", "cubic"):
            raise InputError(
                f"the {self._level} level has no law for {self._cc!r}; "
                'use reno or cubic, or give it level = "packet"'
            )

    def _source(self, scenario: Scenario, traffic: Traffic, seed: int) -> tuple[Sequence[str], Iterable[Any]]:
        """Names of nodes, and batches of columns whose `src` and `dst` are places among those names."""
        topology = scenario.topology
        if traffic.flows is not None:
            from nettwin._model.network.flow_file import read_flow_file

            columns = read_flow_file(traffic.flows, topology)
            if late := int((columns.start_s >= self._end_s).sum()):
                self.warnings.append(
                    f"{late:,} flows of {traffic.flows} start after the run's {self._end_s:g} s; "
                    "raise the duration to play them"
                )
            return [node.name for node in topology.nodes], [columns]
        from nettwin._sim.network.traffic_model import draw

        placement, batches = draw(traffic, topology, self._end_s, seed)
        self.warnings += placement.warnings
        return placement.routers, batches


def _rows(batches: Iterable[Any]) -> Iterator[_Row]:
    for batch in batches:
        columns = batch.start_s, batch.src, batch.dst, batch.bytes
        for first in range(0, len(batch.start_s), _ROWS_AT_ONCE):
            yield from zip(
                *(column[first : first + _ROWS_AT_ONCE].tolist() for column in columns), strict=True
            )
