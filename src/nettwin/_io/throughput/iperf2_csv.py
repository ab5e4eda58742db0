"""The CSV of `iperf -y C`. Before version 2.2 it has no header, and the count of cells tells its columns."""

import math
import re
from datetime import datetime
from typing import Final

from nettwin._errors import InputError
from nettwin._io.content import Content
from nettwin._io.tables.header import Header
from nettwin._io.tables.rows import LINE, Rows
from nettwin._io.throughput.choice import Choice
from nettwin._io.throughput.documents import number
from nettwin._io.throughput.iperf import DOWNLOAD, UPLOAD, Direction, Row, Run, choices_of

_STAMP: Final = r"(?:[-+]\d{4}:)?(\d{14})(?:\.\d+)?"
_SIGN: Final = re.compile(
    r'(?im)\bistart"? ?([,;\t]) ?"?\w'
    rf'|^"?{_STAMP}"?([,;\t])(?:[^,;\t\n]*\3){{5}} ?"?[\d.]+-[\d.]+"?\3'
)
_COMMON: Final = (
    "time",
    "srcaddress",
    "srcport",
    "dstaddr",
    "dstport",
    "transferid",
    "span",
    "bytes",
    "speed",
)
_UDP: Final = (*_COMMON, "jitter", "errors", "datagrams", "errpercent", "outoforder")
_ENHANCED: Final = (*_COMMON, "writecnt", "writeerr", "tcpretry", "tcpcwnd", "tcprtt", "tcprttvar")
_UNKNOWN: Final = 2.0**32 - 1  # -1, printed without a sign
_SAME_START_S: Final = 2.0  # the stamps of parallel streams are in whole seconds

Cells = dict[str, str]


def sniff(content: Content) -> bool:
    return _SIGN.search(content.head_text) is not None


def choices(content: Content) -> list[Choice]:
    lines, warnings = _lines(content)
    runs: list[Run] = []
    streams: dict[frozenset[str], tuple[Direction, list[Row], bool]] = {}
    began_s = -math.inf
    for cells in lines:
        row, port, peer_port = _row(cells), cells.get("srcport", ""), cells.get("dstport", "")
        if cells.get("transferid") == "-1" or "0" in (port, peer_port):  # the sum of parallel streams
            continue
        key = frozenset((port, peer_port))
        if key not in streams:
            start_s = _stamp_s(cells, content.source) - row.end_s
            if not runs or abs(start_s - began_s) > _SAME_START_S:
                runs.append(Run())
                began_s = start_s
            # The server is known by its port, which lies below the ephemeral ones.
            sending = number(port) > number(peer_port)
            upload = runs[-1].direction(UPLOAD)
            direction = (
                runs[-1].direction(DOWNLOAD) if (upload.received if sending else upload.sent) else upload
            )
            streams[key] = direction, direction.rows(f"{port} {peer_port}", sending=sending), sending
        direction, rows, sending = streams[key]
        runs[-1].is_udp |= "datagrams" in cells
        if not (rows and row.start_s == 0 < rows[-1].end_s):
            rows.append(row)
        elif not sending or number(port) < number(peer_port):  # the receiver's total
            direction.received_mbps[port + peer_port] = number(cells.get("speed")) / 1e6
            if row.datagrams > 0:
                direction.lost_share[port + peer_port] = row.retransmits / row.datagrams
    return choices_of(runs, content.source, warnings)


def _lines(content: Content) -> tuple[list[Cells], tuple[str, ...]]:
    """The cells of each line that has a stamp, by the names of version 2.2."""
    sign = _SIGN.search(content.head_text)
    assert sign is not None
    header = Header(0, sign[1] or sign[3], tuple(f"cell_{at}" for at in range(len(_ENHANCED) + 10)), 0)
    rows = Rows(
        content.source,
        header,
        {name: at for at, name in enumerate(header.names)},
        is_whole=lambda last: len(last) >= len(_COMMON) and last[-1] != "",
        may_be_wider=True,
    )
    names: list[str] = []
    found = []
    for frame in rows.texts(content.text):
        for line, *padded in frame.select(LINE, *header.names).iter_rows():
            cells = [cell or "" for cell in padded]
            while cells and not cells[-1]:
                cells.pop()
            if "istart" in map(str.lower, cells):
                names = [cell.lower() for cell in cells]
            layout = names or {len(_UDP): _UDP, len(_ENHANCED): _ENHANCED}.get(len(cells), _COMMON)
            if header.separator != ",":
                cells = [cell.replace(",", ".") for cell in cells]
            named = dict(zip(layout, cells, strict=False))
            if re.fullmatch(_STAMP, named.get("time", "")):
                found.append({**named, LINE: str(line)})
    return found, tuple(rows.warnings)


def _row(cells: Cells) -> Row:
    def figure(name: str) -> float:
        value = number(cells.get(name))
        return value if 0 <= value != _UNKNOWN else math.nan

    start, _, end = cells.get("span", "").partition("-")
    return Row(
        number(cells.get("istart", start)),
        number(cells.get("iend", end)),
        number(cells.get("bytes")),
        figure("errors" if "datagrams" in cells else "tcpretry"),
        1024 * figure("tcpcwnd"),
        figure("tcprtt") / 1e6,
        figure("datagrams"),
    )


def _stamp_s(cells: Cells, source: str) -> float:
    digits = re.sub(_STAMP, r"\1", cells["time"])
    try:
        return (datetime.strptime(digits, "%Y%m%d%H%M%S") - datetime.min).total_seconds()
    except ValueError:
        raise InputError(
            f"{source}, line {cells[LINE]}: {digits} is not a date and time; use the file as iperf wrote it"
        ) from None
