"""What a link, or a chain of links, amounts to: its rate, delay, buffer, loss and longest outage."""

import math
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import NamedTuple

from nettwin._model.twin.model import Link, QueueKind, RateSeries, Spells, slowest
from nettwin._model.twin.qdiscs import limits
from nettwin._units import BYTES_PER_MBIT


class Figures(NamedTuple):
    """Rate, buffer and queue are those of the slowest link. A rate or buffer of None has no limit."""

    rate_mbps: float | None
    delay_ms: float
    buffer_bytes: int | None
    random_loss_rate: float
    queue: QueueKind
    buffer_ms: float | None
    longest_outage_s: float | None


def figures_of(links: Sequence[Link], packet_bytes: int) -> Figures:
    """For `links`, crossed one after the other."""
    link = links[slowest(links)]
    most_bytes, most_packets = limits(link)
    held = min(filter(None, (most_bytes, most_packets and most_packets * packet_bytes)), default=None)
    loss_rate = 0.0
    for one in links:
        loss_rate += (1 - loss_rate) * one.loss_rate
    return Figures(
        link.limit_mbps,
        math.fsum(one.delay_ms for one in links),
        held,
        loss_rate,
        link.queue,
        round(1e3 * held / (link.rate_mbps * BYTES_PER_MBIT), 6) if held and link.rate_mbps else None,
        round(max(map(_longest_outage_s, links)), 9) or None,
    )


def _longest_outage_s(link: Link) -> float:
    return max(_longest_spell_s(link.outages or Spells()), _longest_silence_s(link.rate_series))


def _longest_spell_s(spells: Spells) -> float:
    """Spells at random have no longest, so their mean stands for it."""
    return spells.mean_length_s or _longest_s(spells.spans_s, spells.period_s)


def _longest_silence_s(series: RateSeries | None) -> float:
    if series is None or all(series.mbps):
        return 0.0
    spans, reached = [], 0
    for sending, steps in groupby(series.mbps, bool):
        start, reached = reached, reached + len(list(steps))
        if not sending:
            spans.append((start, reached))
    return _longest_s(spans, reached) * series.step_s


def _longest_s(spans: Iterable[tuple[float, float]], period: float | None) -> float:
    """Spans that touch are one, and so are the last of a period and the first of the next."""
    joined: list[list[float]] = []
    for start, end in spans:
        if joined and start <= joined[-1][1]:
            joined[-1][1] = end
        else:
            joined.append([start, end])
    if len(joined) > 1 and joined[0][0] == 0 and joined[-1][1] == period:
        joined[-1][1] += joined[0][1]
    return max((end - start for start, end in joined), default=0.0)
