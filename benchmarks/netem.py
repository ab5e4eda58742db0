"""The netem export, run under the lab's kernel in virtual time, against the engine."""

import re
import shlex
import sys
from pathlib import Path

import numpy as np
from msgspec.structs import replace

import nettwin
from benchmarks.common import BenchmarkError, percent, print_table
from nettwin._export.netem import script as netem
from nettwin._export.path import drawn_ways
from nettwin._model.twin.model import (
    Aqm,
    CrossFlow,
    DelayModel,
    DelaySeries,
    Hop,
    Hosts,
    Link,
    Policer,
    RateProcess,
    RateSeries,
    ShortFlows,
    Slots,
    Spells,
    Twin,
    link_back,
)
from nettwin._sim.build.builder import Builder
from tools.lab import LabError
from tools.lab.capture import match, measure
from tools.lab.host import check_packages
from tools.lab.machine import guest

SECONDS = 20
LIMIT_S = 600  # of virtual time
PINGS = 3000  # of the delay model: a minute, in which it changes state about 200 times
PLAIN = Link(2, 20, 15_000)
BURSTY = DelayModel(0.02, ((-2, 2), (8, -8)), (0.8, 0.2), (0, 0.25), ((0, 1, 2), (6, 8, 10)))
TWINS = {
    "plain": Twin(PLAIN),
    "1 % loss": Twin(Link(2, 20, 15_000, loss_rate=0.01)),
    "policer": Twin(Link(2, 20, 15_000, policer=Policer(1, 30_000))),
    "series with outage": Twin(Link(1.25, 20, buffer_packets=10, rate_series=RateSeries(0.2, (2, 1, 0, 2)))),
    "replay": Twin(PLAIN, cross_traffic="replay", cross_series=RateSeries(1, (0.4, 1.2))),
    "reactive": Twin(PLAIN, cross_traffic="reactive", cross_flows=(CrossFlow("cubic"),)),
    "delay model": Twin(Link(delay_ms=20, delay_model=BURSTY)),
    "CoDel": Twin(Link(4, 20, queue="codel")),
    "CoDel, ECN": Twin(Link(4, 20, queue="codel", ecn=True)),
    "FQ-CoDel, a cross flow": Twin(Link(4, 20, queue="fq_codel"), cross_flows=(CrossFlow("cubic"),)),
    "CAKE, a cross flow": Twin(Link(4, 20, queue="cake"), cross_flows=(CrossFlow("cubic"),)),
    "PIE": Twin(Link(4, 20, queue="pie")),
    "RED": Twin(Link(4, 20, 120_000, queue="red", aqm=Aqm(max_probability=0.1))),
    "slots": Twin(replace(PLAIN, slots=Slots(2, 20))),
    "jitter": Twin(replace(PLAIN, jitter_ms=10)),
    "reordering": Twin(replace(PLAIN, jitter_ms=10, reorder=True)),
    "delay series": Twin(replace(PLAIN, delay_series=DelaySeries(1, (0, 30, 10)))),
    "stochastic rate": Twin(replace(PLAIN, rate_process=RateProcess(0.4, 1))),
    "outages": Twin(replace(PLAIN, outages=Spells(spans_s=((2, 2.5),), period_s=3))),
    "spells of loss": Twin(replace(PLAIN, loss_spells=Spells(1, 0.03), spell_loss_rate=0.7)),
    "two hops": Twin(Link(4, 10, 15_000), hops=(Hop(Link(2, 10, 15_000)),)),
    "a cross flow on one hop": Twin(
        Link(3, 10, 15_000),
        hops=(Hop(Link(4, 10, queue="fq_codel")),),
        cross_flows=(CrossFlow("cubic", hop=1),),
    ),
    "a far cross flow": Twin(Link(4, 20, 30_000), cross_flows=(CrossFlow("cubic", rtt_ms=200),)),
    "an upload": Twin(PLAIN, Link(1, 20, 15_000), cross_flows=(CrossFlow("cubic", reverse=True),)),
    "short flows": Twin(Link(4, 20, 30_000), short_flows=(ShortFlows(1, 30_000, 3),)),
    "small window": Twin(Link(4, 20, 30_000), hosts=Hosts(12_000)),
}
# The flow's own packets are captured at both ends: a fair queue would let a ping pass them.
CAPTURE = "tcpdump -Z root -n -s 68 -i {} -w {}.pcap tcp dst port 5000 2>/dev/null &"
BULK = f"""far="ip netns exec $NETTWIN_RECEIVER_NS"
{CAPTURE.format("right", "sent")} near_pid=$!
$far {CAPTURE.format("left", "received")} far_pid=$!
$far python3 -I flow.py & sleep 0.05
python3 -I flow.py $NETTWIN_RECEIVER $1; sleep 1.5; kill $near_pid $far_pid; wait $near_pid $far_pid"""
FLOW = """import socket, sys, time
if len(sys.argv) == 1:
    flow = socket.create_server(("", 5000)).accept()[0]
    while flow.recv(65536):
        pass
else:
    flow, end = socket.socket(), time.monotonic() + float(sys.argv[2])
    flow.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, b"cubic")
    flow.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, 16384)  # so that it stops on time
    flow.connect((sys.argv[1], 5000))
    while time.monotonic() < end:
        flow.send(bytes(14480))
"""
PROBES = f"ping -n -i 0.02 -c {PINGS} $NETTWIN_RECEIVER"
PACKAGES = {"iproute2": "tc", "ethtool": "ethtool", "tcpdump": "tcpdump", "iputils-ping": "ping"}

Figures = tuple[float | None, float, float, float]  # Mbit/s, mean and p95 one-way delay in ms, and loss


def in_kernel(twin: Twin, seconds: float = SECONDS) -> Figures:
    """What a Cubic flow gets inside the exported path, or pings if it has no rate."""
    script = f"""set -e
PATH={shlex.quote(str(Path(sys.executable).parent))}:$PATH
bash netem.sh sh -c {shlex.quote(BULK if twin.forward.rate_mbps else PROBES)} sh {seconds}
if ip netns list | grep nettwin; then echo "these namespaces were left"; exit 1; fi"""
    with guest(script, LIMIT_S, files={**netem.build(twin, 0).files, "flow.py": FLOW}) as folder:
        if twin.forward.rate_mbps:
            packets, _ = match(*((folder / f"{end}.pcap").read_bytes() for end in ("sent", "received")))
            return measure(packets)
        printed = (folder / "output").read_text()
    if not (rtts_ms := re.findall(r"time=([\d.]+) ms", printed)):
        raise BenchmarkError(f"the guest ran no ping: {printed[-500:]}")
    delays_ms = np.array(rtts_ms, dtype=float) - link_back(twin).delay_ms
    return None, delays_ms.mean(), np.percentile(delays_ms, 95), 1 - len(rtts_ms) / PINGS


def in_engine(twin: Twin, seconds: float = SECONDS) -> Figures:
    """The same, on the stretch of the first link that the export drew."""
    if twin.forward.rate_mbps:
        drawn = replace(twin, forward=drawn_ways(twin, 0, [])[0].link)
        ours = nettwin.simulate(drawn, "cubic", duration_s=seconds)
        delays_ms = (ours.trace.recv_s - ours.trace.send_s)[ours.trace.delivered] * 1e3
        return ours.throughput_mbps, delays_ms.mean(), ours.p95_delay_ms, ours.loss_rate
    process = Builder(0).add_link(twin.forward).process
    drawn_s = np.array([process.sample(0.02 * n) for n in range(50_000)])
    delays_ms = twin.forward.delay_ms + drawn_s[drawn_s >= 0] * 1e3
    return None, delays_ms.mean(), np.percentile(delays_ms, 95), float(np.mean(drawn_s < 0))


def row(name: str, twin: Twin) -> list[str]:
    """Each cell is the guest's figure, then the engine's."""
    mbps, mean_ms, p95_ms, loss = zip(in_kernel(twin), in_engine(twin), strict=True)
    throughput = "" if mbps[0] is None else "{:.2f} / {:.2f}".format(*mbps)
    delays = ["{:.1f} / {:.1f}".format(*pair) for pair in (mean_ms, p95_ms)]
    return [name, throughput, *delays, " / ".join(map(percent, loss))]


def main() -> None:
    try:
        check_packages(PACKAGES)
        rows = [row(name, twin) for name, twin in TWINS.items()]
    except LabError as error:
        raise BenchmarkError(str(error)) from error
    print_table(["twin (netem / engine)", "Mbit/s", "mean delay, ms", "p95 delay, ms", "loss"], rows)
