from itertools import permutations

import numpy as np
import pytest

from nettwin._errors import InputError
from nettwin._model.network.model import Edge, Node, Topology
from nettwin._model.network.routing import Routes
from nettwin._model.network.scenario import read_topology
from nettwin._model.network.topology.builders import campus
from nettwin._model.twin.model import Link
from nettwin._traffic.matrix import Matrix, derive_matrix, read_matrix
from nettwin._traffic.paths import find_paths

LINE = Topology(tuple(map(Node, "abc")), (Edge("a", "b", Link(10)), Edge("b", "c", Link(10))))


def link_loads(topology, matrix):
    """Mbit/s on each direction: 2n is edge n from `a` to `b`, and 2n + 1 is back."""
    return find_paths(topology, matrix.routers).loads_mbps(matrix.mbps)


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "m.csv").write_bytes(text.encode(encoding))
    return read_matrix(tmp_path / "m.csv", LINE)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "src,dst,mbps\na,c,1.5\nc,b,2\nb,b,99\n",
        'Demands\r\n\r\nSource;Target;Rate (Mbit/s)\r\n"a"; c ;1,5\r\n;;\r\nc;b;2',
        'src,dst,kbps\na,c,"1,500.0"\nc,b,2000',
        "kbps\tto\tfrom\n1500\tc\ta\n# night\nkbps\tto\tfrom\n2e3\tb\tc\n",
    ],
)
def test_a_table_as_people_save_it(tmp_path, text, encoding):
    assert link_loads(LINE, read(tmp_path, text, encoding)) == pytest.approx([1.5, 0, 1.5, 2])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("A,b,1", "line 2: .* no node 'A'; did you mean 'a'"),
        ("a,b,-1", "line 2: '-1' is not a rate"),
        ("a,b,nan", "not a rate"),
        ('a,b,"12,000"', "not a rate"),
        ("a,b,1,5", "4 cells"),
        ("a,b", "line 2: .* complete the row"),
        ("a,b,1\na,b,2", "line 3: .* on line 2 too"),
        ("a,a,1", "no traffic"),
    ],
)
def test_bad_rows_are_named(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, f"src,dst,mbps\n{rows}\n")


def test_a_line_of_the_abilene_data_set(shared_data):
    folder = shared_data / "public" / "abilene"
    matrix = read_matrix(folder / "AbileneTM", read_topology(folder / "abilene-topo.txt"))
    assert matrix.routers[:2] == ("ATLA-M5", "ATLAng")
    assert matrix.mbps[0, :2] == pytest.approx([0, 195_828 * 100 * 8 / 300e6])
    assert "2,016 matrices" in matrix.warnings[0]


def test_loads_follow_the_routes_of_a_simulation():
    topology = campus()
    names = (*(f"r{n}" for n in range(18)), "client7", "server2")
    mbps, routes = np.random.default_rng(0).random((20, 20)), Routes(topology)
    expected = np.zeros(2 * len(topology.edges))
    for r, s in permutations(range(20), 2):
        expected[routes.between(names[r], names[s])] += mbps[r, s]
    assert link_loads(topology, Matrix(names, mbps)) == pytest.approx(expected)


def test_a_derived_matrix_has_the_utilisation_and_follows_the_seed():
    first, again, other = (derive_matrix(LINE, "abc", utilisation=0.4, seed=seed) for seed in (1, 1, 2))
    assert link_loads(LINE, first).max() == pytest.approx(4)
    assert first.gap < 1e-5
    assert np.array_equal(first.mbps, again.mbps)
    assert not np.allclose(first.mbps, other.mbps)
