"""ping as Linux, BusyBox, macOS and BSD print it. Probes are numbered, so a gap is a loss."""

import re
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from nettwin._errors import InputError
from nettwin._io.probes.ping.run import PingRun, stamps_s
from nettwin._trace.probes import MAX_PROBES

_START = re.compile(rb"PING(?: (?=\S+ ?\()|6?\(\d+=)[^\n]*")
_NAMES = re.compile(rb"PING (\S+?) ?\((?:\S+ \()?([^()\s]+)\)|PING6?\(.*--> (\S+)")
_SIZE = re.compile(rb"\d\((\d+)\) |PING6?\((\d+)=|(\d+) data bytes")
# What precedes the size, the number, the round trip, and the rest. Translations rename "bytes" and "time".
_REPLY = re.compile(
    rb"^(\[[\d.]+\] |[^\n]*?)\d+ [^\W\d][^\n]*[_ ]seq=(\d{1,9}) [^\n]*[=<](\d+(?:[.,]\d+)?) ?ms([^\n]*)",
    re.MULTILINE,
)
_NUMBER = re.compile(rb"seq[= ](\d{1,9})\s")
_SUMMARY = re.compile(rb"(\d+) [^\d\n,]+, (\d+) [^\d\n,]+,[^\n]*%(?:[^\n]*, \S+ (\d+) ?ms)?")
_SNIFF = re.compile(rb"icmp_[rs]eq[= ]\d|: seq=\d+ ttl=|PING \S+ ?\([^\n]* bytes|PING6?\(\d+=")
_FROM_ZERO = re.compile(rb"\)(?: from \S+)?: \d|^PING6?\(")
_UNTIMED_REPLY = re.compile(rb"seq=\d+ (?:ident=\d+ )?(?:ttl|hlim)=\d+(?: \(truncated\))? *\n")
_WRAP = 1 << 16
_LATEST = 2000  # a reply may be this many probes late; a longer way back is read as a step forward
_TAIL_BYTES = 1000
_LISTED = 6


def sniff(head: bytes) -> bool:
    return _SNIFF.search(head) is not None


def runs(text: bytes, source: str) -> list[PingRun]:
    """A run begins at each PING line, and wherever the numbers start again."""
    text = text.replace(b"icmp_req=", b"icmp_seq=")
    edges = [0, *(start.start() for start in _START.finditer(text)), len(text)]
    sections = [text[start:end] for start, end in pairwise(edges)]
    timed = [section for section in sections if not _hides_round_trips(section)]
    found: list[PingRun] = []
    room = MAX_PROBES
    for section in timed:
        more = _section(section, source, room)
        room -= sum(len(run.rtt_s) for run in more)
        found += more
    if untimed := len(sections) - len(timed):
        if all(np.isnan(run.rtt_s).all() for run in found):
            raise InputError(
                f"{source}: ping got replies but printed no round trip{_tally(sections)}; run it without -q "
                "and -f, and with a size (-s) of 16 or more that the host does not truncate"
            )
        for run in found:
            run.warnings.append(f"runs that got replies but show no round trip were left out: {untimed:,}")
    return found


def _tally(sections: list[bytes]) -> str:
    """What the summaries say of each host, for a message."""
    totals: dict[str, tuple[int, int]] = {}
    for section in sections:
        if (title := _START.match(section)) and (summary := _summary(section)):
            host = _blank_run(title[0], 0).host
            sent, replies = totals.get(host, (0, 0))
            totals[host] = sent + int(summary[1]), replies + int(summary[2])
    told = [f"{host} answered {replies:,} of {sent:,}" for host, (sent, replies) in totals.items()]
    more = [f"and {len(told) - _LISTED:,} more"] if len(told) > _LISTED else []
    return f" ({', '.join(told[:_LISTED] + more)})" if told else ""


def _hides_round_trips(text: bytes) -> bool:
    """Whether a run had replies but timed none, so that its probes would all pass for lost."""
    if _REPLY.search(text):
        return False
    summary = _summary(text)
    return int(summary[2]) > 0 if summary else _UNTIMED_REPLY.search(text) is not None


def _section(text: bytes, source: str, room: int) -> list[PingRun]:
    """The runs under one title, which may have `room` probes in all."""
    title = match[0] if (match := _START.match(text)) else b""
    replies = [one for one in _REPLY.findall(text) if b"DUP" not in one[3] and b"BAD CHECKSUM" not in one[3]]
    numbers = np.array([int(reply[1]) for reply in replies], dtype=np.int64)
    rtt_s = np.array([float(reply[2].replace(b",", b".")) for reply in replies]) / 1e3
    stamp_s = stamps_s([reply[0] for reply in replies])
    summary = _summary(text)
    has_duplicates = title and b"duplicates" in text[-_TAIL_BYTES:]  # macOS leaves some unmarked
    edges = [0, *([] if has_duplicates else _restarts(numbers)), len(numbers)]
    found = []
    for start, end in pairwise(edges):
        mine, is_whole = _unwrapped(numbers[start:end]), len(edges) == 2
        first = _first_number(title if start == 0 else b"", mine, text)
        count = int(mine.max(initial=first - 1)) - first + 1
        if is_whole:
            count = max(count, int(summary[1]) if summary and title else _mentioned(text, first, count))
        if (room := room - count) < 0:
            raise InputError(f"{source}: it counts more than {MAX_PROBES:,} probes; cut the file short")
        run = _blank_run(title, count)
        index, earliest = np.unique(mine - first, return_index=True)
        run.rtt_s[index], run.stamp_s[index] = rtt_s[start:end][earliest], stamp_s[start:end][earliest]
        if summary and title and is_whole:
            _compare(run, summary, len(index))
        found.append(run)
    return [run for run in found if len(run.rtt_s)]


def _summary(text: bytes) -> re.Match[bytes] | None:
    """At the end, or further up in a log in which other output follows ping's."""
    if found := _SUMMARY.search(text[-_TAIL_BYTES:]):
        return found
    at = text.rfind(b" packets transmitted")
    return _SUMMARY.search(text, max(at - 20, 0)) if at >= 0 else None


def _restarts(numbers: NDArray[np.int64]) -> list[int]:
    """Where the numbers fall back to their start, other than by a wrap or a late reply."""
    falls = (numbers[1:] <= 1) & (numbers[:-1] > numbers[1:]) & (numbers[:-1] < _WRAP - _LATEST)
    starts = [0]
    for at in (np.flatnonzero(falls) + 1).tolist():
        if numbers[at - 1] > _LATEST or numbers[at] in numbers[starts[-1] : at]:
            starts.append(at)
    return starts[1:]


def _unwrapped(numbers: NDArray[np.int64]) -> NDArray[np.int64]:
    steps = (np.diff(numbers) + _LATEST) % _WRAP - _LATEST
    return np.cumsum(np.concatenate((numbers[:1], steps)))


def _first_number(title: bytes, numbers: NDArray[np.int64], text: bytes) -> int:
    """Linux counts from 1 and the others from 0. A log without its title starts where it starts."""
    if title:
        return int(numbers.min(initial=0 if _FROM_ZERO.search(title) else 1))
    if len(numbers):
        return int(numbers.min())
    return int(mention[1]) if (mention := _NUMBER.search(text)) else 0


def _mentioned(text: bytes, first: int, count: int) -> int:
    """The count of probes, with those that time-outs and errors name after the last reply."""
    for number in _NUMBER.findall(text, max(text.rfind(b" ms"), 0)):
        step = (int(number) - (first + count - 1) + _LATEST) % _WRAP - _LATEST
        count += max(step, 0)
    return count


def _blank_run(title: bytes, count: int) -> PingRun:
    host = address = ""
    if names := _NAMES.match(title):
        host, address = ((names[n] or names[3]).decode(errors="replace") for n in (1, 2))
    run = PingRun(host, address, np.full(count, np.nan), np.full(count, np.nan))
    if size := _SIZE.search(title):
        run.packet_bytes = int(size[1] or size[2] or int(size[3]) + (48 if ":" in address else 28))
    return run


def _compare(run: PingRun, summary: re.Match[bytes], replies: int) -> None:
    run.elapsed_s = int(summary[3]) / 1e3 if summary[3] else None
    if (len(run.rtt_s), replies) != (int(summary[1]), int(summary[2])):
        run.warnings.append(
            f"ping's summary counts {int(summary[2]):,} replies to {int(summary[1]):,} probes, but its lines "
            f"show {replies:,} to {len(run.rtt_s):,}; a probe without a timed reply was read as lost"
        )
