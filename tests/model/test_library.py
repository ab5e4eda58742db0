import json
import subprocess
import sys
from collections import Counter

import pytest

import nettwin
from nettwin import InputError, Library, Link, Twin
from nettwin._model.library.gather import gather


@pytest.fixture
def library(tmp_path):
    library = Library(tmp_path / "twins")
    library.add(Twin(Link(2, 80, 50_000)), "a", {"access": "cellular", "date": "2020-01-15", "floor": "9"})
    library.add(Twin(Link(5, 50, buffer_packets=100)), "b", {"access": "wifi", "date": "2019-12-31"})
    library.add(Twin(Link(None, 5, loss_rate=0.01)), "far/c", {"floor": "10"})
    return library


@pytest.mark.parametrize(
    ("where", "names"),
    [
        ("access=Cellular", "a"),
        ("access!=cellular", "b far/c"),
        ("rate<5Mbit", "a"),
        ("rate>1Gbit", "far/c"),
        ("delay>=50ms", "a b"),
        ("buffer>100kB", "b far/c"),
        ("loss>0.1%", "far/c"),
        ("date>=2020-01", "a"),
        ("date<=2020-01", "a b"),
        ("date=2019", "b"),
        ("floor<10", "a"),
        ("name=far/*", "far/c"),
    ],
)
def test_filters(library, where, names):
    assert library.names([where]) == names.split()


@pytest.mark.parametrize(
    ("where", "message"),
    [("acess=wifi", "one of: access, buffer"), ("rate<5", "no unit"), ("rate", "need the quotes")],
)
def test_a_bad_filter_is_refused(library, where, message):
    with pytest.raises(InputError, match=message):
        library.names([where])


def test_a_damaged_twin_is_a_warning_in_a_folder_and_an_error_if_named(library, tmp_path):
    (tmp_path / "twins/cut.twin.json").write_text('{"format_version": 1, "forw')
    (tmp_path / "twins/notes.json").write_text('{"about": "something else"}')
    twins, warnings = gather([library])
    assert len(twins) == 3
    assert len(warnings) == 1
    assert "cut.twin.json" in warnings[0]
    with pytest.raises(InputError, match="damaged"):
        library.load("cut")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_twin_saved_by_another_editor_is_listed(library, tmp_path, encoding):
    file = tmp_path / "twins/a.twin.json"
    file.write_text(file.read_text(), encoding=encoding, newline="\r\n")
    assert library.names(["access=cellular"]) == ["a"]


def test_samples_are_seeded_and_fair(library):
    assert library.sample(2, seed=4) == library.sample(2, seed=4)
    counts = Counter(name for seed in range(150) for name in library.sample(1, seed=seed))
    assert len(counts) == 3
    assert min(counts.values()) > 30


def test_another_twin_never_takes_a_name(library):
    other = Twin(Link(7))
    name = library.add(other, "a")
    assert name != "a"
    assert library.add(other, "a") == name
    assert library.load("a").forward.rate_mbps == 2


def test_only_twin_files_inside_are_touched(library, tmp_path):
    nettwin.save(Twin(Link(1)), tmp_path / "outside.twin.json")
    (tmp_path / "twins/up").symlink_to(tmp_path)
    (tmp_path / "twins/notes.txt").write_text("keep")
    for names in ((), ("../outside",), ("up/outside",), ("notes.txt",), ("a", "missing")):
        with pytest.raises(InputError):
            library.remove(*names)
    with pytest.raises(InputError, match="cannot be the name"):
        library.add(Twin(Link(1)), "../escaped")
    assert library.remove(where=["name=*"]) == ["a", "b", "far/c"]
    assert (tmp_path / "outside.twin.json").exists()
    assert (tmp_path / "twins/notes.txt").exists()


def test_concurrent_writers_lose_nothing(tmp_path):
    script = """
import sys
from nettwin import Library, Link, Twin
from nettwin._model.twin.model import Origin
library, me = Library(sys.argv[1]), int(sys.argv[2])
print(flush=True)
input()
for n in range(10):
    library.add(Twin(Link(1 + me, n)), f"clash{n}")
    library.add(Twin(Link(99), source=Origin("x", "0")), "shared", {f"by{me}-{n}": "yes"})
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    writers = [subprocess.Popen([sys.executable, "-c", script, tmp_path, str(n)], **pipes) for n in range(3)]
    for writer in writers:
        writer.stdout.readline()
    for writer in writers:
        writer.stdin.write(b"\n")
        writer.stdin.flush()
    for writer in writers:
        writer.communicate(timeout=60)
        assert writer.returncode == 0
    twins = dict(gather([tmp_path]).twins)
    assert len(twins.pop("shared").tags) == 30
    links = sorted((twin.forward.rate_mbps, twin.forward.delay_ms) for twin in twins.values())
    assert links == [(1 + me, n) for me in range(3) for n in range(10)]
    assert len(list(tmp_path.iterdir())) == 31


def test_every_profile_is_tagged_as_it_describes_itself(shared_data):
    folder = shared_data / "public/ibox-profiles"
    twins, warnings = gather([folder])
    assert (len(twins), warnings) == (430, [])
    assert Counter(twin.tags["place"] for _, twin in twins)["india"] == 137
    for name, twin in twins:
        assert twin.tags["access"] == json.loads((folder / f"{name}.json").read_text())["link_type"]


def test_the_starter_library_matches_the_recorded_links(shared_data):
    twins = gather(["starter"]).twins
    assert len(twins) == len(list(shared_data.glob("kernel/paths/*.csv.gz")))
    for name, twin in twins:
        truth = json.loads((shared_data / f"kernel/paths/{name}.truth.json").read_text())
        assert twin.forward.rate_mbps == pytest.approx(truth["mbps"], rel=0.05)
    with pytest.raises(InputError, match="cannot be changed"):
        Library("starter").remove("no-such-twin")
