def test_the_verdict_comes_first_and_matches_the_json(text, fields):
    line = "compare old.json --cc reno,vegas --duration 2s --runs 5"
    result = fields(line)
    assert result["protocols"] == ["reno", "vegas"]
    assert text(line).startswith("\n".join(result["verdict"]))


def test_workers_give_the_same_bytes_with_a_controller_that_prints(text, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import nettwin\nclass Mine(nettwin.CongestionControl):\n"
        "    def on_start(self, now_s, rtt_s): print('hello')\n"
    )
    line = "compare old.json --cc cubic,mine.py:Mine --duration 2s --json"
    assert text(f"{line} --jobs 2") == text(f"{line} --jobs 1")


def test_the_report_names_the_protocols(text, tmp_path):
    text("compare old.json --cc reno,vegas --duration 2s --report out.html")
    assert "vegas" in (tmp_path / "out.html").read_text()
