"""Which columns of a flow log hold the start, the two hosts and the bytes each way."""

import re
from dataclasses import dataclass

from nettwin._errors import InputError
from nettwin._io.content import Content
from nettwin._io.tables.header import (
    Header,
    Hints,
    Roles,
    canonical,
    cells_of,
    find_header,
    listing,
    split_unit,
)

_ADDRESS = "(_?(ip|ipv4|ipv6))?(_?(addr|address|host))?"
# Zeek's `id.` may have any character for its dot.
_ROLES: Roles = {
    "start": (
        "ts|(flow_?)?start(_?time)?|stime|time_start|(date_)?first(_?seen|_switched)?|date_flow_start",
        "time_?stamp|time|date_?time|date|t",
    ),
    "src": ("id.{0,3}orig_h", f"(ip_|ipv4_)?(src|source){_ADDRESS}|sa|s_?ip|saddr", "from|client|sender"),
    "dst": (
        "id.{0,3}resp_h",
        f"(ip_|ipv4_)?(dst|dest|destination){_ADDRESS}|da|d_?ip|daddr",
        "to|server|receiver",
    ),
    "bytes": (
        "orig_ip_bytes",
        "ibyt|in_?bytes|(src|orig|fwd|sent)_?bytes|sbytes|bytes_(sent|out|toserver)",
        "(n|num_|tot_?|total_|flow_|ip_|size_)?bytes|byt|(d_?)?octets|octet_(delta|total)_count",
        "(flow_)?size|length",
    ),
    "back": (
        "resp_ip_bytes",
        "obyt|out_?bytes|(dst|resp|bwd|rev|reverse|received|recv)_?bytes|dbytes|bytes_(received|in|toclient)",
    ),
}
_NEEDED = {"start": "the start", "src": "the source", "dst": "the destination", "bytes": "the bytes"}
_ZEEK_ROW = re.compile(r"[\d.]+\t\w+\t[^\t]+\t\d+\t[^\t]+\t\d+\t(tcp|udp|icmp|unknown_transport)\t")


@dataclass(frozen=True)
class Layout:
    """The rows follow line `header.line`. `columns` gives each role's place; `unset` marks an empty cell."""

    header: Header
    columns: dict[str, int]
    unset: str = "-"


def table_layout(content: Content) -> Layout:
    """Of Zeek's tab-separated log, with or without its header, of nfdump's CSV, or of any other table."""
    unset, header = "-", None
    for number, line in enumerate(content.head, 1):
        if line.startswith("#unset_field"):
            unset = line[len("#unset_field") + 1 :].strip()
        elif header := zeek_header(line, number):
            break
    header = header or _bare_zeek(content) or find_header(content, _ROLES, Hints())
    if header is None:
        raise InputError(
            f"{content.source}: not a capture, a Zeek conn.log or a table of flows with a header; "
            "a table begins like start_s,src,dst,bytes (from nfdump, use `-o csv` without `-q`)"
        )
    return Layout(header, columns_of(header, content.source), unset)


def zeek_header(line: str, number: int) -> Header | None:
    """What a `#fields` line says; None for any other."""
    if not (line.startswith("#fields") and line[7:8].isascii() and len(line) > 8):
        return None
    return Header(number, line[7], tuple(map(canonical, cells_of(line[8:], line[7]))), 0)


def columns_of(header: Header, source: str) -> dict[str, int]:
    """The place of each role among the header's names."""
    columns: dict[str, int] = {}
    for role, patterns in _ROLES.items():
        for pattern in patterns:
            found = [at for at, name in enumerate(header.names) if re.fullmatch(pattern, split_unit(name)[0])]
            if len(found) > 1:
                names = " and ".join(header.names[at] for at in found)
                raise InputError(f"{source}, line {header.line}: the columns {names} mean the same; keep one")
            if found:
                columns[role] = found[0]
                break
    if missing := [words for role, words in _NEEDED.items() if role not in columns]:
        raise InputError(
            f"{source}, line {header.line}: no column for {' or '.join(missing)} of a flow among "
            f"{listing(header)}; name them start_s, src, dst and bytes (of Zeek's logs, use conn.log)"
        )
    return columns


def _bare_zeek(content: Content) -> Header | None:
    """Zeek's default columns. Later releases have `local_resp`, which moves the counts along by one."""
    for above, line in enumerate(content.head):
        cells = line.split("\t")
        if _ZEEK_ROW.match(line) and len(cells) >= 19:
            shift = 0 if cells[13].isdecimal() else 1
            names = {
                0: "ts",
                2: "id_orig_h",
                4: "id_resp_h",
                16 + shift: "orig_ip_bytes",
                18 + shift: "resp_ip_bytes",
            }
            return Header(above, "\t", tuple(names.get(at, "") for at in range(19 + shift)), 0)
    return None
