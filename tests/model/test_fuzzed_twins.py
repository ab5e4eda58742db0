"""Any twin that passes its checks can be saved, described and run."""

import json
import math

from hypothesis import HealthCheck, given, reject, settings
from hypothesis import strategies as st
from msgspec.structs import replace

import nettwin
from nettwin._model.twin import store
from nettwin._model.twin.changes import Changes, changed
from nettwin._model.twin.model import Alternative
from nettwin._model.twin.qdiscs import QUEUE_KINDS
from nettwin._model.twin.summary import summarise
from nettwin._model.twin.validate import check_twin
from nettwin._report.words.twin import twin_rows
from nettwin._units import Buffer


def among(*values):
    return st.sampled_from(values)


def seldom(part, otherwise=None):
    return st.one_of(st.just(otherwise), st.just(otherwise), part)


RATES = among(10, 0.001, 0.3, 40)
TIMES_MS = among(5, 0, 0.001, 80, 100_000)
TIMES_S = among(0.1, 0.001, 2, 1_000_000)
PACKETS = among(50, 1, 2, 10**9)
BYTES = among(100_000, 9000, 10**12)
SPELLS = st.builds(nettwin.Spells, TIMES_S, TIMES_S) | st.builds(
    nettwin.Spells,
    spans_s=among(((0.2, 0.4),), ((0, 0),), ((0, 0.5), (0.5, 0.6)), ((0, 0.1), (0.9, 1))),
    period_s=among(None, 1, 1_000_000),
)
RED = st.builds(
    nettwin.Aqm,
    min_bytes=among(None, 0, 1),
    max_bytes=among(None, 3, 10**12),
    max_probability=among(None, 1e-9, 1),
    weight=among(None, 1e-9, 0.999),
)
TIMED = st.builds(nettwin.Aqm, among(None, 0.001, 100_000), among(None, 0.1, 100_000))


@st.composite
def links(draw):
    queue, rate, jitter_ms = draw(among(*QUEUE_KINDS)), draw(RATES | st.none()), draw(seldom(TIMES_MS, 0))
    fields = {
        "buffer_bytes": seldom(BYTES),
        "buffer_packets": seldom(PACKETS),
        "loss_rate": among(0, 0, 0.01, 1),
        "burst_bytes": among(0, 0, 1, 30_000),
        "policer": seldom(st.builds(nettwin.Policer, RATES, among(9000, 100_000))),
        "slots": seldom(among(*(nettwin.Slots(*one) for one in [(1, 4), (0, 0, 1), (0, 100_000, 2)]))),
        "outages": seldom(SPELLS),
        "loss_spells": seldom(SPELLS),
        "spell_loss_rate": among(1, 0, 0.5),
        "delay_series": seldom(
            st.builds(nettwin.DelaySeries, among(0.1, 1e-6), st.tuples(TIMES_MS, TIMES_MS))
        ),
        "reorder": st.booleans() if jitter_ms else st.just(False),
    }
    if queue != "fifo":
        fields |= {"ecn": st.booleans(), "aqm": seldom(RED if queue == "red" else TIMED)}
    if rate and draw(st.booleans()):
        fields["rate_process"] = seldom(st.builds(nettwin.RateProcess, among(0.3, 0, 3), TIMES_S, TIMES_S))
    elif rate:
        fields["rate_series"] = seldom(
            st.builds(nettwin.RateSeries, among(0.1, 9), among((0, 2 * rate), (rate,)))
        )
    drawn = draw(st.fixed_dictionaries(fields))
    return nettwin.Link(rate, draw(TIMES_MS), queue=queue, jitter_ms=jitter_ms, **drawn)


@st.composite
def twins(draw):
    hops = draw(st.lists(st.builds(nettwin.Hop, links(), seldom(links())), max_size=2))
    route = {
        "cc": among("cubic", "bbr", "reno", "vegas", "ledbat"),
        "rtt_ms": seldom(TIMES_MS),
        "hop": seldom(st.integers(0, len(hops))),
        "reverse": seldom(st.booleans(), False),
    }
    flow = st.builds(
        nettwin.CrossFlow,
        start_s=among(0, 0.3),
        end_s=among(None, 0.3, 5),
        size_bytes=among(None, 1, 10**5),
        **route,
    )
    short = st.builds(nettwin.ShortFlows, among(0.001, 0.2), among(64, 20_000), among(1.01, 100), **route)
    twin = nettwin.Twin(
        draw(links()),
        draw(seldom(links())),
        duration_s=draw(among(30, 0.4)),
        packet_bytes=draw(among(1500, 1500, 64, 9000)),
        cross_series=draw(seldom(st.just(nettwin.RateSeries(0.3, (0, 5))))),
        cross_flows=tuple(draw(st.lists(flow, max_size=2))),
        alternatives=tuple(draw(st.lists(st.builds(Alternative, links()), max_size=1))),
        hops=tuple(hops),
        short_flows=tuple(draw(st.lists(short, max_size=1))),
        hosts=draw(seldom(st.builds(nettwin.Hosts, seldom(BYTES), seldom(BYTES)))),
    )
    try:
        check_twin(twin)
    except nettwin.InputError:
        reject()
    return twin


def with_a_rate(twin):
    """Without one, a second can hold 10^8 packets: within the limit of a run, but not of a quick test."""
    return replace(
        twin, forward=replace(twin.forward, rate_mbps=twin.forward.rate_mbps or 10), alternatives=()
    )


QUICK = settings(max_examples=100, suppress_health_check=list(HealthCheck))


@QUICK
@given(twins(), among("cubic", "bbr", "reno", "vegas", "ledbat"))
def test_it_runs_for_a_second(twin, cc):
    found = nettwin.simulate(with_a_rate(twin), cc, duration_s=1, runs=1)
    json.dumps(found.to_dict(), allow_nan=False)
    assert 0 <= found.loss_rate <= 1
    assert 0 <= found.goodput_mbps < math.inf
    assert not (found.trace.recv_s < found.trace.send_s).any()


@QUICK
@given(twins())
def test_it_is_saved_whole_and_can_be_described(twin):
    assert store.parse(store.serialised(twin, "twin"), "twin") == twin
    summary = summarise(twin)
    json.dumps(summary, allow_nan=False)
    assert "None" not in str(twin_rows(twin, summary))


@QUICK
@given(
    twins(),
    st.builds(
        Changes,
        seldom(among(0.5, 100)),
        seldom(among(Buffer(None, 1), Buffer(9000, None))),
        seldom(among(*QUEUE_KINDS)),
        seldom(st.just(True)),
        seldom(among(0, 30)),
        seldom(among(0, 5)),
        seldom(among(0, 0.1)),
    ),
)
def test_any_flags_leave_it_valid(twin, changes):
    check_twin(changed(twin, changes))
