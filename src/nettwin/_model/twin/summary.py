"""A twin as the flat set of figures that `fit` and `inspect` report."""

import math
from typing import Any

import msgspec
import numpy as np

from nettwin._model.twin.model import DelayModel, Link, RateSeries, Twin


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
        "probe_check": msgspec.to_builtins(twin.probe_check),
        "tags": dict(twin.tags),
        "source": msgspec.to_builtins(twin.source),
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
        "delay_model": link.delay_model and _model_figures(link.delay_model),
    }


def _model_figures(model: DelayModel) -> dict[str, Any]:
    shares, loss_rates = np.array(model.start), np.array(model.loss_rates)
    means_ms = np.repeat([np.mean(delays_ms) for delays_ms in model.delays_ms], model.hidden_states)
    arrive = shares * (1 - loss_rates)
    return {
        "symbols": len(model.delays_ms),
        "hidden_states": model.hidden_states,
        "mean_extra_ms": round(float(arrive @ means_ms / arrive.sum()), 6) if arrive.sum() else 0.0,
        "loss_rate": round(float(shares @ loss_rates), 8),
    }


def per_second(series: RateSeries) -> list[float]:
    """The mean rate in each second. A last part of a second is averaged over its own length."""
    times_s = np.arange(len(series.mbps) + 1) * series.step_s
    megabits = np.concatenate(([0.0], np.cumsum(series.mbps) * series.step_s))
    seconds = max(1, math.ceil(times_s[-1] - 1e-6))
    edges_s = np.minimum(np.arange(seconds + 1), times_s[-1])
    means = np.diff(np.interp(edges_s, times_s, megabits)) / np.diff(edges_s)
    return [round(mean, 6) for mean in means.tolist()]
