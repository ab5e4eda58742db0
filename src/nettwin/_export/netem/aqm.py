"""A link's queue discipline in the words of tc."""

import math
from bisect import bisect_left
from typing import Final

from nettwin._export.limits import MOST_BYTES, limit_bytes, limit_gaps, limit_packets
from nettwin._model.twin.model import Link
from nettwin._model.twin.qdiscs import Settings, settings
from nettwin._units import FULL_PACKET_BYTES

_MEMORY_PER_BYTE: Final = 2304 / 1500  # what the kernel charges for a full packet
_FQ_MEMORY_BYTES: Final = 2**31 - 1  # so that only the limit in packets binds
_CAKE_TARGETS: Final = 20  # in an interval; tc has no other way to set the target
_LONGEST_CODEL_MS: Final = 4000.0  # the kernel turns it into 32 bits of nanoseconds
_FASTEST_RED_BITS_PER_S: Final = 32 * 10**9  # tc holds 32 bits of bytes a second
_RED_MEAN_BITS: Final = 31  # a threshold's bits and the weight's, together
_MOST_RED_BYTES: Final = 1 << 28  # leaves bits for the largest weights


def aqm_words(name: str, link: Link, mtu_bytes: int, bytes_per_s: float, dropped: list[str]) -> str:
    """The qdisc that goes under the rate stage. What it cannot take is added to `dropped`."""
    given = settings(link)
    dropped += limit_gaps(name, link, in_bytes=link.queue in ("red", "cake"))
    if link.queue == "red":
        bandwidth = min(round(bytes_per_s) * 8, _FASTEST_RED_BITS_PER_S)
        words = f"red limit {limit_bytes(link, mtu_bytes)} {_red(name, given, dropped)}"
        return f"{words} bandwidth {bandwidth}bit{' ecn' if link.ecn else ''}"
    if link.queue == "cake":
        return _cake(name, link, mtu_bytes, dropped)
    times_ms = given.target_ms, given.interval_ms
    if max(times_ms) > _LONGEST_CODEL_MS:
        dropped.append(f"The {name} queue's target and interval are cut to 4 s, the most that Linux holds.")
    target, interval = (f"{min(ms, _LONGEST_CODEL_MS) * 1e3:.0f}us" for ms in times_ms)
    words = f"{link.queue} limit {limit_packets(link, mtu_bytes)} target {target}"
    words += f" {'tupdate' if link.queue == 'pie' else 'interval'} {interval}"
    if link.queue == "fq_codel":
        words += f" quantum {mtu_bytes} memory_limit {_FQ_MEMORY_BYTES}"
    return f"{words} {'ecn' if link.ecn else 'noecn'}"


def _cake(name: str, link: Link, mtu_bytes: int, dropped: list[str]) -> str:
    given = settings(link)
    if not math.isclose(given.target_ms * _CAKE_TARGETS, given.interval_ms):
        dropped.append(
            f"The {name} CAKE's target is {given.interval_ms / _CAKE_TARGETS:g} ms, not {given.target_ms:g}: "
            "tc makes it a twentieth of the interval."
        )
    if link.buffer_bytes or link.buffer_packets:
        dropped.append(f"The {name} CAKE's limit is one of memory, which is about right for full packets.")
    memory_bytes = min(round(limit_bytes(link, mtu_bytes) * _MEMORY_PER_BYTE), MOST_BYTES)
    return f"cake unlimited besteffort flows rtt {given.interval_ms * 1e3:.0f}us memlimit {memory_bytes}"


def _red(name: str, given: Settings, dropped: list[str]) -> str:
    """tc takes no weight, but derives a power of a half from a burst: find the burst that gives ours."""
    low = min(max(given.min_bytes, 2), _MOST_RED_BYTES - 1)  # tc reads 0 as not given
    high = min(max(given.max_bytes, low + 1), _MOST_RED_BYTES)
    if high < given.max_bytes:
        dropped.append(f"The {name} RED's thresholds are cut to {high:,} bytes, the most that Linux holds.")
    packet_bytes = min(FULL_PACKET_BYTES, low // 2)  # tc finds no weight for a threshold of one packet
    packets, most = low / packet_bytes, _RED_MEAN_BITS - high.bit_length()
    wanted = min(max(1, round(-math.log2(given.weight))), most)
    bursts = range(math.ceil(packets), 1 << 30)
    place = bisect_left(bursts, wanted, key=lambda burst: _red_power(burst, packets))
    burst = bursts[place - 1 if place and _red_power(bursts[place], packets) > most else place]
    if (weight := 0.5 ** _red_power(burst, packets)) != given.weight:
        dropped.append(
            f"The {name} RED's weight is {weight:.3g}, not {given.weight:.3g}: tc has few to give."
        )
    return f"min {low} max {high} avpkt {packet_bytes} burst {burst} probability {given.max_probability:.9f}"


def _red_power(burst: int, min_packets: float) -> int:
    """The least power of a half that meets equation 3 of Floyd and Jacobson (1993)."""
    for power in range(1, _RED_MEAN_BITS + 1):
        if burst + 1 - min_packets <= (1 - (1 - 0.5**power) ** burst) * 2**power:
            return power
    return _RED_MEAN_BITS + 1
