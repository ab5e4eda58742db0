"""A twin as the flat set of figures that `fit` and `inspect` report."""

import math
from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np

from nettwin._model.twin.figures import figures_of
from nettwin._model.twin.model import DelayModel, Hop, Link, RateSeries, Twin, all_hops, link_back, slowest
from nettwin._model.twin.qdiscs import settings


def summarise(twin: Twin) -> dict[str, Any]:
    """Plain data, ready for JSON. A rate or buffer of None has no limit."""
    series = twin.cross_series or RateSeries(twin.duration_s, (0.0,))
    hops = all_hops(twin)
    flows = twin.cross_flows if twin.cross_traffic == "reactive" else ()
    return {
        **_both_ways(hops, twin.packet_bytes),
        "hops": [_both_ways([hop], twin.packet_bytes) for hop in hops] if twin.hops else [],
        "duration_s": twin.duration_s,
        "cross_traffic": twin.cross_traffic,
        "cross_mbps_per_second": per_second(series),
        "cross_flows": [msgspec.structs.asdict(flow) for flow in flows],
        "short_flows": [msgspec.structs.asdict(flows) for flows in twin.short_flows],
        "hosts": _fields(twin.hosts),
        "limited_by": twin.findings and twin.findings.limited_by,
        "findings": msgspec.to_builtins(_fields(twin.findings)),
        "bounds": dict(twin.bounds),
        "check": msgspec.to_builtins(twin.check),
        "probe_check": msgspec.to_builtins(twin.probe_check),
        "tags": dict(twin.tags),
        "source": msgspec.to_builtins(twin.source),
    }


def _both_ways(hops: Sequence[Hop], packet_bytes: int) -> dict[str, Any]:
    back = [link_back(hop) for hop in reversed(hops)] if any(hop.reverse for hop in hops) else None
    forward = _one_way([hop.forward for hop in hops], packet_bytes)
    return {**forward, "reverse": back and _one_way(back, packet_bytes)}


def _one_way(links: Sequence[Link], packet_bytes: int) -> dict[str, Any]:
    """The queue and the rate are the slowest link's. Any other part is the first that the data meets."""
    link = links[slowest(links)]

    def having(part: str) -> Link:
        return next((one for one in links if getattr(one, part)), link)

    model, series, lossy = (
        having("delay_model").delay_model,
        having("delay_series").delay_series,
        having("loss_spells"),
    )
    return {
        **figures_of(links, packet_bytes)._asdict(),
        "ecn": link.ecn,
        "aqm": _aqm_figures(link),
        "policer": msgspec.to_builtins(link.policer or having("policer").policer),
        "rate_mbps_per_second": link.rate_series and per_second(link.rate_series),
        "rate_process": _fields(link.rate_process),
        "slots": _fields(having("slots").slots),
        "outages": _fields(having("outages").outages),
        "loss_spells": _fields(lossy.loss_spells),
        "spell_loss_rate": lossy.loss_spells and lossy.spell_loss_rate,
        "jitter_ms": math.fsum(one.jitter_ms for one in links),
        "reorder": any(one.reorder for one in links),
        "delay_series": series and {"mean_ms": float(np.mean(series.ms)), "max_ms": max(series.ms)},
        "delay_model": model and _model_figures(model),
    }


def _fields(part: msgspec.Struct | None) -> dict[str, Any] | None:
    """All of them, also those at their defaults."""
    return None if part is None else msgspec.structs.asdict(part)


def _aqm_figures(link: Link) -> dict[str, Any] | None:
    if link.queue == "fifo":
        return None
    red = "min_bytes", "max_bytes", "max_probability", "weight"
    given = settings(link)
    return {
        name: getattr(given, name) for name in (red if link.queue == "red" else ("target_ms", "interval_ms"))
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
