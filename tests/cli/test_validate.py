from pathlib import Path

from nettwin._cli.main import main


def test_a_twin_on_its_own_trace_is_close_and_says_that_it_is_flattered(fields):
    fields("fit home.csv.gz --cross-traffic replay -o twin.json")
    found = fields("validate twin.json --against home.csv.gz")
    assert found["protocols"][0]["cc_from"] == ["training"]
    assert found["pairs"][0]["training_trace"]
    assert abs(found["pairs"][0]["errors"]["throughput_mbps"]) < 0.15
    assert any("own training trace" in warning for warning in found["warnings"])


def test_the_verdict_leads_the_text_and_is_in_the_report(text):
    shown = text("validate old.json --against home.csv.gz --cc reno --report out.html")
    assert shown.startswith("For reno (1 trace, as given): the error is")
    assert "For reno (1 trace, as given)" in Path("out.html").read_text()


def test_a_missing_trace_is_bad_input(capsys):
    assert main(["validate", "old.json", "--against", "absent.csv"]) == 2
    assert "absent.csv" in capsys.readouterr().err
