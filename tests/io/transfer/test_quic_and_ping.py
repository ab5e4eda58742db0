import struct

import numpy as np
import pytest
from numpy.testing import assert_allclose

import nettwin
from nettwin._errors import InputError
from nettwin._io.transfer.arrival_log import arrival_log


def packet(src, dst, protocol, body, more=0, version=4):
    if version == 6:
        head = (
            struct.pack(">IHBB", 6 << 28, len(body) + more, protocol, 64)
            + src.to_bytes(16)
            + dst.to_bytes(16)
        )
    else:
        head = struct.pack(">BBHIBBHII", 0x45, 0, 20 + len(body) + more, 0, 64, protocol, 0, src, dst)
    return head + body, len(head) + len(body) + more


def quic(down, first_byte, number, size=1250):
    way = 1 if down else -1
    body = struct.pack(">HHHHB", *(443, 5000)[::way], size + 8, 0, first_byte) + number.to_bytes(31)
    return packet(*(1, 2)[::way], 17, body, size - 32)


def quic_download(spin, at_receiver=True):
    """The handshake takes 30 ms, and each later round trip 50."""
    back_s = 0 if at_receiver else 0.0149
    records = [(0.0, False, 0xC0, 1200), (0.03, True, 0xC0, 1200), (0.0301, False, 0xE0, 80)]
    for number in range(1000):
        bit = spin(number) << 5
        records.append((0.08 + number / 1000, True, 0x40 | bit, 1250))
        if number % 2 == 0:
            records.append((0.0801 + number / 1000, False, 0x60 ^ bit, 40))
    return [
        (time_s + (-back_s if down else back_s), quic(down, first, number, size))
        for number, (time_s, down, first, size) in enumerate(records)
    ]


def test_quics_handshake_and_spin_bit_give_its_round_trips(pcap):
    trace = nettwin.read(pcap("q", quic_download(lambda number: number // 50 % 2)))
    assert trace.least_rtt_s == pytest.approx(0.03)
    assert trace.mean_rtt_s == pytest.approx(0.05, rel=0.01)
    assert_allclose(arrival_log(trace).rtt_s, 0.05, rtol=0.01)


def test_a_random_spin_bit_is_no_round_trip(pcap):
    bits = np.random.default_rng(1).integers(2, size=1000).tolist()
    trace = nettwin.read(pcap("q", quic_download(bits.__getitem__)))
    assert trace.least_rtt_s == pytest.approx(0.03)
    assert trace.queue_unseen


def test_quic_at_its_sender_needs_the_other_end(pcap):
    with pytest.raises(InputError, match=r"captured at its sender.*--receiver"):
        nettwin.read(pcap("q", quic_download(lambda number: 0, at_receiver=False)))


def test_quic_without_a_handshake_shows_only_its_rate(shared_data):
    trace = nettwin.read(shared_data / "cases/quic-one-host/download.pcap")
    assert trace.size_bytes.sum() * 8 / trace.duration_s == pytest.approx(8e6, rel=0.01)
    assert trace.quic
    assert trace.least_rtt_s is None
    assert "the delay is not in the file" in trace.warnings[-1]


def pings(version, host=2, count=10):
    """Numbers repeat after four. The fourth ping is lost, and the sixth answered twice."""
    protocol, request, reply = (1, 8, 0) if version == 4 else (58, 128, 129)
    records = []
    for number in range(count):
        rest = struct.pack(">BHHH", 0, 0, 7, number % 4)
        records.append((number, packet(1, host, protocol, bytes([request]) + rest, 56, version)))
        for delay_s in {3: [], 5: [0.025, 0.2]}.get(number, [0.02 + number / 1000]):
            records.append((number + delay_s, packet(host, 1, protocol, bytes([reply]) + rest, 56, version)))
    return records


@pytest.mark.parametrize("version", [4, 6])
def test_echoes_become_probes_but_for_one_still_under_way(pcap, version):
    series = nettwin.read(pcap("p", pings(version)[:-1]))
    assert_allclose(series.delay_s * 1e3, [20, 21, 22, np.nan, 24, 25, 26, 27, 28])
    assert series.packet_bytes == (84 if version == 4 else 104)


def test_flow_chooses_among_pings_and_transfers(run, pcap):
    path = pcap("p", [*pings(4), *pings(4, host=3, count=7), *run().records(True)])
    assert nettwin.read(path).transport == "tcp"
    assert len(nettwin.read(path, flow="ping")) == 10
    assert len(nettwin.read(path, flow="0.0.0.3")) == 7
    with pytest.raises(InputError, match="no reply to its pings"):
        nettwin.read(pcap("p", pings(4)[:1]))


def test_the_case_of_ping_in_a_capture(shared_data):
    series = nettwin.read(shared_data / "cases/ping-in-capture/ping.pcap")
    assert (len(series), series.lost.sum()) == (120, 3)
    assert np.nanmean(series.delay_s) == pytest.approx(0.034, rel=0.01)
