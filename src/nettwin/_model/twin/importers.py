"""Other tools' models of a path, as twins: Mahimahi's link traces and the published iBox profiles."""

from collections.abc import Iterable, Mapping
from typing import Any

import msgspec

from nettwin._errors import InputError
from nettwin._io.content import Content
from nettwin._io.logs import link_trace, mahimahi
from nettwin._model.twin.model import Link, RateSeries, Twin
from nettwin._model.twin.validate import check_twin

_NO_DELAY = (
    "a link trace holds no delay, so it is taken as 0; "
    "set it with `nettwin simulate --delay` or `nettwin fit --base-delay`"
)
_NO_BUFFER = "a link trace holds no buffer size, so it is unlimited; set it with `nettwin simulate --buffer`"
_SHORTEST_RUN_S = 1.0  # a shorter loop describes a steady rate, not the length of an experiment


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


def without_answered(warnings: Iterable[str], *, delay: bool, buffer: bool = False) -> tuple[str, ...]:
    """Drop the warnings that ask for a delay or a buffer, once the user has given it."""
    answered = (_NO_DELAY, mahimahi.NO_DELAY) * delay + (_NO_BUFFER,) * buffer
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
