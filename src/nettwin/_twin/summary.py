"""A twin as the flat set of figures that `fit` and `inspect` report."""

import math
from typing import Any

import msgspec
import numpy as np

from nettwin._twin.model import Link, RateSeries, Twin


def summarise(twin: Twin) -> dict[str, Any]:
    """Plain data, ready for JSON. A rate or buffer of None has no limit."""
    series = twin.cross_series or RateSeries(twin.duration_s, (0.0,))
    return {
        **_link_figures(twin.forward, twin.packet_bytes),
        "reverse": twin.reverse and _link_figures(twin.reverse, twin.packet_bytes),
        "duration_s": twin.duration_s,
        "cross_traffic": twin.cross_traffic,
        "cross_mbps_per_second": per_second(series),
        "cross_flows": [msgspec.structs.asdict(flow) for flow in twin.cross_flows],
        "bounds": dict(twin.bounds),
        "check": msgspec.to_builtins(twin.check),
    }


def _link_figures(link: Link, packet_bytes: int) -> dict[str, Any]:
    limits = [link.buffer_bytes, link.buffer_packets and link.buffer_packets * packet_bytes]
    return {
        "rate_mbps": link.limit_mbps,
        "delay_ms": link.delay_ms,
        "buffer_bytes": min((limit for limit in limits if limit), default=None),
        "random_loss_rate": link.loss_rate,
        "policer": msgspec.to_builtins(link.policer),
        "rate_mbps_per_second": link.rate_series and per_second(link.rate_series),
    }


def per_second(series: RateSeries) -> list[float]:
    """The mean rate in each second. A last part of a second is averaged over its own length."""
    times_s = np.arange(len(series.mbps) + 1) * series.step_s
    megabits = np.concatenate(([0.0], np.cumsum(series.mbps) * series.step_s))
    seconds = max(1, math.ceil(times_s[-1] - 1e-6))
    edges_s = np.minimum(np.arange(seconds + 1), times_s[-1])
    means = np.diff(np.interp(edges_s, times_s, megabits)) / np.diff(edges_s)
    return [round(mean, 6) for mean in means.tolist()]
