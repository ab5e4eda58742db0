"""Read a measurement file. Its format is told by its content, never by its name."""

from collections.abc import Callable
from typing import NamedTuple

from nettwin._errors import InputError
from nettwin._files import StrPath
from nettwin._trace.content import Content
from nettwin._trace.formats import packet_csv, pantheon
from nettwin._trace.packets import PacketTrace


class Format(NamedTuple):
    """`sniff` looks only at the start of the content; `read` may assume that it said yes."""

    name: str
    sniff: Callable[[Content], bool]
    read: Callable[[Content], PacketTrace]


# The first match wins. Binary formats must come first, since decoding them as text is an error.
FORMATS = (
    Format("a Pantheon log", pantheon.sniff, pantheon.read),
    Format("a packet CSV (columns send_s,recv_s,size_bytes)", packet_csv.sniff, packet_csv.read),
)


def read(path: StrPath) -> PacketTrace:
    """Read a trace, plain or compressed. Packets come out in order of sending, the first at time 0."""
    return parse(Content.of(path))


def parse(content: Content) -> PacketTrace:
    """As `read`, for a file that is already in memory."""
    for known in FORMATS:
        if known.sniff(content):
            return known.read(content)
    if not content.text.strip():
        raise InputError(f"{content.source}: the file is empty; check that the recording ran")
    if content.is_json and b'"format_version"' in content.text[:4096]:
        raise InputError(f"{content.source}: this is a twin, not a trace; give it to `nettwin simulate`")
    first = content.text.lstrip()[:60].decode(errors="replace").split("\n")[0]
    names = " or ".join(known.name for known in FORMATS)
    raise InputError(f"{content.source}: unknown format, beginning {first!r}; expected {names}")
