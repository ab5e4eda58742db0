"""Twins whose every value is in range, but which no run could finish."""

import pytest

import nettwin
from nettwin._model.twin.model import CrossFlow, DelayModel, Link, RateSeries, Twin

RESTLESS = DelayModel(1e-6, ((-1e6, 1e6), (1e6, -1e6)), (1, 0), (0, 0), ((1,), (2,)))


@pytest.mark.parametrize(
    ("twin", "cause"),
    [
        (Twin(Link(1, 10), cross_series=RateSeries(1, (1e6,))), "packets of cross_series"),
        (Twin(Link(1, 10, rate_series=RateSeries(1e-6, (0, 2)))), "3,000,000,000 steps of rate_series"),
        (Twin(Link(1, 10, delay_model=RESTLESS)), "3,000,000,000 jumps"),
        (Twin(Link(1, burst_bytes=10**12)), "would send about"),
        (Twin(Link(1, 10), duration_s=1e-3, cross_flows=(CrossFlow("reno", 0, 1e-3),)), "3,000,000 times"),
    ],
)
def test_they_are_refused_at_once(twin, cause):
    with pytest.raises(nettwin.InputError, match=cause):
        nettwin.simulate(twin, duration_s=3000)


def test_so_is_a_network_with_one_on_a_link(tmp_path):
    nettwin.save(Twin(Link(1, 10), cross_series=RateSeries(1, (1e6,))), tmp_path / "t.json")
    scenario = 'link = [{a = "a", b = "b", twin = "t.json"}]\nflow = [{src = "a", dst = "b"}]'
    (tmp_path / "s.toml").write_text(scenario)
    with pytest.raises(nettwin.InputError, match="packets of cross_series"):
        nettwin.run_network(tmp_path / "s.toml")
