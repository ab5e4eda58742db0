"""What real hosts do to a capture: reused ports, a lower path MTU, several interfaces, dropped packets."""

import struct

import numpy as np
import pytest
from numpy.testing import assert_allclose

from nettwin._io.transfer.read import read_transfer


def handshake(time_s, first_seq, mss=1460):
    """Of the transfer that `run` makes, as its sender sees it."""
    records = []
    for lag_s, hosts, ports, seq, ack, flags in (
        (0, (1, 2), (40000, 5001), first_seq - 1, 0, 0x02),
        (0.041, (2, 1), (5001, 40000), 6, first_seq, 0x12),
    ):
        ip = struct.pack(">BxH5xB2xII", 0x45, 44, 6, *(0x0A000000 + host for host in hosts))
        tcp = struct.pack(">HHIIBB6xBBH", *ports, seq, ack, 6 << 4, flags, 2, 4, mss)
        records.append((time_s - 0.0411 + lag_s, (ip + tcp, 44)))
    return records


@pytest.mark.parametrize("sides", [1, 2])
@pytest.mark.parametrize("second_seq", [4_000_000_000, 1000 + 1448 * 50, 2_000_000_000])
def test_connections_on_the_same_ports_are_told_apart(run, pcap, sides, second_seq):
    first, second = run(ack_every=1), run(ack_every=1, first_seq=second_seq, lost=(7,))
    paths = []
    for name in "sr"[:sides]:
        later = [(time_s + 2, data) for time_s, data in second.records(name == "s")]
        records = first.records(name == "s") + handshake(2, second_seq) + later
        paths.append(pcap(name, records))
    trace = read_transfer(*paths)
    assert_allclose(trace.recv_s, np.append(first.recv_s, second.recv_s + 2), atol=0.0011)
    assert "1 more flow" in trace.transfer
    assert not any("lacks" in warning for warning in trace.warnings)


def test_a_repeated_syn_opens_no_new_connection(run, pcap):
    records = handshake(-1, 1000)[:1] + handshake(0, 1000) + run().records(True)
    assert "more flow" not in read_transfer(pcap("s", records)).transfer


def test_segments_are_cut_to_a_path_mtu_below_the_handshakes(run, pcap):
    """RFC 9293, section 3.7.1: the MSS option is only an upper bound."""
    truth = run()
    trace = read_transfer(pcap("s", handshake(0, 1000, mss=8960) + truth.records(True, join=7)))
    assert set(trace.size_bytes) == {1500}


def test_writes_of_one_size_do_not_pass_for_a_path_mtu(run, pcap):
    records = handshake(0, 1000, mss=1560) + run(lost=()).records(True, join=4)
    assert read_transfer(pcap("s", records)).size_bytes.max() == 1600


def on_interface(number, records, lag_s=0.0):
    header = struct.pack(">H2xI12x", 0x800, number)
    return [(time_s + lag_s, (header + data, size + 20)) for time_s, (data, size) in records]


def cooked(path):
    content = path.read_bytes()
    path.write_bytes(content[:20] + struct.pack("<I", 276) + content[24:])
    return path


@pytest.mark.parametrize(("join", "lag_s"), [(1, 0.08), (7, 2e-6)])
def test_a_second_interface_behind_a_queue_or_offload_adds_nothing(run, pcap, join, lag_s):
    truth = run()
    upper = on_interface(4, truth.records(True, join=join))
    alone = read_transfer(cooked(pcap("one", upper)))
    trace = read_transfer(cooked(pcap("two", upper + on_interface(2, truth.records(True), lag_s))))
    assert len(trace) >= len(truth.send_s) - 1
    assert_allclose(trace.recv_s, alone.recv_s)


def test_interfaces_that_share_the_load_all_count(run, pcap):
    truth = run()
    records = truth.records(True)
    sender = cooked(pcap("s", on_interface(2, records[::2]) + on_interface(3, records[1::2])))
    assert_allclose(read_transfer(sender, pcap("r", truth.records(False))).recv_s, truth.recv_s, atol=1e-6)


def test_what_the_receivers_capture_dropped_is_no_loss(run, pcap):
    truth = run()
    dropped_s = truth.recv_s[[70, 71, 205, np.flatnonzero(np.array(truth.packets)[:, 2] == 130)[1]]]
    seen = [record for record in truth.records(False) if record[0] not in dropped_s]
    trace = read_transfer(pcap("s", truth.records(True)), pcap("r", seen))
    assert_allclose(trace.recv_s, truth.recv_s, atol=0.0011)
    assert len(trace.warnings) == 1
    assert "lacks 4 packets that were acknowledged" in trace.warnings[0]


@pytest.mark.parametrize("sides", [1, 2])
def test_what_the_senders_capture_dropped_is_reported(run, pcap, sides):
    truth = run()
    seen = [record for record in truth.records(True) if record[0] not in truth.send_s[[70, 71, 205]]]
    trace = read_transfer(*[pcap("s", seen), pcap("r", truth.records(False))][:sides])
    assert f"lacks {3 * 1448:,} bytes" in trace.warnings[-1]
