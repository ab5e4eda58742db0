import shutil
import struct
import subprocess

import pytest

from nettwin import InputError
from nettwin._io.flows.read import read_flows


@pytest.fixture
def traffic(shared_data):
    return shared_data / "public/traffic"


@pytest.fixture
def read(tmp_path):
    def read_texts(*texts):
        paths = [tmp_path / f"{number}.log" for number in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text)
        return read_flows(paths)

    return read_texts


@pytest.mark.parametrize(("name", "hosts"), [("large_legacy.pcap", 1048), ("fragtest.pcap", 2269)])
def test_hosts_are_as_tshark_counts_them(traffic, name, hosts):
    assert read_flows([traffic / name]).hosts == hosts


@pytest.mark.parametrize(
    "dialect", ["", "_json", "_json_scope_sep", "_no_header", "_reorder", "_separator", "_unset_field"]
)
def test_zeek_agrees_with_the_capture_that_it_read(traffic, dialect):
    logged, captured = (
        read_flows([traffic / "zeek" / name]) for name in (f"conn.log{dialect}", "wikipedia.trace")
    )
    assert logged.hosts == captured.hosts
    assert sorted(logged.size_bytes) == sorted(captured.size_bytes)


@pytest.mark.parametrize("options", [[], ["-b"]])
def test_nfdump_agrees_with_the_capture_that_it_read(traffic, need_tool, tmp_path, read, options):
    capture = traffic / "zeek/wikipedia.trace"
    subprocess.run([need_tool("nfpcapd"), "-r", capture, "-w", tmp_path], check=True, capture_output=True)
    logged = read(
        subprocess.check_output([need_tool("nfdump"), "-R", tmp_path, *options, "-o", "csv"], text=True)
    )
    assert sorted(logged.size_bytes) == sorted(read_flows([capture]).size_bytes)


@pytest.mark.parametrize("style", ["line", "extended", "json"])
def test_nfdumps_other_outputs_point_to_its_csv(traffic, need_tool, tmp_path, read, style):
    capture = traffic / "zeek/wikipedia.trace"
    subprocess.run([need_tool("nfpcapd"), "-r", capture, "-w", tmp_path], check=True, capture_output=True)
    with pytest.raises(InputError, match="again with `-o csv`"):
        read(subprocess.check_output([need_tool("nfdump"), "-R", tmp_path, "-o", style], text=True))


def test_joined_zeek_logs_each_keep_their_own_fields(read):
    head = "#separator \\x09\n#fields\tts\tid.orig_h\tid.resp_h\t{}\n"
    old = head.format("orig_pkts\torig_ip_bytes") + "1.0\ta\tb\t1\t40\n#close\n"
    new = head.format("local_resp\torig_pkts\torig_ip_bytes") + "2.0\ta\tb\tT\t2\t1500\n#close\n"
    assert read(old + new + new + old).size_bytes.tolist() == [40, 1500, 1500, 40]
    with pytest.raises(InputError, match="line 11: orig_ip_bytes is 'x'"):
        read(old + old + new.replace("1500", "x"))


def test_a_packet_seen_on_a_bridge_and_its_port_counts_once(tmp_path):
    content = struct.pack("<IHHIIII", 0xA1B2C3D4, 2, 4, 0, 0, 96, 276)
    for second, (host, interface) in enumerate([(1, 2), (1, 5), (2, 5), (2, 2), (1, 2), (1, 5)]):
        frame = struct.pack(">H2xI12xBxH5xB2xII8x", 0x800, interface, 0x45, 1000, 17, host, 9)
        content += struct.pack("<4I", second, 0, len(frame), 1020) + frame
    (tmp_path / "any.pcap").write_bytes(content)
    flows = read_flows([tmp_path / "any.pcap"])
    assert flows.size_bytes.tolist() == [2000, 1000]
    assert "leaves out 3 packets" in flows.warnings[0]


def test_a_flow_in_two_captures_is_one(traffic, tmp_path):
    capture = traffic / "zeek/wikipedia.trace"
    twice = read_flows([capture, shutil.copy(capture, tmp_path)])
    assert sorted(twice.size_bytes) == sorted(2 * read_flows([capture]).size_bytes)


@pytest.mark.parametrize(
    "text",
    [
        "start_s,src,dst,bytes\n1,a,::1,40\n3.5,0:0::0001,a,1500",
        "Start (ms);Source IP;Destination IP;Bytes\n\n1000;a;b;40\n3500,0;b;a;1500\n",
        "firstSeen,duration,proto,srcAddr,srcPort,dstAddr,dstPort,packets,bytes,flows\n"
        "2025-01-01 00:00:01.000,0,6,a,1,b,2,1,40,1\n2025-01-01 00:00:03.500,0,6,b,2,a,1,1,1500,1\n",
    ],
)
def test_tables(read, text):
    flows = read(text)
    assert (flows.hosts, flows.start_s.tolist(), flows.size_bytes.tolist()) == (2, [0, 2.5], [40, 1500])


def test_time_between_files_does_not_count(read):
    flows = read("ts,src,dst,bytes\n900,a,c,1\n905,a,c,1\n", "ts,src,dst,bytes\n0,a,b,1\n10,a,b,1\n")
    assert (flows.hosts, flows.duration_s) == (3, 15)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("ts,src,dst,bytes\n40620.79,a,b,4\n40620.80,a,b,4\n", "count of days"),
        ("ts,src,dst\n1,a,b\n", "no column for the bytes"),
        ("ts,src,dst,bytes\n", "no flows"),
        ("ts,src,dst,bytes\n1,a,b,4\n\n2,a,b,1.2 M\n", "line 4: bytes is '1.2 M'"),
        ("ts,src,dst,bytes\n1,a,b,-4\n", "line 2: bytes"),
        ("ts,src,dst,bytes\n1,a,b,1,500\n", "more cells"),
        ("ts,src,dst,bytes\nnoon,a,b,4\n", "ts is 'noon'"),
        ("ts,src,dst,bytes\n1,,b,4\n", "src is missing"),
    ],
)
def test_bad_tables(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
