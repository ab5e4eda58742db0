"""A twin's figures count all its links, wherever they are shown."""

import pytest

from nettwin import Hop, Library, Link, Policer, RateSeries, Spells, Twin, load
from nettwin._model.library.folder import entries
from nettwin._model.twin.summary import summarise
from nettwin._report.words.twin import twin_rows

WIDE = Link(100, 2, buffer_packets=10, loss_rate=0.1, outages=Spells(spans_s=((1, 3),)))
CHAIN = Twin(WIDE, hops=(Hop(Link(12, 30, loss_rate=0.1, queue="codel"), Link(1, 5)),))


@pytest.mark.parametrize(
    ("parts", "seconds"),
    [
        ({}, None),
        ({"rate_series": RateSeries(1, (1, 3))}, None),
        ({"outages": Spells(10, 0.3)}, 0.3),
        ({"outages": Spells(spans_s=((1, 2), (4, 7), (8, 9)))}, 3),
        ({"outages": Spells(spans_s=((1, 2), (2, 4), (8, 10)))}, 3),
        ({"outages": Spells(spans_s=((0, 2), (4, 7), (8, 10)))}, 3),
        ({"outages": Spells(spans_s=((0, 2), (4, 7), (8, 10)), period_s=10)}, 4),
        ({"outages": Spells(spans_s=((0, 2), (4, 7), (8, 10)), period_s=11)}, 3),
        ({"rate_series": RateSeries(0.5, (4, 0, 0, 6, 0))}, 1),
        ({"rate_series": RateSeries(0.5, (0, 0, 7, 0, 0, 7, 0))}, 1.5),
    ],
)
def test_the_longest_outage(parts, seconds):
    assert summarise(Twin(Link(2, **parts)))["longest_outage_s"] == seconds


@pytest.mark.parametrize(
    ("link", "ms"),
    [
        (Link(12, buffer_packets=50), 50),
        (Link(12, buffer_packets=50, buffer_bytes=30_000), 20),
        (Link(12, buffer_packets=50, policer=Policer(1, 9000)), 50),
        (Link(12, queue="fq_codel"), 10_240),
        (Link(12), None),
        (Link(buffer_packets=50), None),
    ],
)
def test_the_buffer_in_ms(link, ms):
    assert summarise(Twin(link))["buffer_ms"] == ms


def test_a_summary_and_a_listing_count_every_hop(tmp_path):
    library = Library(tmp_path)
    library.add(CHAIN, "chain")
    library.add(Twin(WIDE), "first")
    summary, (entry, _) = summarise(CHAIN), entries(tmp_path, [], [])
    expected = {
        "rate_mbps": 12,
        "delay_ms": 32,
        "buffer_bytes": 1_500_000,
        "buffer_ms": 1000,
        "queue": "codel",
    }
    expected |= {"random_loss_rate": pytest.approx(0.19), "longest_outage_s": 2}
    assert (
        {key: summary[key] for key in expected} == {key: getattr(entry, key) for key in expected} == expected
    )
    assert (summary["reverse"]["rate_mbps"], summary["reverse"]["delay_ms"]) == (1, 7)
    assert [hop["rate_mbps"] for hop in summary["hops"]] == [100, 12]
    for where in ("rate<20Mbit", "delay>30ms", "buffer>1MB", "loss>15%", "queue=codel", "queue!=fifo"):
        assert library.names([where]) == ["chain"]


def test_a_tag_named_queue_keeps_its_filter(tmp_path):
    library = Library(tmp_path)
    library.add(Twin(Link(1)), "plain")
    library.add(Twin(Link(2)), "tagged", {"queue": "fifo"})
    assert library.names(["queue=fifo"]) == ["tagged"]


def test_the_words_name_every_part(checkout):
    twin = load(checkout / "tests/fixtures/format2.twin.json")
    text = "\n".join(" ".join(row) for row in twin_rows(twin, summarise(twin)))
    for phrase in (
        *("67 packets, 100.0 ms", "longest outage 500 ms", "fq_codel (target 8 ms, interval 120 ms)", "ECN"),
        *("red (15.0 to 45.0 kB", "sigma 0.2", "slots 1 to 3 ms", "every 15 s", "50% is lost", "overtake"),
        *("jitter up to 2 ms", "adds 3.0 ms", "send buffer 500.0 kB", "hop 1 only", "round trip of 80.0 ms"),
        *("against the flow", "short bbr transfers", "hop 0, back rate 5.00"),
    ):
        assert phrase in text
