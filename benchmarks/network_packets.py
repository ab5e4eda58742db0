"""Packets on a parking lot beside ns-3: speed, and each flow's throughput.

Needs g++ and ns-3's development files (Debian: libns3-dev). Run it on an idle machine.
"""

import time

from benchmarks.common import PACKET_BYTES, percent, print_table, relative_error, run_process
from benchmarks.peers import ns3
from nettwin._model.network.model import Edge, Flow, Node, Scenario, Topology
from nettwin._model.twin.model import Link
from nettwin._sim.network.results import summarise
from nettwin._sim.network.run import run_scenario

HOPS, SECONDS, SEEDS = 3, 20, 5
NS3_PROTOCOLS = {"cubic": "ns3::TcpCubic", "reno": "ns3::TcpLinuxReno"}
CHAIN = Link(rate_mbps=50, delay_ms=5, buffer_packets=100)
ACCESS = Link(rate_mbps=1000, delay_ms=1, buffer_packets=1000)
FIGURES = {
    "the long flow": lambda mbps: mbps[0],
    "each short flow": lambda mbps: sum(mbps[1:]) / HOPS,
    "all four": sum,
}


def parking_lot(cc: str) -> Scenario:
    """The first flow crosses the whole chain, and each other flow one link of it."""
    spans = [(0, HOPS), *((hop, hop + 1) for hop in range(HOPS))]
    edges = [Edge(f"r{hop}", f"r{hop + 1}", CHAIN) for hop in range(HOPS)]
    for flow, (first, last) in enumerate(spans):
        edges += [Edge(f"s{flow}", f"r{first}", ACCESS), Edge(f"r{last}", f"d{flow}", ACCESS)]
    nodes = tuple(map(Node, sorted({name for edge in edges for name in (edge.a, edge.b)})))
    flows = tuple(Flow(f"s{flow}", f"d{flow}", cc) for flow in range(len(spans)))
    return Scenario(Topology(nodes, tuple(edges)), flows, SECONDS)


def run_ns3(cc: str) -> tuple[float, list[float]]:
    """Its CPU seconds, and each flow's Mbit/s."""
    flags = {
        "tcp": NS3_PROTOCOLS[cc],
        "hops": HOPS,
        "seconds": SECONDS,
        "mbps": CHAIN.rate_mbps,
        "delay_ms": CHAIN.delay_ms,
        "buffer_packets": CHAIN.buffer_packets,
        "access_mbps": ACCESS.rate_mbps,
        "access_ms": ACCESS.delay_ms,
        "access_packets": ACCESS.buffer_packets,
    }
    seconds, *packets = run_process(ns3.command("parking_lot", flags))[0].split()
    return float(seconds), [int(count) * PACKET_BYTES * 8 / 1e6 / SECONDS for count in packets]


def run_nettwin(cc: str, seed: int) -> tuple[float, list[float]]:
    scenario, started = parking_lot(cc), time.process_time()
    flows = summarise(scenario, run_scenario(scenario, seed)).flows
    return time.process_time() - started, [flow.throughput_mbps for flow in flows]


def main() -> None:
    run_nettwin("reno", 0)  # pays for the imports
    shares, speeds = [], []
    for cc in NS3_PROTOCOLS:
        ns3_s, theirs = run_ns3(cc)
        runs = [run_nettwin(cc, seed) for seed in range(SEEDS)]
        ours = [sum(mbps) / SEEDS for mbps in zip(*(run[1] for run in runs), strict=True)]
        for name, figure in FIGURES.items():
            peer, own = figure(theirs), figure(ours)
            shares.append([cc, name, f"{peer:.2f}", f"{own:.2f}", percent(relative_error(own, peer))])
        own_s = sorted(run[0] for run in runs)[SEEDS // 2]
        speeds.append([cc, f"{ns3_s:.1f} s", f"{own_s * 1e3:.0f} ms", f"{ns3_s / own_s:.0f}"])
    print_table(["protocol", "Mbit/s", "ns-3", "nettwin", "difference"], shares)
    print_table(["protocol", "CPU time, ns-3", "nettwin (median)", "times faster"], speeds)
