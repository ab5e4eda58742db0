"""No export ignores a field in silence: setting one changes its files, or what it says it dropped."""

import pytest
from msgspec.structs import replace

from nettwin._export import TARGETS
from nettwin._export.mahimahi import script as mahimahi
from nettwin._export.netem import script as netem
from nettwin._export.ns import ns2, ns3, ns3_flows
from nettwin._model.network.model import Edge, Node, Topology
from nettwin._model.twin import model as m
from nettwin._model.twin.validate import check_twin

BUILDERS = {"ns3": ns3.build, "ns2": ns2.build, "netem": netem.build, "mahimahi": mahimahi.build}
LINK, FLOW, SHORT = m.Link(4, 10), m.CrossFlow("cubic"), m.ShortFlows(1, 20_000)
SPELLS = m.Spells(spans_s=((0.2, 0.3),), period_s=1)
SERIES = m.RateSeries(0.5, (2, 6))
CHAIN = m.DelayModel(0.1, ((-1, 1), (3, -3)), (1, 0), (0, 0.2), ((0,), (40,)))
TWIN = m.Twin(LINK, duration_s=2)

# For each field, a value; and in NEEDS, what else must be set for it to mean anything.
VALUES = {
    m.Link: {
        **{"rate_mbps": 5, "delay_ms": 14, "buffer_bytes": 30_000, "buffer_packets": 20, "loss_rate": 0.01},
        **{"burst_bytes": 30_000, "policer": m.Policer(2, 30_000), "rate_series": SERIES},
        **{"delay_model": CHAIN, "queue": "codel", "ecn": True, "aqm": m.Aqm(min_bytes=9000)},
        **{"rate_process": m.RateProcess(0.3, 1), "slots": m.Slots(2, 8), "outages": SPELLS},
        **{"loss_spells": SPELLS, "spell_loss_rate": 0.5, "jitter_ms": 3, "reorder": True},
        "delay_series": m.DelaySeries(0.5, (0, 8)),
    },
    m.Twin: {
        **{"forward": m.Link(5, 10), "reverse": m.Link(1, 10), "duration_s": 3, "packet_bytes": 1000},
        **{"cross_traffic": "replay", "cross_series": m.RateSeries(1, (1,)), "cross_flows": (FLOW,)},
        **{"alternatives": (m.Alternative(LINK),), "hops": (m.Hop(m.Link(2)),), "short_flows": (SHORT,)},
        "hosts": m.Hosts(30_000),
    },
    m.CrossFlow: {
        "cc": "reno",
        "start_s": 1,
        "end_s": 1,
        "size_bytes": 9000,
        "rtt_ms": 90,
        "hop": 0,
        "reverse": True,
    },
    m.ShortFlows: {
        "mbps": 2,
        "mean_bytes": 9000,
        "shape": 3,
        "cc": "reno",
        "rtt_ms": 90,
        "hop": 0,
        "reverse": True,
    },
    m.Hosts: {"receive_window_bytes": 30_000, "send_buffer_bytes": 30_000},
}
NEEDS = {
    "ecn": {"queue": "red"},
    "aqm": {"queue": "red"},
    "spell_loss_rate": {"loss_spells": SPELLS},
    "reorder": {"jitter_ms": 3},
    "duration_s": {"outages": m.Spells(0.3, 0.1)},
}
# These tell where a twin came from and how good it is, and change no run.
DESCRIPTIVE = {"check", "probe_check", "bounds", "warnings", "tags", "source", "findings", "as_fitted"}
# Where an export drops a part whole, its sentence stands for the part's own fields.
WHOLLY_DROPPED = {
    ("mahimahi", m.CrossFlow): "competing flows are left out",
    ("mahimahi", m.ShortFlows): "short flows are left out",
    ("mahimahi", "aqm"): "RED queue and its settings",
}


def fields(*kinds):
    return [(kind, name) for kind in kinds for name in kind.__struct_fields__ if name not in DESCRIPTIVE]


def link_pair(name):
    link = replace(LINK, **NEEDS.get(name, {}))
    return link, replace(link, **{name: VALUES[m.Link][name]})


def twin_pairs(kind, name):
    """Twins without and with the field, in each place where it can stand."""
    change = {name: VALUES[kind][name]}
    if kind is m.Link:
        links = link_pair(name)
        yield [replace(TWIN, forward=link) for link in links]
        yield [replace(TWIN, reverse=link) for link in links]
        yield [replace(TWIN, forward=m.Link(9), hops=(m.Hop(link),)) for link in links]
    elif kind is m.Twin:
        mode = {"cross_series": "replay", "cross_flows": "reactive"}.get(name, "none")
        twin = replace(TWIN, forward=replace(LINK, **NEEDS.get(name, {})), cross_series=SERIES)
        twin = replace(twin, cross_traffic=mode)
        yield twin, replace(twin, **change)
    elif kind is m.Hosts:
        yield TWIN, replace(TWIN, hosts=m.Hosts(**change))
    else:
        field, flow = ("cross_flows", FLOW) if kind is m.CrossFlow else ("short_flows", SHORT)
        twin = replace(TWIN, reverse=LINK, cross_traffic="reactive")
        yield [replace(twin, **{field: (one,)}) for one in (flow, replace(flow, **change))]


@pytest.mark.parametrize("to", TARGETS)
@pytest.mark.parametrize(("kind", "name"), fields(*VALUES))
def test_a_field_is_carried_or_named(to, kind, name):
    for before, after in twin_pairs(kind, name):
        check_twin(after)
        without, with_it = BUILDERS[to](before, 0), BUILDERS[to](after, 0)
        if sentence := WHOLLY_DROPPED.get((to, kind)) or WHOLLY_DROPPED.get((to, name)):
            assert sentence in " ".join(with_it.dropped)
        else:
            assert (without.files, without.dropped) != (with_it.files, with_it.dropped)


@pytest.mark.parametrize("name", m.Link.__struct_fields__)
def test_a_field_of_a_networks_link_is_carried_or_named(name):
    without, with_it = (
        ns3_flows.build(Topology((Node("a"), Node("b")), (Edge("a", "b", link),)), ["a", "b"], [], 1.0)
        for link in link_pair(name)
    )
    assert without.files != with_it.files or name in " ".join(with_it.dropped)


@pytest.mark.parametrize("to", TARGETS)
@pytest.mark.parametrize(
    "twin",
    [
        m.Twin(replace(LINK, rate_process=m.RateProcess(0.3, 1)), duration_s=2),
        m.Twin(replace(LINK, outages=m.Spells(0.3, 0.1)), duration_s=2),
    ],
    ids=["rate", "outages"],
)
def test_the_seed_picks_the_draw(to, twin):
    def drawn(seed):
        return [text.replace(f"seed {seed}\n", "") for text in BUILDERS[to](twin, seed).files.values()]

    assert drawn(1) == drawn(1) != drawn(2)
