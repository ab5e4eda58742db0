"""A twin as Mahimahi's link traces, and the shells that use them. Data goes up the uplink."""

import math
from collections.abc import Iterator
from typing import Final

import numpy as np

from nettwin._export import long_run
from nettwin._export.bundle import Bundle
from nettwin._export.mahimahi.trace import in_slots, less, opportunities, trace_text
from nettwin._export.path import Way, always_dropped, drawn_ways
from nettwin._model.twin.model import Hosts, Link, RateSeries, Twin
from nettwin._model.twin.qdiscs import settings

_MTU_BYTES: Final = 1500
_TUN_HEADER_BYTES: Final = 4
_UNLIMITED_MBPS: Final = 1200.0
_PIE_BURST_MS: Final = 150  # RFC 8033, 4.4
_PIE_UPDATE_MS: Final = 30  # fixed in Mahimahi
_PIE_SAMPLE_BYTES: Final = 16_384  # the backlog at which Mahimahi starts to measure the queue's rate
# Mahimahi applies RFC 8033's gains to milliseconds, then divides by 16, 32 or 128 where Linux does by 1, 2
# or 8. That is 1000 / 16 down to a probability of 0.1 %, below which only Linux divides further.
_PIE_GAIN_RATIO: Final = 62
_SIDES: Final = {"forward": "uplink", "reverse": "downlink"}
_QUEUES: Final = {"codel": "codel", "fq_codel": "codel", "cake": "codel", "pie": "pie"}
_SCRIPT: Final = """#!/bin/sh
# Usage: ./mahimahi.sh [COMMAND...]
# Runs COMMAND, or a shell, behind the twin's path. The far end is $MAHIMAHI_BASE. Do not run it as root.
set -eu
if ! command -v mm-link >/dev/null; then
    echo "mahimahi.sh: mm-link is not installed; install the package mahimahi" >&2
    exit 2
fi
here=$(dirname -- "$0")
[ $# -gt 0 ] || set -- "${{SHELL:-/bin/sh}}"
exec {shells} "$@"
"""


def build(twin: Twin, seed: int) -> Bundle:
    """Two traces for each hop, and a script with their command line."""
    dropped: list[str] = []
    ways = drawn_ways(twin, seed, dropped)
    cross = twin.cross_series if twin.cross_traffic == "replay" and twin.forward.rate_mbps else None
    files = {}
    for number, way in enumerate(ways):
        series = _capacity(way.link)
        if way.link.outages:
            series = long_run.with_outages(way.name, series, way.link.outages, twin.duration_s, dropped)
        if cross and number == 0:
            series = less(series, cross)
        times = opportunities(series)
        if (slots := way.link.slots) and slots.max_ms >= 1:
            times = in_slots(series, slots, np.random.default_rng([seed, number]))
        files[_trace_name(way)] = trace_text(times)
        dropped += [*_link_gaps(way), *_queue_gaps(way), *long_run.averaged_gaps(way.name, way.link)]
    dropped += [*_path_gaps(twin, cross), *always_dropped(twin)]

    ups, downs = ways[::2], ways[1::2]
    delays_ms = [sum(_mean_delay_ms(way.link) for way in side) for side in (ups, downs)]
    delay_ms = round(sum(delays_ms) / 2)
    if any(abs(exact_ms - delay_ms) > 0.005 for exact_ms in delays_ms):
        dropped.append(
            f"The delays of {delays_ms[0]:.2f} ms forward and {delays_ms[1]:.2f} ms back both become "
            f"{delay_ms} ms: mm-delay takes one whole number."
        )
    shells = [f"mm-delay {delay_ms}"]
    for up, down in zip(reversed(ups), reversed(downs), strict=True):
        shells += _hop_shells(up, down, twin)
    files = {"mahimahi.sh": _SCRIPT.format(shells=" \\\n    ".join(shells)), **files}
    return Bundle(files, "./mahimahi.sh", tuple(dropped), frozenset({"mahimahi.sh"}))


def _hop_shells(up: Way, down: Way, twin: Twin) -> list[str]:
    """The innermost shell sees the uplink first, and the outermost the downlink. Loss precedes a queue."""
    packet_bytes = min(twin.packet_bytes, _MTU_BYTES)
    return [
        *_loss(down, twin.duration_s),
        f'mm-link "$here/{_trace_name(up)}" "$here/{_trace_name(down)}"',
        *_queue(up, packet_bytes),
        *_queue(down, packet_bytes),
        "--",
        *_loss(up, twin.duration_s),
    ]


def _trace_name(way: Way) -> str:
    return f"hop{way.hop}.{_SIDES[way.direction]}.trace".removeprefix("hop0.")


def _capacity(link: Link) -> RateSeries:
    series = link.rate_series or RateSeries(1e-3, (link.rate_mbps or math.inf,))
    if link.policer:
        return RateSeries(series.step_s, tuple(min(mbps, link.policer.rate_mbps) for mbps in series.mbps))
    return series if link.rate_mbps else RateSeries(1e-3, (_UNLIMITED_MBPS,))


def _mean_delay_ms(link: Link) -> float:
    model = link.delay_model
    modelled_ms = float(long_run.delay_quantiles_ms(model, 4096).mean()) if model else 0.0
    return link.delay_ms + modelled_ms + long_run.mean_added_delay_ms(link)


def _loss(way: Way, duration_s: float) -> Iterator[str]:
    link = way.link
    modelled = long_run.mean_loss(link.delay_model) if link.delay_model else 0.0
    kept = (1.0 - link.loss_rate) * (1.0 - modelled) * (1.0 - long_run.spell_loss(link, duration_s))
    if kept < 1.0:
        yield f"mm-loss {_SIDES[way.direction]} {1.0 - kept:.9f}"


def _queue(way: Way, packet_bytes: int) -> Iterator[str]:
    """A full packet stays in Mahimahi's queue until the instant that it leaves, as it does in a twin's."""
    link, side, given = way.link, _SIDES[way.direction], settings(way.link)
    arguments = [f"packets={given.limit_packets}"] if given.limit_packets else []
    if given.limit_bytes:
        headers = given.limit_bytes // packet_bytes * _TUN_HEADER_BYTES
        arguments.append(_byte_limit(given.limit_bytes + headers))
    if link.policer and link.policer.rate_mbps < (link.rate_mbps or math.inf):
        arguments = arguments or [_byte_limit(link.policer.burst_bytes + _TUN_HEADER_BYTES)]
    elif link.rate_mbps is None and not link.outages:
        return
    kind = _QUEUES.get(link.queue, "droptail")
    if kind == "codel":
        arguments += [f"target={_whole_ms(given.target_ms)}", f"interval={_whole_ms(given.interval_ms)}"]
    elif kind == "pie":
        arguments += [f"qdelay_ref={_whole_ms(given.target_ms)}", f"max_burst={_PIE_BURST_MS}"]
    if arguments:
        yield f"--{side}-queue={kind} --{side}-queue-args={','.join(arguments)}"


def _whole_ms(ms: float) -> int:
    return max(1, round(ms))


def _byte_limit(size_bytes: int) -> str:
    """Mahimahi's MTU is fixed, and a queue that is smaller would drop every full packet."""
    return f"bytes={min(max(size_bytes, _MTU_BYTES + _TUN_HEADER_BYTES), 2**31 - 1)}"


def _queue_gaps(way: Way) -> Iterator[str]:
    name, link, given = way.name, way.link, settings(way.link)
    if link.queue in ("fq_codel", "cake"):
        yield f"The {name} {link.queue} queue becomes one CoDel queue, which does not keep flows apart."
    elif link.queue == "red":
        yield f"The {name} RED queue and its settings: it becomes drop-tail, with the same limit."
    elif link.queue == "pie":
        yield (
            f"The {name} PIE queue updates itself every {_PIE_UPDATE_MS} ms, not {given.interval_ms:g}, "
            f"in steps at least {_PIE_GAIN_RATIO} times Linux's, and drops nothing early until it has held "
            f"{_PIE_SAMPLE_BYTES:,} bytes."
        )
    if _QUEUES.get(link.queue) == "codel":
        yield f"The {name} CoDel queue drops the packet behind its head, where Linux drops the head."
    if link.queue in _QUEUES and (given.target_ms % 1 or given.interval_ms % 1):
        yield f"The {name} queue's target and interval are rounded to whole milliseconds."
    if link.ecn:
        yield f"The {name} ECN is left out: Mahimahi's queues drop where the twin's marks."


def _link_gaps(way: Way) -> Iterator[str]:
    name, link = way.name, way.link
    if link.policer:
        yield f"The {name} policer only caps the link's rate: it has no burst, and the excess queues."
    elif link.rate_mbps is None and way.direction == "forward":
        yield f"The {name} link has no known rate, so its trace has {_UNLIMITED_MBPS:,.0f} Mbit/s."
    if link.burst_bytes:
        yield f"The {name} token bucket's burst is left out: Mahimahi saves no unused capacity."
    if link.delay_model:
        yield f"The {name} delay model becomes its mean delay and independent loss at its mean rate."
    if link.slots and link.slots.max_ms < 1:
        yield f"The {name} slots are left out: they are shorter than Mahimahi's millisecond."
    elif link.slots:
        yield (
            f"The {name} slots are one draw, in the trace: they come whether or not a packet waits, "
            "and waiting for one takes room in the buffer."
        )


def _path_gaps(twin: Twin, cross: RateSeries | None) -> Iterator[str]:
    if cross:
        yield (
            "Replayed cross traffic is taken out of the capacity, leaving at least 1%: "
            "it fills no buffer, and a flow cannot push it aside."
        )
    elif twin.cross_traffic == "replay":
        yield "Replayed cross traffic is left out: the forward link has no rate to take it from."
    if twin.cross_traffic == "reactive" and twin.cross_flows:
        yield "The competing flows are left out, so a flow has the whole link; the netem export runs them."
    if twin.short_flows:
        yield "The short flows are left out; the netem export runs them."
    if twin.hosts not in (None, Hosts()):
        yield "The hosts' buffers are left out: the command has this machine's."
    if twin.packet_bytes < _MTU_BYTES:
        yield f"Packets are as large as the command makes them, not {twin.packet_bytes:,} bytes."
    if twin.packet_bytes > _MTU_BYTES:
        yield f"Packets are at most {_MTU_BYTES:,} bytes, not {twin.packet_bytes:,}."
