"""The fluid level against the packet level, and the experiments of Li (2014), section 3.3."""

import time
from dataclasses import replace
from unittest import mock

import numpy as np

from benchmarks.common import PACKET_BYTES, print_table
from nettwin._model.network.model import Bursts, Edge, Flow, Node, RedQueue, Scenario, Topology
from nettwin._model.twin.model import Link
from nettwin._sim.network import fluid_flows
from nettwin._sim.network.run import run_scenario

SEEDS = range(5)
DOWNLOAD_SEEDS = range(3)
LEVELS = ("packet", "fluid")
RTTS_MS = (10, 20, 50, 100)
WINDOW_BYTES = 32 * PACKET_BYTES


def one_link(flows, red=None, delay_ms=64.0, mbps=10.0, packets=50, seconds=100.0):
    edge = Edge("a", "b", Link(rate_mbps=mbps, delay_ms=delay_ms, buffer_packets=packets), red=red)
    return Scenario(Topology((Node("a"), Node("b")), (edge,)), tuple(flows), seconds)


def dumbbell(flows, seconds):
    """The source's network. Direction 0 is the bottleneck from left to right."""
    red = RedQueue(25_000, 250_000, 0.2, 0.001)
    edges = [Edge("l", "r", Link(rate_mbps=10.0, delay_ms=5.0, buffer_bytes=500_000), red=red)]
    for side in "lr":
        edges += [Edge(side, f"{side}{ms}", Link(rate_mbps=1e3, delay_ms=(ms - 10) / 4)) for ms in RTTS_MS]
    nodes = [Node("l"), Node("r"), *(Node(edge.b, host=True) for edge in edges[1:])]
    return Scenario(Topology(tuple(nodes), tuple(edges)), tuple(flows), seconds)


def classes(source, sink, **fields):
    common = {"cc": "reno", "receive_window_bytes": WINDOW_BYTES, "background": True}
    return [Flow(f"{source}{ms}", f"{sink}{ms}", **common, **fields) for ms in RTTS_MS]


def runs(scenario, level, seeds=SEEDS):
    return [run_scenario(replace(scenario, background=level), seed) for seed in seeds]


def tallies(run, background):
    return [t for flow, t in zip(run.flows, run.tallies, strict=True) if flow.background == background]


def mbps(done, background):
    return (
        np.mean([sum(t.delivered_bytes for t in tallies(r, background)) / r.sample_s[-1] for r in done])
        / 125e3
    )


def change(packet, fluid):
    return f"{100 * (fluid / packet - 1):+.0f} %"


def print_alone():
    rows = []
    for cc, count, delay_ms in [
        (cc, *rest) for cc in ("reno", "cubic") for rest in ((1, 64), (2, 64), (40, 20))
    ]:
        scenario = one_link([Flow("a", "b", cc, count=count, background=True)], delay_ms=float(delay_ms))
        both = [runs(scenario, level) for level in LEVELS]
        queues = [np.mean([run.queue_bytes[0] for run in done]) / 1e3 for done in both]
        figures = [f"{mbps(done, True):.2f}" for done in both] + [f"{queue:.1f}" for queue in queues]
        rows.append([f"{count} {cc}", 2 * delay_ms, *figures])
    print_table(
        ["flows", "RTT, ms", "packet Mbit/s", "fluid Mbit/s", "packet queue, kB", "fluid queue, kB"], rows
    )


def print_completion():
    rows = []
    for cc, size in [
        (cc, size) for cc in ("reno", "cubic") for size in (10_000, 100_000, 1_000_000, 20_000_000)
    ]:
        scenario = one_link([Flow("a", "b", cc, size_bytes=size, background=True)], delay_ms=20.0)
        times = [np.mean([run.tallies[0].completed_at for run in runs(scenario, level)]) for level in LEVELS]
        rows.append([cc, size // 1000, *(f"{seconds:.3f}" for seconds in times)])
    print_table(["protocol", "size, kB", "packet, s", "fluid, s"], rows)


def print_shares():
    rows = []
    for name, red in (("drop-tail", None), ("RED", RedQueue(15_000, 60_000))):
        for cc, count in (("reno", 1), ("reno", 4), ("cubic", 1), ("cubic", 4)):
            flows = [Flow("a", "b", cc), Flow("a", "b", cc, count=count, background=True)]
            shares = [mbps(runs(one_link(flows, red, 20.0), level), False) for level in LEVELS]
            rows.append([name, f"{count} {cc}", *(f"{share:.2f}" for share in shares), change(*shares)])
    print_table(["queue", "background", "Mbit/s against packets", "against fluid", "difference"], rows)


def print_reverse_traffic():
    scenario = dumbbell(
        classes("l", "r", count=5) + classes("r", "l", count=5, start_s=100.0, end_s=200.0), 300.0
    )
    done = {level: runs(scenario, level) for level in LEVELS}
    with mock.patch.object(fluid_flows, "_ACK_FLOWS", False):
        done["fluid without ACK flows"] = runs(scenario, "fluid")
    rows = []
    for name, level_runs in done.items():
        at, queues = level_runs[0].sample_s, np.array([run.queue_bytes[0] for run in level_runs]) / 1e3
        spans = [queues[:, (at > begin) & (at < begin + 90)] for begin in (10, 110, 210)]
        rows.append([name, *(f"{span.mean():.0f} ± {span.std():.0f}" for span in spans)])
    print_table(["forward queue, kB", "before", "with reverse traffic", "after"], rows)


def hurst(series):
    """From how the variance of differences between neighbouring block means falls with the block's length."""
    lengths = 2 ** np.arange(2, 8)
    means = [series[: len(series) // n * n].reshape(-1, n).mean(axis=1) for n in lengths]
    return 1 + np.polyfit(np.log(lengths), np.log([np.mean(np.diff(m) ** 2) for m in means]), 1)[0] / 2


def offered_each_second(setting, seed, seconds=4096):
    """The load of one class on a link that it cannot fill, since a full link would clip the bursts."""
    flow = classes("l", "r", bursts=Bursts(setting, 5.0, 1 / 0.045))[1]
    scenario = one_link([replace(flow, src="a", dst="b")], delay_ms=10.0, mbps=1e4, packets=10_000)
    network = fluid_flows.EngineNetwork(scenario.topology, seed)
    fluid_flows.start(network, scenario.flows, float(seconds))
    inflow, totals = network.link(0).open_to_inflow(), []
    for now in range(seconds):
        network.scheduler.run_until(float(now))
        inflow.advance(float(now))
        totals.append(inflow.offered_bytes)
    return np.diff(totals)


def print_hurst():
    rows = []
    for setting in (0.6, 0.7, 0.8, 0.9):
        estimates = [hurst(offered_each_second(setting, seed)) for seed in SEEDS]
        rows.append([setting, f"{np.mean(estimates):.2f}", f"{min(estimates):.2f} to {max(estimates):.2f}"])
    print_table(["Hurst setting", "mean estimate", "range"], rows)


def print_download():
    background = classes("l", "r", bursts=Bursts(0.8, 5.0, 1 / 0.045))
    background += classes("r", "l", bursts=Bursts(0.8, 1.0, 1 / 0.045))
    download = Flow("l20", "r20", "reno", size_bytes=30_000_000, receive_window_bytes=WINDOW_BYTES)
    scenario = dumbbell([download, *background], 800.0)
    times = [
        [tallies(r, False)[0].completed_at for r in runs(scenario, level, DOWNLOAD_SEEDS)] for level in LEVELS
    ]
    rows = [
        [name, *(f"{s:.0f}" for s in (*row, np.mean(row)))] for name, row in zip(LEVELS, times, strict=True)
    ]
    rows.append(["difference", *("" for _ in DOWNLOAD_SEEDS), change(*np.mean(times, axis=1))])
    print_table(["download, s", *(f"seed {seed}" for seed in DOWNLOAD_SEEDS), "mean"], rows)


def print_cost():
    rows = []
    for count in (1, 16, 1000, 1_000_000):
        flow = Flow("a", "b", "reno", count=count, background=True)
        began = time.process_time()
        (run,) = runs(one_link([flow], delay_ms=20.0, mbps=5.0 * count, packets=16 * count), "fluid", [0])
        rows.append([count, run.events, f"{1e3 * (time.process_time() - began):.0f}"])
    print_table(["flows in the class", "steps", "CPU, ms"], rows)


def main():
    print_alone()
    print_completion()
    print_shares()
    print_reverse_traffic()
    print_hurst()
    print_download()
    print_cost()
