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
TSHARK_PACKETS = 200_000
BATCH_PACKETS = 100_000
SNAP_BYTES = 96
TSHARK_FIELDS = (
    "frame.time_epoch ip.src ip.dst ip.len ip.id tcp.srcport tcp.dstport tcp.len tcp.seq_raw tcp.ack_raw "
    "tcp.flags tcp.window_size_value tcp.options.timestamp.tsval tcp.options.timestamp.tsecr"
)
# Work that nettwin's parser does not do either.
TSHARK_OFF = ("tcp.analyze_sequence_numbers", "tcp.desegment_tcp_streams", "tcp.calculate_timestamps")

# A new process for each reading, so that the peak of memory is that reading's own.
READER = """
import re, sys, time
from nettwin._trace.capture.read import read_frames

def peak_bytes():
    return 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])

before, start = peak_bytes(), time.perf_counter()
frames = read_frames(sys.argv[1])
print(len(frames), len(frames.flows), time.perf_counter() - start, peak_bytes() - before)
"""


def frame_template() -> bytes:
    """The captured part of a full-size TCP segment with timestamps, over IPv4 and Ethernet."""
    ip = struct.pack(">BBHHHBBHII", 0x45, 0, 1500, 0, 0x4000, 64, 6, 0, 0, 0xC0000201)
    tcp = struct.pack(">HHIIBBHI4BII", 40000, 40001, 0, 1, 0x80, 0x10, 500, 0, 1, 1, 8, 10, 1, 1)
    return (bytes(12) + b"\x08\x00" + ip + tcp).ljust(SNAP_BYTES, b"\0")


def records(index: np.ndarray, flows: int, pcapng: bool) -> bytes:
    """Packets 10 microseconds apart, from flows that take turns."""
    head = struct.pack("<7I", 6, 128, 0, 0, 0, 96, 1514) if pcapng else struct.pack("<4I", 0, 0, 96, 1514)
    record = head + frame_template() + (struct.pack("<I", 128) if pcapng else b"")
    table = np.tile(np.frombuffer(record, np.uint8), (len(index), 1))
    high, low = divmod(index * 10, 2**32 if pcapng else 10**6)
    for at, kind, values in (
        (len(head) - 16, "<u4", high),
        (len(head) - 12, "<u4", low),
        (len(head) + 26, ">u4", 0x0A000000 + index % flows),
        (len(head) + 38, ">u4", index // flows * 1448),
    ):
        table[:, at : at + 4] = values.astype(kind).view(np.uint8).reshape(-1, 4)
    return table.tobytes()


def write_capture(path: Path, packets: int, flows: int) -> None:
    pcapng = path.suffix == ".pcapng"
    with gzip.open(path, "wb", 6) if path.suffix == ".gz" else path.open("wb") as stream:
        if pcapng:
            stream.write(struct.pack("<IIIHHqI", 0x0A0D0D0A, 28, 0x1A2B3C4D, 1, 0, -1, 28))
            stream.write(struct.pack("<IIHHII", 1, 20, 1, 0, SNAP_BYTES, 20))
        else:
            stream.write(struct.pack("<IHHIIII", 0xA1B2C3D4, 2, 4, 0, 0, SNAP_BYTES, 1))
        for start in range(0, packets, BATCH_PACKETS):
            stream.write(records(np.arange(start, min(start + BATCH_PACKETS, packets)), flows, pcapng))


def read_once(path: Path, packets: int, flows: int) -> tuple[float, int]:
    """Seconds taken, and the growth of peak memory in bytes."""
    rows, found, seconds, grown = subprocess.check_output([sys.executable, "-c", READER, path]).split()
    if (int(rows), int(found)) != (packets, flows):
        raise BenchmarkError(f"read {int(rows)} packets in {int(found)} flows, not {packets} in {flows}")
    return float(seconds), int(grown)


def size_row(folder: Path, kind: str, packets: int, flows: int) -> list[str]:
    path = folder / f"capture.{kind}"
    write_capture(path, packets, flows)
    seconds, grown_bytes = sorted(read_once(path, packets, flows) for _ in range(3))[1]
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
    theirs_s, ours_s = taken_s[1] - taken_s[0], read_once(path, TSHARK_PACKETS, 10)[0]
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
