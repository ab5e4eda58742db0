"""A scenario's links take the parts that a twin's do."""

import networkx as nx
import pytest
from networkx_graphs import to_networkx

from nettwin import Aqm, DelaySeries, InputError, Link, RateProcess, Slots, Spells, read_topology, run_network
from nettwin._model.network.model import RedQueue, link_of
from nettwin._model.network.scenario import read_scenario

EVERY_KEY = """
queue = "FQ-CoDel"
ecn = true
aqm_target = "8ms"
aqm_interval = "0.2s"
jitter = "2ms"
reorder = true
slots = { min = "1ms", max = "4ms", packets = 16 }
outages = { spans = [["1s", "1500ms"]], period = "10s" }
loss_spells = { mean_gap = "5s", mean_length = "50ms" }
spell_loss = "50%"
rate_process = { sigma = 0.3, correlation = "2s", step = "50ms" }
delay_series = { step = "1s", delays = ["0ms", "7ms"] }
"""
EVERY_PART = {
    "queue": "fq_codel",
    "ecn": True,
    "aqm": Aqm(8, 200),
    "jitter_ms": 2,
    "reorder": True,
    "slots": Slots(1, 4, 16),
    "outages": Spells(spans_s=((1, 1.5),), period_s=10),
    "loss_spells": Spells(5, 0.05),
    "spell_loss_rate": 0.5,
    "rate_process": RateProcess(0.3, 2, 0.05),
    "delay_series": DelaySeries(1, (0, 7)),
}
LINK = '[[link]]\na = "x"\nb = "y"\nrate = "10Mbit"\ndelay = "5ms"\n'


@pytest.fixture
def read(tmp_path):
    def run(text):
        (tmp_path / "net.toml").write_text(text)
        return read_scenario(tmp_path / "net.toml").topology

    return run


@pytest.mark.parametrize("text", [LINK + EVERY_KEY, f"[defaults]{EVERY_KEY}{LINK}"])
def test_every_key_is_read_and_survives_networkx(read, text):
    topology = read(text)
    assert (topology.edges[0].link, topology.warnings) == (Link(10, 5, **EVERY_PART), ())
    assert read_topology(to_networkx(topology)).edges == topology.edges


def test_a_link_takes_only_the_defaults_that_fit_it(read):
    own = 'queue = "drop-tail"\nbuffer = "9p"\njitter = 0\n'
    own += "".join(
        f"{key} = false\n" for key in ("slots", "outages", "loss_spells", "rate_process", "delay_series")
    )
    assert read(f"[defaults]{EVERY_KEY}{LINK}{own}").edges[0].link == Link(10, 5, None, 9)


def test_a_default_that_fits_no_link_is_a_warning(read):
    text = f'[defaults]\necn = true\nbuffer = "9p"\n{LINK}'
    assert "`defaults.ecn` changes no link" in read(text).warnings[0]
    assert read(text + LINK.replace('"y"', '"z"') + 'queue = "pie"').warnings == ()


def test_red_keeps_its_own_defaults_when_it_marks(read):
    (edge,) = read(LINK + 'buffer = "60kB"\nqueue = "red"\necn = true').edges
    assert (edge.red, link_of(edge).ecn) == (RedQueue(10_000, 30_000), True)


@pytest.mark.parametrize(("buffer", "packets"), [("", None), ('buffer = "70p"\n', 70)])
def test_a_builder_puts_parts_between_its_routers(read, buffer, packets):
    middle, access, *_ = read(f'[topology]\nbuilder = "dumbbell"\n{buffer}{EVERY_KEY}').edges
    assert middle.link == Link(10, 64, None, packets, **EVERY_PART)
    assert access.link == Link(1000, 0.001, None, packets or 50)


def test_parallel_links_merge_only_with_the_same_parts(read):
    (merged,) = read(2 * (LINK + EVERY_KEY)).edges
    assert merged.link == Link(20, 5, **EVERY_PART)
    for other in ('queue = "pie"', 'queue = "codel"\njitter = "1ms"', 'queue = "codel"\nbuffer = "9p"'):
        topology = read(f'{LINK}queue = "codel"\n{LINK}{other}')
        assert (len(topology.edges), "left idle" in topology.warnings[0]) == (2, True)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('queue = "fqcodel"', "did you mean 'fq_codel'"),
        ("ecn = true", "`ecn` needs a queue that marks"),
        ('queue = "red"\naqm_target = "5ms"', "`aqm_target` is for codel"),
        ('queue = "pie"\nred_min = "5kB"', "RED parameters but a pie queue"),
        ('queue = "pie"\naqm_target = 0', "`aqm_target` is 0.0; it must be from 0.001 to 100,000 ms"),
        ("jitter = 5", "`jitter`: '5' has no unit"),
        ("reorder = true", "`reorder` needs a delay that varies"),
        ('spell_loss = "5%"', "`spell_loss` is the loss during `loss_spells`"),
        ("spell_loss = 0", "`spell_loss` is the loss during `loss_spells`"),
        ('slots = "4ms"', "`slots`: '4ms' is not a table"),
        ('slots = { min = "4ms" }', "`slots`: `max` is missing"),
        ('slots = { min = "4ms", max = "1ms" }', "`slots.max` is 1.0; it must be from 4 to 100,000 ms"),
        ('outages = { mean_gap = "1s" }', "`outages`: give either mean_gap and mean_length, or spans"),
        ('outages = { spans = ["1s", "2s"] }', "not a list of starts and ends"),
        ('outages = { spans = [["2s", "1s"]] }', "`outages.spans[0]`: its end is 1.0"),
        ('rate_process = { sigma = 9, correlation = "1s" }', "`rate_process.sigma` is 9.0"),
        ('delay_series = { step = "1s", delays = [] }', "`delay_series.delays`: its length is 0"),
    ],
)
def test_a_bad_part_is_named_by_its_key(read, keys, message):
    with pytest.raises(InputError) as caught:
        read(LINK + keys)
    assert message in str(caught.value)


def test_spells_that_would_take_hours_are_refused(tmp_path):
    text = f'duration = "9h"\n{LINK}outages = {{ mean_gap = "1us", mean_length = "1us" }}\n'
    (tmp_path / "net.toml").write_text(text + '[[flow]]\nsrc = "x"\ndst = "y"')
    with pytest.raises(InputError, match=r"link x - y: .* spells"):
        run_network(tmp_path / "net.toml")


def test_a_graph_whose_jitter_means_something_else_still_opens():
    topology = read_topology(nx.Graph([(0, 1, {"jitter": 3, "slots": 8})]))
    assert (topology.edges[0].link.jitter_ms, topology.edges[0].link.slots) == (0, None)
    assert "`jitter` cannot be read" in topology.warnings[0]
