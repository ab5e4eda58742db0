"""A twin as Mahimahi's two link traces, and the shells that use them. Data goes up the uplink."""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Final

import numpy as np

from nettwin._errors import InputError
from nettwin._export.bundle import Bundle
from nettwin._export.long_run import delay_quantiles_ms, mean_loss, mean_rates_mbps, period_s
from nettwin._model.twin.model import Link, RateSeries, Twin, link_back

MOST_LINES: Final = 20_000_000

_MTU_BYTES: Final = 1500
_TUN_HEADER_BYTES: Final = 4
_MBPS_PER_LINE_PER_MS: Final = 12.0  # an opportunity is 1504 bytes, of which 1500 are IP
_RATE_TOLERANCE: Final = 1e-4
_UNLIMITED_MBPS: Final = 1200.0
_LEAST_SHARE: Final = 0.01
_MOST_STEPS: Final = 2_000_000
_LINES_AT_ONCE = 100_000  # each takes some 150 bytes until it is text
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
    """The traces and a script with their command line. Nothing in them is random, so `seed` is unused."""
    up, down = twin.forward, link_back(twin)
    cross = twin.cross_series if twin.cross_traffic == "replay" and up.rate_mbps is not None else None
    capacity = _capacity(up)
    delays_ms = _mean_delay_ms(up), _mean_delay_ms(down)
    delay_ms = round(sum(delays_ms) / 2)
    packet_bytes = min(twin.packet_bytes, _MTU_BYTES)
    # The innermost shell sees the uplink first, and the outermost the downlink: loss comes before a queue.
    shells = [
        f"mm-delay {delay_ms}",
        *_loss("downlink", down),
        'mm-link "$here/uplink.trace" "$here/downlink.trace"',
        *_queue("uplink", up, packet_bytes),
        *_queue("downlink", down, packet_bytes),
        "--",
        *_loss("uplink", up),
    ]
    files = {
        "mahimahi.sh": _SCRIPT.format(shells=" \\\n    ".join(shells)),
        "uplink.trace": _trace(_less(capacity, cross) if cross else capacity),
        "downlink.trace": _trace(_capacity(down)),
    }
    dropped = [*_link_gaps("forward", up), *_link_gaps("reverse", down), *_path_gaps(twin, cross)]
    if any(abs(exact_ms - delay_ms) > 0.005 for exact_ms in delays_ms):
        dropped.append(
            f"The delays of {delays_ms[0]:.2f} ms forward and {delays_ms[1]:.2f} ms back both become "
            f"{delay_ms} ms: mm-delay takes one whole number."
        )
    return Bundle(files, "./mahimahi.sh", tuple(dropped), frozenset({"mahimahi.sh"}))


def _capacity(link: Link) -> RateSeries:
    series = link.rate_series or RateSeries(1e-3, (link.rate_mbps or math.inf,))
    if link.policer:
        return RateSeries(series.step_s, tuple(min(mbps, link.policer.rate_mbps) for mbps in series.mbps))
    return series if link.rate_mbps else RateSeries(1e-3, (_UNLIMITED_MBPS,))


def _less(capacity: RateSeries, cross: RateSeries) -> RateSeries:
    """What the cross traffic leaves, over the longer of the two periods."""
    span_s = max(period_s(capacity), period_s(cross))
    step_s = min(capacity.step_s, cross.step_s) if len(capacity.mbps) > 1 else cross.step_s
    steps = min(max(1, round(span_s / step_s)), _MOST_STEPS)
    whole = mean_rates_mbps(capacity, span_s, steps)
    # What does not fit in one step waits for the next, or each dip of the link would hide cross traffic.
    balance = np.concatenate([[0.0], np.cumsum(whole - mean_rates_mbps(cross, span_s, steps))])
    left = np.diff(np.maximum.accumulate(balance))
    return RateSeries(span_s / steps, tuple(np.maximum(left, _LEAST_SHARE * whole).tolist()))


def _trace(series: RateSeries) -> str:
    """Opportunities in 1..T ms. Mahimahi loops at the last, so that one is always on T."""
    period_ms = max(1, round(period_s(series) * 1e3))
    totals = np.concatenate([[0.0], np.cumsum(series.mbps)])
    lines, periods = _whole_ratio(totals[-1] / len(series.mbps) * period_ms / _MBPS_PER_LINE_PER_MS)
    if lines > MOST_LINES:
        raise InputError(
            f"the Mahimahi trace would have {lines:,} lines, and the limit is {MOST_LINES:,}; "
            "fit a shorter part of the measurement, or export to netem"
        )
    parts = []
    for first in range(1, lines + 1, _LINES_AT_ONCE):
        numbers = np.arange(first, min(first + _LINES_AT_ONCE, lines + 1))
        loops, part = np.divmod(numbers * periods - 1, lines)
        due = (part + 1) / lines * totals[-1] * (1 - 1e-12)
        step = np.searchsorted(totals, due) - 1
        steps = step + (due - totals[step]) / (totals[step + 1] - totals[step])
        times_ms = loops * period_ms + np.ceil(steps / len(series.mbps) * period_ms).astype(np.int64)
        times_ms[numbers == lines] = periods * period_ms
        values, repeats = (column.tolist() for column in np.unique(times_ms, return_counts=True))
        parts.append("".join(f"{ms}\n" * count for ms, count in zip(values, repeats, strict=True)))
    return "".join(parts)


def _whole_ratio(lines_per_period: float) -> tuple[int, int]:
    """Few lines and periods whose ratio is within the tolerance."""
    most_periods = 1
    while True:
        ratio = Fraction(lines_per_period).limit_denominator(most_periods)
        if abs(ratio / lines_per_period - 1) <= _RATE_TOLERANCE:
            return ratio.numerator, ratio.denominator
        most_periods *= 2


def _mean_delay_ms(link: Link) -> float:
    model = link.delay_model
    return link.delay_ms + (float(delay_quantiles_ms(model, 4096).mean()) if model else 0.0)


def _loss(direction: str, link: Link) -> Iterator[str]:
    kept = (1.0 - link.loss_rate) * (1.0 - (mean_loss(link.delay_model) if link.delay_model else 0.0))
    if kept < 1.0:
        yield f"mm-loss {direction} {1.0 - kept:.9f}"


def _queue(direction: str, link: Link, packet_bytes: int) -> Iterator[str]:
    """A full packet stays in Mahimahi's queue until the instant that it leaves, as it does in a twin's."""
    limits = [f"packets={link.buffer_packets}"] if link.buffer_packets else []
    if link.buffer_bytes:
        headers = link.buffer_bytes // packet_bytes * _TUN_HEADER_BYTES
        limits.append(_byte_limit(link.buffer_bytes + headers))
    if link.policer and link.policer.rate_mbps < (link.rate_mbps or math.inf):
        limits = limits or [_byte_limit(link.policer.burst_bytes + _TUN_HEADER_BYTES)]
    elif link.rate_mbps is None:
        return
    if limits:
        yield f"--{direction}-queue=droptail --{direction}-queue-args={','.join(limits)}"


def _byte_limit(size_bytes: int) -> str:
    """Mahimahi's MTU is fixed, and a queue that is smaller would drop every full packet."""
    return f"bytes={min(max(size_bytes, _MTU_BYTES + _TUN_HEADER_BYTES), 2**31 - 1)}"


def _link_gaps(name: str, link: Link) -> Iterator[str]:
    if link.policer:
        yield f"The {name} policer only caps the link's rate: it has no burst, and the excess queues."
    elif link.rate_mbps is None and name == "forward":
        yield f"The forward link has no known rate, so its trace has {_UNLIMITED_MBPS:,.0f} Mbit/s."
    if link.burst_bytes:
        yield f"The {name} token bucket's burst is left out: Mahimahi saves no unused capacity."
    if link.delay_model:
        yield f"The {name} delay model becomes its mean delay and independent loss at its mean rate."


def _path_gaps(twin: Twin, cross: RateSeries | None) -> Iterator[str]:
    if cross:
        yield (
            "Replayed cross traffic is taken out of the capacity, leaving at least 1%: "
            "it fills no buffer, and a flow cannot push it aside."
        )
    if twin.cross_traffic == "reactive" and twin.cross_flows:
        yield "The competing flows are left out, so a flow has the whole link; the netem export runs them."
    if twin.packet_bytes > _MTU_BYTES:
        yield f"Packets are at most {_MTU_BYTES:,} bytes, not {twin.packet_bytes:,}."
