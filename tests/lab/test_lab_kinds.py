"""Drawing paths."""

import json
import re

import pytest

from tools.lab import KINDS, Flow, LabError, Path, draw, run
from tools.lab.record import describe


def test_a_kind_and_a_seed_draw_the_recorded_path(shared_data):
    files = sorted(shared_data.glob("lab/*.truth.json"))
    assert len(files) >= 45
    for file in files:
        kind, _, seed = file.name.removesuffix(".truth.json").rpartition("-")
        truth = json.loads(file.read_text())
        del truth["runs"]
        drawn = describe(kind, draw(kind, int(seed)))
        assert (drawn, list(drawn)) == (truth, list(truth)), file.name


def test_the_link_counts_ip_bytes():
    commands = Path(15, 20, 10, queue="pie").commands()
    assert commands["r2"] == [
        "qdisc add dev to-r3 root handle 1: tbf rate 15140000bit burst 1700 limit 15140",
        "qdisc add dev to-r3 parent 1: pie",
    ]


def test_asking_for_the_commands_leaves_the_path_as_it_was():
    path = draw("policer", 1)
    path.commands()
    assert path == draw("policer", 1)


def test_long_fat_paths_lie_on_both_sides_of_a_stock_window():
    paths = [draw("long-fat", seed) for seed in range(50)]
    assert all(100 <= path.mbps <= 300 and 60 <= path.delay_ms <= 150 for path in paths)
    assert 25 < sum(path.bdp_packets * 1448 > 3 << 20 for path in paths) < 50


def test_the_manual_lists_every_kind(checkout):
    section = (checkout / "docs/lab.md").read_text().split("## Kinds")[1].split("\n## ")[0]
    assert re.findall(r"^\| `([\w-]+)`", section, re.M) == list(KINDS)


@pytest.mark.parametrize(
    ("path", "protocols", "message"),
    [
        (Path(0, 20, 10), "cubic", "must be above 0"),
        (Path(1, 20, 10), "copa", "unknown protocol 'copa'; choose from reno, cubic"),
        (Path(1, 20, 10), ["bbr", "bbr"], "listed twice"),
        (Path(1, 20, 10, [Flow("copa")]), "cubic", "unknown protocol 'copa'"),
        (Path(1, 20, 10, [Flow(src="e")]), "cubic", "unknown host 'e'"),
        (Path(1, 20, 10, [Flow("udp")]), "cubic", "needs a rate"),
    ],
)
def test_a_bad_path_is_refused_before_a_boot(path, protocols, message, tmp_path):
    with pytest.raises(LabError, match=message):
        run(path, protocols, kernel=tmp_path / "none")
