"""The search's measure of how alike two traces are."""

import numpy as np
import pytest

from nettwin import CrossFlow, Link, Twin, simulate
from nettwin._infer.search.objective import Objective

LINK = Link(8, 20, buffer_packets=60)
STORIES = {
    "alone": (),
    "one Cubic flow": (CrossFlow("cubic"),),
    "one that leaves": (CrossFlow("cubic", 0, 15),),
    "two Reno flows": (CrossFlow("reno"),) * 2,
    "five Reno flows": (CrossFlow("reno"),) * 5,
}


def trace_of(story, seed):
    return simulate(Twin(LINK, cross_flows=STORIES[story]), seed=seed, runs=1).trace


@pytest.mark.parametrize("truth", STORIES)
def test_the_true_cross_traffic_scores_best(truth):
    objective = Objective(trace_of(truth, 0), Twin(LINK))
    misfits = {
        story: objective.misfit([objective.features(trace_of(story, seed)) for seed in range(1, 9)])
        for story in STORIES
    }
    assert min(misfits, key=misfits.get) == truth


def test_every_feature_tells_some_cross_traffic_from_another():
    objective = Objective(trace_of("alone", 0), Twin(LINK))
    features = np.array([objective.features(trace_of(story, 1)) for story in STORIES])
    assert np.flatnonzero(np.ptp(features, axis=0) == 0).tolist() == []
