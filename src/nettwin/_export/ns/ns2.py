"""A twin as an ns-2 script, made of the simulator's stock parts."""

from msgspec.structs import replace

from nettwin._export.bundle import Bundle
from nettwin._export.ns.data import always_dropped, data_file, head, running_flows, template
from nettwin._model.twin.model import Link, Twin

# ns-2 lacks these protocols. The stand-in for LEDBAT also yields when delay rises.
_STAND_INS = {"bbr": "cubic", "ledbat": "vegas"}


def build(twin: Twin, seed: int) -> Bundle:
    """The script and its data."""
    dropped = always_dropped(twin)
    flows = running_flows(twin)
    for cc, stand_in in _STAND_INS.items():
        if any(flow.cc == cc for flow in flows):
            dropped.append(f"The protocol of the {cc} cross flows, which ns-2 lacks: they run {stand_in}.")
    carried = replace(
        twin,
        forward=_carried("forward", twin.forward, dropped),
        reverse=twin.reverse and _carried("reverse", twin.reverse, dropped),
        cross_flows=tuple(replace(flow, cc=_STAND_INS.get(flow.cc, flow.cc)) for flow in flows),
    )
    files = {
        "twin.tcl": head("#", dropped) + template("twin.tcl"),
        "twin.txt": data_file(carried, seed, dropped),
    }
    return Bundle(files, f"ns twin.tcl cubic {twin.duration_s:g}", tuple(dropped))


def _carried(name: str, link: Link, dropped: list[str]) -> Link:
    """`link` as ns-2 can run it. What that costs is added to `dropped`."""
    if link.buffer_bytes:
        dropped.append(f"The {name} buffer's limit in bytes: it is rounded down to whole packets.")
    if link.buffer_packets == 1:
        dropped.append(f"The {name} buffer of one packet: ns-2 needs two.")
    if link.burst_bytes and link.rate_series:
        dropped.append(f"The {name} token bucket's burst, which ns-2 cannot combine with a varying rate.")
        return replace(link, burst_bytes=0)
    return link
