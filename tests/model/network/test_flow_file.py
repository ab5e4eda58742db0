import polars as pl
import pytest

from nettwin._errors import InputError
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


@pytest.mark.parametrize("last", ["64", "12.000", "1.440.000"])
@pytest.mark.parametrize("separator", [",", ";"])
def test_points_that_separate_thousands_are_refused(tmp_path, separator, last):
    text = f"start_s,src,dst,bytes\n0,a,b,700\n\n1,a,b,1.440\n2,b,a,{last}\n"
    (tmp_path / "flows.csv").write_text(text.replace(",", separator))
    with pytest.raises(InputError, match=r"line 4: `bytes` is '1\.440'.*thousands.*with no separator"):
        read_flow_file(str(tmp_path / "flows.csv"), PAIR)


def test_thousands_are_refused_in_a_parquet_column_of_text(tmp_path):
    table = pl.DataFrame({"start_s": [0, 1], "src": "a", "dst": "b", "bytes": ["700", "1.440"]})
    table.write_parquet(tmp_path / "flows.parquet")
    with pytest.raises(InputError, match=r"flow 2: `bytes` is '1\.440'"):
        read_flow_file(str(tmp_path / "flows.parquet"), PAIR)


def test_another_size_can_show_that_the_points_are_decimal(tmp_path):
    (tmp_path / "flows.csv").write_text("start_s,src,dst,bytes\n0,a,b,700.250\n1,a,b,1440.125\n")
    assert read_flow_file(str(tmp_path / "flows.csv"), PAIR).bytes.tolist() == [700, 1440]
