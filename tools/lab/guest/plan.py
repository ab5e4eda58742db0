"""What the host and the guest agree on. The measured flow goes from a to b; c and d are other senders.

    a -- r1 -- r2 -- r3 -- b
               |     |
               c     d

Each end of a wire is named after the node that it leads to, such as `to-r2`.
"""

from typing import Any, NamedTuple

ADDRESSES = {"a": "10.0.0.1", "b": "10.0.3.2", "c": "10.0.4.1", "d": "10.0.5.1", "r3": "10.0.2.2"}
SEARCH_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
MEASURED_PORT = 5000
PACKET_BYTES = 1500
TCP_INFO_BYTES = 232  # all of Linux 6.1's struct tcp_info
UDP = "udp"


class Flow(NamedTuple):
    """It sends so many `bytes`, or else until `end_s` or the end of the run."""

    cc: str = "cubic"  # or "udp", at `mbps`
    start_s: float = 0
    end_s: float | None = None
    bytes: int | None = None
    mbps: float | None = None
    src: str = "a"
    dst: str = "b"


class Change(NamedTuple):
    """A tc command that a node runs during each run."""

    at_s: float
    node: str
    command: str


class Turn(NamedTuple):
    """One run to make: the measured flow, and how much later than planned each cross flow starts."""

    cc: str
    number: int
    shifts_s: list[float]
    tcp_info: bool = False
    iperf3: bool = False

    @property
    def name(self) -> str:
        return f"{self.cc}{self.number}"


class Plan(NamedTuple):
    seconds: float
    receive_buffer: int | None
    sysctls: dict[str, int | str]
    tc: dict[str, list[str]]
    changes: list[Change]
    flows: list[Flow]
    turns: list[Turn]


def plan_from_json(fields: list[Any]) -> Plan:
    plan = Plan(*fields)
    return plan._replace(
        changes=[Change(*row) for row in plan.changes],
        flows=[Flow(*row) for row in plan.flows],
        turns=[Turn(*row) for row in plan.turns],
    )
