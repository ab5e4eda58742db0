"""A link as far as its transmitter, as stages: loss, the policer, and the rate over its queue."""

from typing import Final

import numpy as np

from nettwin._export.limits import MOST_BYTES, MOST_PACKETS
from nettwin._export.netem.aqm import aqm_words
from nettwin._export.netem.layout import RECEIVER, SENDER
from nettwin._export.netem.stages import Stages, percent
from nettwin._model.twin.model import Link, RateSeries
from nettwin._units import BYTES_PER_MBIT

_TBF: Final = "stab overhead -14 linklayer ethernet tbf rate {}bit burst {}"  # counts IP bytes
_TIMER_SLACK_S: Final = 5e-4  # tokens that a late timer would otherwise waste
_LONGEST_BURST_S: Final = 200.0  # tc holds a bucket as 32 bits of 64 ns
_OUTAGE_BYTES_PER_S: Final = 500
_UNLIMITED_MBPS: Final = 10_000.0  # between the outages of a link without a rate: more than veth carries


def add_queueing(stages: Stages) -> None:
    link = stages.way.link
    if link.loss_rate or link.loss_spells:
        _add_loss(stages, link)
    if link.policer:
        rate = link.policer.rate_mbps * BYTES_PER_MBIT
        stages.add("policer", _bucket(rate, _burst(stages, rate, link.policer.burst_bytes), stages.mtu_bytes))
        stages.dropped.append(
            f"The {stages.name} policer holds one packet back where the twin's would drop it."
        )
    if link.rate_mbps or link.outages:
        _add_rate(stages, link, (link.rate_mbps or _UNLIMITED_MBPS) * BYTES_PER_MBIT)


def _add_loss(stages: Stages, link: Link) -> None:
    in_spells = 1.0 - (1.0 - link.loss_rate) * (1.0 - link.spell_loss_rate)
    usual, worse = (
        f"netem limit {MOST_PACKETS} loss random {percent(p)}" for p in (link.loss_rate, in_spells)
    )
    stages.add("loss", usual)
    if link.loss_spells:
        stages.interrupt("loss", usual, worse, link.loss_spells, "spells of loss")


def _bucket(bytes_per_s: float, burst_bytes: int, limit: int) -> str:
    return f"{_TBF.format(round(bytes_per_s) * 8, burst_bytes)} limit {limit}"


def _least_burst(stages: Stages, bytes_per_s: float) -> int:
    return stages.mtu_bytes + 32 + round(bytes_per_s * _TIMER_SLACK_S)


def _burst(stages: Stages, bytes_per_s: float, wanted_bytes: int) -> int:
    most = min(MOST_BYTES, round(bytes_per_s * _LONGEST_BURST_S))
    if wanted_bytes > most:
        stages.dropped.append(f"A {stages.name} bucket is cut to {most:,} bytes, the most that tc holds.")
    return max(_least_burst(stages, bytes_per_s), min(wanted_bytes, most))


def _add_rate(stages: Stages, link: Link, bytes_per_s: float) -> None:
    limit, child = _queue(stages, link, bytes_per_s)
    usual = _bucket(bytes_per_s, _burst(stages, bytes_per_s, link.burst_bytes), limit)
    stages.add("rate", usual)
    if child:
        stages.add("rate", child, "parent 1:1")
    varies = stops = False
    if link.rate_series and len(set(link.rate_series.mbps)) > 1:
        varies, stops = _add_rate_changes(stages, link.rate_series, limit)
        if link.burst_bytes:
            stages.dropped.append(
                f"The {stages.name} burst is left out: each change of rate would refill it."
            )
    if link.outages:
        slowest = max(_OUTAGE_BYTES_PER_S, _least_burst(stages, 0.0) / _LONGEST_BURST_S)
        stopped = _bucket(slowest, _least_burst(stages, 0.0), limit)
        stages.interrupt("rate", usual, stopped, link.outages, "outages")
    if varies or link.outages:
        stages.job("rate")["wake"] = RECEIVER if stages.way.direction == "forward" else SENDER
    if stops or link.outages:
        stages.dropped.append(f"A {stages.name} outage lets one packet through, and then 4 kbit/s.")


def _queue(stages: Stages, link: Link, bytes_per_s: float) -> tuple[int, str | None]:
    """tbf's limit, and the qdisc that takes the place of its own queue."""
    if link.queue != "fifo":
        return MOST_BYTES, aqm_words(stages.name, link, stages.mtu_bytes, bytes_per_s, stages.dropped)
    by_packets = link.buffer_packets is not None and (
        link.buffer_bytes is None or link.buffer_packets * stages.mtu_bytes <= link.buffer_bytes
    )
    if link.buffer_packets and link.buffer_bytes:
        kept = "packets" if by_packets else "bytes"
        stages.dropped.append(f"Of the {stages.name} buffer's two limits, only that in {kept} is kept.")
    if by_packets:  # a change of rate hands tbf's limit on to a FIFO child, as it is
        return link.buffer_packets or 1, f"pfifo limit {link.buffer_packets}"
    return min(max(link.buffer_bytes or MOST_BYTES, stages.mtu_bytes), MOST_BYTES), None


def _add_rate_changes(stages: Stages, series: RateSeries, limit: int) -> tuple[bool, bool]:
    """Whether the rate changes at all, and whether it ever stops."""
    rates, starts, step_s = stages.steps("rate", series, BYTES_PER_MBIT)
    if len(starts) == 1:
        return False, False
    bursts = _least_burst(stages, 0.0) + np.round(rates[starts] * _TIMER_SLACK_S)
    # A change fills the bucket, which on a busy link held half a packet: take that gift off the rate.
    gifts = (bursts - stages.mtu_bytes / 2) / (np.diff(starts, append=len(rates)) * step_s)
    given = np.maximum(np.maximum(rates[starts] - gifts, _OUTAGE_BYTES_PER_S), bursts / _LONGEST_BURST_S)
    stages.vary(
        "rate",
        f"{_TBF} limit {limit}",
        step_s * len(rates),
        starts * step_s,
        bits_per_s=(np.round(given).astype(np.int64) * 8).tolist(),
        burst_bytes=bursts.astype(np.int64).tolist(),
    )
    return True, bool(rates.min() < _OUTAGE_BYTES_PER_S)
