import numpy as np
import pytest
from numpy.testing import assert_allclose

from nettwin._errors import InputError
from nettwin._io.transfer.read import read_transfer


@pytest.mark.parametrize("offset_s", [0, -10, 300_000_000])
@pytest.mark.parametrize(
    ("options", "seen"),
    [
        ({}, {}),
        ({"first_seq": 2**32 - 70_000}, {}),
        ({"stamps": False, "needless": (10, 200)}, {"nat": True}),
        ({}, {"nat": True, "shift": 3_000_000_000}),
    ],
)
def test_every_arrival_and_loss_is_found(run, pcap, options, seen, offset_s):
    truth = run(**options)
    trace = read_transfer(pcap("s", truth.records(True)), pcap("r", truth.records(False, **seen), offset_s))
    assert_allclose(trace.send_s, truth.send_s, rtol=0, atol=1e-8)
    assert_allclose(trace.recv_s - offset_s, truth.recv_s, rtol=0, atol=1e-6)
    assert trace.least_rtt_s == pytest.approx(0.041, abs=1e-4)
    assert_allclose(trace.reverse.recv_s - trace.reverse.send_s + offset_s, 0.02, atol=1e-5)
    assert trace.transfer.startswith("TCP 10.0.0.1:40000 > 10.0.0.2:5001")


def test_offload_at_both_ends_keeps_wire_sizes_and_the_link_spacing(run, pcap):
    truth = run()
    trace = read_transfer(pcap("s", truth.records(True, join=7)), pcap("r", truth.records(False, join=4)))
    assert set(trace.size_bytes) == {1500}
    assert trace.delivered.sum() == 400
    assert_allclose(np.sort(trace.recv_s), np.sort(truth.recv_s), atol=0.0031)
    assert np.median(np.diff(np.sort(trace.recv_s[trace.delivered]))) == pytest.approx(0.001, rel=0.01)
    assert "receive offload" in trace.warnings[0]


def test_packets_outside_the_receivers_capture_are_not_losses(run, pcap):
    truth = run(lost=(130,))
    part = [record for record in truth.records(False) if 0.1 < record[0] < 0.4]
    trace = read_transfer(pcap("s", truth.records(True)), pcap("r", part))
    assert (~trace.delivered).sum() == 1


def test_copies_from_a_second_interface_are_not_retransmissions(run, pcap):
    truth = run()
    twice = [(time_s + lag_s, data) for time_s, data in truth.records(True) for lag_s in (0, 2e-6)]
    trace = read_transfer(pcap("s", twice), pcap("r", truth.records(False)))
    assert_allclose(trace.recv_s, truth.recv_s, atol=1e-6)


def test_lost_acks_show_in_the_reverse_trace(run, pcap):
    truth = run()
    trace = read_transfer(pcap("s", truth.records(True, lost_acks=(5, 150))), pcap("r", truth.records(False)))
    assert list(np.flatnonzero(~trace.reverse.delivered)) == [5, 150]


def test_swapped_files_are_exchanged(run, pcap):
    truth = run()
    trace = read_transfer(pcap("r", truth.records(False, nat=True), -50), pcap("s", truth.records(True)))
    assert_allclose(trace.recv_s + 50, truth.recv_s, atol=1e-6)
    assert "exchanged" in trace.warnings[0]


def test_one_file_twice_and_unrelated_files_are_refused(run, pcap):
    sender = pcap("s", run().records(True))
    with pytest.raises(InputError, match="one capture"):
        read_transfer(sender, sender)
    with pytest.raises(InputError, match="no packet of the transfer"):
        read_transfer(sender, pcap("r", run(first_seq=10**9, stamps=False).records(False)))


@pytest.mark.parametrize("swap", [False, True])
@pytest.mark.parametrize(("period", "numbered"), [(1000, False), (50, False), (1, True)])
def test_udp_matches_by_content_then_order(pcap, udp, period, numbered, swap):
    lost = [7, 120, 121, 333]
    sent = [(n / 1000, udp(n % period, ip_id=n * numbered)) for n in range(500)]
    got = [(n / 1000 + 0.03, udp(n % period, 9, 77, n * numbered)) for n in range(500) if n not in lost]
    files = pcap("s", sent), pcap("r", got, -3600)
    trace = read_transfer(*(files[::-1] if swap and period != 50 else files))
    assert list(np.flatnonzero(~trace.delivered)) == lost
    assert_allclose((trace.recv_s - trace.send_s)[trace.delivered] + 3600, 0.03, atol=1e-6)


def test_udp_packets_that_all_look_alike_are_refused(pcap, udp):
    sent = [(n / 100, udp(0)) for n in range(100)]
    with pytest.raises(InputError, match="look alike"):
        read_transfer(pcap("s", sent), pcap("r", sent[3:], 1))


@pytest.mark.parametrize(
    ("flow", "packets"), [(None, 50), ("2", 10), ("4001", 20), ("10.0.0.3", 10), ("10.0.0.1:4000", 30)]
)
def test_flows_between_two_hosts_count_as_one_unless_one_is_named(pcap, udp, flow, packets):
    sources = [(1, 4000)] * 30 + [(1, 4001)] * 20 + [(3, 4000)] * 10
    sent = [(n / 100, udp(n, *source)) for n, source in enumerate(sources)]
    assert len(read_transfer(pcap("s", sent), pcap("r", sent, 1), flow)) == packets


def test_an_unknown_flow_lists_the_choices(run, pcap):
    with pytest.raises(InputError, match=r"1: TCP 10\.0\.0\.1:40000 > 10\.0\.0\.2:5001"):
        read_transfer(pcap("s", run().records(True)), flow="80")
