"""mtr's output. Only that of --raw has single probes, and of those one hop's are read."""

import re
from dataclasses import dataclass, field

import numpy as np

from nettwin._errors import InputError
from nettwin._io.probes.ping.run import PingRun, stamps_s

# x HOP SEQ is a probe, p HOP MICROSECONDS SEQ its reply, h an address and d a name. Hops count from 0.
_RAW = re.compile(
    rb"^(\[?\d[-+\d:.,TZ ]{7,40}\]? | *)"
    rb"(?:([xp]) (\d{1,3}) (\d{1,10})(?: (\d{1,5}))?|([hd]) (\d{1,3}) (\S+))[ \t]*$",
    re.MULTILINE,
)
_SPLIT = re.compile(rb"\d{1,3} (?:\?\?\?|(?![-+\d.,eE]{1,6} |\d*\.?\d+ )\S+(?: \S+)?(?: \d+){6})|-\d{1,3}")
_SUMMARIES = {
    "--report": re.compile(rb"(?m)^ *(?:HOST: +\S+|Host) +Loss% +\w"),
    "--csv": re.compile(rb"(?m)^\"?(?:Mtr_Version\"?[,;\t]|MTR\.[\w.]+[,;]\d+[,;]OK[,;])"),
    "--json": re.compile(rb'"report"\s*:\s*\{\s*"mtr"\s*:'),
    "--xml": re.compile(rb"<MTR SRC="),
}


@dataclass
class _Hop:
    """`names` holds each address that answered, and its name."""

    names: list[str] = field(default_factory=list)
    address: str = ""
    rtt_s: list[float] = field(default_factory=list)
    prefixes: list[bytes] = field(default_factory=list)
    replies: int = 0


def sniff(head: bytes) -> bool:
    return _is_raw(head) or _summary_flag(head) is not None


def run(text: bytes, head: bytes, flow: str | None, source: str) -> PingRun:
    """The probes to the last hop that answered, or to the one that `flow` names or numbers."""
    if not _is_raw(head):
        raise InputError(
            f"{source}: this is the output of mtr {_summary_flag(head)}, which sums up each hop and has no "
            "single probes; record them with `mtr --raw -c 600 HOST > mtr.txt`"
        )
    hops, shows_sends = _hops(text)
    answering = {number: hops[number] for number in sorted(hops) if hops[number].replies}
    if not answering:
        raise InputError(f"{source}: this is mtr's output, but no hop answered; check the host's address")
    last = _busiest(answering, answering[max(answering)].address)
    listing = ", ".join(f"{n} {hop.address or 'unnamed'}" for n, hop in answering.items() if n <= last)
    number = last if flow is None else _named(answering, str(flow).lower())
    if number is None:
        raise InputError(f"{source}: no hop that answered matches --flow {flow}; give one of: {listing}")
    hop = hops[number]
    found = PingRun(hop.address, hop.address, np.array(hop.rtt_s), stamps_s(hop.prefixes))
    if flow is None and min(answering) < last:
        found.warnings.append(
            f"hop {last}, the last that answered, was read; choose another with --flow: {listing}"
        )
    # mtr stops at the target once that has answered, so a hop that it keeps probing beyond is a router.
    beyond = hops.get(number + 1)
    if number < last or (beyond and 2 * len(beyond.rtt_s) > len(hop.rtt_s) and not beyond.replies):
        found.warnings.append(
            f"hop {number} is a router on the way, which may answer late or not at all while it forwards well"
        )
    if not shows_sends:
        found.warnings.append("this mtr prints only replies, so losses are missing; use a newer one, or ping")
    return found


def _is_raw(head: bytes) -> bool:
    return 2 * len(_RAW.findall(head)) > len(_lines(head))


def _lines(head: bytes) -> list[bytes]:
    return [line for line in map(bytes.strip, head.split(b"\n")) if line and not line.startswith(b"#")]


def _summary_flag(head: bytes) -> str | None:
    lines = _lines(head)
    if 2 * sum(b" " in line and bool(_SPLIT.fullmatch(line)) for line in lines) > len(lines):
        return "--split"
    return next((flag for flag, sign in _SUMMARIES.items() if sign.search(head)), None)


def _hops(text: bytes) -> tuple[dict[int, _Hop], bool]:
    """The hops, numbered from 1 as in mtr's report, and whether the lines show probes as well as replies."""
    hops: dict[int, _Hop] = {}
    waiting: dict[tuple[bytes, bytes], int] = {}
    shows_sends = False
    for line in _RAW.finditer(text):
        prefix, event, place, value, sequence, label, labelled, name = line.groups()
        hop = hops.setdefault(int(place or labelled) + 1, _Hop())
        if label:
            hop.names.append(name.decode(errors="replace").lower())
            hop.address = hop.names[-1] if label == b"h" else hop.address
            continue
        shows_sends |= event == b"x"
        key = (place, value if event == b"x" else sequence)
        if event == b"x" or not shows_sends:
            waiting[key] = len(hop.rtt_s)
            hop.rtt_s.append(np.nan)
            hop.prefixes.append(b"")
        if event == b"p" and (at := waiting.pop(key, None)) is not None:
            hop.rtt_s[at], hop.prefixes[at] = int(value) / 1e6, prefix
            hop.replies += 1
    return hops, shows_sends


def _named(hops: dict[int, _Hop], wanted: str) -> int | None:
    if any(wanted in hop.names for hop in hops.values()):
        return _busiest(hops, wanted)
    return next((number for number in hops if str(number) == wanted), None)


def _busiest(hops: dict[int, _Hop], name: str) -> int:
    """Until mtr knows the distance it probes too far, and the target answers for those hops too."""
    same = [number for number, hop in hops.items() if name in hop.names]
    return max(same or [max(hops)], key=lambda number: hops[number].replies)
