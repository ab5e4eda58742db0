"""A path through the guest's network, and the tc commands that make it."""

from dataclasses import dataclass, field
from typing import Any

from tools.lab.errors import LabError, check_known
from tools.lab.guest.plan import ADDRESSES, PACKET_BYTES, UDP, Change, Flow
from tools.lab.kernel import PROTOCOLS

_FRAME_BYTES = PACKET_BYTES + 14  # tbf counts the Ethernet header


@dataclass
class Path:
    """Router r1 holds the delay, r2 the bottleneck, and r3 whatever follows. guest/plan.py has the map."""

    mbps: float  # of IP bytes
    delay_ms: float  # each way
    buffer_packets: int  # of the drop-tail queue; another `queue` has its own limit
    flows: list[Flow] = field(default_factory=list)  # the cross traffic
    seconds: float = 30
    queue: str | None = None  # a qdisc in tc's words, such as "fq_codel noecn"
    impairment: str = ""  # netem's words for the way out, such as "loss 1%"
    receive_buffer: int | None = None  # the measured flow's SO_RCVBUF; None leaves it to autotuning
    sysctls: dict[str, int | str] = field(default_factory=dict)  # under net.ipv4, on every node
    tc: dict[str, list[str]] = field(default_factory=dict)  # more commands, by node
    changes: list[Change] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)  # more entries for the truth file

    @property
    def bdp_packets(self) -> float:
        """A full packet has 12 kbit, and the round trip is twice the delay."""
        return self.mbps * self.delay_ms / 6

    def commands(self) -> dict[str, list[str]]:
        """The tc commands of each node."""
        commands = {node: list(lines) for node, lines in self.tc.items()}
        commands.setdefault("r1", []).extend(
            [delay("add", "to-r2", self.delay_ms, self.impairment), delay("add", "to-a", self.delay_ms)]
        )
        commands.setdefault("r2", []).append(shaper("add", "to-r3", self.mbps, self.buffer_packets))
        if self.queue:
            commands["r2"].append(f"qdisc add dev to-r3 parent 1: {self.queue}")
        return commands

    def check(self) -> None:
        if not (self.mbps > 0 and self.buffer_packets > 0 and self.seconds > 0 and self.delay_ms >= 0):
            raise LabError("mbps, buffer_packets and seconds must be above 0, and delay_ms at least 0")
        check_known("protocol", [flow.cc for flow in self.flows], [*PROTOCOLS, UDP])
        check_known("host", [host for flow in self.flows for host in (flow.src, flow.dst)], ADDRESSES)
        if any(flow.cc == UDP and not (flow.mbps or 0) > 0 for flow in self.flows):
            raise LabError("a UDP flow needs a rate; give it mbps")


def shaper(verb: str, device: str, mbps: float, buffer_packets: int) -> str:
    """A link with a drop-tail queue. Its bucket is one frame, and a little for tc's rounding."""
    bucket = f"rate {round(mbps * 1e6 * _FRAME_BYTES / PACKET_BYTES)}bit burst 1700"
    return f"qdisc {verb} dev {device} root handle 1: tbf {bucket} limit {buffer_packets * _FRAME_BYTES}"


def delay(verb: str, device: str, ms: float, more: str = "") -> str:
    """A tenth of a millisecond of jitter keeps flows from locking phase. Given a rate, netem keeps order."""
    return f"qdisc {verb} dev {device} root netem limit 100000 delay {ms}ms 0.1ms rate 100gbit {more}"
