import numpy as np
import pytest

from nettwin._io.transfer.read import read_transfer
from nettwin._io.transfer.strays import in_transfer

MSS = 1448


def read(pcap, sides, records):
    return read_transfer(*[pcap(name, records(name == "s")) for name in "sr"[:sides]])


def on_port(records, port, later_s):
    old, new = (40000).to_bytes(2, "big"), port.to_bytes(2, "big")
    return [
        (time_s + later_s, (data[:20] + data[20:24].replace(old, new) + data[24:], size))
        for time_s, (data, size) in records
    ]


@pytest.mark.parametrize("sides", [1, 2])
def test_goodput_counts_each_byte_once(run, pcap, sides):
    truth = run(needless=tuple(range(0, 300, 10)), ack_every=1)
    trace = read(pcap, sides, truth.records)
    assert trace.goodput_mbps == pytest.approx(400 * MSS * 8e-6 / (truth.recv_s[-1] + 0.02), rel=0.002)
    assert trace.mean_rtt_s == pytest.approx(np.nanmean(truth.recv_s - truth.send_s) + 0.02, rel=0.02)


@pytest.mark.parametrize("sides", [1, 2])
@pytest.mark.parametrize(("later_s", "connections"), [(0.01, 2), (2.0, 1)])
def test_only_connections_that_overlap_are_side_by_side(run, pcap, sides, later_s, connections):
    def records(at_sender):
        return run().records(at_sender) + on_port(run(first_seq=10**8).records(at_sender), 40001, later_s)

    assert read(pcap, sides, records).connections == connections


def test_a_control_connection_does_not_stretch_the_trace(run, pcap):
    control = on_port(run(first_seq=10**8).records(True)[:2], 40001, 30.0)
    acks = on_port([one for one in run(first_seq=10**8).records(True) if one[1][1] < 100][:1], 40001, 30.0)
    assert read_transfer(pcap("s", run().records(True) + control + acks)).duration_s < 1


@pytest.mark.parametrize(
    ("time_s", "start", "size", "kept"),
    [
        (45.0, 999_999, 1, False),  # a keep-alive
        (45.0, 1_000_000, 31, False),  # TLS closes
        (-9.0, -300, 300, False),  # a greeting
        (1.1, 1_000_000, 31, True),  # the last bytes
        (3.0, 999_900, 100, True),  # a timeout
        (9.0, 1_000_000, 1000, True),  # more bulk data
    ],
)
def test_strays_are_told_from_the_transfer(time_s, start, size, kept):
    bulk = [(place / 1000, place * 1000, 1000) for place in range(1000)]
    rows = sorted([*bulk, (time_s, start, size)])
    found = in_transfer(*map(np.array, zip(*rows, strict=True)))
    assert [row for row, inside in zip(rows, found, strict=True) if inside] == (rows if kept else bulk)
