import re
from pathlib import Path

import pytest

import nettwin
from nettwin._io.flows.read import read_flows
from nettwin._model.network.flow_file import read_flow_file
from nettwin._model.network.scenario import read_scenario
from nettwin._traffic.matrix import read_matrix

EXAMPLES = Path(__file__).parents[2] / "examples"
LINE = "graph [ node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 ] ]"
ZEEK = '{"ts":1.5,"id.orig_h":"10.0.0.1","id.resp_h":"10.0.0.2","orig_ip_bytes":90}\n'
PING = "PING a (192.0.2.1) 56(84) bytes of data.\n64 bytes from a: icmp_seq=1 ttl=9 time=1 ms\n"
# The text, what it must be called, a word of the remedy, and the readers that it is meant for.
FILES = [
    ("send_s,recv_s,size_bytes\n0,1,100\n", "a trace", "nettwin fit", "trace"),
    (PING, "a trace", "nettwin fit", "trace"),
    ("1\n2\n3\n", "a Mahimahi link trace", "nettwin simulate", "trace twin"),
    ("time_s,mbps\n0,5\n1,6\n", "a table of rates", "nettwin fit", "trace twin"),
    (
        "No.,Time,Source,Destination,Protocol\n1,0,a,b,TCP\n",
        "Wireshark's packet list",
        "save the capture",
        "",
    ),
    ("frame.time_epoch\tframe.len\n1.5\t66\n", "a dump of tshark's fields", "the capture", ""),
    ('{"format_version": 1, "forward": {"rate_mbps": 1}}', "a twin", "nettwin simulate", "twin"),
    ((EXAMPLES / "campus.traffic.json").read_text(), "a traffic model", "traffic generate", "model"),
    ((EXAMPLES / "parking-lot.toml").read_text(), "a scenario", "network run", "scenario topology"),
    ((EXAMPLES / "hosts.toml").read_text(), "a hosts file", "--hosts", ""),
    (LINE, "a topology", "--topology", "topology"),
    ("Leeds1 York2 3\nYork2 Leeds1 3\n", "a topology", "--topology", "topology"),
    ("start_s,src,dst,bytes\n0,a,b,9\n", "a flow log", "traffic fit", "log flows"),
    (ZEEK, "a flow log", "traffic fit", "log flows"),
    ("src,dst,mbps\na,b,9\n", "a traffic matrix", "--matrix", "matrix"),
    ("1.5e+04 " * 144, "a traffic matrix", "--matrix", "matrix"),
    ('{"rtds": [1], "rtds_": [1]}', "a file of delay pairs", "fidelity check", ""),
    ('{"directed": false, "nodes": [], "edges": [{"source": 0, "target": 1}]}', "a graph in", "GraphML", ""),
    ("?SNDlib native format; type: network; version: 1.0\n", "a file in SNDlib", "topohub:", ""),
    ("1 @Leeds,+UK + bb (1) -> <2> =r1.example r0\n", "a Rocketfuel map", "latencies.intra", ""),
]


@pytest.fixture
def readers(tmp_path):
    (tmp_path / "line.gml").write_text(LINE)
    line = nettwin.read_topology(tmp_path / "line.gml")
    return {
        "trace": nettwin.read,
        "twin": nettwin.load,
        "model": nettwin.load_traffic,
        "scenario": read_scenario,
        "topology": nettwin.read_topology,
        "log": lambda path: read_flows([path]),
        "flows": lambda path: read_flow_file(str(path), line),
        "matrix": lambda path: read_matrix(path, line),
    }


@pytest.mark.parametrize(("text", "noun", "remedy", "own"), FILES, ids=[file[1] for file in FILES])
def test_every_other_reader_names_the_file_and_its_command(tmp_path, readers, text, noun, remedy, own):
    (tmp_path / "file").write_text(text)
    for name in readers.keys() - set(own.split()):
        with pytest.raises(nettwin.InputError, match=f"file: this is {noun}.*, not .*{re.escape(remedy)}"):
            readers[name](tmp_path / "file")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,src,dst,bytes,recv\n0,a,b,100,soon\n", "line 2: recv is 'soon'"),  # a flow log has those too
        ("[Connecting] connecting to a\nseq=0 rtt=193us rd=95us sd=96us ipdv=n/a\n", "irtt client -o"),
    ],
)
def test_a_trace_keeps_its_own_message(tmp_path, text, message):
    (tmp_path / "file").write_text(text)
    with pytest.raises(nettwin.InputError, match=message):
        nettwin.read(tmp_path / "file")
