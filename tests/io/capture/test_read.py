"""Files built by hand from the formats' specifications, for what the sample captures lack."""

import contextlib
import gzip
import io
import lzma
import random
import zlib
from struct import pack

import numpy as np
import pytest

from nettwin._errors import InputError
from nettwin._io.capture.frames import Flow
from nettwin._io.capture.read import is_capture, iter_frames, parse_frames, read_frames

A, B = bytes([192, 0, 2, 1]), bytes([192, 0, 2, 2])
A6, B6 = b"\xfd" + bytes(14) + b"\xf1", b"\xfd" + bytes(14) + b"\xf2"
RAW = 101
MACS = bytes(12)


def ipv4(body, protocol=6, *, length=None, fragment=0, options=b"", src=A):
    length = 20 + len(options) + len(body) if length is None else length
    head = pack(">BBHHHBBH", 0x45 + len(options) // 4, 0, length, 77, fragment, 64, protocol, 0)
    return head + src + B + options + body


def ipv6(body, kind, length=None):
    return pack(">IHBB", 6 << 28, len(body) if length is None else length, kind, 64) + A6 + B6 + body


def tcp(size=100, *, seq=1000, flags=0x10, options=b"", sport=5):
    head = pack(">HHIIBBHI", sport, 80, seq, 9, (20 + len(options)) * 4, flags, 512, 0)
    return head + options + bytes(size)


def udp(payload, sport=5):
    return pack(">HHHH", sport, 443, 8 + len(payload), sport) + payload


def pcap(packets, link=RAW, *, order="<", magic=0xA1B2C3D4, snap=1 << 24, extra=b""):
    records = (
        pack(order + "IIII", 100 + index, 250, len(one[:snap]), len(one)) + extra + one[:snap]
        for index, one in enumerate(packets)
    )
    return pack(order + "IHHIIII", magic, 2, 4, 0, 0, snap, link) + b"".join(records)


def block(kind, body, order="<"):
    body += bytes(-len(body) % 4)
    return pack(order + "II", kind, len(body) + 12) + body + pack(order + "I", len(body) + 12)


def section(order="<", resolution=6, offset_s=0):
    options = pack(order + "HHB3xHHq", 9, 1, resolution, 14, 8, offset_s)
    header = block(0x0A0D0D0A, pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1), order)
    return header + block(1, pack(order + "HHI", RAW, 0, 0) + options, order)


def enhanced(packet, ticks=0, order="<", interface=0):
    head = pack(order + "5I", interface, ticks >> 32, ticks & 0xFFFFFFFF, len(packet), len(packet))
    return block(6, head + packet, order)


def parse(content, **options):
    return parse_frames(io.BytesIO(content), "x.pcap", **options)


PACKET = ipv4(tcp())
SACK = pack(">BBBBIIII", 1, 1, 5, 18, 10, 20, 30, 2**32 - 1)
LINK_HEADERS = {
    "qinq": (1, MACS + bytes.fromhex("88a8 0001 8100 0002 0800")),
    "mpls": (1, MACS + bytes.fromhex("8847 00001040 00002140")),
    "mpls in vlan": (1, MACS + bytes.fromhex("8100 0002 8847 00002140")),
    "pppoe": (1, MACS + bytes.fromhex("8864 1100 0001 008e 0021")),
    "snap": (1, MACS + bytes.fromhex("0094 aaaa03 000000 0800")),
    "null": (0, pack("<I", 2)),
    "loop": (108, pack(">I", 2)),
    "ppp": (9, bytes.fromhex("ff03 0021")),
    "cisco hdlc": (104, bytes.fromhex("0f00 0800")),
    "sll": (113, bytes(14) + b"\x08\0"),
    "sll2": (276, b"\x08\0" + bytes(18)),
    "ethernet with its checksum": (0x24000001, MACS + b"\x08\0"),
    "bare pppoe": (51, bytes.fromhex("1100 0001 008e 0021")),
    "pktap": (258, pack("<III", 108, 1, 1).ljust(108, b"\0") + MACS + b"\x08\0"),
    "pktap 2": (258, pack("<B5xH28xI", 40, 0, 0x80000) + pack("<I", 2)),
    "nflog": (239, b"\2\0\0\0" + pack("<HH4xHHB3xHH", 8, 1, 5, 10, 0, 144, 9)),
    "nflog, big-endian": (239, b"\2\0\0\0" + pack(">HH4xHH", 8, 1, 144, 9)),
}


@pytest.mark.parametrize(("link", "header"), LINK_HEADERS.values(), ids=LINK_HEADERS)
def test_link_layers_at_every_snap_length(link, header):
    for snap in range(len(header) + 42):
        frames = parse(pcap([header + PACKET], link, snap=snap))
        assert len(frames) == 1 - frames.skipped == (snap >= len(header) + 20)
        assert bool(frames.warnings) == (20 <= snap - len(header) < 36)
    assert list(frames.flows) == [Flow(A, B, 5, 80, 6)]
    assert (frames.ip_bytes[0], frames.payload_bytes[0], frames.seq[0]) == (140, 100, 1000)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("magic", "extra", "ns"), [(0xA1B2C3D4, 0, 250_000), (0xA1B23C4D, 0, 250), (0xA1B2CD34, 8, 250_000)]
)
def test_kinds_of_pcap(order, magic, extra, ns):
    frames = parse(pcap([PACKET] * 2, order=order, magic=magic, extra=bytes(extra)))
    assert (frames.origin_ns, frames.time_s.tolist()) == (100 * 10**9 + ns, [0, 1])


def test_each_section_has_its_own_order_resolution_and_offset():
    content = section("<", 9) + enhanced(PACKET, 10**10)
    content += section(">", 0x80 | 10, 20) + enhanced(PACKET, 512, ">")
    content += section("<", 12, -5) + enhanced(PACKET, 16 * 10**12)
    content += block(2, pack("<HH4I", 0, 7, 4096, 0, 140, 140) + PACKET) + block(3, pack("<I", 140) + PACKET)
    frames = parse(content)
    assert frames.time_s.tolist() == pytest.approx([0, 10.5, 1, 2**44 / 1e12 - 15], abs=1e-9)
    assert frames.skipped == 1
    assert "no usable time on 1 packet" in frames.warnings[0]


def test_lengths_come_from_ip_or_else_from_the_wire():
    packets = [
        ipv4(tcp(70_000), length=0),
        ipv6(tcp(70_000), 6, length=0),
        ipv4(tcp(0)) + bytes(6),
        ipv4(tcp(3), options=b"\1" * 8),
        ipv6(bytes([51, 1, *[0] * 14, 6, 1, *[0] * 10]) + tcp(4), 0),
    ]
    frames = parse(pcap(packets, snap=96))
    assert frames.payload_bytes.tolist() == [70_000, 70_000, 0, 3, 4]
    assert frames.ip_bytes.tolist() == [70_040, 70_060, 40, 51, 92]
    assert list(frames.flows) == [Flow(A, B, 5, 80, 6), Flow(A6, B6, 5, 80, 6)]


def test_later_fragments_join_their_flow():
    segment, datagram = tcp(100, seq=2**32 - 10), udp(bytes(100))
    packets = [ipv4(segment[:64], fragment=0x2000), ipv4(segment[64:], fragment=8)]
    packets += [ipv6(pack(">BBHI", 17, 0, 1, 3) + datagram[:64], 44)]
    packets += [ipv6(pack(">BBHI", 17, 0, 64, identity) + datagram[64:], 44) for identity in (3, 4)]
    frames = parse(pcap(packets))
    assert frames.flow.tolist() == [0, 0, 1, 1, 2]
    assert frames.payload_bytes.tolist() == [44, 56, 56, 44, 44]
    assert frames.seq[1] == 34


def test_only_the_first_ipv6_fragment_names_the_protocol():
    """RFC 8200, section 4.5. Offsets count from the fragment header, so they include later headers."""
    whole = bytes([6, 0, 1, 4, 0, 0, 0, 0]) + tcp(100)
    packets = [
        ipv6(pack(">BBHI", 60, 0, 1, 3) + whole[:64], 44),
        ipv6(pack(">BBHI", 60, 0, 64, 3) + whole[64:], 44),
    ]
    frames = parse(pcap(packets))
    assert list(frames.flows) == [Flow(A6, B6, 5, 80, 6)]
    assert (frames.seq.tolist(), frames.payload_bytes.tolist()) == ([1000, 1036], [36, 64])


def test_big_tcp_has_the_jumbo_length_without_the_header_that_carries_it():
    frames = parse(
        pcap([ipv6(pack(">BBBBI", 6, 0, 0xC2, 4, 70_028) + tcp(70_000), 0, length=0) + bytes(4)], snap=96)
    )
    assert (frames.ip_bytes[0], frames.payload_bytes[0]) == (70_060, 70_000)


def test_drops_in_the_latest_statistics_are_reported():
    def statistics(*counts):
        return block(5, bytes(12) + b"".join(pack("<HHq", code, 8, count) for code, count in counts))

    start = section() + enhanced(PACKET)
    assert parse(start + statistics((4, 9), (5, -1), (7, 0))).warnings == ()
    assert "dropped 12 packets" in parse(start + statistics((5, 3)) + statistics((5, 5), (7, 7))).warnings[0]


@pytest.mark.parametrize("build", [pcap, lambda packets: section() + b"".join(map(enhanced, packets))])
def test_records_of_any_size_span_the_pieces_of_a_file(build):
    sizes = [random.Random(n).choice([0, 1, 3000, 60_000]) for n in range(300)]
    packets = [ipv4(tcp(size, seq=n)) + bytes(1_200_000 * (n == 50)) for n, size in enumerate(sizes)]
    content = build(packets)
    frames = parse(content)
    assert (frames.seq.tolist(), frames.payload_bytes.tolist()) == (list(range(300)), sizes)
    with pytest.raises(InputError, match=f"damaged at byte {len(content)}:"):
        parse(content + b"\xff" * 16)


def test_many_flows_are_numbered_as_they_appear():
    ports = random.Random(0).choices(range(20_000), k=40_000)
    frames = parse(pcap([ipv4(tcp(0, sport=port)) for port in ports]))
    assert frames.flows.sport.tolist() == list(dict.fromkeys(ports))
    assert frames.flows.sport[frames.flow].tolist() == ports


@pytest.mark.parametrize("compress", [bytes, gzip.compress])
def test_a_file_at_the_limit_is_read_and_one_past_it_refused(tmp_path, compress):
    path = tmp_path / "capture"
    path.write_bytes(compress(pcap([PACKET] * 10_000 + [bytes(140)] * 10_000)))
    assert len(read_frames(path, max_packets=10_000)) == 10_000
    with pytest.raises(InputError, match="limit of 9,999 packets"):
        read_frames(path, max_packets=9999)


def test_whole_sack_blocks_survive_a_short_snap_length():
    content = [ipv4(tcp(options=SACK))]
    assert parse(pcap(content)).sack_right.tolist() == [20, 2**32 - 1]
    cut = parse(pcap(content, snap=56))
    assert cut.sack_right.tolist() == [20]
    assert "cut the TCP options of 1 packet" in cut.warnings[0]


def test_content_survives_nat_and_unequal_snap_lengths():
    payloads = [bytes(20) + random.Random(seed).randbytes(60) for seed in range(200)]
    sent = pcap([ipv4(udp(payload), 17) for payload in payloads])
    translated = [ipv4(udp(payload, 999), 17, src=bytes(4)) for payload in payloads]
    assert parse(sent).content.tolist() == parse(pcap(translated, snap=64)).content.tolist()
    short = parse(pcap(translated, snap=53))
    assert short.content_bytes == 25
    assert parse(sent, content_bytes=25).content.tolist() == short.content.tolist()
    assert len(set(short.content)) == 200


@pytest.mark.parametrize("build", [pcap, lambda packets: section() + b"".join(map(enhanced, packets))])
def test_a_cut_keeps_whole_packets(build):
    whole, two = build([PACKET] * 3), build([PACKET] * 2)
    assert parse(two).warnings == ()
    for size in range(len(two) + 1, len(whole)):
        assert parse(whole[:size]).warnings == (
            "x.pcap: the file is cut short; kept the 2 packets before the cut",
        )


@pytest.mark.parametrize(
    ("compress", "reader"),
    [(gzip.compress, lambda: zlib.decompressobj(31)), (lzma.compress, lzma.LZMADecompressor)],
)
def test_a_cut_compressed_stream_keeps_all_that_it_holds(tmp_path, compress, reader):
    packed = compress(pcap([ipv4(tcp(seq=random.Random(n).getrandbits(32))) for n in range(5000)]))
    path = tmp_path / "capture"
    path.write_bytes(packed[: len(packed) * 3 // 4])
    frames = read_frames(path)
    assert len(frames) == (len(reader().decompress(path.read_bytes())) - 24) // 156 > 3000
    assert "cut short" in frames.warnings[0]


def test_chunks_add_up_to_the_whole(tmp_path):
    path = tmp_path / "capture"
    path.write_bytes(pcap([ipv4(tcp(sport=n % 7000, options=SACK)) for n in range(10_000)]))
    chunks = list(iter_frames(path, chunk_packets=1000))
    assert len(chunks) > 2
    assert np.concatenate([one.flow for one in chunks]).tolist() == [n % 7000 for n in range(10_000)]
    assert np.concatenate([one.time_s for one in chunks]).tolist() == list(range(10_000))
    for one in chunks:
        assert np.array_equal(one.flows.sport[one.flow], one.flow)
        assert np.array_equal(one.sack_row, np.arange(len(one)).repeat(2))


BAD_FILES = {
    "the file is empty": b"",
    "not a pcap": b"time,delay\n",
    "ends inside its header": pcap([])[:10],
    "link type 127": pcap([PACKET], 127),
    "byte 24: a packet claims 4294967295 bytes": pcap([]) + b"\xff" * 16,
    "another capture begins at byte 180": pcap([PACKET]) * 2,
    "a block claims 0 bytes": section() + bytes(12),
    "two lengths differ": section() + enhanced(PACKET)[:-4] + bytes(4),
    "interface 3": section() + enhanced(PACKET, interface=3),
    "longer than its block": section() + block(6, pack("<5I", 0, 0, 0, 99, 99)),
    "limit of 2 packets": pcap([PACKET] * 3),
}


@pytest.mark.parametrize(("message", "content"), BAD_FILES.items(), ids=BAD_FILES)
def test_bad_files_are_refused(message, content):
    with pytest.raises(InputError, match=f"^x.pcap: .*{message}"):
        parse(content, max_packets=2)


def test_text_that_starts_with_blank_lines_is_no_capture():
    assert is_capture(section())
    assert not is_capture(b"\n\r\r\ntime,delay\n")


def test_changed_bytes_give_sound_rows_or_an_input_error():
    choose = random.Random(0)
    originals = [pcap([header + ipv4(tcp(0, options=SACK))], link) for link, header in LINK_HEADERS.values()]
    originals += [section() + enhanced(ipv6(udp(b"abc"), 17))] * 5
    for _ in range(3000):
        content = bytearray(choose.choice(originals))
        for _ in range(3):
            content[choose.randrange(len(content))] = choose.choice([0, 255, choose.randrange(256)])
        with contextlib.suppress(InputError):
            frames = parse(bytes(content))
            assert np.all((frames.payload_bytes >= 0) & (frames.payload_bytes <= frames.ip_bytes - 20))
