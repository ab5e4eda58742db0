"""Read a measurement file. Its format is told by its content, never by its name."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

from nettwin._errors import InputError
from nettwin._files import StrPath, open_input
from nettwin._trace.capture.read import is_capture
from nettwin._trace.content import Content
from nettwin._trace.formats import link_trace, mahimahi, packet_csv, pantheon
from nettwin._trace.header import Hints
from nettwin._trace.packets import PacketTrace

_CAPTURE_HEAD_BYTES = 64


class Format(NamedTuple):
    """`sniff` looks only at the start of the content; `read` may assume that it said yes."""

    name: str
    sniff: Callable[[Content], bool]
    read: Callable[[Content], PacketTrace]


# The first match wins. Tables come last, since a remark in any format can look like a header.
FORMATS = (
    Format("an mm-link log", mahimahi.sniff, mahimahi.read),
    Format("a Pantheon log", pantheon.sniff, pantheon.read),
    Format("a packet table", packet_csv.sniff, packet_csv.read),
)


def read(
    path: StrPath,
    *,
    receiver: StrPath | None = None,
    flow: str | None = None,
    columns: Mapping[str, str] | None = None,
    time_unit: str | None = None,
    delay_unit: str | None = None,
) -> PacketTrace:
    """Read a trace, plain or compressed. Packets come out in order of sending, the first at time 0.

    For a capture, `receiver` is the one taken at the other end, and `flow` chooses the transfer. For a
    table, `columns` maps "send", "recv", "delay", "size" or "lost" to a column's name or number, and
    `time_unit` and `delay_unit` are "s", "ms", "us" or "ns".
    """
    hints = Hints(columns or {}, time_unit, delay_unit)
    if not is_capture_file(path):
        content = open_text(path, receiver=receiver, flow=flow)
        return parse(content, hints)
    if hints:
        raise InputError(f"{path}: this is a capture; columns and units apply to tables, so leave them out")
    from nettwin._trace.transfer.read import read_transfer

    return read_transfer(path, receiver, flow)


def is_capture_file(path: StrPath) -> bool:
    """Whether `path` is a file that holds a capture. A pipe is left unread, as it can be read only once."""
    try:
        if not Path(path).is_file():
            return False
    except OSError:
        return False
    with open_input(path) as stream:
        return is_capture(stream.read(_CAPTURE_HEAD_BYTES))


def open_text(path: StrPath, *, receiver: StrPath | None, flow: str | None) -> Content:
    """The whole of a file that `is_capture_file` turned down. Options that need a capture are refused."""
    content = Content.of(path)
    if is_capture(content.raw[:_CAPTURE_HEAD_BYTES]):
        raise InputError(f"{path}: a capture cannot be read from a pipe; save it to a file first")
    if receiver is not None or flow is not None:
        flag = "--flow" if receiver is None else "--receiver"
        raise InputError(f"{path}: this is not a pcap or pcapng capture, so {flag} does not apply; omit it")
    return content


def parse(content: Content, hints: Hints) -> PacketTrace:
    """As `read`, for text that is already in memory."""
    if not content.text.strip():
        raise InputError(f"{content.source}: the file is empty; check that the recording ran")
    if content.is_json and b'"format_version"' in content.text[:4096]:
        raise InputError(f"{content.source}: this is a twin, not a trace; give it to `nettwin simulate`")
    if describes_a_link(content):
        raise InputError(f"{content.source}: it describes a link and has no packets; use `nettwin.load`")
    known = next((known for known in FORMATS if known.sniff(content)), None)
    if hints.columns or (hints and known is FORMATS[-1]):
        return packet_csv.read(content, hints)
    if known is None:
        raise InputError(
            f"{content.source}: unknown format, beginning {content.beginning!r}; expected a capture, "
            f"{', '.join(known.name for known in FORMATS)} or a link trace. If it is a table, name its "
            "columns: --column send=NAME --column recv=NAME"
        )
    if hints:
        raise InputError(f"{content.source}: this is {known.name}, whose units are fixed; leave them out")
    return known.read(content)


def describes_a_link(content: Content) -> bool:
    """Whether this is another tool's model of a path: a Mahimahi link trace or an iBox profile."""
    return b'"bottleneck_bandwidth"' in content.text[:4096] if content.is_json else link_trace.sniff(content)
