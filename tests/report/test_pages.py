import html
from dataclasses import replace
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure as Canvas

import nettwin
from nettwin._model.twin.model import Link, Twin
from nettwin._report import drawing
from nettwin._report.page import Figure, Page, Section, Table
from nettwin._report.pages.compare import compare_page
from nettwin._report.pages.fit import fit_page
from nettwin._report.pages.simulate import simulate_page
from nettwin._report.pages.validate import validate_page
from nettwin._report.render import save, to_html
from nettwin._trace.probes import ProbeSeries

LINK = Twin(Link(rate_mbps=10, delay_ms=20, buffer_packets=50), duration_s=10)


def lines(page, title):
    """What the figure of that title draws, by label."""
    axes = Canvas().add_subplot()
    next(figure for figure in page.figures if figure.title == title).draw(axes)
    return {line.get_label(): line.get_ydata() for line in axes.lines}


@pytest.fixture
def page(markup):
    figure = Figure(markup, markup, lambda axes: axes.plot([1, 2], label=f"{markup}\x01"), markup)
    table = Table([[markup, markup]], [markup, markup])
    return Page(f"{markup}\udcff", markup, "bad", [markup, None], [Section(markup, [markup, table, figure])])


def test_text_stays_text_in_the_page_and_its_figures(page, markup):
    document = to_html(page)
    assert "<script" not in document and "<b id" not in document
    assert document.count(html.escape(markup)) == 13
    assert f"{markup}\ufffd" in ElementTree.fromstring(drawing.inline_svg(page.figures[0])).itertext()


@pytest.mark.parametrize(
    ("name", "start"), [("a.html", b"<!DOC"), ("a.PNG", b"\x89PNG"), ("a.svg", b"<?xml"), ("a.pdf", b"%PDF")]
)
def test_the_same_page_gives_the_same_bytes_whatever_the_settings(page, tmp_path, monkeypatch, name, start):
    save(page, tmp_path / name)
    first = (tmp_path / name).read_bytes()
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "86400")
    with matplotlib.rc_context({"text.usetex": True, "axes.facecolor": "red"}):
        save(page, tmp_path / name)
    assert first.startswith(start) and first == (tmp_path / name).read_bytes()


@pytest.mark.parametrize(("base_delay_s", "least_ms"), [(0.02, 20), (0.05, 50)])
def test_measured_delays_are_drawn_as_the_fit_saw_them(base_delay_s, least_ms):
    trace = nettwin.simulate(LINK).trace
    trace = replace(trace, recv_s=trace.recv_s + 500)
    twin = nettwin.fit(trace, cross_traffic="none", base_delay_s=base_delay_s)
    page = fit_page(twin, trace)
    delays_ms = lines(page, "Delay")
    assert least_ms <= delays_ms["measured"].min() < least_ms + 15
    assert delays_ms["measured"].max() == pytest.approx(least_ms + 60, abs=3)  # 50 packets of 1.2 ms
    assert {"measured", "cubic", "bbr", "vegas"} <= lines(page, "Throughput against delay").keys()


def test_a_twin_that_fails_its_check_says_so_first():
    trace = nettwin.simulate(Twin(Link(rate_mbps=10, delay_ms=20, buffer_packets=300))).trace
    page = fit_page(nettwin.fit(trace, cross_traffic="none", trained_on="vegas"), trace)
    assert (page.tone, page.verdict[:27]) == ("bad", "The twin does not reproduce")


def test_a_twin_without_a_trace_is_called_unchecked():
    page = fit_page(LINK, None)
    assert page.tone == "doubtful" and "not been checked" in to_html(page)


def test_a_probe_twin_shows_the_distribution_and_the_autocorrelation():
    delay_s = np.random.default_rng(0).uniform(0.02, 0.03, 2000)
    series = ProbeSeries(np.arange(2000) * 0.1, delay_s, np.zeros(2000, bool), round_trip=True)
    page = fit_page(nettwin.fit(series, symbols=2, hidden_states=1), series)
    assert lines(page, "Distribution of delay").keys() == {"measured", "simulated"}
    assert abs(lines(page, "Autocorrelation of delay")["measured"]).max() < 0.1


def test_a_run_in_which_nothing_arrives_has_a_page():
    twin = Twin(Link(rate_mbps=10, delay_ms=20, buffer_packets=50, loss_rate=0.999999), duration_s=2)
    assert "deliver nothing" in to_html(simulate_page(twin, nettwin.simulate(twin)))
    assert "Every probe would be lost" in to_html(simulate_page(twin, nettwin.simulate_probes(twin, 0.1)))


def test_a_page_of_200_000_packets_is_small():
    twin = Twin(Link(rate_mbps=85, delay_ms=10, buffer_packets=200))
    prediction = nettwin.simulate(twin)
    assert prediction.packets > 200_000
    assert len(to_html(simulate_page(twin, prediction))) < 150_000


def test_a_comparison_of_430_twins_is_small_and_has_its_intervals(comparison):
    page = compare_page(comparison)
    document = to_html(page)
    assert len(document) < 500_000 and page.tone == "good"
    assert "+8.0% to +12.0%" in document and "+1.25 points" in document
    assert list(lines(page, "Differences")["bbr"]) == [0, 1]


def test_a_difference_within_the_twins_error_is_doubtful(comparison):
    small = replace(comparison.differences[0], within_twin_error=True)
    assert compare_page(replace(comparison, differences=(small,))).tone == "doubtful"


@pytest.mark.parametrize(("error", "tone"), [(0.05, "good"), (0.25, "doubtful"), (0.5, "bad")])
def test_the_tone_of_a_validation_follows_its_errors(validation, error, tone):
    page = validate_page(validation(error))
    assert page.tone == tone
    assert lines(page, "Path by path: throughput (Mbit/s)")["bbr"][9] == pytest.approx(10 * (1 + error))


def test_a_key_without_points_does_not_squeeze_its_figure(validation):
    canvas = Canvas((2 * drawing.WIDTH_IN, drawing.HEIGHT_IN), layout="constrained")
    axes = canvas.subplots(1, 2)[1]
    validate_page(validation(0.1)).figures[-1].draw(axes)
    canvas.draw_without_rendering()
    assert axes.get_position().width > 0.4
