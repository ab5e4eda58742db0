import json
import shutil

import numpy as np
import pytest
from scipy.optimize import linprog

from nettwin import InputError, locate
from nettwin._cli.main import main
from nettwin._emulate.locate.priors import prior_of
from nettwin._emulate.locate.probes import choose_probes
from nettwin._emulate.locate.problem import Problem, read_problem

CHAIN = {"v1": ["L1", "L2"], "v2": ["L2", "L3"]}
TWINS = {"paths": {"v": ["L1", "L2"]}, "excess_ms": {"v": 6}}


@pytest.mark.parametrize("method", ["best", "weighted", "least-delay"])
@pytest.mark.parametrize("excess_ms", [3, 40, 5000])
def test_one_shared_link_explains_two_slow_paths(method, excess_ms):
    location = locate(Problem(CHAIN, {"v1": excess_ms, "v2": excess_ms}), method=method)
    assert location.overloaded == ["L2"]
    assert location.delay_ms["L2"] == pytest.approx(excess_ms, rel=0.1)


def test_minimum_norm_is_the_pseudoinverse():
    location = locate(Problem(CHAIN, {"v1": 6, "v2": 6}), method="minimum-norm")
    assert location.delay_ms == pytest.approx({"L1": 2, "L2": 4, "L3": 2}, abs=1e-3)


@pytest.mark.parametrize("seed", range(10))
def test_weighted_reaches_the_optimum_of_the_linear_program(seed):
    random = np.random.default_rng(seed)
    routing = random.random((6, 10)) < 0.4
    excess, prior = routing @ random.uniform(0, 9, 10), random.uniform(0.01, 0.5, 10)
    paths = {f"v{row}": list(map(str, np.flatnonzero(routing[row]))) for row in range(6)}
    problem = Problem(paths, dict(zip(paths, excess, strict=True)), {str(at): prior[at] for at in range(10)})
    delay_ms = locate(problem, method="weighted").delay_ms
    cost = sum(-np.log(prior[int(link)]) * delay for link, delay in delay_ms.items())
    assert cost == pytest.approx(linprog(-np.log(prior), A_eq=routing * 1.0, b_eq=excess).fun, rel=1e-3)


def test_a_tie_names_the_whole_group_and_a_prior_decides():
    tie = locate(TWINS)
    assert tie.overloaded == ["L1", "L2"]
    assert tie.ambiguous == [["L1", "L2"]]
    assert "cannot tell L1, L2 apart" in tie.warnings[0]
    assert tie.probability["L1"] == tie.probability["L2"] >= 0.5
    decided = locate({**TWINS, "prior": {"L2": 0.3}})
    assert decided.overloaded == ["L2"]
    assert decided.ambiguous == [["L1", "L2"]]


def test_negative_and_missing_measurements():
    paths = {**CHAIN, "v3": ["L4"], "v4": ["L5"], "v5": []}
    location = locate(Problem(paths, {"v1": -0.2, "v2": 4, "v3": None, "v5": 9}, {"L6": 0.5}))
    assert location.overloaded == ["L3"]
    assert location.unseen == ["L4", "L5", "L6"]
    assert "without crossing any link: v5" in location.warnings[-1]
    assert locate(Problem(CHAIN, {})).unseen == ["L1", "L2", "L3"]


@pytest.mark.parametrize(("excess_ms", "overloaded"), [(0, []), (0.8, []), (1.3, ["L"])])
def test_the_threshold_divides(excess_ms, overloaded):
    assert locate(Problem({"v": ["L"]}, {"v": excess_ms})).overloaded == overloaded
    assert locate(Problem({"v": ["L"]}, {"v": 10 * excess_ms}), threshold_ms=10).overloaded == overloaded


@pytest.mark.parametrize("hosts", [60, 400])
def test_a_large_noisy_problem(hosts):
    random = np.random.default_rng(1)
    delay = np.where(np.arange(hosts) % 17 == 0, 6.0, 0.05)
    ends = [(host, (host + step) % hosts) for host in range(hosts) for step in (1, 2)]
    paths = {f"{one}-{other}": [str(one), str(other)] for one, other in ends}
    excess = {f"{one}-{other}": (delay[one] + delay[other]) * random.normal(1, 0.1) for one, other in ends}
    assert set(locate(Problem(paths, excess)).overloaded) == set(map(str, range(0, hosts, 17)))


def test_the_chosen_probe_settles_the_doubt():
    problem = Problem({"v": ["L1", "L2"], "w": ["L3"]}, {"v": 6, "w": 0})
    candidates = {"both": ["L1", "L2", "L3"], "neither": ["L3"], "one": ["L1", "L3"]}
    assert choose_probes(problem, locate(problem), candidates, most=1) == ["one"]
    probed = Problem(problem.paths, {**problem.excess_ms, "one": 0.1}, {}, candidates)
    assert locate(probed).overloaded == ["L2"]
    assert choose_probes(probed, locate(probed), candidates) == []


def test_slow_and_shared_links_are_likelier_to_fail():
    assert (
        prior_of(10_000, "access")
        < prior_of(1000, "access")
        < prior_of(1000, "trunk")
        < prior_of(10, "trunk")
    )


def test_history_breaks_a_tie_and_grows(checkout, tmp_path, capsys):
    history = shutil.copy(checkout / "tests/fixtures/format1.history.json", tmp_path / "history.json")
    (tmp_path / "p.json").write_text(json.dumps({**TWINS, "candidates": {"c": ["L1"]}}), encoding="utf-16")
    assert main(["fidelity", "locate", str(tmp_path / "p.json"), "--history", str(history), "--json"]) == 0
    fields = json.loads(capsys.readouterr().out)
    assert (fields["overloaded"], fields["probes"]) == (["L2"], ["c"])
    assert json.loads(history.read_text())["links"]["L2"]["runs"] == 4


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "cannot read it as JSON"),
        ("[]", "not a JSON object"),
        ('{"paths": {}}', "lacks excess_ms"),
        ('{"paths": {}, "excess_ms": {}, "priors": {}}', "unknown key 'priors'"),
        ('{"paths": {"v": "L1"}, "excess_ms": {}}', "list of link names"),
        ('{"paths": {"v": [], "v": []}, "excess_ms": {}}', "appears twice"),
        ('{"paths": {}, "excess_ms": {"v": 1}}', "'v' is not in paths"),
        ('{"paths": {"v": []}, "excess_ms": {"v": NaN}}', "number of milliseconds"),
        ('{"paths": {}, "excess_ms": {}, "prior": {"L": 2}}', "from 0 to 1"),
    ],
)
def test_bad_problems_are_refused(text, cause, tmp_path):
    (tmp_path / "p.json").write_text(text)
    with pytest.raises(InputError, match=f"p.json: .*{cause}"):
        read_problem(tmp_path / "p.json")
