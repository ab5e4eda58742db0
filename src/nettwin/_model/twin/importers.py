"""Other tools' models of a path, as twins: link traces, tables of rates and the published iBox profiles."""

from collections.abc import Iterable, Mapping
from typing import Any

import msgspec

from nettwin._errors import InputError
from nettwin._io.content import Content
from nettwin._io.logs import link_trace, mahimahi
from nettwin._io.rates.link import RatedLink
from nettwin._model.twin.model import Link, RateSeries, Twin
from nettwin._model.twin.validate import MAX_BUFFER_BYTES, check_twin
from nettwin._trace.packets import Capacity
from nettwin._units import FULL_PACKET_BYTES

_NO_DELAY = (
    "a link trace holds no delay, so it is taken as 0; "
    "set it with `nettwin simulate --delay` or `nettwin fit --base-delay`"
)
_NO_BUFFER = "a link trace holds no buffer size, so it is unlimited; set it with `nettwin simulate --buffer`"
_SHORTEST_RUN_S = 1.0  # a shorter loop describes a steady rate, not the length of an experiment
_LONGEST_RUN_S = 600.0  # a log may cover days, which no one means to wait for by default
# With no delay and no limit to the queue, a flow would see only its own window. These are of a usual path.
_USUAL_RTT_MS = 40.0  # between a wired line's 20 ms and a mobile one's 60
_USUAL_QUEUE_MS = 100.0  # the rule of a round trip's worth, for the long paths that a link must serve too
_LEAST_BUFFER_PACKETS = 10  # TCP's first window
_USUAL_DELAY = (
    f"the table holds no delay, so {_USUAL_RTT_MS / 2:g} ms each way is assumed; "
    "set it with `nettwin simulate --delay` or `nettwin fit --base-delay`"
)
_USUAL_BUFFER = (
    f"the table holds no buffer size, so {_USUAL_QUEUE_MS:g} ms at the mean rate is assumed, or a round trip "
    "if that is longer; set it with `nettwin simulate --buffer`"
)


class _Direction(msgspec.Struct):
    """One direction of an iBox profile. Rates are in kbit/s, and the pattern has a value each second."""

    bottleneck_bandwidth: float
    propagation_delay: float
    buffer_size_bytes: int
    cross_traffic_pattern: tuple[float, ...] = ()

    def link(self) -> Link:
        return Link(self.bottleneck_bandwidth / 1e3, self.propagation_delay, self.buffer_size_bytes)


class _Config(msgspec.Struct):
    uplink: _Direction
    downlink: _Direction


class _Profile(msgspec.Struct):
    config: _Config
    data_flow_direction: str = "upload"


def from_link_trace(content: Content) -> Twin:
    """A link whose rate follows the trace, with the same period and mean."""
    capacity = link_trace.read(content)
    period_s = round(capacity.step_s * len(capacity.mbps), 3)
    series = RateSeries(capacity.step_s, tuple(capacity.mbps.tolist()))
    twin = Twin(Link(float(capacity.mbps.mean()), rate_series=series), warnings=(_NO_DELAY, _NO_BUFFER))
    if period_s >= _SHORTEST_RUN_S:
        twin = msgspec.structs.replace(twin, duration_s=period_s)
    check_twin(twin, content.source)
    return twin


def from_rates(rated: RatedLink, source: str) -> Twin:
    """A link with the table's rates and delay. What the table lacks is assumed, with a warning."""
    rtt_ms = rated.rtt_ms or _USUAL_RTT_MS
    notes = [*(f"{source}: {note}" for note in rated.notes), *[_USUAL_DELAY] * (rated.rtt_ms is None)]
    reverse = None if rated.reverse is None else _rated_link(rated.reverse, rtt_ms)
    twin = Twin(_rated_link(rated.forward, rtt_ms), reverse)
    series = twin.forward.rate_series
    period_s = round(series.step_s * len(series.mbps), 3) if series else 0.0
    if period_s > _LONGEST_RUN_S:
        notes.append(
            f"a run covers the first {_LONGEST_RUN_S:g} s of the table's {period_s:,.0f} s; "
            "choose with `nettwin simulate --duration` or `nettwin fit --span`"
        )
    if period_s >= _SHORTEST_RUN_S:
        twin = msgspec.structs.replace(twin, duration_s=min(period_s, _LONGEST_RUN_S))
    check_twin(twin, f"the twin of {source}")
    return msgspec.structs.replace(twin, warnings=(*notes, _USUAL_BUFFER))


def _rated_link(rate: Capacity | float, rtt_ms: float) -> Link:
    series = RateSeries(rate.step_s, tuple(rate.mbps.tolist())) if isinstance(rate, Capacity) else None
    mbps = float(rate.mbps.mean()) if isinstance(rate, Capacity) else rate
    queue_bytes = min(mbps * 125 * max(rtt_ms, _USUAL_QUEUE_MS), MAX_BUFFER_BYTES)
    buffer_bytes = max(round(queue_bytes), _LEAST_BUFFER_PACKETS * FULL_PACKET_BYTES)
    return Link(mbps, rtt_ms / 2, buffer_bytes, rate_series=series)


def without_answered(warnings: Iterable[str], *, delay: bool, buffer: bool = False) -> tuple[str, ...]:
    """Drop the warnings that ask for a delay or a buffer, once the user has given it."""
    answered = (_NO_DELAY, _USUAL_DELAY, mahimahi.NO_DELAY) * delay + (_NO_BUFFER, _USUAL_BUFFER) * buffer
    return tuple(warning for warning in warnings if not warning.endswith(answered))


def is_ibox_profile(fields: Mapping[str, Any]) -> bool:
    """Whether this JSON object is laid out as an iBox profile."""
    config = fields.get("config")
    return "format_version" not in fields and isinstance(config, dict) and "uplink" in config


def from_ibox_profile(fields: Mapping[str, Any], source: str) -> Twin:
    """A twin that replays the profile's cross traffic."""
    try:
        profile = msgspec.convert(fields, _Profile, strict=False)
    except (msgspec.ValidationError, UnicodeError) as error:
        cause = str(error).replace("`$.", "`").replace(" - at ", " at ")
        raise InputError(f"{source}: the iBox profile is damaged: {cause}; correct it") from None
    data, acks = profile.config.uplink, profile.config.downlink
    if profile.data_flow_direction == "download" and not _is_placeholder(acks):
        data, acks = acks, data
    mbps = tuple(kbps / 1e3 for kbps in data.cross_traffic_pattern)
    twin = Twin(
        data.link(),
        reverse=None if _is_placeholder(acks) else acks.link(),
        duration_s=float(len(mbps) or 30),
        cross_traffic="replay" if mbps else "none",
        cross_series=RateSeries(1.0, mbps) if mbps else None,
        warnings=tuple(_doubts(data, acks)),
    )
    check_twin(twin, f"the twin of {source}")
    return twin


def _is_placeholder(direction: _Direction) -> bool:
    return (direction.bottleneck_bandwidth, direction.propagation_delay) == (100_000, 0)


def _doubts(data: _Direction, acks: _Direction) -> Iterable[str]:
    if _is_placeholder(acks):
        yield "the profile's reverse direction was never measured, so ACKs take the forward delay"
    elif any(acks.cross_traffic_pattern):
        yield "the cross traffic of the profile's reverse direction is left out"
    pattern = data.cross_traffic_pattern
    if sum(pattern) > data.bottleneck_bandwidth * len(pattern):
        yield "the profile's cross traffic exceeds its link's rate on average, so a flow will get very little"
