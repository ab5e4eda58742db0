import pytest

from nettwin._model.network.flow_file import read_flow_file
from nettwin._model.network.model import Edge, Node, Topology
from nettwin._model.twin.model import Link

PAIR = Topology((Node("a"), Node("b")), (Edge("a", "b", Link(10)),))


@pytest.mark.parametrize("above", ["", "sep=,\n", "Flows by src, dst and bytes,,,\n\n", "# Monday\n# "])
def test_titles_may_stand_above_the_header(tmp_path, above):
    (tmp_path / "flows.csv").write_text(above + 'Start_s, src,"dst",bytes\n0.5,b,a,700\n')
    flows = read_flow_file(str(tmp_path / "flows.csv"), PAIR)
    assert [column.tolist() for column in flows] == [[0.5], [1], [0], [700]]


@pytest.mark.parametrize(
    "text",
    [
        "src,dst,start_s,% bytes,bytes\n#1,Z\u00fcrich,0.5,100,700\n",
        "# title\n" * 300 + "src,dst,start_s,bytes\n# remark\nsrc,dst,start_s,bytes\n#1,Zu\u0308rich,0.5,700",
        "Src|Dst|Start (s)|Bytes\n#1|Z\u00fcrich|0,5|700\n",
    ],
    ids=["a name like a remark", "remarks and a decomposed letter", "a spreadsheet's"],
)
def test_a_table_as_people_save_it(tmp_path, text):
    nodes = Topology((Node("#1"), Node("Z\u00fcrich")), (Edge("#1", "Z\u00fcrich", Link(10)),))
    (tmp_path / "flows.csv").write_text(text, encoding="utf-8")
    flows = read_flow_file(str(tmp_path / "flows.csv"), nodes)
    assert [column.tolist() for column in flows] == [[0.5], [0], [1], [700]]
