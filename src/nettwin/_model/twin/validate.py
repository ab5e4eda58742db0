"""The limits of a twin. They lie well beyond real paths, and keep the engine's arithmetic in range."""

import math
from collections.abc import Sequence
from typing import get_args

from msgspec.structs import asdict

from nettwin._errors import InputError
from nettwin._model.twin.members import variant
from nettwin._model.twin.model import (
    Aqm,
    CrossFlow,
    CrossTraffic,
    DelayModel,
    Findings,
    Hosts,
    Link,
    RateSeries,
    ShortFlows,
    Spells,
    Twin,
    all_hops,
    link_back,
)
from nettwin._model.twin.qdiscs import QUEUE_KINDS, settings

MIN_RATE_MBPS = 0.001
MAX_RATE_MBPS = 1_000_000
MAX_DELAY_MS = 100_000
MAX_BUFFER_BYTES = 10**12
MAX_BUFFER_PACKETS = 10**9
MAX_DURATION_S = 1_000_000
MIN_PACKET_BYTES = 64
MAX_PACKET_BYTES = 65_535
MAX_CROSS_FLOWS = 1_000
MAX_ALTERNATIVES = 100
MAX_WEIGHT = 1_000_000  # beyond this the best fit would have no run but the first
MAX_STATES = 256
MAX_SYMBOL_DELAYS = 100_000
MAX_JUMPS_PER_S = 1_000_000
MAX_SERIES_STEPS = 10_000_000
MAX_HOPS = 64
MAX_SIGMA = 3  # of a rate's logarithm: a factor of 20
_AQM_RANGES = {
    "target_ms": (0.001, MAX_DELAY_MS),
    "interval_ms": (0.1, MAX_DELAY_MS),
    "min_bytes": (0, MAX_BUFFER_BYTES),
    "max_bytes": (1, MAX_BUFFER_BYTES),
    "max_probability": (1e-9, 1),
    "weight": (1e-9, 0.999),
}


def check_twin(twin: Twin, source: str | None = None) -> None:
    """Refuse a twin with a value out of range. The message names the field, after `source` if given."""
    at = f"{source}: " if source else ""
    check_range(f"{at}duration_s", twin.duration_s, 1e-6, MAX_DURATION_S)
    check_range(f"{at}packet_bytes", twin.packet_bytes, MIN_PACKET_BYTES, MAX_PACKET_BYTES)
    if twin.cross_series is not None:
        _check_series(f"{at}cross_series", twin.cross_series)
    _check_path(at, twin)
    check_range(f"{at}the number of alternatives", len(twin.alternatives), 0, MAX_ALTERNATIVES)
    for n, alternative in enumerate(twin.alternatives):
        check_range(f"{at}alternatives[{n}].weight", alternative.weight, 0, MAX_WEIGHT)
        _check_path(f"{at}alternatives[{n}].", variant(twin, alternative))
    if twin.findings is not None:
        _check_findings(f"{at}findings", twin.findings)
    if twin.check is not None:
        check_range(f"{at}check.shape_error", twin.check.shape_error, 0, math.inf)
        check_range(f"{at}check.drift", twin.check.drift, 0, math.inf)


def _check_path(at: str, twin: Twin) -> None:
    """The parts in which the members of an ensemble may differ."""
    _check_link(f"{at}forward", twin.forward, twin.packet_bytes)
    if twin.reverse is not None:
        _check_link(f"{at}reverse", twin.reverse, MIN_PACKET_BYTES)
    counted = f"{at.removesuffix('.')}: " if at.endswith(".") else at
    check_range(f"{counted}the number of hops", len(twin.hops), 0, MAX_HOPS)
    for n, hop in enumerate(twin.hops):
        _check_link(f"{at}hops[{n}].forward", hop.forward, twin.packet_bytes)
        if hop.reverse is not None:
            _check_link(f"{at}hops[{n}].reverse", hop.reverse, MIN_PACKET_BYTES)
    _check_flows(f"{at}cross_flows", twin.cross_flows, twin)
    _check_short_flows(f"{at}short_flows", twin)
    for field, size_bytes in asdict(twin.hosts or Hosts()).items():
        check_range(f"{at}hosts.{field}", size_bytes, twin.packet_bytes, MAX_BUFFER_BYTES)
    if twin.cross_traffic not in (modes := get_args(CrossTraffic)):
        raise InputError(f"{at}cross_traffic is {twin.cross_traffic!r:.30}; choose from {', '.join(modes)}")
    if twin.cross_traffic == "replay" and twin.cross_series is None:
        raise InputError(f'{at}cross_traffic is "replay" but there is no cross_series; fit it again')


def _check_findings(name: str, findings: Findings) -> None:
    for queue, chance in findings.queue_chances.items():
        check_range(f"{name}.queue_chances.{queue}", chance, 0, 1)
    check_range(f"{name}.bufferbloat_ms", findings.bufferbloat_ms, 0, 1e3 * MAX_DURATION_S)


def check_range(name: str, value: float | None, low: float, high: float) -> None:
    """Refuse a value outside `low` to `high`, or NaN. None, which means "no limit", passes."""
    if value is not None and not low <= value <= high:
        raise InputError(f"{name} is {str(value)[:30]}; it must be from {low:,.13g} to {high:,.13g}")


def _check_link(name: str, link: Link, packet_bytes: int) -> None:
    check_range(f"{name}.rate_mbps", link.rate_mbps, MIN_RATE_MBPS, MAX_RATE_MBPS)
    check_range(f"{name}.delay_ms", link.delay_ms, 0, MAX_DELAY_MS)
    # A buffer smaller than one packet would let nothing through.
    check_range(f"{name}.buffer_bytes", link.buffer_bytes, packet_bytes, MAX_BUFFER_BYTES)
    check_range(f"{name}.buffer_packets", link.buffer_packets, 1, MAX_BUFFER_PACKETS)
    check_range(f"{name}.loss_rate", link.loss_rate, 0, 1)
    check_range(f"{name}.burst_bytes", link.burst_bytes, 0, MAX_BUFFER_BYTES)
    if link.policer is not None:
        check_range(f"{name}.policer.rate_mbps", link.policer.rate_mbps, MIN_RATE_MBPS, MAX_RATE_MBPS)
        check_range(f"{name}.policer.burst_bytes", link.policer.burst_bytes, packet_bytes, MAX_BUFFER_BYTES)
    if link.delay_model is not None:
        _check_delay_model(f"{name}.delay_model", link.delay_model)
    if link.rate_series is not None:
        _check_series(f"{name}.rate_series", link.rate_series)
        mean = sum(link.rate_series.mbps) / len(link.rate_series.mbps)
        check_range(f"{name}.rate_series: its mean", mean, MIN_RATE_MBPS, MAX_RATE_MBPS)
        if link.rate_mbps is None or abs(link.rate_mbps - mean) > 0.01 * mean:
            raise InputError(f"{name}.rate_mbps must be the mean of its rate_series; set it to {mean:.6g}")
    check_parts(name, link)


def check_parts(name: str, link: Link) -> None:
    """The parts that a link has beyond a drop-tail queue, a rate and a delay."""
    _check_queue(name, link)
    check_range(f"{name}.jitter_ms", link.jitter_ms, 0, MAX_DELAY_MS)
    check_range(f"{name}.spell_loss_rate", link.spell_loss_rate, 0, 1)
    if slots := link.slots:
        check_range(f"{name}.slots.min_ms", slots.min_ms, 0, MAX_DELAY_MS)
        check_range(f"{name}.slots.max_ms", slots.max_ms, slots.min_ms, MAX_DELAY_MS)
        check_range(f"{name}.slots.packets", slots.packets, 1, MAX_BUFFER_PACKETS)
    if process := link.rate_process:
        if link.rate_mbps is None or link.rate_series:
            raise InputError(f"{name}.rate_process needs rate_mbps as its mean, and no rate_series")
        check_range(f"{name}.rate_process.sigma", process.sigma, 0, MAX_SIGMA)
        check_range(f"{name}.rate_process.correlation_s", process.correlation_s, 1e-3, MAX_DURATION_S)
        check_range(f"{name}.rate_process.step_s", process.step_s, 1e-3, MAX_DURATION_S)
    if series := link.delay_series:
        check_range(f"{name}.delay_series.step_s", series.step_s, 1e-6, MAX_DURATION_S)
        check_range(f"{name}.delay_series.ms: its length", len(series.ms), 1, MAX_SERIES_STEPS)
        if not all(0 <= ms <= MAX_DELAY_MS for ms in series.ms):
            raise InputError(f"{name}.delay_series.ms must all be from 0 to {MAX_DELAY_MS:,}")
    for field in ("outages", "loss_spells"):
        if spells := getattr(link, field):
            _check_spells(f"{name}.{field}", spells)
    if link.reorder and not (link.jitter_ms or link.delay_series or link.delay_model):
        raise InputError(f"{name}.reorder needs a delay that varies; give jitter_ms, or leave it out")


def _check_queue(name: str, link: Link) -> None:
    if link.queue not in QUEUE_KINDS:
        raise InputError(f"{name}.queue is {link.queue!r:.30}; choose from {', '.join(QUEUE_KINDS)}")
    if link.ecn and link.queue == "fifo":
        raise InputError(f"{name}.ecn needs a queue that marks; choose from {', '.join(QUEUE_KINDS[1:])}")
    given = {field: value for field, value in asdict(link.aqm or Aqm()).items() if value is not None}
    for field, value in given.items():
        if link.queue == "fifo" or field.endswith("_ms") == (link.queue == "red"):
            raise InputError(f"{name}.aqm.{field} is not a setting of {link.queue}; leave it out")
        check_range(f"{name}.aqm.{field}", value, *_AQM_RANGES[field])
    if link.queue == "red" and (red := settings(link)).min_bytes >= red.max_bytes:
        raise InputError(f"{name}: RED's min_bytes must be below its max_bytes, {red.max_bytes:,}")


def _check_spells(name: str, spells: Spells) -> None:
    means = spells.mean_gap_s, spells.mean_length_s
    if means.count(None) != (2 if spells.spans_s else 0) or (spells.period_s and not spells.spans_s):
        raise InputError(f"{name}: give either mean_gap_s and mean_length_s, or spans_s")
    check_range(f"{name}.mean_gap_s", spells.mean_gap_s, 1e-6, MAX_DURATION_S)
    check_range(f"{name}.mean_length_s", spells.mean_length_s, 1e-6, MAX_DURATION_S)
    check_range(f"{name}.spans_s: its length", len(spells.spans_s), 0, MAX_SERIES_STEPS)
    reached_s = down_s = 0.0
    for n, (start_s, end_s) in enumerate(spells.spans_s):
        check_range(f"{name}.spans_s[{n}]: its start", start_s, reached_s, MAX_DURATION_S)
        check_range(f"{name}.spans_s[{n}]: its end", end_s, start_s, MAX_DURATION_S)
        reached_s, down_s = end_s, down_s + end_s - start_s
    check_range(f"{name}.period_s", spells.period_s, max(reached_s, 1e-6), MAX_DURATION_S)
    if spells.period_s and down_s >= spells.period_s:
        raise InputError(f"{name}: its spans leave nothing of the period; for a dead link set loss_rate to 1")


def _check_delay_model(name: str, model: DelayModel) -> None:
    states = len(model.generator)
    check_range(f"{name}: its number of states", states, 1, MAX_STATES)
    check_range(f"{name}.interval_s", model.interval_s, 1e-6, MAX_DURATION_S)
    lengths = {len(model.start), len(model.loss_rates), *map(len, model.generator)}
    if lengths != {states} or not model.delays_ms or states % len(model.delays_ms):
        raise InputError(f"{name}: its parts disagree on the number of states; fit it again")
    for n, row in enumerate(model.generator):
        check_range(f"{name}.generator[{n}][{n}]", row[n], -MAX_JUMPS_PER_S, 0)
        others = row[:n] + row[n + 1 :]
        if not (all(rate >= 0 for rate in others) and abs(sum(row)) <= 1e-4 * abs(row[n]) + 1e-9):
            raise InputError(
                f"{name}.generator[{n}] must sum to 0, with only its diagonal negative; fit it again"
            )
        check_range(f"{name}.start[{n}]", model.start[n], 0, 1)
        check_range(f"{name}.loss_rates[{n}]", model.loss_rates[n], 0, 1)
    check_range(f"{name}.start: its sum", sum(model.start), 0.99, 1.01)
    for n, delays_ms in enumerate(model.delays_ms):
        check_range(f"{name}.delays_ms[{n}]: its length", len(delays_ms), 1, MAX_SYMBOL_DELAYS)
        if not all(0 <= delay_ms <= MAX_DELAY_MS for delay_ms in delays_ms):
            raise InputError(f"{name}.delays_ms[{n}] must all be from 0 to {MAX_DELAY_MS:,}")


def _check_flows(name: str, flows: Sequence[CrossFlow], twin: Twin) -> None:
    if len(flows) > MAX_CROSS_FLOWS:
        raise InputError(f"{name} has {len(flows):,} flows; the limit is {MAX_CROSS_FLOWS:,}")
    for n, flow in enumerate(flows):
        check_range(f"{name}[{n}].start_s", flow.start_s, 0, MAX_DURATION_S)
        check_range(f"{name}[{n}].end_s", flow.end_s, flow.start_s, MAX_DURATION_S)
        check_range(f"{name}[{n}].size_bytes", flow.size_bytes, 1, MAX_BUFFER_BYTES)
        _check_route(f"{name}[{n}]", flow, twin)


def _check_short_flows(name: str, twin: Twin) -> None:
    check_range(f"{name}: its length", len(twin.short_flows), 0, MAX_CROSS_FLOWS)
    for n, flows in enumerate(twin.short_flows):
        check_range(f"{name}[{n}].mbps", flows.mbps, MIN_RATE_MBPS, MAX_RATE_MBPS)
        check_range(f"{name}[{n}].mean_bytes", flows.mean_bytes, MIN_PACKET_BYTES, MAX_BUFFER_BYTES)
        check_range(f"{name}[{n}].shape", flows.shape, 1.01, 100)  # at 1 the mean is infinite
        _check_route(f"{name}[{n}]", flows, twin)


def _check_route(name: str, flow: CrossFlow | ShortFlows, twin: Twin) -> None:
    check_range(f"{name}.rtt_ms", flow.rtt_ms, 0, 2 * MAX_DELAY_MS)
    check_range(f"{name}.hop", flow.hop, 0, len(twin.hops))
    links = [link_back(hop) if flow.reverse else hop.forward for hop in all_hops(twin)]
    crossed = links if flow.hop is None else [links[flow.hop]]
    bulk = isinstance(flow, CrossFlow) and not flow.size_bytes
    own = flow.reverse or flow.hop is not None or flow.rtt_ms is not None
    if bulk and own and not any(link.limit_mbps for link in crossed):
        raise InputError(f"{name} crosses no link with a rate, so nothing would limit it; give one rate_mbps")


def _check_series(name: str, series: RateSeries) -> None:
    check_range(f"{name}.step_s", series.step_s, 1e-6, MAX_DURATION_S)
    check_range(f"{name}.mbps: its length", len(series.mbps), 1, MAX_SERIES_STEPS)
    check_range(f"{name}: its span in seconds", series.step_s * len(series.mbps), 0, 2 * MAX_DURATION_S)
    for n, mbps in enumerate(series.mbps):
        if not 0 <= mbps <= MAX_RATE_MBPS:
            check_range(f"{name}.mbps[{n}]", mbps, 0, MAX_RATE_MBPS)
