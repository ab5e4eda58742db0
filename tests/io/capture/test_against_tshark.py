"""Every field of every packet in the sample captures, against Wireshark's reading of it."""

import subprocess
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from ipaddress import ip_address

import pytest

from nettwin._io.capture.frames import TCP, UDP
from nettwin._io.capture.read import read_frames

TCP_FIELDS = {
    "seq": "tcp.seq_raw",
    "ack": "tcp.ack_raw",
    "window": "tcp.window_size_value",
    "payload_bytes": "tcp.len",
    "tsval": "tcp.options.timestamp.tsval",
    "tsecr": "tcp.options.timestamp.tsecr",
}
FIELDS = [
    *TCP_FIELDS.values(),
    *["frame.time_epoch", "frame.protocols", "frame.interface_id", "frame.encap_type"],
    *["ip.src", "ip.dst", "ip.len", "ip.id", "ip.proto", "ip.flags.mf", "ip.frag_offset"],
    *["ipv6.src", "ipv6.dst", "ipv6.plen", "udp.srcport", "udp.dstport", "udp.length"],
    *["tcp.srcport", "tcp.dstport", "tcp.flags", "tcp.options.sack_le", "tcp.options.sack_re"],
    *["tcp.options.mss_val", "tcp.options.wscale.shift"],
]
SETTINGS = ["ip.defragment", "ipv6.defragment", "tcp.desegment_tcp_streams", "tcp.analyze_sequence_numbers"]


def dissect(tshark, path):
    command = [tshark, "-n", "-r", path, "-T", "fields"]
    command += [f"-e{field}" for field in FIELDS] + [f"-o{setting}:false" for setting in SETTINGS]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    return [dict(zip(FIELDS, line.split("\t"), strict=True)) for line in lines]


def numbers(text):
    return [int(part, 0) for part in text.split(",") if part]


def first(text, default=0):
    return (numbers(text) or [default])[0]


def outer_ip(packet):
    return next((name for name in packet["frame.protocols"].split(":") if name in ("ip", "ipv6")), None)


def check_ip(frames, row, packet):
    flow, ip = frames.flows[frames.flow[row]], outer_ip(packet)
    assert [flow.src, flow.dst] == [
        ip_address(packet[f"{ip}.{end}"].split(",")[0]).packed for end in ("src", "dst")
    ]
    epoch_s = Decimal(packet["frame.time_epoch"])
    if epoch_s > 2**63 / 1e6:  # before the epoch, which tshark prints as a wrapped count of microseconds
        epoch_s -= Decimal(2**64) / 10**6
    since_origin_s = float(epoch_s - Decimal(frames.origin_ns) / 10**9)
    assert frames.time_s[row] == pytest.approx(since_origin_s, rel=1e-15, abs=1e-10)
    if "sll" not in packet["frame.protocols"]:
        assert frames.interface[row] == first(packet["frame.interface_id"])
    if ip == "ipv6":
        assert frames.ip_bytes[row] == 40 + first(packet["ipv6.plen"])
    else:
        expected = [first(packet[field]) for field in ("ip.len", "ip.id", "ip.proto")]
        assert [frames.ip_bytes[row], frames.ip_id[row], flow.protocol] == expected


def check_transport(frames, row, packet):
    flow = frames.flows[frames.flow[row]]
    name = {TCP: "tcp", UDP: "udp"}.get(flow.protocol)
    if name is None or first(packet["ip.frag_offset"]):
        return
    assert (flow.sport, flow.dport) == (first(packet[f"{name}.srcport"]), first(packet[f"{name}.dstport"]))
    if name == "udp":
        assert first(packet["ip.flags.mf"]) or frames.payload_bytes[row] == first(packet["udp.length"]) - 8
        return
    assert frames.flags[row] == first(packet["tcp.flags"]) & 0xFF
    for column, field in TCP_FIELDS.items():
        assert getattr(frames, column)[row] == first(packet[field]), field
    for column, field in ((frames.sack_left, "le"), (frames.sack_right, "re")):
        assert column[frames.sack_row == row].tolist() == numbers(packet[f"tcp.options.sack_{field}"])
    if frames.flags[row] & 2:
        assert frames.syn_mss[frames.syn_row == row].tolist() == [first(packet["tcp.options.mss_val"])]
        scale = first(packet["tcp.options.wscale.shift"], -1)
        assert frames.syn_wscale[frames.syn_row == row].tolist() == [scale]


def test_samples_and_a_real_pair_read_as_in_tshark(shared_data, need_tool, subtests):
    tshark = need_tool("tshark")
    paths = [*(shared_data / "public/captures").iterdir(), *shared_data.glob("kernel/pair-plain/*.pcap.gz")]
    assert len(paths) > 20
    with ThreadPoolExecutor(2) as pool:
        for path, everything in zip(paths, pool.map(lambda path: dissect(tshark, path), paths), strict=True):
            with subtests.test(path.name):
                frames = read_frames(path)
                packets = [packet for packet in everything if outer_ip(packet) and packet["frame.time_epoch"]]
                assert len(frames) == len(packets)
                assert frames.skipped == sum(bool(one["frame.encap_type"]) for one in everything) - len(
                    packets
                )
                for row, packet in enumerate(packets):
                    check_ip(frames, row, packet)
                    check_transport(frames, row, packet)
