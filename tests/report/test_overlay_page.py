import numpy as np
import pytest
from matplotlib.figure import Figure as Canvas

from nettwin import Link
from nettwin._emulate.fidelity.judge import judge
from nettwin._emulate.fidelity.link_log import LinkLog
from nettwin._emulate.fidelity.rounds import CommandResult, Round
from nettwin._emulate.locate.locating import Location
from nettwin._emulate.placement.hosts import Host, Underlay, UnderlayLink
from nettwin._emulate.placement.placement import Remap, remap
from nettwin._model.network.model import Edge, Node, Topology
from nettwin._report.pages.overlay import overlay_page
from nettwin._report.render import to_html

ENDS = [("client", "r1"), ("laptop", "r1"), ("r1", "r2"), ("r2", "r3"), ("r3", "<server>")]
PLACED = {"client": "h1", "laptop": "h1", "r1": "h1", "r2": "h2", "r3": "h2", "<server>": "h3"}
NETWORK = Topology(tuple(map(Node, PLACED)), tuple(Edge(a, b, Link(rate_mbps=10)) for a, b in ENDS))
UNDERLAY = Underlay(
    tuple(Host(f"h{n}", "h", None, 3) for n in (1, 2, 3, 4)),
    tuple(UnderlayLink(f"h{n}-switch", f"h{n}", "switch") for n in (1, 2, 3, 4)),
)
CHANCES = {"h1-switch": 0.01, "h2-switch": 0.25, "h3-switch": 0.93}
FOUND = Location(["h3-switch"], {}, CHANCES, [["h2-switch", "h3-switch"]], [], [])


def run(placement, slow=None, exit_status=0, **fields):
    sent, logs = np.arange(500) * 0.01, []
    for ends in ENDS:
        received = sent + 0.0201 + (0.03 if ends == slow else 0)
        logs.append(
            LinkLog(*ends, sent, received, np.full(500, 0.02), sent < 0, np.full(500, 1500, np.int32))
        )
    commands = [CommandResult("client", ["curl", "-s", "a b"], exit_status, 4.2)]
    return Round(placement, judge(logs), logs, commands=commands, **fields)


def healed():
    moved = remap(NETWORK, UNDERLAY, PLACED, FOUND.overloaded)
    return [run(PLACED, ENDS[-1], location=FOUND, remap=moved), run(moved.placement)]


def marks(figure):
    axes = Canvas().add_subplot()
    figure.draw(axes)
    return {one.get_label(): one for one in axes.collections}, {one.get_text(): one for one in axes.texts}


def test_a_healed_run_names_the_suspect_and_the_move():
    page = overlay_page(NETWORK, UNDERLAY, healed())
    assert page.tone == "good"
    assert page.verdict.endswith("This is run 2, after moving 1 node to avoid h3-switch.")
    assert "<td>h3</td><td>h2</td>" in to_html(page)
    assert "<server>" not in to_html(page)


@pytest.mark.parametrize(
    ("figure", "label", "ends"), [(0, "not faithful", ENDS[-1]), (1, "suspect", ("h3", "switch"))]
)
def test_the_marked_line_joins_the_right_places(figure, label, ends):
    drawn, texts = marks(overlay_page(NETWORK, UNDERLAY, healed()).figures[figure])
    assert np.allclose(drawn[label].get_segments(), [[texts[end].xy for end in ends]])
    assert {text for text in texts if "%" in text} == ({"93%", "25%"} if figure else set())


def test_a_run_that_cannot_be_healed_says_why():
    failed = run(PLACED, ENDS[-1], location=FOUND, remap=Remap(None, reason="no room"))
    page = overlay_page(NETWORK, UNDERLAY, [failed])
    assert (page.tone, page.verdict.endswith("h3-switch.")) == ("bad", True)
    assert "No new placement: no room." in to_html(page)


def test_one_machine_has_no_underlay():
    page = overlay_page(NETWORK, None, [run({}, exit_status=7)])
    assert "Machines and their links" not in to_html(page)
    assert "All nodes ran on one machine." in to_html(page)
    assert page.warnings[0] == "the command on client ended with status 7"
