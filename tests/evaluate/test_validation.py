import hashlib
from pathlib import Path

import pytest
from msgspec.structs import replace

import nettwin
from nettwin import InputError, Link, Twin
from nettwin._model.twin.model import Origin


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def link(mbps):
    return Twin(Link(mbps, 10, buffer_packets=20))


def saved(name, twin):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    nettwin.save(twin, name)
    return name


def steady(name, mbps=2, seconds=4, in_flight=0):
    """A trace of exactly this rate, with a delay of 50 ms."""
    gap = 0.012 / mbps
    count = round(seconds / gap) + 1
    arrivals = [f"{n * gap + 0.05:.6f}" for n in range(count - in_flight)] + [""] * in_flight
    rows = [f"{n * gap:.6f},{arrival},1500" for n, arrival in enumerate(arrivals)]
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text("\n".join(["send_s,recv_s,size_bytes", *rows]))
    return name


def paired(validation):
    return {pair.trace: (pair.twin, pair.paired_by) for pair in validation.pairs}


def test_a_link_twice_too_fast_is_wrong_by_a_hundred_percent():
    (pair,) = nettwin.validate(link(4), steady("x.csv", in_flight=5), "reno").pairs
    assert pair.errors["throughput_mbps"] == pytest.approx(1, abs=0.05)
    assert pair.measured == pytest.approx(
        {"throughput_mbps": 2, "p95_delay_ms": 50, "loss_rate": 0}, abs=0.01
    )
    assert (pair.paired_by, pair.duration_s) == ("only twin", pytest.approx(4, abs=0.01))
    assert (
        pair.predicted["loss_rate"] == nettwin.simulate(link(4), "reno", duration_s=pair.duration_s).loss_rate
    )


def test_traces_pair_by_hash_name_and_folder():
    digest = hashlib.sha256(Path(steady("t/renamed.csv", 3)).read_bytes()).hexdigest()
    twins = [
        saved("home.json", link(2)),
        saved("home2.json", replace(link(3), source=Origin("a.csv", digest))),
    ]
    for name in ("t/home_bbr_run2.csv", "t/home/monday.csv", "t/home2/reno.csv", "t/home22.csv"):
        steady(name)
    found = nettwin.validate(twins, "t")
    assert paired(found) == {
        "t/renamed.csv": ("home2", "source"),
        "t/home_bbr_run2.csv": ("home", "name"),
        "t/home/monday.csv": ("home", "folder"),
        "t/home2/reno.csv": ("home2", "folder"),
    }
    assert {s.cc: s.cc_from for s in found.protocols} == {
        "cubic": ("default",),
        "bbr": ("file name",),
        "reno": ("file name",),
    }
    assert any("own training trace" in warning for warning in found.warnings)
    assert "No twin pairs with 1 trace" in found.verdict[-1]


def test_a_name_that_fits_two_twins_pairs_with_neither():
    saved("lib/a/home.twin.json", link(2)), saved("lib/b/home.twin.json", link(3))
    found = nettwin.validate("lib", [steady("home.csv"), steady("b/home.csv")])
    assert paired(found) == {"b/home.csv": ("b/home", "name")}
    assert any("home.csv is not paired" in warning for warning in found.warnings)


def test_a_sample_of_one_is_not_the_only_twin():
    assert not nettwin.validate([link(2), link(3)], steady("x.csv"), sample=1).pairs


def test_unpaired_sets_give_distances():
    found = nettwin.validate([link(2), link(4)], [steady("x.csv", 4), steady("y.csv", 6)], "cubic", jobs=2)
    assert not found.pairs
    assert found.protocols[0].distances["throughput_mbps"] == pytest.approx(0.5, abs=0.03)


def test_the_range_holds_the_truth_or_not():
    lossy = Twin(Link(4, 10, buffer_packets=20, loss_rate=0.01))
    own = nettwin.simulate(lossy, "reno", duration_s=4, seed=9).trace
    near, far = nettwin.validate(lossy, [own, steady("x.csv", 8)], "reno").pairs
    assert near.inside["throughput_mbps"]
    assert not far.inside["throughput_mbps"]


def test_bad_files_and_unknown_protocols_are_warnings_until_nothing_is_left():
    steady("t/good.csv"), steady("t/sprout_datalink_run1.log"), steady("t/cubic_acklink_run1.log")
    Path("t/notes.txt").write_text("hello")
    found = nettwin.validate(link(2), "t")
    assert list(paired(found)) == ["t/good.csv"]
    assert sum(warning.startswith("skipped t/") for warning in found.warnings) == 2
    with pytest.raises(InputError, match=r"notes\.txt"):
        nettwin.validate(link(2), "t/notes.txt")
    with pytest.raises(InputError, match="sprout, which is not built in"):
        nettwin.validate(link(2), "t/sprout_datalink_run1.log")


def test_a_twin_file_cannot_name_a_controller_to_run(checkout):
    twin = nettwin.fit(checkout / "src/nettwin/_cli/demo_data/cubic.csv.gz", cross_traffic="none")
    twin = replace(twin, check=replace(twin.check, trained_on="mine.py:Mine"))
    with pytest.raises(InputError, match="not built in"):
        nettwin.validate(twin, steady("x.csv"))


def test_an_uncontrolled_stream_is_sent_again():
    (pair,) = nettwin.validate(link(1), steady("x.csv", 2), "none").pairs
    assert pair.predicted["loss_rate"] == pytest.approx(0.5, abs=0.05)


def test_probes_are_compared_with_probes():
    series = nettwin.simulate_probes(Twin(Link(delay_ms=20)), 0.1, round_trip=True).series
    found = nettwin.validate(Twin(Link(delay_ms=30)), series)
    assert found.kind == "probes"
    assert found.pairs[0].errors["mean_delay_ms"] == pytest.approx(0.5)
