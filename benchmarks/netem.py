"""The netem export, run under the lab's kernel in virtual time, against the engine."""

import json
import re
import shlex
import sys
from pathlib import Path

import numpy as np

import nettwin
from benchmarks.common import BenchmarkError, percent, print_table
from nettwin._export.netem import script as netem
from nettwin._model.twin.model import CrossFlow, DelayModel, Link, Policer, RateSeries, Twin
from nettwin._sim.build.builder import Builder
from tools.lab import LabError, run_script
from tools.lab.host import check_packages

SECONDS = 20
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
}
BULK = f"""ip netns exec $NETTWIN_RECEIVER_NS iperf3 -s -1 -D -I /run/pid; sleep 0.3
(sleep 0.4; ping -n -i 0.1 -w {SECONDS} $NETTWIN_RECEIVER >/run/ping) &
iperf3 -c $NETTWIN_RECEIVER -l 8K -C cubic -t {SECONDS} -J | tr -d '\\n\\t'; echo; wait; cat /run/ping"""
PROBES = f"ping -n -i 0.02 -c {PINGS} $NETTWIN_RECEIVER"


def run_export(twin: Twin) -> str:
    """What the measuring commands print inside the exported path."""
    script = f"""set -e
PATH={shlex.quote(str(Path(sys.executable).parent))}:$PATH
bash netem.sh sh -c {shlex.quote(BULK if twin.forward.rate_mbps else PROBES)}
if ip netns list | grep nettwin; then echo "these namespaces were left"; exit 1; fi"""
    return run_script(script, netem.build(twin, 0).files)


def row(name: str, twin: Twin, printed: str) -> list[str]:
    """Each cell is the guest's figure, then the engine's."""
    rtts_ms = [float(ms) for ms in re.findall(r"time=([\d.]+) ms", printed)]
    if not rtts_ms:
        raise BenchmarkError(f"the guest ran no ping on {name}: {printed[-500:]}")
    if twin.forward.rate_mbps:
        end = json.loads(re.findall(r"^\{.*\}", printed, re.MULTILINE)[0])["end"]
        mbps = end["sum_received"]["bits_per_second"] / 1e6 * 1500 / 1448
        resent = end["sum_sent"]["retransmits"]
        loss = resent / (resent + end["sum_received"]["bytes"] / 1448)
        ours = nettwin.simulate(twin, "cubic", duration_s=SECONDS)
        delays_ms = (ours.trace.recv_s - ours.trace.send_s)[ours.trace.delivered] * 1e3
        throughput, our_loss = f"{mbps:.2f} / {ours.throughput_mbps:.2f}", ours.loss_rate
    else:
        loss = float(re.findall(r"([\d.]+)% packet loss", printed)[0]) / 100
        process = Builder(0).add_link(twin.forward).process
        drawn_s = np.array([process.sample(0.02 * n) for n in range(50_000)])
        delays_ms = twin.forward.delay_ms + drawn_s[drawn_s >= 0] * 1e3
        throughput, our_loss = "", float(np.mean(drawn_s < 0))
    cells = [
        f"{np.percentile(rtts_ms, q):.1f} / {np.percentile(delays_ms, q) + twin.forward.delay_ms:.1f}"
        for q in (50, 95)
    ]
    return [name, throughput, *cells, f"{percent(loss)} / {percent(our_loss)}"]


def main() -> None:
    try:
        check_packages({"iproute2": "tc", "ethtool": "ethtool", "iperf3": "iperf3", "iputils-ping": "ping"})
        rows = [row(name, twin, run_export(twin)) for name, twin in TWINS.items()]
    except LabError as error:
        raise BenchmarkError(str(error)) from error
    print_table(["twin (netem / engine)", "Mbit/s", "median RTT, ms", "p95 RTT, ms", "loss"], rows)
