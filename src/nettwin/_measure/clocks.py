"""The server's clock against the client's, from readings exchanged before and after a transfer."""

import hashlib
import time
from pathlib import Path
from typing import NamedTuple

from nettwin._measure.channel import Channel
from nettwin._trace.clocks.error import MAX_SKEW

_READINGS = 10  # NTP's filter picks the quickest of 8 (RFC 5905, section 10); the first may find the end busy
_QUICKEST = 3  # how far these disagree shows how well the quickest can be trusted
_BOOT_ID = Path("/proc/sys/kernel/random/boot_id")


class Comparison(NamedTuple):
    """At `at_s` on the client's clock the server's was `offset_s` ahead, give or take `doubt_s`.

    That is by the quickest exchange, of `rtt_s`, taken to be as long each way. The doubt is that of jitter
    alone: a path that is always slower one way moves every comparison alike.
    """

    at_s: float
    offset_s: float
    rtt_s: float
    doubt_s: float


class Offset(NamedTuple):
    """The server's clock less the client's at the first comparison, and what it gains in each second.

    It is `steady` if a second comparison showed that this line can hold throughout.
    """

    offset_s: float
    skew: float = 0.0
    steady: bool = True


def compare(channel: Channel) -> Comparison:
    """The client's part."""
    readings = []
    for number in range(_READINGS):
        before_ns = time.time_ns()
        channel.send(number)
        far_ns, after_ns = channel.receive(int), time.time_ns()
        middle_ns = (before_ns + after_ns) // 2
        readings.append((after_ns - before_ns, far_ns - middle_ns, middle_ns))
    quickest = sorted(readings)[:_QUICKEST]
    rtt_ns, offset_ns, at_ns = quickest[0]
    doubt_ns = max(
        abs(other_ns - offset_ns) + other_rtt_ns - rtt_ns for other_rtt_ns, other_ns, _ in quickest
    )
    return Comparison(at_ns / 1e9, offset_ns / 1e9, rtt_ns / 1e9, doubt_ns / 1e9)


def answer(channel: Channel, within_s: float) -> None:
    """The server's part."""
    for _ in range(_READINGS):
        channel.receive(int, within_s)
        channel.send(time.time_ns())


def kernel(salt: str) -> str:
    """The same for all that run on one Linux kernel, and so on one clock; empty if that cannot be told."""
    try:
        return hashlib.sha256(salt.encode() + _BOOT_ID.read_bytes()).hexdigest()
    except OSError:
        return ""


def offset_of(before: Comparison, after: Comparison | None, *, same_kernel: bool) -> Offset:
    """The simplest that both comparisons allow: none, a constant, or a drift."""
    # A restored snapshot of a machine has its kernel's name, but not its time.
    if same_kernel and all(abs(one.offset_s) <= one.rtt_s / 2 for one in (before, after or before)):
        return Offset(0.0)
    if after is None:
        return Offset(before.offset_s, steady=False)
    moved_s, elapsed_s = after.offset_s - before.offset_s, after.at_s - before.at_s
    # An exchange that is slower by some time can be off by half of it.
    doubt_s = before.doubt_s + after.doubt_s + abs(after.rtt_s - before.rtt_s) / 2
    if abs(moved_s) <= doubt_s:
        return Offset(min(before, after, key=lambda one: one.rtt_s).offset_s)
    if elapsed_s > 0 and abs(moved_s) <= MAX_SKEW * elapsed_s + doubt_s:
        return Offset(before.offset_s, moved_s / elapsed_s)
    return Offset(before.offset_s, steady=False)
