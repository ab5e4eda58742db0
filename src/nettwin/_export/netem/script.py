"""A twin as a script that builds the path from Linux network namespaces.

Only numbers and fixed words reach the files, never a twin's own text.
"""

import json
from importlib.resources import files
from typing import Final

from nettwin._engine.transport.buffers import HEADER_BYTES
from nettwin._export.bundle import Bundle
from nettwin._export.netem.delay import add_delays
from nettwin._export.netem.layout import CROSS_RECEIVER, Ends, Layout
from nettwin._export.netem.queueing import add_queueing
from nettwin._export.netem.stages import Stages
from nettwin._export.path import CrossTransfer, always_dropped, drawn_transfers, drawn_ways, window_bytes
from nettwin._model.twin.model import Hosts, Twin
from nettwin._units import FULL_PACKET_BYTES

_LINUX_PROTOCOLS: Final = {
    "cubic": "cubic",
    "reno": "reno",
    "newreno": "reno",
    "bbr": "bbr",
    "vegas": "vegas",
}
_STOCK_BUFFER_BYTES: Final = 6 << 20  # the larger of Linux's two limits
_BUFFER_PER_WINDOW: Final = 3  # a socket's buffer also pays for the kernel's bookkeeping
_MOST_BUFFER_BYTES: Final = 2**31 - 1  # the setting is a C int
_NOWHERE: Final = "198.18.4.4"  # replayed packets for it end after the first hop's queue

_Jobs = dict[str, dict[str, object]]


def build(twin: Twin, seed: int) -> Bundle:
    """`netem.sh` and what it reads. `seed` draws what the player plays; the kernel has its own chance."""
    mtu_bytes = max(twin.packet_bytes, FULL_PACKET_BYTES)
    dropped: list[str] = []
    layout = Layout(drawn_ways(twin, seed, dropped))
    lines: list[str] = []
    made: dict[str, str] = {}
    jobs: _Jobs = {}
    for way in layout.ways:
        stages = Stages(way, layout, mtu_bytes, dropped)
        add_queueing(stages)
        add_delays(stages)
        lines += stages.lines
        made |= stages.tables
        jobs |= stages.jobs
    jobs |= _replay(twin, layout) | _flows(drawn_transfers(twin, seed, dropped), layout, mtu_bytes, dropped)
    hosts = _hosts(twin, layout, mtu_bytes, dropped)
    if twin.packet_bytes < FULL_PACKET_BYTES:
        dropped.append(f"TCP's packets have up to {mtu_bytes:,} bytes, not {twin.packet_bytes:,}.")

    package = files("nettwin._export")
    script = (package / "templates" / "netem.sh").read_text(encoding="utf-8")
    for mark, text in {
        "MTU": str(mtu_bytes),
        "LAST": str(layout.receiver),
        "ECN": "1" if any(way.link.ecn for way in layout.ways) else "2",
        "PYTHON": " python3" if jobs or hosts else "",
        "STAGES": "\n".join([*hosts, *lines, *layout.lines]),
        "JOBS": "\n".join(f"play {job['space']} {name}" for name, job in jobs.items()),
    }.items():
        script = script.replace(f"@{mark}@", text)
    made = {"netem.sh": script, **made}
    if jobs:
        made["player.py"] = (package / "netem" / "player.py").read_text(encoding="utf-8")
        made["schedule.json"] = json.dumps(jobs) + "\n"
    return Bundle(made, "sudo ./netem.sh", (*dropped, *always_dropped(twin)), frozenset({"netem.sh"}))


def _hosts(twin: Twin, layout: Layout, mtu_bytes: int, dropped: list[str]) -> list[str]:
    """The lines that limit the command's window."""
    if any(way.link.ecn for way in layout.ways):
        for way in layout.ways:
            if way.link.queue == "cake" and not way.link.ecn:
                dropped.append(f"The {way.name} CAKE marks where the twin's drops: Linux's always does.")
    if twin.hosts in (None, Hosts()):
        return []
    dropped.append("The hosts' buffers become a cap on the congestion window, so a loss stalls no flow.")
    window = window_bytes(twin)
    lines = [f"limit_window {max(2, window // mtu_bytes)}"]
    if (buffer_bytes := min(window * _BUFFER_PER_WINDOW, _MOST_BUFFER_BYTES)) > _STOCK_BUFFER_BYTES:
        lines.append(f"setting 0 tcp_wmem '4096 16384 {buffer_bytes}'")
        lines.append(f"setting {layout.receiver} tcp_rmem '4096 131072 {buffer_bytes}'")
    return lines


def _sink(space: str, address: str) -> _Jobs:
    return {f"sink.{space}": {"kind": "sink", "space": space, "address": address}}


def _replay(twin: Twin, layout: Layout) -> _Jobs:
    if twin.cross_traffic != "replay" or not (series := twin.cross_series) or not any(series.mbps):
        return {}
    job = {"kind": "replay", "space": "0", "packet_bytes": twin.packet_bytes, "address": CROSS_RECEIVER}
    job |= {"step_s": series.step_s, "mbps": series.mbps}
    if not twin.hops:
        return {**_sink(str(layout.receiver), CROSS_RECEIVER), "replay": job}
    layout.lines.append(f"route {layout.after_queue(layout.ways[0])} blackhole {_NOWHERE}")
    return {"replay": job | {"address": _NOWHERE}}


def _flows(transfers: list[CrossTransfer], layout: Layout, mtu_bytes: int, dropped: list[str]) -> _Jobs:
    """A job for each pair of hosts, and one for its sink."""
    for name in sorted({transfer.cc for transfer in transfers} - set(_LINUX_PROTOCOLS)):
        dropped.append(f"Linux has no {name}, so those competing flows run Cubic.")
    flows: dict[Ends, list[dict[str, object]]] = {}
    for transfer in transfers:
        payload_bytes = -(-transfer.size_bytes * (mtu_bytes - HEADER_BYTES) // mtu_bytes)
        times = {"start_s": transfer.start_s, "end_s": transfer.end_s, "period_s": transfer.period_s}
        flow = {"cc": _LINUX_PROTOCOLS.get(transfer.cc, "cubic"), "payload_bytes": payload_bytes, **times}
        flows.setdefault(layout.ends(transfer), []).append(flow)
    jobs: _Jobs = {}
    for (source, sink, address), listed in flows.items():
        jobs |= _sink(sink, address)
        jobs[f"flows.{source}"] = {"kind": "flows", "space": source, "address": address, "flows": listed}
    return jobs
