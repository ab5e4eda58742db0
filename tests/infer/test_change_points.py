"""Change points against the true starts and ends of the cross flows on every recorded kernel path.

The detector proposes times for the search to try, so it must miss few and may offer too many. It cannot
tell the end of a flow with a small window from another flow's cut after a loss. On path135 a flow ends at
15.3 s, just after losses have shrunk its window, and a cut at 23.5 s is as deep: 6.7 packets each. The buffer
overflowed before that cut, but seems to have had 3 packets of room, and only 2.5 or less count as full.
So the order of small steps means nothing, and only a path's largest is expected to be true.
"""

import json
from typing import NamedTuple

import pytest

import nettwin
from nettwin._infer.search.change_points import find_change_points

NEAR_S = 0.6  # a step takes a few round trips to show


class Changes(NamedTuple):
    """The starts, or the ends, on one path. Inner ones happen while another cross flow goes on.

    One that is within `NEAR_S` of the outer one cannot be told from it, and is in neither list.
    """

    outer: list[float]
    inner: list[float]
    span_edges: list[float]
    steps: list[float]


def near(time_s, others):
    return any(abs(time_s - other) <= NEAR_S for other in others)


def changes(flows, found, side):
    times_s = [flow[side] for flow in flows]
    inner = [at for at in times_s if any(start + NEAR_S < at < end - NEAR_S for start, end in flows)]
    outer = [at for at in times_s if not any(start < at < end for start, end in flows)]
    return Changes(outer, inner, [span[side] for span in found.spans], (found.rises, found.falls)[side])


@pytest.fixture(scope="module")
def paths(shared_data):
    """The changes of each path, under "starts" and "ends"."""
    sides = {"starts": [], "ends": []}
    for file in sorted(shared_data.glob("kernel/paths/*.truth.json")):
        flows = [(start, end) for _, start, end in json.loads(file.read_text())["cross_flows"]]
        trace = nettwin.read(file.with_name(file.name.replace("truth.json", "csv.gz")))
        found = find_change_points(nettwin.fit(trace, cross_traffic="replay"), trace, 3)
        for side, listed in enumerate(sides.values()):
            listed.append(changes(flows, found, side))
    return sides


def share(hits):
    assert len(hits) >= 8, "too few to judge by"
    return sum(hits) / len(hits)


@pytest.mark.parametrize("side", ["starts", "ends"])
def test_spans_have_the_true_edges_and_no_others(paths, side):
    assert share([near(at, path.span_edges) for path in paths[side] for at in path.outer]) == 1
    assert share([near(at, path.outer) for path in paths[side] for at in path.span_edges]) == 1


@pytest.mark.parametrize(("side", "recall"), [("starts", 0.7), ("ends", 0.9)])
def test_steps_find_the_flows_that_come_and_go_beside_others(paths, side, recall):
    assert share([near(at, path.steps) for path in paths[side] for at in path.inner]) >= recall


@pytest.mark.parametrize(("side", "precision"), [("starts", 0.6), ("ends", 0.85)])
def test_the_largest_step_is_a_true_one_where_there_is_any(paths, side, precision):
    firsts = [(path.steps[:1], path.inner) for path in paths[side] if path.inner]
    assert share([any(near(at, first) for at in inner) for first, inner in firsts]) >= precision


def test_a_path_without_cross_flows_has_no_change_points(paths):
    alone = [path for side in paths.values() for path in side if not path.outer]
    assert alone
    assert [path.span_edges + path.steps for path in alone] == [[]] * len(alone)
