"""A twin as a script that builds the path from Linux network namespaces.

Only numbers and fixed words reach the files, never a twin's own text.
"""

import json
from importlib.resources import files
from typing import Final

from nettwin._export.bundle import Bundle
from nettwin._export.netem.stages import link_stages
from nettwin._model.twin.model import Twin, link_back
from nettwin._sim.protocols import cross_protocol
from nettwin._units import FULL_PACKET_BYTES

_LINUX_PROTOCOLS: Final = {
    "cubic": "cubic",
    "reno": "reno",
    "newreno": "reno",
    "bbr": "bbr",
    "vegas": "vegas",
}


def build(twin: Twin, seed: int) -> Bundle:
    """`netem.sh` and what it reads. The kernel draws its own random numbers, so `seed` is unused."""
    mtu_bytes = max(twin.packet_bytes, FULL_PACKET_BYTES)
    links = [
        link_stages("forward", twin.forward, mtu_bytes),
        link_stages("reverse", link_back(twin), mtu_bytes),
    ]
    dropped = [sentence for link in links for sentence in link.dropped]
    schedule: dict[str, object] = {link.name: link.rates for link in links if link.rates}
    jobs = [f"play {link.position(3)[0]} {link.name}" for link in links if link.rates]
    if cross := _cross_traffic(twin, dropped):
        schedule |= cross
        jobs = ["play 5 sink", *jobs, *(f"play 0 {job}" for job in cross)]

    package = files("nettwin._export")
    script = (package / "templates" / "netem.sh").read_text(encoding="utf-8")
    script = script.replace("@MTU@", str(mtu_bytes)).replace("@PYTHON@", " python3" if jobs else "")
    script = script.replace("@STAGES@", "\n".join(line for link in links for line in link.lines))
    made = {"netem.sh": script.replace("@JOBS@", "\n".join(jobs))}
    for link in links:
        made |= link.tables
    if jobs:
        made["player.py"] = (package / "netem" / "player.py").read_text(encoding="utf-8")
        made["schedule.json"] = json.dumps(schedule) + "\n"
    return Bundle(made, "sudo ./netem.sh", tuple(dropped), frozenset({"netem.sh"}))


def _cross_traffic(twin: Twin, dropped: list[str]) -> dict[str, object]:
    """The player's job for the cross traffic, if there is any."""
    if twin.cross_traffic == "replay" and (series := twin.cross_series) and any(series.mbps):
        return {"replay": {"step_s": series.step_s, "mbps": series.mbps, "packet_bytes": twin.packet_bytes}}
    if twin.cross_traffic != "reactive" or not twin.cross_flows:
        return {}
    for name in sorted({flow.cc.lower() for flow in twin.cross_flows} - set(_LINUX_PROTOCOLS)):
        cross_protocol(name)  # refuses all but the built-in names
        dropped.append(f"Linux has no {name}, so those competing flows run Cubic.")
    flows = [
        {"cc": _LINUX_PROTOCOLS.get(flow.cc.lower(), "cubic"), "start_s": flow.start_s, "end_s": flow.end_s}
        for flow in twin.cross_flows
    ]
    return {"flows": {"period_s": twin.duration_s, "flows": flows}}
