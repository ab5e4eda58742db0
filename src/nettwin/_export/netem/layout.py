"""The namespaces of a path: the sender, a router for each stage of each hop, the receiver, cross flows."""

from dataclasses import dataclass, field
from ipaddress import IPv4Address
from itertools import accumulate, pairwise
from typing import Final, NamedTuple

from nettwin._errors import InputError
from nettwin._export.path import CrossTransfer, Way

SENDER: Final = "198.18.0.1"
RECEIVER: Final = "198.18.4.2"
CROSS_RECEIVER: Final = "198.18.4.3"  # the same host, without the limit on the window

_FIRST_SIDE_ADDRESS: Final = IPv4Address("198.19.0.1")
_MOST_ROUTERS: Final = 63  # a packet starts with a TTL of 64
_STAGES: Final = ("loss", "policer", "rate", "slots", "delay")


class Place(NamedTuple):
    """A namespace, and the device on which packets leave it."""

    space: str
    device: str


class Ends(NamedTuple):
    """The namespaces of a cross flow's two hosts, and the address to which it sends."""

    source: str
    sink: str
    address: str


@dataclass
class Layout:
    """`ways` are each hop forward and then back. `lines` make what lies beside the path."""

    ways: list[Way]
    lines: list[str] = field(default_factory=list)
    _sides: dict[tuple[float, int | None, bool], Ends] = field(default_factory=dict)

    def __post_init__(self) -> None:
        pairs = zip(self.ways[::2], self.ways[1::2], strict=True)
        self._stages = [
            [stage for stage in _STAGES if stage != "slots" or there.link.slots or back.link.slots]
            for there, back in pairs
        ]
        self._firsts = list(accumulate(map(len, self._stages), initial=1))
        self.receiver = self._firsts[-1]
        if self.receiver - 1 > _MOST_ROUTERS:
            raise InputError(
                f"the netem export would need {self.receiver - 1} routers, and a packet crosses at most "
                f"{_MOST_ROUTERS}; use 12 hops or fewer, or export to ns3"
            )

    def place(self, way: Way, stage: str) -> Place:
        return self._place(way, self._stages[way.hop].index(stage))

    def _place(self, way: Way, step: int) -> Place:
        if way.direction == "forward":
            return Place(str(self._firsts[way.hop] + step), "right")
        return Place(str(self._firsts[way.hop + 1] - 1 - step), "left")

    def after_queue(self, way: Way) -> str:
        return self._place(way, _STAGES.index("rate") + 1).space

    def ends(self, transfer: CrossTransfer) -> Ends:
        """A flow with its own round trip gets its own hosts, made when first asked for."""
        if transfer.rtt_ms is None:
            far = str(self.receiver)
            return Ends(far, "0", SENDER) if transfer.reverse else Ends("0", far, CROSS_RECEIVER)
        key = transfer.rtt_ms, transfer.hop, transfer.reverse
        if key not in self._sides:
            self._sides[key] = self._add_side(*key)
        return self._sides[key]

    def _add_side(self, rtt_ms: float, hop: int | None, reverse: bool) -> Ends:
        """Data passes each queue and skips the delay after it. ACKs go straight back, in the round trip."""
        number = len(self._sides)
        source, sink = f"from{number}", f"to{number}"
        near, far = (str(_FIRST_SIDE_ADDRESS + 2 * number + end) for end in (0, 1))
        self.lines += [f"side_host {source} {near}", f"side_host {sink} {far}"]
        crossed = [way for way in (self.ways[::-2] if reverse else self.ways[::2]) if hop in (None, way.hop)]
        stops = [source]
        for way in crossed:
            stops += [self._place(way, 0).space, self.after_queue(way)]
            for step in range(_STAGES.index("rate") + 1):
                space, device = self._place(way, step)
                self.lines.append(f"route {space} {far} dev {device}")
        for leg, (start, end) in enumerate(list(pairwise([*stops, sink]))[::2]):
            self.lines.append(f"shortcut {start} {end} side{number}-{leg} {far}")
        self.lines.append(f"shortcut {sink} {source} back {near}")
        if rtt_ms:
            self.lines.append(f"qdisc {sink} back root netem limit 10000000 delay {rtt_ms * 1e3:.0f}us")
        return Ends(source, sink, far)
