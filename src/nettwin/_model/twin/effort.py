"""The work that a twin makes for the engine, whatever is sent through it."""

from collections.abc import Iterator

from nettwin._errors import InputError
from nettwin._model.twin.members import variants
from nettwin._model.twin.model import Twin, all_links

MAX_RUN_EVENTS = 10**9  # minutes of the engine's time
MAX_RUN_CONNECTIONS = 100_000  # each is set up in Python, and keeps a log


def check_effort(twin: Twin, duration_s: float) -> None:
    """Refuse a run that the twin alone would keep busy for hours, however little is sent through it."""
    for member in variants(twin):
        _check_member(member, duration_s)


def _check_member(twin: Twin, duration_s: float) -> None:
    for name, per_s in _events_per_s(twin):
        if per_s * duration_s > MAX_RUN_EVENTS:
            raise InputError(
                f"in {duration_s:g} s the twin would take about {per_s * duration_s:,.0f} {name}, and the "
                f"limit is {MAX_RUN_EVENTS:,}; shorten the run, or correct the twin"
            )
    flows = twin.cross_flows if twin.cross_traffic == "reactive" else ()
    starts = sum(flow.end_s is not None or bool(flow.size_bytes) for flow in flows) / twin.duration_s
    starts += sum(short.mbps * 1e6 / 8 / short.mean_bytes for short in twin.short_flows)
    if starts * duration_s > MAX_RUN_CONNECTIONS:
        remedy = "the short flows' mean_bytes" if twin.short_flows else "the twin's duration_s"
        raise InputError(
            f"the twin's cross flows would start {starts * duration_s:,.0f} times, and the limit is "
            f"{MAX_RUN_CONNECTIONS:,}; shorten the run, or raise {remedy}"
        )


def _events_per_s(twin: Twin) -> Iterator[tuple[str, float]]:
    if twin.cross_traffic == "replay" and (series := twin.cross_series):
        yield "packets of cross_series", sum(series.mbps) / len(series.mbps) * 1e6 / 8 / twin.packet_bytes
        yield "steps of cross_series", 1 / series.step_s
    for link in all_links(twin):
        for spells in filter(None, (link.outages, link.loss_spells)):
            if spells.mean_gap_s and spells.mean_length_s:
                yield "spells", 1 / (spells.mean_gap_s + spells.mean_length_s)
            elif spells.period_s:
                yield "spells", len(spells.spans_s) / spells.period_s
        if link.rate_series:
            yield "steps of rate_series", 1 / link.rate_series.step_s
        if model := link.delay_model:
            rates = (-row[n] * model.start[n] for n, row in enumerate(model.generator))
            yield "jumps of delay_model", sum(rates)
