"""Captures written from a made-up transfer whose every arrival and loss is known."""

import struct
from dataclasses import dataclass, field

import numpy as np
import pytest

MSS = 1448
DELAY_S = 0.02
PACKET_S = 0.001  # a 12 Mbit/s link
EPOCH_S = 1_700_000_000


def frame(src, dst, protocol, header, payload_bytes, ip_id=0):
    size = 20 + len(header) + payload_bytes
    ip = struct.pack(
        ">BBHHHBBH8B", 0x45, 0, size, ip_id % 65536, 0, 64, protocol, 0, 10, 0, 0, src, 10, 0, 0, dst
    )
    return ip + header, size


def tcp(src, dst, seq, ack, payload_bytes, stamps, blocks=()):
    options = b"\1\1\x08\x0a" + struct.pack(">II", *stamps) if stamps else b"\1" * 12
    if blocks:
        options += bytes([1, 1, 5, 2 + 8 * len(blocks)])
        options += b"".join(struct.pack(">II", left % 2**32, right % 2**32) for left, right in blocks)
    words = 5 + len(options) // 4
    header = struct.pack(">HHIIBBHI", src[1], dst[1], seq % 2**32, ack % 2**32, words << 4, 0x10, 500, 0)
    return frame(src[0], dst[0], 6, header + options, payload_bytes)


def write_pcap(path, records, offset_s=0):
    with path.open("wb") as file:
        file.write(struct.pack("<IHHiIII", 0xA1B23C4D, 2, 4, 0, 0, 65535, 101))
        for time_s, (data, size) in sorted(records, key=lambda record: record[0]):
            seconds, ns = divmod(round(time_s * 1e9) + (EPOCH_S + offset_s) * 10**9, 10**9)
            file.write(struct.pack("<IIII", seconds, ns, len(data), size) + data)
    return path


@dataclass
class Run:
    """Bursts of 20 packets every 30 ms. `resent` packets go again three bursts later."""

    lost: tuple = (45, 46, 130)
    needless: tuple = ()
    stamps: bool = True
    sack: bool = True
    ack_every: int = 2
    first_seq: int = 1000
    packets: list = field(default_factory=list)  # send time, arrival or NaN, number
    acks: list = field(default_factory=list)  # send time, number awaited, echo, blocks

    def __post_init__(self):
        free_s = 0.0
        for burst in range(20):
            again = [number for number in (*self.lost, *self.needless) if number // 20 == burst - 3]
            for place, number in enumerate([*again, *range(20 * burst, 20 * burst + 20)]):
                send_s = 0.03 * burst + 1e-5 * place
                if number in self.lost and number not in again:
                    self.packets.append((send_s, np.nan, number))
                else:
                    free_s = max(free_s, send_s) + PACKET_S
                    self.packets.append((send_s, free_s + DELAY_S, number))
        self.send_s, self.recv_s, _ = np.array(self.packets).T
        self._acknowledge()

    def _acknowledge(self):
        held, awaited, owed, echo_s = set(), 0, 0, 0.0
        for send_s, recv_s, number in self.packets:
            if np.isnan(recv_s):
                continue
            blocks = [(number, number + 1)] if number in held else []
            unusual = number != awaited or len(held) > awaited
            if number == awaited and owed == 0:
                echo_s = send_s
            held.add(number)
            while awaited in held:
                awaited += 1
            owed += 1
            if unusual or owed == self.ack_every:
                lefts = sorted((n for n in held if n > awaited and n - 1 not in held), reverse=True)
                blocks += [(n, next(m for m in range(n, 999) if m not in held)) for n in lefts]
                self.acks.append((recv_s, awaited, echo_s, blocks[:3] if self.sack else []))
                owed = 0

    def records(self, at_sender, *, nat=False, shift=0, join=1, lost_acks=()):
        """What one end captures. `join` packets in a row become one segment, as offload makes them."""
        ours, theirs = (9, 61000) if nat else (1, 40000), (2, 5001)
        first = self.first_seq + shift
        segments = []
        for send_s, recv_s, number in self.packets:
            if at_sender or not np.isnan(recv_s):
                time_s, last = send_s if at_sender else recv_s, segments[-1] if segments else None
                if last and last[3] < join and last[2] + last[3] == number and send_s - last[1] < 0.001:
                    last[0], last[3] = last[0] if at_sender else time_s, last[3] + 1
                else:
                    segments.append([time_s, send_s, number, 1])
        records = [
            (time_s, tcp(ours, theirs, first + number * MSS, 7, count * MSS, self._stamps(send_s, None)))
            for time_s, send_s, number, count in segments
        ]
        for index, (time_s, awaited, echo_s, blocks) in enumerate(self.acks):
            if index not in lost_acks:
                edges = [(first + left * MSS, first + right * MSS) for left, right in blocks]
                ack = tcp(theirs, ours, 7, first + awaited * MSS, 0, self._stamps(time_s, echo_s), edges)
                records.append((time_s + (DELAY_S if at_sender else 1e-6), ack))
        return records

    def _stamps(self, time_s, echo_s):
        return self.stamps and (round(time_s * 1000) + 5, 1 if echo_s is None else round(echo_s * 1000) + 5)


@pytest.fixture
def run():
    return Run


@pytest.fixture
def pcap(tmp_path):
    return lambda name, records, offset_s=0: write_pcap(tmp_path / f"{name}.pcap", records, offset_s)


@pytest.fixture
def udp():
    def datagram(content, src=1, port=4000, ip_id=0):
        header = struct.pack(">HHHH", port, 443, 1208, 0) + content.to_bytes(32, "little")
        return frame(src, 2, 17, header, 1168, ip_id)

    return datagram
