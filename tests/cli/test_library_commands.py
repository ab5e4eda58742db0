import gzip
import hashlib
import json
from pathlib import Path

import pytest

import nettwin
from nettwin._cli.main import main
from nettwin._infer.batch import fit_many
from nettwin._infer.options import FitOptions
from nettwin._parallel.mapping import Workers

QUICK = "--cross-traffic replay"


@pytest.fixture
def traces():
    """Two different traces of one name, and a bad file."""
    lines = gzip.decompress(Path("home.csv.gz").read_bytes()).splitlines(keepends=True)
    Path("traces").mkdir()
    Path("traces/x.csv").write_bytes(b"".join(lines[:2000]))
    Path("traces/x.txt").write_bytes(b"".join(lines[:3000]))
    Path("traces/bad.csv").write_text("nothing of use\n")


@pytest.fixture
def profile():
    up = {"bottleneck_bandwidth": 4000, "propagation_delay": 20, "buffer_size_bytes": 60000}
    down = {"bottleneck_bandwidth": 100000, "propagation_delay": 0, "buffer_size_bytes": 15000000}
    up["cross_traffic_pattern"] = [0] * 5 + [2000] * 10 + [0] * 5
    path = Path("profiles/peru/cellular/p.json")
    path.parent.mkdir(parents=True)
    path.write_text(json.dumps({"config": {"uplink": up, "downlink": down}}))
    return path


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def test_a_batch_goes_past_a_bad_file_and_gives_the_bytes_of_single_fits(traces, fields):
    found = fields(f"fit traces -o twins {QUICK} --jobs 2")
    assert [one["file"] for one in found["failed"]] == ["traces/bad.csv"]
    assert found["failed"][0]["error"].startswith("traces/bad.csv")
    assert len(contents("twins")) == 2
    for one in found["fitted"]:
        single = fields(f"fit {one['file']} -o single.json {QUICK}")
        assert single["source"]["sha256"] == hashlib.sha256(Path(one["file"]).read_bytes()).hexdigest()
        nettwin.save(nettwin.fit(one["file"], cross_traffic="replay"), "python.json")
        assert len({Path(file).read_bytes() for file in (one["output"], "single.json", "python.json")}) == 1


def test_an_interrupted_batch_resumes(traces, fields):
    def interrupt(done, total):
        if done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fit_many(["traces"], "twins", FitOptions(cross_traffic="replay"), {}, Workers(1), interrupt)
    found = fields(f"fit traces -o twins {QUICK} --jobs 1")
    assert (len(found["skipped"]), len(found["fitted"])) == (1, 1)
    fields(f"fit traces -o whole {QUICK} --jobs 1")
    assert contents("twins") == contents("whole")


def test_new_tags_need_no_fit_and_new_options_do(traces, fields):
    fields(f"fit traces -o twins {QUICK} --jobs 1")
    assert fields(f"fit traces -o twins {QUICK} --jobs 1 --tag place=home")["fitted"] == []
    assert len(fields("fit traces -o twins --cross-traffic none --jobs 1")["fitted"]) == 2
    assert fields("library list twins --where place=home --where cross_traffic=none")["count"] == 2
    assert fields("inspect twins/x.twin.json")["tags"]["place"] == "home"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit no.csv neither.csv -o twins", "nothing could be fitted"),
        ("fit home.csv.gz old.json -o one.json", "give -o a folder"),
        ("fit home.csv.gz --tag place", "KEY=VALUE"),
        ("fit home.csv.gz --tag rate=1", "every twin has one"),
        ("library list nowhere", "no such folder"),
        ("library remove .", "say which"),
        ("library add starter old.json", "cannot be changed"),
    ],
)
def test_refusals(line, message, capsys):
    assert main(line.split()) == 2
    assert message in capsys.readouterr().err


def test_the_actions_of_a_library(profile, fields, text):
    assert fields("library add twins profiles old.json")["added"] == ["old", "peru/cellular/p"]
    assert fields("library add twins profiles")["unchanged"] == ["peru/cellular/p"]
    assert "access=cellular, place=peru" in text("library list twins")
    assert fields("library show twins peru/cellular/p")["rate_mbps"] == 4
    assert fields("library sample twins 1 -o few")["count"] == fields("library list few")["count"] == 1
    assert fields("library remove twins old --dry-run")["removed"] == ["old"]
    assert fields("library remove twins --where place=peru")["removed"] == ["peru/cellular/p"]
    assert [one["name"] for one in fields("library list twins")["twins"]] == ["old"]


def test_a_profile_is_made_reactive_only_on_request(profile, fields, need_compiled):
    assert fields(f"fit {profile} -o replay.json")["cross_traffic"] == "replay"
    found = fields("fit replay.json --cross-traffic reactive --trials 16 -o reactive.json")
    assert found["tags"]["derived"] == "reactive-from-replay"
    assert found["tags"]["place"] == "peru"
    assert found["cross_flows"]
    assert found["check"] is None
    before, after = (nettwin.simulate(file).throughput_mbps for file in ("replay.json", "reactive.json"))
    assert after == pytest.approx(before, rel=0.15)
