"""Measuring captures."""

import gzip
import json
import struct

import numpy as np
import pytest

from tools.lab import LabError
from tools.lab.capture import match, measure
from tools.lab.record import _csv


def pcap(*packets):
    """Each packet is milliseconds, IP id, sequence number, IP size and destination port."""
    raw = bytes(24)
    for ms, ip_id, sequence, size, port in packets:
        frame = struct.pack("!16xHH14xHHI4xB19x", size, ip_id, 40_000, port, sequence, 8 << 4)
        raw += struct.pack("<4I", 100 + ms // 1000, ms % 1000 * 1000, len(frame), size + 14) + frame
    return raw


def test_a_retransmission_is_not_its_original():
    no_data = [(0, 1, 0, 52, 5000), (1, 9, 0, 1500, 40_000)]
    sent = [(990, 2, 1, 1500, 5000), (991, 3, 1449, 1500, 5000), (1090, 4, 1449, 1000, 5000)]
    packets, zero_s = match(pcap(*no_data, *sent), pcap((1010, *sent[0][1:]), (1120, *sent[2][1:])))
    assert zero_s == 100.99
    np.testing.assert_allclose(packets.tolist(), [(0, 0.02, 1500), (0.001, np.nan, 1500), (0.1, 0.13, 1000)])
    assert measure(packets) == (round(2500 * 8e-6 / 0.11, 4), 25, 30, 0.375)


def test_a_flow_that_got_nowhere_is_an_error():
    with pytest.raises(LabError, match="sent no data"):
        match(pcap(), pcap())
    with pytest.raises(LabError, match="fewer than two"):
        measure(match(pcap((0, 1, 1, 1500, 5000)), pcap())[0])


@pytest.mark.parametrize("name", ["codel-1", "bursty-loss-1"])
def test_recorded_captures_give_their_trace_and_truth(shared_data, name):
    def unpacked(suffix):
        return gzip.decompress((shared_data / "lab" / f"{name}.{suffix}.gz").read_bytes())

    packets, _ = match(unpacked("sender.pcap"), unpacked("receiver.pcap"))
    assert _csv(packets).splitlines() == unpacked("csv").decode().splitlines()
    truth = json.loads((shared_data / "lab" / f"{name}.truth.json").read_text())
    # A delay that ends in 5 microseconds may round either way.
    assert measure(packets)._asdict() == pytest.approx(truth["runs"]["cubic"][0], rel=5e-4)
