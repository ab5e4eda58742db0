"""How often `fidelity locate` classes links rightly, over every overload combination, and how fast it is."""

import json
import os
import tempfile
from collections import defaultdict
from collections.abc import Iterable
from itertools import combinations
from pathlib import Path

import numpy as np

from benchmarks.common import NETTWIN, percent, print_table, run_process
from nettwin._emulate.locate.locating import METHODS, locate, verdict
from nettwin._emulate.locate.priors import prior_of
from nettwin._emulate.locate.probes import choose_probes
from nettwin._emulate.locate.problem import Problem
from nettwin._emulate.locate.system import System

# Three switches hang from that of Paris, each by a trunk.
SWITCHES = {
    "": ("Paris", "Lille", "Nancy"),
    "west": ("Rennes", "Nantes"),
    "east": ("Lyon", "Grenoble"),
    "south": ("Marseille", "Toulouse", "Nice"),
}
OVERLAY = {
    "Paris": ("Lille", "Nancy", "Rennes", "Lyon"),
    "Rennes": ("Nantes",),
    "Lyon": ("Grenoble", "Marseille"),
    "Marseille": ("Toulouse", "Nice"),
}
TRUNK = {host: trunk for trunk, hosts in SWITCHES.items() for host in hosts}
PAIRS = {
    f"{one}-{other}": [one, other, *sorted(({TRUNK[one]} ^ {TRUNK[other]}) - {""})]
    for one, other in combinations(sorted(TRUNK), 2)
}
PASSIVE = ["-".join(sorted((one, other))) for one, others in OVERLAY.items() for other in others]
PRIOR = {host: prior_of(1000, "access") for host in TRUNK} | {
    trunk: prior_of(1000, "trunk") for trunk in SWITCHES if trunk
}
NOISE = {
    "none": lambda random: 0.0,
    "10 %": lambda random: random.normal(0, 0.1),
}
PROBE_ROUNDS = 3

Scores = dict[tuple[str, str], list[tuple[bool, float, int, int]]]


def score(noise: str, cases: Iterable[int]) -> Scores:
    """By measurements and method: whether each case is exactly right, its F1, its faults and its probes."""
    scores: Scores = defaultdict(list)
    for case in cases:
        random = np.random.default_rng(case)
        truth = {link for bit, link in enumerate(PRIOR) if case >> bit & 1}
        delay = {link: random.uniform(1, 10) if link in truth else random.uniform(0, 0.2) for link in PRIOR}
        excess = {
            name: sum(delay[link] for link in route) * (1 + NOISE[noise](random))
            for name, route in PAIRS.items()
        }
        names = list(PASSIVE)
        steps = []
        for done in range(PROBE_ROUNDS + 1):
            problem = Problem({n: PAIRS[n] for n in names}, {n: excess[n] for n in names})
            location = locate(problem)
            steps.append((problem, location))
            if done == PROBE_ROUNDS or not (more := choose_probes(problem, location, PAIRS)):
                break
            names += more
        for label, (problem, location) in (("passive", steps[0]), ("with probes", steps[-1])):
            system = System.of(problem, 1.0)
            for method in METHODS:
                named = set(location.overloaded if method == "best" else verdict(system, PRIOR, method)[1])
                f1 = 2 * len(named & truth) / (len(named) + len(truth)) if named or truth else 1.0
                scores[label, method].append(
                    (named == truth, f1, len(truth), len(problem.paths) - len(PASSIVE))
                )
    return scores


def accuracy(noise: str, cases: Iterable[int]) -> list[list[str]]:
    rows = []
    for (paths, method), found in score(noise, cases).items():
        exact, f1, faults, probes = np.array(found, dtype=float).T
        shares = [percent(part.mean()) for part in (exact, exact[faults <= 3], exact[faults >= 9])]
        rows.append([noise, paths, f"`{method}`", f"{f1.mean():.3f}", *shares, f"{probes.mean():.1f}"])
    return rows


def speed(faults: int) -> list[object]:
    """950 hosts on 50 switches round one core, with 3,000 paths and 10 % noise."""
    random = np.random.default_rng(0)
    links = [f"h{host}" for host in range(950)] + [f"s{switch}" for switch in range(50)]
    truth = set(random.choice(links, faults, replace=False))
    delay = {link: random.uniform(1, 10) if link in truth else random.uniform(0, 0.2) for link in links}
    paths = {}
    for path in range(3000):
        one, other = path % 950, (path + random.integers(1, 950)) % 950
        paths[f"v{path}"] = [f"h{one}", f"h{other}", *sorted({f"s{one % 50}"} ^ {f"s{other % 50}"})]
    excess = {
        name: sum(map(delay.__getitem__, route)) * random.normal(1, 0.1) for name, route in paths.items()
    }
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "problem.json"
        file.write_text(json.dumps({"paths": paths, "excess_ms": excess}))
        output, seconds, _ = run_process([*NETTWIN, "fidelity", "locate", str(file), "--json"])
    return [faults, f"{seconds:.2f} s", len(truth ^ set(json.loads(output)["overloaded"]))]


def main() -> None:
    cases = range(0, 2 ** len(PRIOR), 31 if os.environ.get("NETTWIN_BENCHMARK_SMALL") else 1)
    print_table(
        [
            "noise",
            "paths",
            "method",
            "F1",
            "exactly right",
            "with up to 3 faults",
            "with 9 or more",
            "probes",
        ],
        [row for noise in NOISE for row in accuracy(noise, cases)],
    )
    print_table(["overloaded links", "whole process", "classed wrongly"], map(speed, (10, 100, 500)))
