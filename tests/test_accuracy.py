"""A fixed part of the scoreboard, which fails when accuracy falls.

Each limit lies a little beyond the figures of several seeds of the fit, since another processor's rounding
acts as another seed. Tighten them when the method improves.
"""

from pathlib import Path

import numpy as np
import pytest

pytestmark = pytest.mark.usefixtures("need_compiled")
THROUGHPUT, MEAN_DELAY, P95_DELAY = "throughput_mbps", "mean_delay_ms", "p95_delay_ms"


@pytest.fixture
def scores_of(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1])
    from benchmarks.accuracy.scores import fitted_scores, score_all
    from benchmarks.common import kernel_paths

    def scores(folder, ending=""):
        return score_all(fitted_scores, [path for path in kernel_paths(folder) if path.name.endswith(ending)])

    return scores


def test_drop_tail_paths(scores_of, checkout):
    scores = scores_of(checkout / "benchmarks/data/drawn")
    assert len(scores) == 32
    assert np.mean([one.error(THROUGHPUT) for one in scores]) < 0.055  # the guess "as Cubic" gives 0.17
    assert np.mean([one.error(P95_DELAY) for one in scores]) < 0.01
    assert np.mean([one.held(THROUGHPUT) for one in scores]) > 0.75
    assert np.median([one.half_width(THROUGHPUT) for one in scores]) < 0.10
    assert [one.path for one in scores if one.silently_wrong(THROUGHPUT)] == []


def test_paths_of_every_kind(scores_of, shared_data):
    scores = scores_of(shared_data / "lab", "-1")
    assert len(scores) == 45
    assert np.mean([one.error(THROUGHPUT) for one in scores]) < 0.045
    assert np.mean([one.error(MEAN_DELAY) for one in scores]) < 0.05
    assert np.mean([one.held(THROUGHPUT) for one in scores]) > 0.7
    assert np.mean([one.named_queue for one in scores]) > 0.75
    assert sum(one.silently_wrong(THROUGHPUT) for one in scores) <= 1
