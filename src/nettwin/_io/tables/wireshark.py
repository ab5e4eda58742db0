"""Wireshark's packet list and tshark's field dump: tables made from a capture, with too little of it."""

import re
from dataclasses import replace
from typing import Final

from nettwin._io.content import Content
from nettwin._io.tables import probes
from nettwin._io.tables.header import SEPARATORS, Header, Hints, assign, canonical, cells_of
from nettwin._trace.probes import ProbeSeries

_LIST_COLUMNS: Final = {"time", "source", "destination", "protocol"}
_FIELD: Final = re.compile(r"(frame|eth|ip|ipv6|tcp|udp|icmp|icmpv6|quic|tls|http|dns|_ws)(\.\w+)+")
_DELAYS: Final = ("rtt", "delay")
_TITLE_LINES: Final = 5


def is_packet_list(content: Content) -> bool:
    """Whether this is what File > Export Packet Dissections writes, as CSV or as text."""
    titles = (set(canonical(line).split("_")) for line in content.head[:_TITLE_LINES])
    return any(names >= _LIST_COLUMNS and not names.isdisjoint(("no", "info")) for names in titles)


def dump_header(content: Content) -> Header | None:
    """The header of `tshark -T fields -E header=y`."""
    for number, line in enumerate(content.head[:_TITLE_LINES], 1):
        for separator in SEPARATORS:
            names = cells_of(line, separator)
            if len(names) > 1 and all(map(_FIELD.fullmatch, names)):
                return Header(number, separator, tuple(map(canonical, names)), 0)
    return None


def round_trips(content: Content, hints: Hints) -> ProbeSeries | None:
    """The delays in the field of a dump that the user names. A packet without that field is not a loss."""
    role = next((role for role in _DELAYS if role in hints.columns), None)
    if role is None or not (header := dump_header(content)):
        return None
    name = assign(header, {role: ()}, hints, content.source)[role]
    place = header.names.index(name)
    lines = content.text.decode().split("\n")
    kept = (
        line if "".join(cells_of(line, header.separator)[place : place + 1]).strip() else "" for line in lines
    )
    rest = "\n".join([*lines[: header.line], *list(kept)[header.line :]])
    # Wireshark's times are in seconds, but for ICMP's.
    unit = hints.delay_unit or ("ms" if name.endswith("resptime") else "s")
    hints = replace(hints, time_unit=hints.time_unit or "s", delay_unit=unit)
    series = probes.read(Content(rest.encode(), content.source), hints)
    note = (
        f"{content.source}: only the packets that have {name} were read, so no loss can show, and both "
        "directions may be mixed; the capture itself tells far more"
    )
    return replace(series, warnings=(*series.warnings, note))
