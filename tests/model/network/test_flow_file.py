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
