"""One direction of a link, with each of its parts."""

import math
import random
from itertools import chain
from typing import Final

from msgspec.structs import replace

from nettwin._engine.core.events import Scheduler
from nettwin._engine.link.curve import RateCurve
from nettwin._engine.link.delay import Slots, VaryingDelay
from nettwin._engine.link.delay_process import DelayProcess
from nettwin._engine.link.link import Link as EngineLink
from nettwin._engine.link.loss import Loss
from nettwin._engine.link.policer import Policer
from nettwin._engine.link.queue import Queue
from nettwin._engine.link.red_law import RedLaw
from nettwin._engine.link.spells import ListedSpells, RandomSpells
from nettwin._engine.link.spells import Spells as EngineSpells
from nettwin._engine.qdisc.base import Qdisc
from nettwin._engine.qdisc.cake import Cake
from nettwin._engine.qdisc.codel import Codel
from nettwin._engine.qdisc.fifo import Fifo
from nettwin._engine.qdisc.fq_codel import FqCodel
from nettwin._engine.qdisc.pie import Pie
from nettwin._engine.qdisc.red import Red
from nettwin._model.twin.model import Link, RateProcess, RateSeries, Spells
from nettwin._model.twin.qdiscs import settings
from nettwin._units import BYTES_PER_MBIT

_MOST_DRAWN_STEPS: Final = 100_000  # then a stochastic rate repeats: hours at the usual step


def build_link(scheduler: Scheduler, link: Link, horizon_s: float, continuous: bool = False) -> EngineLink:
    """With `continuous`, RED takes the form that fluid and rate windows can share."""
    series = with_drawn_rates(scheduler, link, horizon_s).rate_series
    rate = ((math.fsum(series.mbps) / len(series.mbps) if series else link.rate_mbps) or 0.0) * BYTES_PER_MBIT
    red_law = continuous and link.queue == "red" and not link.ecn and link.outages is None
    qdisc = None if red_law else _qdisc(scheduler, link, rate)
    limits = (
        (None, None) if qdisc else settings(link)[:2] if red_law else (link.buffer_bytes, link.buffer_packets)
    )
    queue = Queue(rate, float(limits[0] or 0), limits[1] or 0, float(link.burst_bytes))
    if series:
        queue.follow(rate_curve(series))
    built = EngineLink(scheduler, queue, link.delay_ms / 1e3)
    built.qdisc = qdisc
    if red_law:
        red = settings(link)
        built.red = RedLaw(float(red.min_bytes), float(red.max_bytes), red.max_probability, red.weight, rate)
    if link.loss_rate or link.loss_spells:
        spells = _spells(scheduler, link.loss_spells)
        built.loss = Loss(scheduler.new_random(), link.loss_rate, spells, link.spell_loss_rate)
    if link.policer:
        built.policer = Policer(link.policer.rate_mbps * BYTES_PER_MBIT, float(link.policer.burst_bytes))
    built.outages = _spells(scheduler, link.outages)
    _add_delays(scheduler, link, built)
    return built


def with_drawn_rates(scheduler: Scheduler, link: Link, horizon_s: float) -> Link:
    """`link`, with a series drawn for this run in place of a stochastic rate."""
    if not (link.rate_process and link.rate_mbps):
        return link
    series = draw_rates(link.rate_process, link.rate_mbps, horizon_s, scheduler.random.randrange(1 << 62))
    return replace(link, rate_series=series, rate_process=None)


def rate_curve(series: RateSeries) -> RateCurve:
    return RateCurve([mbps * BYTES_PER_MBIT for mbps in series.mbps], series.step_s)


def draw_rates(process: RateProcess, mean_mbps: float, span_s: float, seed: int) -> RateSeries:
    """A stretch of a stochastic rate. A longer one of the same seed begins with the shorter."""
    chance, sigma = random.Random(seed), process.sigma
    kept = math.exp(-process.step_s / process.correlation_s)
    level, fresh, rates = chance.gauss(0.0, sigma), sigma * math.sqrt(1.0 - kept**2), []
    for _ in range(max(math.ceil(min(span_s / process.step_s, _MOST_DRAWN_STEPS)), 1)):
        rates.append(mean_mbps * math.exp(level - sigma**2 / 2.0))
        level = kept * level + chance.gauss(0.0, fresh)
    return RateSeries(process.step_s, tuple(rates))


def _qdisc(scheduler: Scheduler, link: Link, rate: float) -> Qdisc | None:
    if link.queue == "fifo":
        return Fifo(float(link.buffer_bytes or 0), link.buffer_packets or 0) if link.outages else None
    given = settings(link)
    common = float(given.limit_bytes or 0), given.limit_packets or 0, link.ecn
    times = given.target_ms / 1e3, given.interval_ms / 1e3
    if link.queue == "red":
        thresholds = float(given.min_bytes), float(given.max_bytes)
        return Red(*common, thresholds, given.max_probability, given.weight, rate, scheduler.new_random())
    if link.queue in ("pie", "cake"):
        return (Pie if link.queue == "pie" else Cake)(*common, *times, scheduler.new_random())
    return (Codel if link.queue == "codel" else FqCodel)(*common, *times)


def _spells(scheduler: Scheduler, spells: Spells | None) -> EngineSpells | None:
    if spells is None:
        return None
    if spells.mean_gap_s and spells.mean_length_s:
        return RandomSpells(spells.mean_gap_s, spells.mean_length_s, scheduler.new_random())
    return ListedSpells([float(edge) for edge in chain(*spells.spans_s)], spells.period_s or 0.0)


def _add_delays(scheduler: Scheduler, link: Link, built: EngineLink) -> None:
    if model := link.delay_model:
        delays_s = [[delay_ms / 1e3 for delay_ms in symbol] for symbol in model.delays_ms]
        built.process = DelayProcess(
            scheduler.new_random(), model.generator, model.start, model.loss_rates, delays_s, model.interval_s
        )
    if link.slots or link.jitter_ms or link.delay_series:
        slots, series = None, link.delay_series
        if link.slots:
            span_s = link.slots.min_ms / 1e3, link.slots.max_ms / 1e3
            slots = Slots(scheduler.new_random(), *span_s, link.slots.packets or 0)
        series_s, step_s = ([ms / 1e3 for ms in series.ms], series.step_s) if series else ([], 1.0)
        built.varying = VaryingDelay(scheduler.new_random(), slots, link.jitter_ms / 1e3, series_s, step_s)
        built.lookahead_s = max(link.delay_ms - link.jitter_ms, 0.0) / 1e3
    built.reorders = link.reorder
