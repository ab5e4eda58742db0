"""ping as Windows prints it, told by the shape of its lines, since the words change with the language."""

import re
from dataclasses import dataclass, field

import numpy as np

from nettwin._io.probes.ping.run import CLOCK, PingRun, stamps_s

_PREFIX = re.compile(rb"[^=]{0,32}?" + CLOCK + rb"(?: [AP]M)?\]?(?: -|:)? ?")
_ADDRESS = rb"(?:\d{1,3}(?:\.\d{1,3}){3}|[\da-f]*:[\da-f]*:[\da-f:]*[\da-f](?:%\d+)?)"
_REPLY = re.compile(rb"([=<])(\d+) ?[^\s\d=]{1,8}(?: TTL=\d+)?$")
_SNIFF = re.compile(
    rb"[=<]\d+ ?[^\s\d=]{1,8} TTL=\d|: [^\s=]+ ?[=<]\d+ ?ms\s*\n|Pinging \S+ [^\n]*bytes of data|"
    rb"= \d+[^\d\n=]+= \d+[^\d\n=]+= \d+\s+\(\D{0,12}\d+ ?%"
)
_TARGET = re.compile(rb"(?:(\S+) \[)?(" + _ADDRESS + rb")")
_SIZE = re.compile(rb"(?<![\w.:%-])(\d{1,5})(?![\w.:-])")
_SUMMARY = re.compile(rb"= (\d+)\D[^=]*= (\d+)\D[^=]*= \d+(?:\s|,|$)")
_NO_PROBE = re.compile(rb"\s|#|\^C|(?:Control|Ctrl|STRG)[-+]|.*:\\.*>", re.IGNORECASE)
_BREAK = re.compile(rb"(?:Control|Ctrl)[-+]Break", re.IGNORECASE)
_UNDER_A_MILLISECOND_S = 0.0005


@dataclass
class _Lines:
    """A run while it is being read."""

    host: str = ""
    address: str = ""
    packet_bytes: int | None = None
    rtt_s: list[float] = field(default_factory=list)
    prefixes: list[bytes] = field(default_factory=list)
    summary: tuple[int, int] | None = None
    is_open: bool = False


def sniff(head: bytes) -> bool:
    return _SNIFF.search(head) is not None


def runs(text: bytes) -> list[PingRun]:
    """Each probe has a line of its own, so between title and statistics any line but a reply is a loss."""
    found = [_Lines()]
    lines = text.split(b"\n")
    if not (lines[-1].rstrip().endswith(b".") or _REPLY.search(lines[-1].rstrip())):
        lines.pop()  # cut short, or of no interest
    for whole in lines:
        prefix = match[0] if whole.count(b":") > 1 and (match := _PREFIX.match(whole)) else b""
        if line := whole[len(prefix) :].rstrip():
            _take(found, prefix, line)
    return [_finished(run) for run in found if run.rtt_s]


def _take(found: list[_Lines], prefix: bytes, line: bytes) -> None:
    run = found[-1]
    if reply := _REPLY.search(line):
        run.is_open = True
        run.rtt_s.append(_UNDER_A_MILLISECOND_S if reply.groups() == (b"<", b"1") else int(reply[2]) / 1e3)
        run.prefixes.append(prefix)
    elif line.endswith(b":"):
        run.is_open = False
        if titled := _titled(line):
            found.append(titled)
    elif summary := _SUMMARY.search(line):
        run.summary = int(summary[1]), int(summary[2])
    elif _BREAK.match(line):
        run.is_open, run.summary = bool(run.rtt_s), None  # the statistics so far; ping goes on
    elif run.is_open and not _NO_PROBE.match(line):
        run.rtt_s.append(np.nan)
        run.prefixes.append(prefix)


def _titled(line: bytes) -> _Lines | None:
    """A title has an address and a size; the heading of the statistics has only the address."""
    target, size = _TARGET.search(line), _SIZE.search(line)
    if not target or not size:
        return None
    host, address = (target[1] or target[2]).decode(errors="replace"), target[2].decode()
    return _Lines(host, address, int(size[1]) + (48 if ":" in address else 28), is_open=True)


def _finished(lines: _Lines) -> PingRun:
    run = PingRun(
        lines.host, lines.address, np.array(lines.rtt_s), stamps_s(lines.prefixes), lines.packet_bytes
    )
    sent, replies = len(run.rtt_s), int(np.isfinite(run.rtt_s).sum())
    if lines.summary not in (None, (sent, replies)) and lines.summary:
        run.warnings.append(
            f"ping's summary counts {lines.summary[1]:,} replies to {lines.summary[0]:,} probes, but its "
            f"lines show {replies:,} to {sent:,}; Windows counts an error such as 'unreachable' as a reply"
        )
    if replies < sent and run.stamped_sends_s() is None:
        run.warnings.append(
            "Windows sends nothing while it waits for a lost probe, so outages lasted longer than they seem"
        )
    return run
