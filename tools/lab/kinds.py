"""The kinds of path. Each function makes a plain drawn path one of its kind.

A kind and a seed name a path for good, since recordings are known by them. So the ranges here, and the order
of the draws, must stay: for other ones, add a kind.
"""

import math
import random
from collections.abc import Callable, Sequence

from tools.lab.errors import check_known
from tools.lab.guest.plan import PACKET_BYTES, UDP, Change, Flow
from tools.lab.path import Path, delay, shaper

_MOSTLY_CUBIC = ("cubic",) * 5 + ("reno",)
_LEAST_BUFFER_PACKETS = 20  # two initial windows


class Chance(random.Random):
    def between(self, low: float, high: float, digits: int = 2) -> float:
        """Uniform on a log scale."""
        return round(low * math.pow(high / low, self.random()), digits)


Kind = Callable[[Path, Chance], None]
KINDS: dict[str, Kind] = {}


def draw(kind: str, seed: int) -> Path:
    """An access link of 4 to 28 Mbit/s, 8 to 48 ms each way and 0.5 to 4 BDP of buffer, made a `kind`."""
    check_known("kind", [kind], KINDS)
    chance = Chance(f"{kind}{seed}")
    path = Path(chance.between(4, 28), chance.between(8, 48, 1), _LEAST_BUFFER_PACKETS)
    path.buffer_packets = max(_LEAST_BUFFER_PACKETS, round(path.bdp_packets * 0.5 * 8 ** chance.random()))
    KINDS[kind](path, chance)
    return path


def _kind(function: Kind) -> Kind:
    KINDS[function.__name__.replace("_", "-")] = function
    return function


def _add_cross_flows(
    path: Path,
    chance: Chance,
    count: int,
    src: str = "a",
    dst: str = "b",
    protocols: Sequence[str] = _MOSTLY_CUBIC,
) -> None:
    """Bulk flows, of which a quarter start with the measured one. The others join a busy path."""
    for _ in range(count):
        start_s = 0 if chance.random() < 0.25 else round(chance.uniform(1, 20), 1)
        end_s = min(path.seconds, round(start_s + chance.uniform(8, 28), 1))
        path.flows.append(Flow(chance.choice(protocols), start_s, end_s, src=src, dst=dst))


def _add_last_hop(path: Path, netem: str, devices: Sequence[str] = ("to-b", "to-r2")) -> None:
    path.tc["r3"] = [f"qdisc add dev {device} root netem limit 10000 {netem}" for device in devices]


@_kind
def drop_tail(path: Path, chance: Chance) -> None:
    _add_cross_flows(path, chance, chance.randint(1, 3))


@_kind
def shallow(path: Path, chance: Chance) -> None:
    """A buffer that can hardly hold an initial window."""
    path.buffer_packets = chance.randint(5, 12)
    _add_cross_flows(path, chance, chance.randint(0, 2))


@_kind
def bbr_cross(path: Path, chance: Chance) -> None:
    _add_cross_flows(path, chance, 1, protocols=["bbr"])
    _add_cross_flows(path, chance, chance.randint(0, 1))


@_kind
def udp_on_off(path: Path, chance: Chance) -> None:
    """Cross traffic that does not back off, and is on half of the time."""
    mbps, on_s = round(path.mbps * chance.uniform(0.3, 0.7), 2), chance.between(1, 5, 1)
    start_s = round(chance.uniform(1, 4), 1)
    while start_s < path.seconds:
        path.flows.append(Flow(UDP, start_s, min(path.seconds, round(start_s + on_s, 1)), mbps=mbps))
        start_s = round(start_s + 2 * on_s, 1)


@_kind
def other_rtts(path: Path, chance: Chance) -> None:
    """Cross traffic, BBR among it, whose round trip is not the measured flow's."""
    rtt_ms = round(2 * path.delay_ms * chance.choice([0.25, 0.4, 2.5, 4]), 1)
    path.facts["rivals_rtt_ms"] = rtt_ms
    path.tc["r2"] = [delay("add", "to-c", rtt_ms)]
    _add_cross_flows(path, chance, chance.randint(1, 2), src="c", protocols=("cubic", "cubic", "bbr"))


@_kind
def codel(path: Path, chance: Chance) -> None:
    path.queue = "codel limit 1000"
    _add_cross_flows(path, chance, chance.randint(0, 2))


@_kind
def fq_codel(path: Path, chance: Chance) -> None:
    path.queue = "fq_codel noecn"
    _add_cross_flows(path, chance, chance.randint(1, 3))


@_kind
def ecn(path: Path, chance: Chance) -> None:
    """FQ-CoDel that marks, between hosts that ask for it. Only the captures show the marks."""
    path.queue, path.sysctls = "fq_codel ecn", {"tcp_ecn": 1}
    _add_cross_flows(path, chance, chance.randint(0, 2))


@_kind
def cake(path: Path, chance: Chance) -> None:
    """CAKE's queues under tbf, so that the link is the same as in every other kind."""
    path.queue, path.facts["shaper"] = "cake unlimited besteffort flows", "tbf"
    _add_cross_flows(path, chance, chance.randint(1, 3))


@_kind
def pie(path: Path, chance: Chance) -> None:
    path.queue = "pie limit 1000"
    _add_cross_flows(path, chance, chance.randint(0, 2))


@_kind
def red(path: Path, chance: Chance) -> None:
    """The upper threshold, the limit and the burst follow from the lower threshold, as tc-red(8) advises."""
    low, probability = max(5, round(path.bdp_packets * chance.between(0.2, 1))), chance.between(0.02, 0.1)
    high, path.buffer_packets = 3 * low, 12 * low
    path.facts["red"] = {"min_packets": low, "max_packets": high, "probability": probability}
    path.queue = (
        f"red limit {path.buffer_packets * PACKET_BYTES} min {low * PACKET_BYTES} max {high * PACKET_BYTES} "
        f"avpkt {PACKET_BYTES} burst {(2 * low + high) // 3 + 1} probability {probability} "
        f"bandwidth {path.mbps}mbit"
    )
    _add_cross_flows(path, chance, chance.randint(0, 2))


@_kind
def wifi(path: Path, chance: Chance) -> None:
    """Packets and ACKs cross the last hop in bunches."""
    path.facts["longest_slot_ms"] = longest_ms = chance.between(3, 15, 1)
    _add_last_hop(path, f"slot 0.5ms {longest_ms}ms packets 64")
    _add_cross_flows(path, chance, chance.randint(0, 1))


@_kind
def jitter(path: Path, chance: Chance) -> None:
    path.facts["jitter_ms"] = spread_ms = chance.between(1, 6, 1)
    _add_last_hop(path, f"delay {spread_ms}ms {spread_ms}ms rate 100gbit")
    _add_cross_flows(path, chance, chance.randint(0, 2))


@_kind
def cellular(path: Path, chance: Chance) -> None:
    """A rate that wanders, a deep buffer, and ACKs that wait for a grant."""
    path.buffer_packets = max(150, round(path.bdp_packets * chance.between(4, 12)))
    level, rates = 0.0, []
    for step in range(round(5 * (path.seconds + 2))):  # the queue takes up to 2 s more to drain
        level = 0.9 * level + chance.gauss(0, 0.22)  # remembers 2 s, and has a standard deviation of 0.5
        rates.append(round(path.mbps * math.exp(level), 3))
        path.changes.append(Change(step / 5, "r2", shaper("change", "to-r3", rates[-1], path.buffer_packets)))
    path.facts["mbps_per_fifth_second"] = rates
    _add_last_hop(path, "slot 4ms 10ms", ["to-r2"])


@_kind
def bursty_loss(path: Path, chance: Chance) -> None:
    """Short spells of heavy loss. netem's own `gemodel` steps by packet, so it would trap a slow sender."""
    gap_s, spell_ms, percent = chance.between(0.3, 2), chance.between(4, 25), chance.between(30, 90)
    path.facts["spells"] = {"mean_gap_s": gap_s, "mean_ms": spell_ms, "loss_percent": percent}
    at_s = 0.5  # the handshake is spared
    while (at_s := at_s + chance.expovariate(1 / gap_s)) < path.seconds:
        path.changes.append(Change(at_s, "r1", delay("change", "to-r2", path.delay_ms, f"loss {percent}%")))
        at_s += chance.expovariate(1e3 / spell_ms)
        path.changes.append(Change(at_s, "r1", delay("change", "to-r2", path.delay_ms)))


@_kind
def policer(path: Path, chance: Chance) -> None:
    """The drawn rate becomes the policer's, ahead of a faster link."""
    burst_bytes = round(chance.between(30e3, 600e3))
    path.facts["policer"] = {"mbps": path.mbps, "burst_bytes": burst_bytes}
    police = f"police rate {round(path.mbps * 1e6)}bit burst {burst_bytes} mtu 64k conform-exceed drop"
    path.tc["r2"] = ["qdisc add dev to-r1 ingress", f"filter add dev to-r1 ingress matchall action {police}"]
    path.mbps, path.buffer_packets = round(path.mbps * chance.between(3, 8), 2), 200


@_kind
def two_bottlenecks(path: Path, chance: Chance) -> None:
    """Each has a cross flow of its own."""
    mbps = round(path.mbps * chance.uniform(0.7, 1.3), 2)
    packets = max(_LEAST_BUFFER_PACKETS, round(path.bdp_packets * chance.between(0.5, 4)))
    path.facts["second"] = {"mbps": mbps, "buffer_packets": packets}
    path.tc["r3"] = [shaper("add", "to-b", mbps, packets), delay("add", "to-d", 2 * path.delay_ms)]
    _add_cross_flows(path, chance, 1, dst="r3")
    _add_cross_flows(path, chance, 1, src="d")


@_kind
def web_traffic(path: Path, chance: Chance) -> None:
    """Many short flows of heavy-tailed size, the same in every run."""
    path.facts["load"] = load = round(chance.uniform(0.2, 0.5), 2)
    at_s, mean_bytes = 0.0, 150e3
    while (at_s := at_s + chance.expovariate(load * path.mbps * 1e6 / 8 / mean_bytes)) < path.seconds:
        size = min(round(mean_bytes / 3 * chance.paretovariate(1.5)), 5_000_000)  # Pareto(1.5) has mean 3
        path.flows.append(Flow("cubic", round(at_s, 3), bytes=size))


@_kind
def busy_uplink(path: Path, chance: Chance) -> None:
    """The ACKs share a slow way back with an upload."""
    mbps, packets = round(path.mbps / chance.between(4, 10), 2), chance.randint(15, 40)
    path.facts["reverse"] = {"mbps": mbps, "buffer_packets": packets}
    path.tc["r3"] = [shaper("add", "to-r2", mbps, packets)]
    _add_cross_flows(path, chance, 1, src="b", dst="a")


@_kind
def small_window(path: Path, chance: Chance) -> None:
    """The receiver's window binds for Cubic, about where the path fills."""
    path.receive_buffer = max(30_000, round(path.bdp_packets * PACKET_BYTES * chance.uniform(0.4, 1.3)))
    path.buffer_packets = round(path.bdp_packets * 3) + _LEAST_BUFFER_PACKETS
    _add_cross_flows(path, chance, chance.randint(0, 1))


@_kind
def long_fat(path: Path, chance: Chance) -> None:
    """A pipe of 1.5 to 11 MB, where a stock host's window ends at about 3 MB."""
    path.mbps, path.delay_ms = chance.between(100, 300), chance.between(60, 150, 1)
    path.buffer_packets = round(path.bdp_packets * chance.between(0.25, 1))
    path.facts["duration_s"] = path.seconds = 20  # a run costs by the packet; this is still 66 round trips
    if chance.random() < 0.5:
        path.flows.append(Flow("cubic", round(chance.uniform(4, 12), 1), path.seconds))


def _random_loss(path: Path, chance: Chance) -> None:
    path.facts["loss_percent"] = percent = chance.between(0.03, 1)
    path.impairment = f"loss {percent}%"


@_kind
def mixture(path: Path, chance: Chance) -> None:
    """A queue, a last hop and one more trouble, each drawn from other kinds, with at most two bulk flows."""
    queue = chance.choice([drop_tail] * 4 + [codel, fq_codel, ecn, cake, pie, red])
    last_hop = chance.choice([wifi, jitter, cellular, busy_uplink, None])
    trouble = chance.choice([bursty_loss, _random_loss, web_traffic, small_window, None])
    parts = [part for part in (trouble, last_hop, queue) if part]  # RED, which sets its own limit, is last
    bulk: list[Flow] = []
    others: list[Flow] = []
    for part in parts:
        part(path, chance)
        for flow in path.flows:
            (bulk if flow.bytes is None and flow.src == "a" else others).append(flow)
        path.flows = []
    path.flows = [*bulk[: chance.randint(0, 2)], *others]
    path.facts["parts"] = [part.__name__.strip("_").replace("_", "-") for part in parts]
