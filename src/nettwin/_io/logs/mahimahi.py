"""The log of Mahimahi's mm-link: what entered and left one queue, and each opportunity to send."""

import re
from dataclasses import replace

import numpy as np

from nettwin._io.assemble import assemble
from nettwin._io.content import Content
from nettwin._io.logs.event_log import read_events
from nettwin._io.logs.link_trace import capacity_of
from nettwin._trace.packets import PacketTrace

NO_DELAY = (
    "the log holds queueing delay only, and names no mm-delay; "
    "give the one-way propagation delay to `nettwin fit` with --base-delay"
)
_TUN_HEADER_BYTES = 4
_EVENT = re.compile(r"\s*\d+\s+[+#]\s+\d+\s*$")
# A shell around mm-link shows in its config line, and one inside it in its command line.
_DELAYS = {"# mahimahi config": r"\[delay (\d{1,9}) ms\]", "# command line": r"mm-delay'? '?(\d{1,9})\b"}
_LOSSY_SHELL = re.compile(r"^\s*# (?:mahimahi config.*\[loss |command line.*mm-loss\b)")


def sniff(content: Content) -> bool:
    """By its header, or by its whole milliseconds if the header was cut off."""
    lines = [line.strip() for line in content.head[:20]]
    if any(line.startswith(("# mahimahi", "# base timestamp")) for line in lines):
        return True
    return any(map(_EVENT.match, lines)) and not any(line.startswith("# init timestamp") for line in lines)


def read(content: Content) -> PacketTrace:
    """Packets that were dropped, or still queued when the log ended, count as lost."""
    log = read_events(content, "an mm-link log")
    delays_ms = [
        int(found)
        for line in content.head
        for start, pattern in _DELAYS.items()
        if line.lstrip().startswith(start)
        for found in re.findall(pattern, line)
    ]
    warnings = log.warnings if delays_ms else [*log.warnings, f"{content.source}: {NO_DELAY}"]
    if any(_LOSSY_SHELL.search(line) for line in content.head):
        warnings.append(f"{content.source}: it ran with mm-loss, whose losses the log does not show")
    size_bytes = np.maximum(log.size_bytes - _TUN_HEADER_BYTES, 1)
    recv_ms = log.recv_ms + sum(delays_ms)
    trace = assemble(log.send_ms / 1e3, recv_ms / 1e3, size_bytes, content.source, warnings)
    since_ms = log.opportunities_ms - log.send_ms.min()
    since_ms = np.maximum(since_ms[since_ms >= 0], 1)
    capacity = capacity_of(since_ms, float(since_ms.max())) if len(since_ms) else None
    return replace(trace, one_clock=True, capacity=capacity)
