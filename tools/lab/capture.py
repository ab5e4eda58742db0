"""A run's packets and metrics, from the captures at its two ends.

nettwin's own reader is not used here, since the lab's figures are what nettwin is held to.
"""

import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tools.lab.errors import LabError
from tools.lab.guest.plan import MEASURED_PORT

Table = NDArray[np.void]

_FILE_HEADER_BYTES = 24
_RECORD = struct.Struct("<III4x")  # seconds, microseconds, bytes kept
# Ethernet, IPv4 without options, and TCP: total length, id, destination port, sequence number, data offset.
_HEADERS = struct.Struct("!16xHH16xHI4xB")
_IP_HEADER_BYTES = 20
_PACKET = np.dtype([("send_s", float), ("recv_s", float), ("size_bytes", int)])


class Metrics(NamedTuple):
    """Of IP bytes, retransmissions included. Delays are one way."""

    throughput_mbps: float
    mean_delay_ms: float
    p95_delay_ms: float
    loss_rate: float


def match(sender: bytes, receiver: bytes) -> tuple[Table, float]:
    """A row for each data packet, with NaN as a lost one's arrival; and the Unix time of the table's zero."""
    arrivals = {identity: at_us for at_us, identity, _ in _data_packets(receiver)}
    rows = ((at_us, arrivals.get(identity, np.nan), size) for at_us, identity, size in _data_packets(sender))
    packets = np.fromiter(rows, _PACKET)
    if not len(packets):
        raise LabError("the measured flow sent no data")
    zero_us = float(packets["send_s"][0])
    for column in ("send_s", "recv_s"):
        packets[column] = (packets[column] - zero_us) / 1e6
    return packets, zero_us / 1e6


def measure(packets: Table) -> Metrics:
    got = packets[~np.isnan(packets["recv_s"])]
    if len(got) < 2:
        raise LabError("fewer than two packets of the measured flow arrived")
    delays_ms, delivered = np.sort(got["recv_s"] - got["send_s"]) * 1e3, int(got["size_bytes"].sum())
    return Metrics(
        throughput_mbps=round(delivered * 8e-6 / float(np.ptp(got["recv_s"])), 4),
        mean_delay_ms=round(float(delays_ms.mean()), 2),
        p95_delay_ms=round(float(delays_ms[int(0.95 * len(got))]), 2),
        loss_rate=round(1 - delivered / int(packets["size_bytes"].sum()), 5),
    )


def _data_packets(pcap: bytes) -> Iterator[tuple[int, int, int]]:
    """Time in microseconds, identity and IP size. The IP id tells a retransmission from the original."""
    at = _FILE_HEADER_BYTES
    while at < len(pcap):
        seconds, micros, kept = _RECORD.unpack_from(pcap, at)
        size, ip_id, port, sequence, offset = _HEADERS.unpack_from(pcap, at + _RECORD.size)
        at += _RECORD.size + kept
        if port == MEASURED_PORT and size > _IP_HEADER_BYTES + 4 * (offset >> 4):
            yield seconds * 1_000_000 + micros, ip_id << 32 | sequence, size
