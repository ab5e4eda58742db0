"""How fast captures are read, beside tshark, and how time and memory grow with their size."""

import gzip
import shutil
import struct
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.common import BenchmarkError, print_table
from nettwin._compiled import slow_warning

SIZES = (1_000_000, 5_000_000, 20_000_000)
PAIR_PACKETS = 2_000_000
LOSS_EVERY = 10_000
TSHARK_PACKETS = 200_000
BATCH_PACKETS = 100_000
SNAP_BYTES = 96
PCAP_HEADER = struct.pack("<IHHIIII", 0xA1B2C3D4, 2, 4, 0, 0, SNAP_BYTES, 1)
TSHARK_FIELDS = (
    "frame.time_epoch ip.src ip.dst ip.len ip.id tcp.srcport tcp.dstport tcp.len tcp.seq_raw tcp.ack_raw "
    "tcp.flags tcp.window_size_value tcp.options.timestamp.tsval tcp.options.timestamp.tsecr"
)
# Work that nettwin's parser does not do either.
TSHARK_OFF = ("tcp.analyze_sequence_numbers", "tcp.desegment_tcp_streams", "tcp.calculate_timestamps")

# A new process for each reading, so that the peak of memory is that reading's own.
READER = """
import re, sys, time
from nettwin._io.capture.read import read_frames
from nettwin._io.transfer.read import read_transfer

def peak_bytes():
    return 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])

before, start = peak_bytes(), time.perf_counter()
found = {"frames": read_frames, "transfer": read_transfer}[sys.argv[1]](*sys.argv[2:])
seconds, grown_bytes = time.perf_counter() - start, peak_bytes() - before
flows_or_losses = len(found.flows) if sys.argv[1] == "frames" else (~found.delivered).sum()
print(len(found), flows_or_losses, seconds, grown_bytes)
"""


def frame_template() -> bytes:
    """The captured part of a full-size TCP segment with timestamps, over IPv4 and Ethernet."""
    ip = struct.pack(">BBHHHBBHII", 0x45, 0, 1500, 0, 0x4000, 64, 6, 0, 0, 0xC0000201)
    tcp = struct.pack(">HHIIBBHI4BII", 40000, 40001, 0, 1, 0x80, 0x10, 500, 0, 1, 1, 8, 10, 1, 1)
    return (bytes(12) + b"\x08\x00" + ip + tcp).ljust(SNAP_BYTES, b"\0")


def records(index: np.ndarray, flows: int, pcapng: bool) -> bytes:
    """Packets 10 microseconds apart, from flows in no order."""
    head = struct.pack("<7I", 6, 128, 0, 0, 0, 96, 1514) if pcapng else struct.pack("<4I", 0, 0, 96, 1514)
    record = head + frame_template() + (struct.pack("<I", 128) if pcapng else b"")
    table = np.tile(np.frombuffer(record, np.uint8), (len(index), 1))
    high, low = divmod(index * 10, 2**32 if pcapng else 10**6)
    put(table, len(head) - 16, "<u4", high, low)
    put(table, len(head) + 26, ">u4", 0x0A000000 + flow_of(index, flows))
    put(table, len(head) + 38, ">u4", index // flows * 1448)
    return table.tobytes()


def flow_of(index: np.ndarray, flows: int) -> np.ndarray:
    """Each flow once, then any at random, so that no cache can guess the next."""
    return np.where(index < flows, index, np.random.default_rng(index[0]).integers(flows, size=len(index)))


def put(table: np.ndarray, at: int, kind: str, *fields: np.ndarray) -> None:
    """Write neighbouring fields into each row of bytes."""
    packed = np.stack(np.broadcast_arrays(*fields), axis=1).astype(kind).view(np.uint8)
    table[:, at : at + packed.shape[1]] = packed


def write_capture(path: Path, packets: int, flows: int) -> None:
    pcapng = path.suffix == ".pcapng"
    with gzip.open(path, "wb", 6) if path.suffix == ".gz" else path.open("wb") as stream:
        if pcapng:
            stream.write(struct.pack("<IIIHHqI", 0x0A0D0D0A, 28, 0x1A2B3C4D, 1, 0, -1, 28))
            stream.write(struct.pack("<IIHHII", 1, 20, 1, 0, SNAP_BYTES, 20))
        else:
            stream.write(PCAP_HEADER)
        for start in range(0, packets, BATCH_PACKETS):
            stream.write(records(np.arange(start, min(start + BATCH_PACKETS, packets)), flows, pcapng))


def write_pair(folder: Path, packets: int) -> tuple[list[Path], int]:
    """Both ends of one transfer at 1 Gbit/s, and the packets that each captured, on average.

    The queue fills until a packet is lost, which is sent again 4,000 packets later. Every second is answered.
    """
    place = np.arange(packets)
    phase = place % LOSS_EVERY
    number = place - (place + LOSS_EVERY - 5000) // LOSS_EVERY
    number[phase == 5000] = number[phase == 1000]
    recv_us = 10**6 + 12 * place
    send_us = recv_us - 10_000 - (place - 1001) % LOSS_EVERY
    data = np.tile(
        np.frombuffer(struct.pack("<4I", 0, 0, 96, 1514) + frame_template(), np.uint8), (packets, 1)
    )
    put(data, 34, ">u2", place)
    put(data, 54, ">u4", number * 1448)
    put(data, 74, ">u4", send_us // 1000, (send_us - 10_000) // 1000)

    cause = place[1::2]
    hole = (phase[cause] > 1000) & (phase[cause] < 5000)
    missing = number[cause - phase[cause] + 1000]
    acks = data[cause]
    put(acks, 32, ">u2", 64, cause // 2)
    put(acks, 42, ">u4", np.full(len(cause), 0xC0000201), 0, 40001 << 16 | 40000, 1)
    put(acks, 58, ">u4", np.where(hole, missing, number[cause] + 1) * 1448, 0xB01001F4)
    put(acks, 74, ">u4", recv_us[cause] // 1000, send_us[cause] // 1000)
    put(acks, 82, ">u4", 0x0101050A * hole, (missing + 1) * 1448, (number[cause] + 1) * 1448)

    paths, arrived = [folder / "sender.pcap", folder / "receiver.pcap"], phase != 1000
    write_end(paths[0], np.append(send_us, recv_us[cause] + 10_000), np.vstack([data, acks]))
    write_end(paths[1], np.append(recv_us[arrived], recv_us[cause] + 1), np.vstack([data[arrived], acks]))
    return paths, packets + len(cause)


def write_end(path: Path, time_us: np.ndarray, table: np.ndarray) -> None:
    put(table, 0, "<u4", *divmod(time_us, 10**6))
    with path.open("wb") as stream:
        stream.write(PCAP_HEADER)
        stream.write(table[np.argsort(time_us, kind="stable")].data)


def read_once(what: str, paths: list[Path], *expected: int) -> tuple[float, int]:
    """Seconds taken, and the growth of peak memory in bytes. `expected` is packets, and flows or losses."""
    *counts, seconds, grown = subprocess.check_output([sys.executable, "-c", READER, what, *paths]).split()
    if (found := tuple(map(int, counts))) != expected:
        raise BenchmarkError(f"read {found} packets and flows or losses, not {expected}")
    return float(seconds), int(grown)


def pair_rows(folder: Path) -> list[list[str]]:
    paths, captured = write_pair(folder, PAIR_PACKETS)
    rows = []
    for name, ends in (("sender", 1), ("both", 2)):
        counts = PAIR_PACKETS, PAIR_PACKETS // LOSS_EVERY
        seconds, grown_bytes = sorted(read_once("transfer", paths[:ends], *counts) for _ in range(3))[1]
        start = time.perf_counter()
        command = [
            sys.executable,
            "-m",
            "nettwin",
            "inspect",
            paths[0],
            *["--receiver", paths[1]] * (ends - 1),
        ]
        subprocess.run(command, capture_output=True, check=True)
        whole_s, packets = time.perf_counter() - start, ends * captured
        rows.append(
            [name, f"{packets:,}", f"{seconds:.2f}", f"{whole_s:.2f}", f"{grown_bytes / packets:.0f}"]
        )
    return rows


def size_row(folder: Path, kind: str, packets: int, flows: int) -> list[str]:
    path = folder / f"capture.{kind}"
    write_capture(path, packets, flows)
    seconds, grown_bytes = sorted(read_once("frames", [path], packets, flows) for _ in range(3))[1]
    path.unlink()
    return [
        kind,
        f"{packets:,}",
        f"{flows:,}",
        f"{packets / seconds / 1e6:.1f}",
        f"{grown_bytes / packets:.0f}",
    ]


def tshark_row(folder: Path) -> list[str]:
    path = folder / "both.pcap"
    command = ["tshark", "-n", "-r", str(path), "-T", "fields"]
    command += [f"-e{field}" for field in TSHARK_FIELDS.split()] + [f"-o{name}:false" for name in TSHARK_OFF]
    taken_s = []
    for packets in (0, TSHARK_PACKETS):  # the first run times the start-up, which is left out
        write_capture(path, packets, 10)
        start = time.perf_counter()
        output = subprocess.run(command, capture_output=True, check=True).stdout
        taken_s.append(time.perf_counter() - start)
        if output.count(b"\n") != packets:
            raise BenchmarkError(f"tshark did not print {packets} packets")
    theirs_s, ours_s = taken_s[1] - taken_s[0], read_once("frames", [path], TSHARK_PACKETS, 10)[0]
    return [f"{TSHARK_PACKETS:,}", f"{ours_s:.3f}", f"{theirs_s:.2f}", f"{theirs_s / ours_s:.0f}"]


def main() -> None:
    if warning := slow_warning():
        raise BenchmarkError(warning)
    if not shutil.which("tshark"):
        raise BenchmarkError("tshark is not installed")
    cases = [("pcap", packets, 10) for packets in SIZES]
    cases += [("pcapng", SIZES[1], 10), ("pcap.gz", SIZES[0], 10), ("pcap", SIZES[1], SIZES[0])]
    with tempfile.TemporaryDirectory() as folder:
        header = ["file", "packets", "flows", "million packets a second", "bytes of memory a packet"]
        print_table(header, (size_row(Path(folder), *case) for case in cases))
        print_table(["packets", "nettwin, s", "tshark, s", "times as fast"], [tshark_row(Path(folder))])
        header = ["captures", "packets captured", "trace, s", "`inspect`, s", "bytes of memory a packet"]
        print_table(header, pair_rows(Path(folder)))
