"""One direction of a twin as queueing disciplines: loss, policer, rate and delay, each on its own hop."""

import math
from dataclasses import dataclass, field
from typing import Final

import numpy as np

from nettwin._export.long_run import delay_quantiles_ms, gilbert_elliott, mean_loss, mean_rates_mbps, period_s
from nettwin._model.twin.model import DelayModel, Link, RateSeries
from nettwin._units import BYTES_PER_MBIT

SHORTEST_STEP_S: Final = 0.05

_TBF: Final = "stab overhead -14 linklayer ethernet tbf rate {}bit burst {}"  # counts IP bytes
_TIMER_SLACK_S: Final = 5e-4  # tokens that a late timer would otherwise waste
_LONGEST_BURST_S: Final = 200.0  # tc holds a bucket as 32 bits of 64 ns
_OUTAGE_BYTES_PER_S: Final = 500
_MOST_BYTES: Final = 10**9
_MOST_PACKETS: Final = 10**7
_ACK_BYTES: Final = 40
_TABLE_ENTRIES: Final = 4096
_TABLE_SCALE: Final = 8192
_TABLE_REACH: Final = 3.99  # jitters; an entry has 16 bits
_WIDEST_TABLE_MS: Final = 16_000.0  # jitter is 31 bits of nanoseconds


@dataclass
class Stages:
    """The script's lines for the link called `name`, with its tables, rate changes and omissions."""

    name: str
    mtu_bytes: int
    lines: list[str] = field(default_factory=list)
    tables: dict[str, str] = field(default_factory=dict)
    rates: dict[str, object] | None = None
    dropped: list[str] = field(default_factory=list)

    def add(self, stage: int, qdisc: str, place: str = "root handle 1:") -> None:
        hop, device = self.position(stage)
        self.lines.append(f"qdisc {hop} {device} {place} {qdisc}")

    def position(self, stage: int) -> tuple[int, str]:
        """The router, of 1 to 4, and its interface, for the `stage`th thing that a packet meets."""
        return (stage, "right") if self.name == "forward" else (5 - stage, "left")


def link_stages(name: str, link: Link, mtu_bytes: int) -> Stages:
    stages = Stages(name, mtu_bytes)
    if link.loss_rate:
        stages.add(1, f"netem limit {_MOST_PACKETS} loss random {_percent(link.loss_rate)}")
    if link.policer:
        rate = link.policer.rate_mbps * BYTES_PER_MBIT
        stages.add(2, _bucket(rate, _burst(stages, rate, link.policer.burst_bytes), mtu_bytes))
        stages.dropped.append(f"The {name} policer holds one packet back where the twin's would drop it.")
    if link.rate_mbps is not None:
        _add_rate(stages, link, link.rate_mbps * BYTES_PER_MBIT)
    if link.delay_model:
        _add_delay_model(stages, link, link.delay_model)
    elif link.delay_ms:
        stages.add(4, f"netem limit {_delay_limit(link, link.delay_ms)} delay {link.delay_ms * 1e3:.0f}us")
    return stages


def _percent(probability: float) -> str:
    return f"{100 * min(probability, 1.0):.8f}%"


def _bucket(bytes_per_s: float, burst_bytes: int, limit: int) -> str:
    return f"{_TBF.format(round(bytes_per_s) * 8, burst_bytes)} limit {limit}"


def _least_burst(stages: Stages, bytes_per_s: float) -> int:
    return stages.mtu_bytes + 32 + round(bytes_per_s * _TIMER_SLACK_S)


def _burst(stages: Stages, bytes_per_s: float, wanted_bytes: int) -> int:
    most = min(_MOST_BYTES, round(bytes_per_s * _LONGEST_BURST_S))
    if wanted_bytes > most:
        stages.dropped.append(f"A {stages.name} bucket is cut to {most:,} bytes, the most that tc holds.")
    return max(_least_burst(stages, bytes_per_s), min(wanted_bytes, most))


def _add_rate(stages: Stages, link: Link, bytes_per_s: float) -> None:
    limit = min(max(link.buffer_bytes or _MOST_BYTES, stages.mtu_bytes), _MOST_BYTES)
    by_packets = link.buffer_packets is not None and (
        link.buffer_bytes is None or link.buffer_packets * stages.mtu_bytes <= link.buffer_bytes
    )
    if link.buffer_packets and link.buffer_bytes:
        kept = "packets" if by_packets else "bytes"
        stages.dropped.append(f"Of the {stages.name} buffer's two limits, only that in {kept} is kept.")
    if by_packets:
        limit = link.buffer_packets or 1  # a change of rate hands tbf's limit on to its child, as it is
    stages.add(3, _bucket(bytes_per_s, _burst(stages, bytes_per_s, link.burst_bytes), limit))
    if by_packets:
        stages.add(3, f"pfifo limit {limit}", "parent 1:1")
    if link.rate_series and len(set(link.rate_series.mbps)) > 1:
        _add_rate_changes(stages, link.rate_series, limit)
        if link.burst_bytes:
            stages.dropped.append(
                f"The {stages.name} burst is left out: each change of rate would refill it."
            )


def _add_rate_changes(stages: Stages, series: RateSeries, limit: int) -> None:
    span_s = period_s(series)
    steps = min(len(series.mbps), max(1, math.floor(span_s / SHORTEST_STEP_S + 1e-9)))
    if steps < len(series.mbps):
        stages.dropped.append(f"The {stages.name} rate is averaged over steps of about 50 ms.")
    step_s = span_s / steps
    rates = np.round(mean_rates_mbps(series, span_s, steps) * BYTES_PER_MBIT)
    starts = np.flatnonzero(np.diff(rates, prepend=-1.0))
    if len(starts) == 1:
        return
    bursts = _least_burst(stages, 0.0) + np.round(rates[starts] * _TIMER_SLACK_S)
    # A change fills the bucket, which on a busy link held half a packet: take that gift off the rate.
    gifts = (bursts - stages.mtu_bytes / 2) / (np.diff(starts, append=steps) * step_s)
    given = np.maximum(np.maximum(rates[starts] - gifts, _OUTAGE_BYTES_PER_S), bursts / _LONGEST_BURST_S)
    _, device = stages.position(3)
    stages.rates = {
        "period_s": span_s,
        "command": f"qdisc change dev {device} root handle 1: {_TBF} limit {limit}",
        "at_s": np.round(starts * step_s, 6).tolist(),
        "bits_per_s": (np.round(given).astype(np.int64) * 8).tolist(),
        "burst_bytes": bursts.astype(np.int64).tolist(),
    }
    if rates.min() < _OUTAGE_BYTES_PER_S:
        stages.dropped.append(f"A {stages.name} outage lets one packet through, and then 4 kbit/s.")


def _delay_limit(link: Link, longest_ms: float) -> int:
    """netem counts the packets that it only delays: leave room for twice the peak rate, all in ACKs."""
    if link.rate_mbps is None:
        return _MOST_PACKETS
    peak_mbps = max(link.rate_series.mbps) if link.rate_series else link.rate_mbps
    held_bytes = peak_mbps * BYTES_PER_MBIT * longest_ms / 1e3 + link.burst_bytes
    return min(_MOST_PACKETS, 1000 + math.ceil(2 * held_bytes / _ACK_BYTES))


def _add_delay_model(stages: Stages, link: Link, model: DelayModel) -> None:
    delays_ms = link.delay_ms + delay_quantiles_ms(model, _TABLE_ENTRIES)
    if delays_ms[-1] - delays_ms[0] > _WIDEST_TABLE_MS:
        delays_ms = delays_ms.clip(max=delays_ms[0] + _WIDEST_TABLE_MS)
        stages.dropped.append(f"The {stages.name} delays are cut 16 s above the least, netem's reach.")
    middle_us = max(1, round((delays_ms[0] + delays_ms[-1]) * 500))  # with a table, tc refuses 0
    offsets_us = delays_ms * 1e3 - middle_us
    jitter_us = max(1, math.ceil(np.abs(offsets_us).max() / _TABLE_REACH))
    entries = np.round(offsets_us / jitter_us * _TABLE_SCALE).astype(int).reshape(-1, 8).tolist()
    stages.tables[f"{stages.name}.dist"] = "".join(" ".join(map(str, row)) + "\n" for row in entries)
    delay = f"delay {middle_us}us {jitter_us}us distribution {stages.name}"
    # Any rate makes netem keep packets in order, as a twin does.
    limit = _delay_limit(link, delays_ms[-1])
    stages.add(4, f"netem limit {limit} {delay} rate 1000gbit{_model_loss(stages, link, model)}")
    stages.dropped.append(
        f"The {stages.name} delay keeps its distribution but not its memory or its tie to loss; "
        "packets stay in order, so a dense flow sees mostly the larger delays."
    )


def _model_loss(stages: Stages, link: Link, model: DelayModel) -> str:
    gap_s = model.interval_s
    if link.limit_mbps is not None:
        gap_s = stages.mtu_bytes / (link.limit_mbps * BYTES_PER_MBIT)
    chain = gilbert_elliott(model, gap_s)
    if chain is None:
        return f" loss random {_percent(loss)}" if (loss := mean_loss(model)) else ""
    stages.dropped.append(
        f"The {stages.name} loss has two states that step by packet: "
        f"its bursts last as long as the twin's only at {1 / gap_s:,.4g} packets a second."
    )
    values = (chain.to_bad, chain.to_good, chain.loss_when_bad, chain.loss_when_good)
    return " loss gemodel " + " ".join(map(_percent, values))
