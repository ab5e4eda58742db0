"""Pantheon's merged tunnel log: `t + bytes [flow]` is sent, `t - bytes delay [flow]` received, in ms.

All flows in a log run between the same two hosts, and count as one.
"""

import re

from nettwin._errors import InputError
from nettwin._io.assemble import assemble
from nettwin._io.content import Content
from nettwin._io.logs.event_log import read_events
from nettwin._trace.packets import PacketTrace

_EVENT = re.compile(r"\s*\d+\.\d+\s+[-+#]\s+\d+(\s|$)")
_ONE_END = re.compile(r"\s*[\d.]+(?: - \d+ - |-\d+-)\d+\s*")  # time, packet id and size


def sniff(content: Content) -> bool:
    """By its header, or by its events if the header was cut off."""
    return any(
        line.lstrip().startswith("# init timestamp") or _EVENT.match(line) for line in content.head[:20]
    )


def read(content: Content) -> PacketTrace:
    """Packets that were still on their way when the log ended count as lost, as they do for Pantheon."""
    if any(map(_ONE_END.fullmatch, content.head[:20])):
        raise InputError(
            f"{content.source}: this is the log of one end of Pantheon's tunnel; "
            "use the merged log, named like cubic_datalink_run1.log"
        )
    log = read_events(content, "a merged Pantheon log")
    return assemble(log.send_ms / 1e3, log.recv_ms / 1e3, log.size_bytes, content.source, log.warnings)
