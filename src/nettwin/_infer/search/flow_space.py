"""The space that the reactive search moves in, and the twin at each of its points."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Final

from msgspec.structs import replace

from nettwin._infer.search.change_points import Span
from nettwin._model.twin.model import CrossFlow, Link, Twin

if TYPE_CHECKING:
    from optuna.distributions import BaseDistribution

Point = dict[str, Any]

_OFF: Final = "off"
_MARGIN: Final = 0.1  # times are drawn past both ends and clipped, so that "throughout" is likely
_RATE_REACH: Final = 1.25
_BUFFER_REACH: Final = 1.5


@dataclass(frozen=True)
class Candidate:
    """Competing flows on the estimated link, whose rate and buffer may be moved by -1 to 1 of their reach."""

    flows: tuple[CrossFlow, ...] = ()
    rate_shift: float = 0.0
    buffer_shift: float = 0.0

    @property
    def moves_link(self) -> bool:
        return self.rate_shift != 0.0 or self.buffer_shift != 0.0


@dataclass(frozen=True)
class FlowSpace:
    """Up to `slots` flows from `basis`, on `twin`'s link. Flows keep within `spans` when there are any."""

    twin: Twin
    basis: Sequence[str]
    slots: int
    spans: Sequence[Span]

    def distributions(self) -> dict[str, "BaseDistribution"]:
        from optuna.distributions import CategoricalDistribution, FloatDistribution

        times = FloatDistribution(-_MARGIN * self.twin.duration_s, (1 + _MARGIN) * self.twin.duration_s)
        space: dict[str, BaseDistribution] = {
            "rate": FloatDistribution(-2, 2),
            "buffer": FloatDistribution(-2, 2),
        }
        for slot in range(self.slots):
            space[f"cc{slot}"] = CategoricalDistribution([_OFF, *self.basis])
            space[f"start{slot}"] = space[f"end{slot}"] = times
        return space

    def candidate_at(self, point: Point) -> Candidate:
        flows: list[CrossFlow] = []
        for slot in range(self.slots):
            if point[f"cc{slot}"] != _OFF:
                flows += self.flow(point[f"cc{slot}"], *sorted((point[f"start{slot}"], point[f"end{slot}"])))
        for first, last in self.spans:
            _stretch(flows, first, min(last, self.twin.duration_s))
        return Candidate(tuple(flows), _past_dead_zone(point["rate"]), _past_dead_zone(point["buffer"]))

    def point_of(self, flows: Sequence[CrossFlow]) -> Point:
        point: Point = {"rate": 0.0, "buffer": 0.0}
        for slot in range(self.slots):
            flow = flows[slot] if slot < len(flows) else CrossFlow(_OFF, 0.0, self.twin.duration_s)
            point |= {f"cc{slot}": flow.cc, f"start{slot}": flow.start_s, f"end{slot}": flow.end_s}
        return point

    def flow(self, cc: str, start_s: float, end_s: float) -> tuple[CrossFlow, ...]:
        """That flow, cut to the span of cross traffic that it overlaps most; nothing if little is left."""
        spans = self.spans or [(0.0, self.twin.duration_s)]
        first, last = max(spans, key=lambda span: min(span[1], end_s) - max(span[0], start_s))
        start_s = round(max(start_s, first), 3)
        end_s = min(round(min(end_s, last), 3), self.twin.duration_s)
        return (CrossFlow(cc, start_s, end_s),) if end_s - start_s > 0.01 * self.twin.duration_s else ()

    def twin_of(self, candidate: Candidate) -> Twin:
        flows = tuple(sorted(candidate.flows, key=lambda flow: (flow.start_s, flow.end_s, flow.cc)))
        return replace(self.twin, forward=self._link(candidate), cross_traffic="reactive", cross_flows=flows)

    def _link(self, candidate: Candidate) -> Link:
        link = self.twin.forward
        if link.rate_mbps is not None and candidate.rate_shift:
            factor = _RATE_REACH ** self._allowed("rate", candidate.rate_shift)
            link = replace(link, rate_mbps=float(f"{link.rate_mbps * factor:.6g}"))
        if link.buffer_bytes is not None and candidate.buffer_shift:
            size = link.buffer_bytes * _BUFFER_REACH ** self._allowed("buffer", candidate.buffer_shift)
            packets = max(round(size / self.twin.packet_bytes), 1)
            link = replace(link, buffer_bytes=packets * self.twin.packet_bytes)
        return link

    def _allowed(self, name: str, shift: float) -> float:
        return abs(shift) if self.twin.bounds.get(name) == "lower" else shift


def _stretch(flows: list[CrossFlow], first_s: float, last_s: float) -> None:
    """Cross traffic was seen from `first_s` to `last_s`, so one flow there begins it and one ends it."""
    inside = [n for n, flow in enumerate(flows) if first_s - 1e-3 <= flow.start_s < last_s]
    if inside:
        earliest = min(inside, key=lambda n: flows[n].start_s)
        flows[earliest] = replace(flows[earliest], start_s=round(first_s, 3))
        latest = max(inside, key=lambda n: flows[n].end_s or last_s)
        flows[latest] = replace(flows[latest], end_s=round(last_s, 6))


def _past_dead_zone(value: float) -> float:
    """Half of the range leaves the estimate as it is, since it is usually right."""
    return math.copysign(abs(value) - 1.0, value) if abs(value) > 1.0 else 0.0
