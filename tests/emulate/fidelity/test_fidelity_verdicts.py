"""Made-up logs whose faults are known, and the file that holds them."""

import json
from dataclasses import replace

import numpy as np
import pytest

import nettwin
from nettwin._cli.main import main
from nettwin._emulate.fidelity.judge import judge
from nettwin._emulate.fidelity.link_log import LinkLog
from nettwin._emulate.fidelity.store import load_logs, save_logs
from nettwin._emulate.fidelity.thresholds import COARSE
from nettwin._emulate.fidelity.varying_limit import VaryingLimit


def quiet(count=5000, gap_s=0.002, delay_s=0.02, ends="ab", **fields):
    sent = 100 + np.arange(count) * gap_s
    late = np.random.default_rng(1).uniform(5e-5, 1.5e-4, count)
    sizes = np.full(count, 1500, np.int32)
    return LinkLog(*ends, sent, sent + delay_s + late, np.full(count, delay_s), sent < 0, sizes, **fields)


def paused(log, at_s, for_s):
    held = (log.received_s >= 100 + at_s) & (log.received_s < 100 + at_s + for_s)
    return replace(log, received_s=np.where(held, 100 + at_s + for_s, log.received_s))


def losing(log, rows, *, by_model=False):
    gone = np.isin(np.arange(len(log)), rows)
    return replace(log, received_s=np.where(gone, np.nan, log.received_s), model_dropped=gone & by_model)


@pytest.mark.parametrize("delay_s", [0, 0.0003, 0.02, 2])
def test_hiccups_pass_and_one_stall_fails(delay_s):
    log = quiet(300_000, delay_s=delay_s)
    assert judge([paused(paused(log, 5, 0.006), 70, 0.004)]).faithful is True
    verdict = judge([paused(log, 300, 0.2)])
    assert verdict.faithful is False
    assert verdict.links[0].worst_window_at_s == pytest.approx(300 - delay_s, abs=0.05)


def test_a_stall_that_catches_one_ping_fails():
    assert judge([paused(quiet(1000, gap_s=0.2), 10, 0.2)]).faithful is False


def test_one_pause_in_a_short_burst_is_forgiven_but_a_steady_error_is_not():
    log = quiet(100, gap_s=0.0002)
    assert judge([paused(log, 0.025, 0.005)]).faithful is True
    for shift_s in (0.003, -0.003):
        shifted = replace(log, received_s=log.received_s + shift_s)
        assert (judge([shifted]).faithful, judge([shifted], COARSE).faithful) == (False, True)


def test_a_small_error_that_lasts_fails():
    log = quiet(50_000)
    log.received_s[10_000:11_500] += 0.004
    assert judge([log]).reasons[0].startswith("a > b: from 20.0")


def test_too_few_samples_are_unknown():
    assert judge([]).faithful is None
    assert not judge([quiet(3, 1), quiet(3, 1, ends="ba")])
    assert judge([quiet(3, 1)]).verdict == "unknown"
    assert judge([quiet(10, 1), quiet(0, ends="ba")]).faithful is True


def test_round_trips_cancel_offset_and_skew():
    def far(times):
        return 7 + times * (1 + 1e-4)

    def run(there):
        back = quiet(ends="ba", one_clock=False)
        return judge(
            [replace(there, received_s=far(there.received_s)), replace(back, sent_s=far(back.sent_s))]
        )

    there = quiet(one_clock=False)
    assert run(there).faithful is True
    assert run(there).links[0].mean_excess_ms == pytest.approx(0.2, abs=0.01)
    assert run(paused(there, 3, 0.2)).faithful is False
    assert judge([there, quiet(ends="cd")]).faithful is None


def test_host_drops_count_apart_from_the_models():
    by_model, by_host = (judge([losing(quiet(), range(100, 200), by_model=flag)]) for flag in (True, False))
    assert (by_model.faithful, by_model.total("model_drops"), by_model.total("host_drops")) == (True, 100, 0)
    assert (by_host.faithful, by_host.total("model_drops"), by_host.total("host_drops")) == (False, 0, 100)
    assert judge([losing(quiet(), range(4990, 5000))]).faithful is True  # still in flight
    assert judge([losing(quiet(), range(4000, 5000))]).faithful is False  # the data plane died


def test_order_and_rate():
    log = quiet(gap_s=0.0005)
    log.received_s[::10] += 0.0008
    assert "out of order" in judge([log]).reasons[0]
    assert judge([replace(log, expected_s=log.received_s - log.sent_s)]).faithful is True
    assert judge([quiet(rate_mbps=6.0)]).faithful is True  # 1,500 bytes every 2 ms
    assert "more than its rate" in judge([quiet(rate_mbps=5.5)]).reasons[0]
    assert judge([quiet(rate_mbps=60.0, sample_every=10)]).faithful is True
    assert judge([quiet(rate_mbps=30.0, sample_every=10)]).faithful is False


def test_version_1_still_loads_and_saves_the_same(checkout, tmp_path):
    fixture = checkout / "tests/fixtures/format1.logs"
    there, back = load_logs(fixture)
    assert (there.name, len(there), there.rate_mbps, len(back)) == ("a > b", 12, 10, 0)
    assert there.model_dropped.nonzero()[0].tolist() == [3]
    assert there.sent_s[5] == 100.01
    save_logs([there, back], tmp_path / "again")
    assert (tmp_path / "again").read_bytes() == fixture.read_bytes()


def test_version_2_keeps_the_models_order(checkout, tmp_path):
    fixture = checkout / "tests/fixtures/format2.logs"
    there, back = load_logs(fixture)
    assert there.model_order.tolist() == [1, 0, 3, 2, 5, 4, 7, 6, 9, 8, 11, 10]
    assert (len(back), back.model_order, back.sent_s[1]) == (12, None, 100.002)
    assert judge([there, back]).faithful is True
    save_logs([there, back], tmp_path / "again")
    assert (tmp_path / "again").read_bytes() == fixture.read_bytes()
    (tmp_path / "bad").write_bytes(fixture.read_bytes().replace(b'order": true', b'order": 1'))
    with pytest.raises(nettwin.InputError, match=r"links\[0\].model_order"):
        load_logs(tmp_path / "bad")


def test_version_3_keeps_marks_and_varying_rates(checkout, tmp_path):
    fixture = checkout / "tests/fixtures/format3.logs"
    there, back = load_logs(fixture)
    assert there.expected_ce.nonzero()[0].tolist() == [2, 7]
    assert there.received_ce.nonzero()[0].tolist() == [2]
    assert there.varying_limits == (VaryingLimit(0.5, (8.0, 2.0), 100.02, 0.004, 3000),)
    assert (back.expected_ce, back.varying_limits, back.sent_s[1]) == (None, (), 100.002)
    assert judge([there, back]).reasons == ("a > b: 1 of 2 packets marked CE arrived without the mark",)
    save_logs([there, back], tmp_path / "again")
    assert (tmp_path / "again").read_bytes() == fixture.read_bytes()


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (b'"marks": true', b'"marks": 1', r"links\[0\].marks"),
        (b'"varying_limits": [', b'"varying_limits": [3, ', r"varying_limits\[0\].step_s"),
        (b'"step_s": 0.5', b'"step_s": 0', r"varying_limits\[0\].step_s"),
        (b'"start_s": 100.02', b'"start_s": NaN', r"varying_limits\[0\].start_s"),
        (b'"steps": 2', b'"steps": 3', "cut short"),
        (np.array([8, 2], "<f8").tobytes(), np.array([8, -2], "<f8").tobytes(), "impossible rate"),
    ],
)
def test_damaged_marks_and_varying_rates_are_refused(checkout, tmp_path, old, new, words):
    (tmp_path / "bad").write_bytes((checkout / "tests/fixtures/format3.logs").read_bytes().replace(old, new))
    with pytest.raises(nettwin.InputError, match=words):
        load_logs(tmp_path / "bad")


def test_only_the_hosts_reordering_is_a_fault():
    """Each odd packet is told to overtake the one before it, and arrives 0.2 ms ahead of it."""
    log = quiet(1000)
    odd = np.arange(1000) % 2
    expected_s = log.expected_s - 0.0022 * odd
    asked = replace(log, expected_s=expected_s, received_s=log.sent_s + expected_s)
    asked = replace(asked, model_order=(np.arange(1000) ^ 1).astype(np.int32))
    assert judge([asked]).faithful is True
    undone = judge([replace(asked, received_s=asked.received_s + 0.0004 * odd)])
    assert undone.reasons == ("a > b: 500 of 1,000 packets arrived out of order (limit 1%)",)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda raw: raw[:-1], "cut short"),
        (lambda raw: raw[:30], "header"),
        (lambda raw: raw.replace(b'version": 1', b'version": 4'), "upgrade"),
        (lambda raw: raw.replace(b'"rows": 12', b'"rows": -1'), r"links\[0\].rows"),
        (lambda raw: raw.replace(b'"rows": 12', b'"rows": 1000000000'), "limit"),
        (lambda _: b"", "not link logs"),
        (lambda _: b'{"rtds": [1, NaN], "rtds_": [1, 1]}', r"rtds\[1\]"),
        (lambda _: b'{"rtds": [1, 1], "rtds_": [1]}', "differ in length"),
    ],
)
def test_bad_files_are_refused(checkout, tmp_path, spoil, words):
    (tmp_path / "bad").write_bytes(spoil((checkout / "tests/fixtures/format1.logs").read_bytes()))
    with pytest.raises(nettwin.InputError, match=words):
        nettwin.check_fidelity(tmp_path / "bad")


def test_the_command_on_hundreds_of_links(tmp_path, capsys):
    logs = [quiet(1000, 0.01, ends=(f"n{place}", "<b>")) for place in range(300)]
    logs[77] = losing(paused(logs[77], 4, 0.2), [700, 701])
    save_logs(logs, tmp_path / "run")
    command, page = ["fidelity", "check", str(tmp_path / "run")], tmp_path / "run.html"
    assert main([*command, "--json", "--report", str(page)]) == 3
    assert {why.split()[0] for why in json.loads(capsys.readouterr().out)["reasons"]} == {"n77"}
    assert page.stat().st_size < 600_000
    assert "n77 &gt; &lt;b&gt;" in page.read_text()
    assert main([*command, "--preset", "coarse"]) == 0
    assert main([*command, "--preset", "coarse", "--max-window-error", "50ms"]) == 3
    assert main([*command, "--window", "0"]) == 2


def test_published_pairs_match_plain_numpy(shared_data):
    folder = shared_data / "public/hifi-delays"
    verdict = nettwin.check_fidelity(folder)
    assert len(verdict.links) == 4
    for link in verdict.links:
        raw = json.loads((folder / link.name).read_text())
        excess = np.subtract(raw["rtds"], raw["rtds_"])
        assert link.mean_excess_ms == pytest.approx(excess.mean())
        assert link.p90_delay_error_percent == pytest.approx(
            np.percentile(100 * abs(excess) / raw["rtds_"], 90)
        )
    assert (
        nettwin.check_fidelity(folder, thresholds=nettwin.FidelityThresholds(error_percent=0)).faithful
        is False
    )
