"""nettwin's own packet table: `send_s,recv_s,size_bytes`, where an empty `recv_s` is a loss."""

import numpy as np

from nettwin._files import StrPath, atomic_output
from nettwin._trace.assemble import MAX_PACKET_BYTES, assemble
from nettwin._trace.content import Content
from nettwin._trace.packets import PacketTrace
from nettwin._trace.table import Table, find_header, read_table

COLUMNS = ("send_s", "recv_s", "size_bytes")
_ROWS_PER_WRITE = 50_000


def sniff(content: Content) -> bool:
    """One of the columns is enough, so that `read` can name those that are missing."""
    return not content.is_json and find_header(content, COLUMNS) is not None


def read(content: Content) -> PacketTrace:
    """Rows may come in any order, and other columns are ignored."""
    header = find_header(content, COLUMNS)
    assert header is not None
    table, warnings = _without_cut_row(read_table(content, header, COLUMNS), content)
    send_s, recv_s, size = (table.columns[name] for name in COLUMNS)
    table.require("send_s", np.isfinite(send_s), "a time in seconds")
    table.require("recv_s", ~np.isinf(recv_s), "a time in seconds, or nothing for a lost packet")
    whole = (size >= 1) & (size <= MAX_PACKET_BYTES) & (size == np.floor(size))
    table.require("size_bytes", whole, f"a whole number from 1 to {MAX_PACKET_BYTES:,}")
    # Scripts often mark a loss with -1 or 0, which would pass for an arrival long before the sending.
    marker = ((recv_s == -1) | (recv_s == 0)) & (recv_s < send_s)
    if marker.sum() > ((recv_s < send_s) & ~marker).sum():
        table.require("recv_s", ~marker, "a time after send_s, or nothing for a lost packet")
    return assemble(send_s, recv_s, size, content.source, warnings)


def write(trace: PacketTrace, path: StrPath) -> None:
    """Write `trace` with times to the nanosecond. A name ending `.gz`, `.xz` or `.bz2` is compressed."""
    with atomic_output(path) as stream:
        stream.write(",".join(COLUMNS).encode() + b"\n")
        for start in range(0, len(trace), _ROWS_PER_WRITE):
            part = slice(start, start + _ROWS_PER_WRITE)
            rows = np.column_stack((trace.send_s[part], trace.recv_s[part], trace.size_bytes[part]))
            text = b"%.9f,%.9f,%d\n" * len(rows) % tuple(rows.ravel().tolist())
            stream.write(text.replace(b"nan", b""))


def _without_cut_row(table: Table, content: Content) -> tuple[Table, list[str]]:
    """A recorder that was killed leaves half a last line, which is no reason to refuse the rest."""
    if len(table.lines) < 2 or content.text.endswith(b"\n") or not np.isnan(table.columns["size_bytes"][-1]):
        return table, []
    rest = Table(table.source, {name: cells[:-1] for name, cells in table.columns.items()}, table.lines[:-1])
    return rest, [f"{table.source}, line {table.lines[-1]}: the last line is cut short, and was left out"]
