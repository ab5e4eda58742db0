"""The limits of a twin. They lie well beyond real paths, and keep the engine's arithmetic in range."""

from collections.abc import Iterator, Sequence

from nettwin._errors import InputError
from nettwin._model.twin.model import CrossFlow, DelayModel, Link, RateSeries, Twin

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
MAX_STATES = 256
MAX_SYMBOL_DELAYS = 100_000
MAX_JUMPS_PER_S = 1_000_000
MAX_SERIES_STEPS = 10_000_000
MAX_RUN_EVENTS = 10**9
MAX_RUN_CONNECTIONS = 100_000


def check_twin(twin: Twin, source: str | None = None) -> None:
    """Refuse a twin with a value out of range. The message names the field, after `source` if given."""
    at = f"{source}: " if source else ""
    check_range(f"{at}duration_s", twin.duration_s, 1e-6, MAX_DURATION_S)
    check_range(f"{at}packet_bytes", twin.packet_bytes, MIN_PACKET_BYTES, MAX_PACKET_BYTES)
    _check_link(f"{at}forward", twin.forward, twin.packet_bytes)
    if twin.reverse is not None:
        _check_link(f"{at}reverse", twin.reverse, MIN_PACKET_BYTES)
    _check_flows(f"{at}cross_flows", twin.cross_flows)
    if twin.cross_series is not None:
        _check_series(f"{at}cross_series", twin.cross_series)
    elif twin.cross_traffic == "replay":
        raise InputError(f'{at}cross_traffic is "replay" but there is no cross_series; fit it again')
    check_range(f"{at}the number of alternatives", len(twin.alternatives), 0, MAX_ALTERNATIVES)
    for n, alternative in enumerate(twin.alternatives):
        _check_link(f"{at}alternatives[{n}].forward", alternative.forward, twin.packet_bytes)
        _check_flows(f"{at}alternatives[{n}].cross_flows", alternative.cross_flows)


def check_effort(twin: Twin, duration_s: float) -> None:
    """Refuse a run that the twin alone would keep busy for hours, however little is sent through it."""
    for name, per_s in _events_per_s(twin):
        if per_s * duration_s > MAX_RUN_EVENTS:
            raise InputError(
                f"in {duration_s:g} s the twin would take about {per_s * duration_s:,.0f} {name}, and the "
                f"limit is {MAX_RUN_EVENTS:,}; shorten the run, or correct the twin"
            )
    if twin.cross_traffic == "reactive":
        starts = sum(flow.end_s is not None for flow in twin.cross_flows) * duration_s / twin.duration_s
        if starts > MAX_RUN_CONNECTIONS:
            raise InputError(
                f"the twin's cross flows would start {starts:,.0f} times, and the limit is "
                f"{MAX_RUN_CONNECTIONS:,}; shorten the run, or raise the twin's duration_s"
            )


def _events_per_s(twin: Twin) -> Iterator[tuple[str, float]]:
    if twin.cross_traffic == "replay" and (series := twin.cross_series):
        yield "packets of cross_series", sum(series.mbps) / len(series.mbps) * 1e6 / 8 / twin.packet_bytes
        yield "steps of cross_series", 1 / series.step_s
    for link in filter(None, (twin.forward, twin.reverse)):
        if link.rate_series:
            yield "steps of rate_series", 1 / link.rate_series.step_s
        if model := link.delay_model:
            rates = (-row[n] * model.start[n] for n, row in enumerate(model.generator))
            yield "jumps of delay_model", sum(rates)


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


def _check_flows(name: str, flows: Sequence[CrossFlow]) -> None:
    if len(flows) > MAX_CROSS_FLOWS:
        raise InputError(f"{name} has {len(flows):,} flows; the limit is {MAX_CROSS_FLOWS:,}")
    for n, flow in enumerate(flows):
        check_range(f"{name}[{n}].start_s", flow.start_s, 0, MAX_DURATION_S)
        check_range(f"{name}[{n}].end_s", flow.end_s, flow.start_s, MAX_DURATION_S)


def _check_series(name: str, series: RateSeries) -> None:
    check_range(f"{name}.step_s", series.step_s, 1e-6, MAX_DURATION_S)
    check_range(f"{name}.mbps: its length", len(series.mbps), 1, MAX_SERIES_STEPS)
    check_range(f"{name}: its span in seconds", series.step_s * len(series.mbps), 0, 2 * MAX_DURATION_S)
    for n, mbps in enumerate(series.mbps):
        if not 0 <= mbps <= MAX_RATE_MBPS:
            check_range(f"{name}.mbps[{n}]", mbps, 0, MAX_RATE_MBPS)
