"""A link after its transmitter, as stages of netem: slots, and then the delay."""

import math
from typing import Final

import numpy as np

from nettwin._export.limits import MOST_PACKETS
from nettwin._export.long_run import delay_quantiles_ms, gilbert_elliott, mean_loss
from nettwin._export.netem.stages import Stages, percent
from nettwin._model.twin.model import DelayModel, Link, RateSeries, Slots
from nettwin._units import BYTES_PER_MBIT

_ACK_BYTES: Final = 40
_TABLE_ENTRIES: Final = 4096
_TABLE_SCALE: Final = 8192
_TABLE_REACH: Final = 3.99  # jitters; an entry has 16 bits
_WIDEST_TABLE_MS: Final = 16_000.0  # jitter is 31 bits of nanoseconds
_MOST_JITTER_MS: Final = 2000.0  # likewise, without a table
_WIDEST_SLOTS_MS: Final = 4000.0  # their spread is 32 bits of nanoseconds
_GOLDEN_RATIO: Final = (1 + 5**0.5) / 2  # its multiples spread evenly over any run of a table's entries


def add_delays(stages: Stages) -> None:
    link = stages.way.link
    if link.slots:
        _add_slots(stages, link.slots)
    if link.delay_model:
        middle_us, longest_ms, spread = _table(stages, link, link.delay_model)
        loss = _model_loss(stages, link, link.delay_model)
    elif link.delay_ms or link.jitter_ms or link.delay_series:
        if (jitter_ms := min(link.jitter_ms, _MOST_JITTER_MS)) < link.jitter_ms:
            stages.dropped.append(f"The {stages.name} jitter is cut to 2 s, netem's reach.")
        middle_us, longest_ms = round(link.delay_ms * 1e3), link.delay_ms + jitter_ms
        spread, loss = f" {jitter_ms * 1e3:.0f}us" if jitter_ms else "", ""
    else:
        return
    series = link.delay_series
    # Any rate makes netem keep packets in order.
    order = " rate 1000gbit" if (spread or series) and not link.reorder else ""
    limit = _delay_limit(link, longest_ms + (max(series.ms) if series else 0.0))
    qdisc = f"netem limit {limit} delay {{}}us{spread}{order}{loss}"
    if series:
        added_us, starts, step_s = stages.steps("series of delays", RateSeries(series.step_s, series.ms), 1e3)
        delays_us = (middle_us + added_us[starts]).astype(np.int64).tolist()
        if len(starts) > 1:
            stages.vary("delay", qdisc, step_s * len(added_us), starts * step_s, delay_us=delays_us)
        middle_us = delays_us[0]
    stages.add("delay", qdisc.format(middle_us))


def _add_slots(stages: Stages, slots: Slots) -> None:
    """On a router of their own: beside a delay, netem draws slots for packets that are not yet due."""
    if (max_ms := min(slots.max_ms, slots.min_ms + _WIDEST_SLOTS_MS)) < slots.max_ms:
        stages.dropped.append(f"The {stages.name} slots are cut 4 s above the least, netem's reach.")
    words = f"netem limit {MOST_PACKETS} slot {slots.min_ms * 1e3:.0f}us {max_ms * 1e3:.0f}us"
    stages.add("slots", words + (f" packets {slots.packets}" if slots.packets else ""))


def _delay_limit(link: Link, longest_ms: float) -> int:
    """netem counts the packets that it only delays: leave room for twice the peak rate, all in ACKs."""
    if link.rate_mbps is None or link.slots:
        return MOST_PACKETS
    peak_mbps = max(link.rate_series.mbps) if link.rate_series else link.rate_mbps
    held_bytes = peak_mbps * BYTES_PER_MBIT * longest_ms / 1e3 + link.burst_bytes
    return min(MOST_PACKETS, 1000 + math.ceil(2 * held_bytes / _ACK_BYTES))


def _table(stages: Stages, link: Link, model: DelayModel) -> tuple[int, float, str]:
    """The delay in microseconds, the longest in ms, and the words that follow the delay."""
    jitters_ms = link.jitter_ms * (2 * (np.arange(_TABLE_ENTRIES) * _GOLDEN_RATIO % 1) - 1)
    delays_ms = np.sort(link.delay_ms + delay_quantiles_ms(model, _TABLE_ENTRIES) + jitters_ms).clip(0.0)
    if delays_ms[-1] - delays_ms[0] > _WIDEST_TABLE_MS:
        delays_ms = delays_ms.clip(max=delays_ms[0] + _WIDEST_TABLE_MS)
        stages.dropped.append(f"The {stages.name} delays are cut 16 s above the least, netem's reach.")
    middle_us = max(1, round((delays_ms[0] + delays_ms[-1]) * 500))  # with a table, tc refuses 0
    offsets_us = delays_ms * 1e3 - middle_us
    jitter_us = max(1, math.ceil(np.abs(offsets_us).max() / _TABLE_REACH))
    entries = np.round(offsets_us / jitter_us * _TABLE_SCALE).astype(int).reshape(-1, 8).tolist()
    stages.tables[f"{stages.way.key}.dist"] = "".join(" ".join(map(str, row)) + "\n" for row in entries)
    order = "packets overtake each other far more often"
    if not link.reorder:
        order = "packets stay in order, so a dense flow sees mostly the larger delays"
    stages.dropped.append(
        f"The {stages.name} delay keeps its distribution but not its memory or its tie to loss; {order}."
    )
    return middle_us, float(delays_ms[-1]), f" {jitter_us}us distribution {stages.way.key}"


def _model_loss(stages: Stages, link: Link, model: DelayModel) -> str:
    gap_s = model.interval_s
    if link.limit_mbps is not None:
        gap_s = stages.mtu_bytes / (link.limit_mbps * BYTES_PER_MBIT)
    chain = gilbert_elliott(model, gap_s)
    if chain is None:
        return f" loss random {percent(loss)}" if (loss := mean_loss(model)) else ""
    stages.dropped.append(
        f"The {stages.name} loss has two states that step by packet: "
        f"its bursts last as long as the twin's only at {1 / gap_s:,.4g} packets a second."
    )
    values = (chain.to_bad, chain.to_good, chain.loss_when_bad, chain.loss_when_good)
    return " loss gemodel " + " ".join(map(percent, values))
