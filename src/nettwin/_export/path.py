"""A twin as every export starts from it: its links by name, with their chance drawn by the export's seed."""

import math
import random
from collections.abc import Iterator
from itertools import islice
from typing import Final, NamedTuple

from msgspec.structs import replace

from nettwin._model.twin.model import (
    CrossFlow,
    Link,
    ShortFlows,
    Spells,
    Twin,
    all_hops,
    least_rtt_ms,
    link_back,
)
from nettwin._sim.build.builder import competitors
from nettwin._sim.build.links import draw_rates
from nettwin._sim.build.schedule import arrivals
from nettwin._sim.protocols import cross_protocol, find_protocol
from nettwin._sim.run import Workload, receive_window

FOREVER_S: Final = 1e9  # beyond any run, and a number that JSON, Tcl and C++ all read

_MOST_WINDOW_BYTES: Final = 65_535 << 14  # TCP's own limit (RFC 7323)
_MOST_DRAWN: Final = 100_000  # spells, or transfers, of one draw: a few MB of text


class Way(NamedTuple):
    """One direction of a hop. `name` is for sentences, and `key` for files."""

    hop: int
    direction: str
    link: Link

    @property
    def name(self) -> str:
        return f"hop {self.hop} {self.direction}" if self.hop else self.direction

    @property
    def key(self) -> str:
        return f"hop{self.hop}.{self.direction}" if self.hop else self.direction


class CrossTransfer(NamedTuple):
    """A competing flow, which comes again each `period_s` unless that is 0. A size of 0 is bulk data.

    With `rtt_ms` it shares only the queues that its data crosses: those of `hop`, or of all hops.
    """

    cc: str
    start_s: float
    end_s: float
    period_s: float
    size_bytes: int
    rtt_ms: float | None
    hop: int | None
    reverse: bool


def drawn_ways(twin: Twin, seed: int, dropped: list[str]) -> list[Way]:
    """Each hop forward and then back. Stochastic rates become series, and random spells listed ones."""
    ways = []
    for number, hop in enumerate(all_hops(twin)):
        for way in Way(number, "forward", hop.forward), Way(number, "reverse", link_back(hop)):
            ways.append(way._replace(link=_drawn(way, twin.duration_s, seed, dropped)))
    return ways


def _drawn(way: Way, span_s: float, seed: int, dropped: list[str]) -> Link:
    link = way.link
    if link.rate_process and link.rate_mbps:
        chance = random.Random(f"{seed} {way.key} rate")
        series = draw_rates(link.rate_process, link.rate_mbps, span_s, chance.getrandbits(62))
        mean_mbps = math.fsum(series.mbps) / len(series.mbps)
        link = replace(link, rate_process=None, rate_series=series, rate_mbps=mean_mbps)
        dropped.append(_one_draw(f"{way.name} stochastic rate", series.step_s * len(series.mbps)))
    for field in "outages", "loss_spells":
        spells: Spells | None = getattr(link, field)
        if spells and spells.mean_gap_s and spells.mean_length_s:
            chance = random.Random(f"{seed} {way.key} {field}")
            listed = _draw_spells(spells.mean_gap_s, spells.mean_length_s, span_s, chance)
            link = replace(link, **{field: listed if listed.spans_s else None})
            what = f"{way.name} link's {field.replace('_', ' ')}"
            dropped.append(_one_draw(what, listed.period_s or span_s))
    return link


def _one_draw(what: str, span_s: float) -> str:
    return f"The chance in the {what}: the export repeats one draw of {span_s:,.6g} s, made from its seed."


def _draw_spells(gap_s: float, length_s: float, span_s: float, chance: random.Random) -> Spells:
    """Time 0 is a moment like any other. A draw that would be one spell throughout goes on past its end."""
    start_s = 0.0 if chance.random() * (gap_s + length_s) < length_s else chance.expovariate(1 / gap_s)
    spans: list[tuple[float, float]] = []
    while start_s < span_s and len(spans) < _MOST_DRAWN:
        end_s = start_s + chance.expovariate(1 / length_s)
        if start_s == 0.0 and end_s >= span_s:
            span_s += end_s
        spans.append((start_s, min(end_s, span_s)))
        start_s = end_s + chance.expovariate(1 / gap_s)
    return Spells(spans_s=tuple(spans), period_s=min(start_s, span_s))


def drawn_transfers(twin: Twin, seed: int, dropped: list[str]) -> list[CrossTransfer]:
    """The flows that the twin runs, each with the lower-case name of a built-in protocol."""
    path_rtt_ms = least_rtt_ms(twin)
    transfers = []
    for number, flow in enumerate(competitors(twin)):
        cross_protocol(flow.cc)  # refuses all but the built-in names
        rtt_ms = path_rtt_ms if flow.rtt_ms is None and flow.hop is not None else flow.rtt_ms
        if isinstance(flow, ShortFlows):
            chance = random.Random(f"{seed} short flows {number}")
            times = list(_transfers(flow, twin.duration_s, chance, dropped))
        else:
            times = [(*_times(flow, twin.duration_s), flow.size_bytes or 0)]
        transfers += [CrossTransfer(flow.cc.lower(), *time, rtt_ms, flow.hop, flow.reverse) for time in times]
    return transfers


def _times(flow: CrossFlow, period_s: float) -> tuple[float, float, float]:
    if not flow.size_bytes and (flow.end_s is None or (flow.start_s == 0.0 and flow.end_s >= period_s)):
        return flow.start_s, FOREVER_S, 0.0
    again = (flow.end_s or flow.start_s) <= period_s
    return flow.start_s, FOREVER_S if flow.end_s is None else flow.end_s, period_s if again else 0.0


def _transfers(
    flows: ShortFlows, span_s: float, chance: random.Random, dropped: list[str]
) -> Iterator[tuple[float, float, float, int]]:
    transfers = list(islice(arrivals(flows, span_s, chance.getrandbits(62)), _MOST_DRAWN + 1))
    if len(transfers) > _MOST_DRAWN:
        span_s = transfers.pop().start_s
    if (sentence := _one_draw("short flows", span_s)) not in dropped:
        dropped.append(sentence)
    return ((transfer.start_s, FOREVER_S, span_s, transfer.size_bytes) for transfer in transfers)


def window_bytes(twin: Twin) -> int:
    """The most that the hosts let the flow under test have in flight."""
    return min(receive_window(twin, Workload(find_protocol("cubic"), twin.duration_s)), _MOST_WINDOW_BYTES)


def always_dropped(twin: Twin) -> list[str]:
    """What no export carries."""
    return ["The alternative fits: the export is the best fit alone."] if twin.alternatives else []
