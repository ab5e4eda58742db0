import random
from collections import Counter
from itertools import combinations, product

import pytest

from nettwin import InputError, Link
from nettwin._emulate.placement.hosts import Host, Underlay, UnderlayLink
from nettwin._emulate.placement.placement import (
    overlay_paths,
    place,
    rate_warnings,
    remap,
)
from nettwin._emulate.placement.store import read_placement, write_placement
from nettwin._model.network.model import Edge, Node, Topology


def network(links):
    names = dict.fromkeys(str(end) for a, b, _ in links for end in (a, b))
    edges = tuple(Edge(str(a), str(b), Link(rate_mbps=rate)) for a, b, rate in links)
    return Topology(tuple(map(Node, names)), edges)


def racks(capacities, rates=(None,) * 16):
    """Hosts h0, h1, ... on links l0, l1, ..., in turn to two switches that a trunk joins."""
    hosts = tuple(Host(f"h{n}", "h", None, capacity) for n, capacity in enumerate(capacities))
    links = [UnderlayLink(f"l{n}", f"h{n}", f"s{n % 2}", rates[n]) for n in range(len(hosts))]
    return Underlay(hosts, (*links, UnderlayLink("trunk", "s0", "s1")))


def crosses(one, other, avoid):
    used = {f"l{one[1:]}", f"l{other[1:]}", "trunk" if (int(one[1:]) - int(other[1:])) % 2 else ""}
    return one != other and bool(used & set(avoid))


def every_placement(topology, underlay):
    for hosts in product([host.name for host in underlay.hosts], repeat=len(topology.nodes)):
        if all(hosts.count(host.name) <= host.capacity for host in underlay.hosts):
            yield dict(zip([node.name for node in topology.nodes], hosts, strict=True))


def cut(topology, at):
    return [edge for edge in topology.edges if at[edge.a] != at[edge.b]]


@pytest.mark.parametrize("seed", range(60))
def test_a_remap_moves_as_few_as_brute_force(seed):
    rng = random.Random(seed)
    topology = network(
        [(*ends, 10) for ends in rng.sample(list(combinations(range(6), 2)), rng.randint(3, 7))]
    )
    underlay = racks([rng.randint(2, 4) for _ in range(4)])
    fitting = list(every_placement(topology, underlay))
    old, avoid = rng.choice(fitting), rng.sample([link.name for link in underlay.links], rng.randint(1, 2))
    pins = dict(rng.sample(sorted(old.items()), seed % 3))
    valid = [
        at
        for at in fitting
        if pins.items() <= at.items() and not any(crosses(at[e.a], at[e.b], avoid) for e in topology.edges)
    ]
    result = remap(topology, underlay, old, avoid, pins)
    assert result.proved
    if not valid:
        assert result.placement is None
        assert avoid[0] in result.reason
        return
    assert result.placement in valid
    best = min((len(old.items() - at.items()), len(cut(topology, at))) for at in valid)
    assert (len(result.moved), len(cut(topology, result.placement))) == best
    assert old | {node: new for node, (_, new) in result.moved.items()} == result.placement


def test_a_search_that_runs_out_of_time_says_so():
    topology = network([(n, (n + step) % 90, 10) for n in range(90) for step in (1, 7)])
    underlay = racks([25] * 8)
    old = {str(n): f"h{n % 8}" for n in range(90)}
    result = remap(topology, underlay, old, ["trunk"], limit_s=1e-6)
    assert not result.proved
    assert "may" in (result.reason or result.warnings[-1])


@pytest.mark.parametrize(("avoid", "pins", "moves"), [("l3", {}, 11), ("trunk", {"1": "h1"}, 45)])
def test_without_time_for_the_solver_the_cut_off_hosts_are_emptied(avoid, pins, moves):
    topology = network([(n, (n + step) % 90, 10) for n in range(90) for step in (1, 7)])
    old = {str(n): f"h{n % 8}" for n in range(90)}
    at = remap(topology, racks([25] * 8), old, [avoid], pins, limit_s=1e-6).placement
    assert not any(crosses(at[edge.a], at[edge.b], [avoid]) for edge in topology.edges)
    assert max(Counter(at.values()).values()) <= 25
    assert (len(old.items() - at.items()), at | pins) == (moves, at)


def test_the_slow_link_is_the_one_cut():
    topology = network([(0, 1, 100), (1, 2, 1), (2, 3, None), (3, 4, 100), (4, 5, 100)])
    underlay = racks([4, 4])
    paths = overlay_paths(topology, underlay, place(topology, underlay))
    assert {name: sorted(path) for name, path in paths.items() if path} == {"1 <-> 2": ["l0", "l1", "trunk"]}


def test_a_ring_of_cliques_is_cut_only_between_them():
    links = [(10 * k + a, 10 * k + b, 10) for k in range(12) for a, b in combinations(range(10), 2)]
    topology = network(links + [(10 * k, (10 * k + 15) % 120, 10) for k in range(12)])
    at = place(topology, racks([30] * 4))
    assert (len(cut(topology, at)), set(Counter(at.values()).values())) == (4, {30})
    assert at == place(topology, racks([30] * 4))


def test_a_slow_host_is_left_out_or_warned_of():
    topology = network([(n, n + 1, 100) for n in range(5)])
    underlay = racks([4, 3, 3], [10, 1000, 1000])
    at = place(topology, underlay)
    assert (set(at.values()), rate_warnings(topology, underlay, at)) == ({"h1", "h2"}, [])
    at = place(topology, underlay, {"0": "h0"})
    assert at["0"] == "h0"
    (warning,) = rate_warnings(topology, underlay, at)
    assert "'l0' has 10 Mbit/s for overlay links of 100 Mbit/s" in warning


@pytest.mark.parametrize(
    ("capacities", "pins", "message"),
    [
        ([1, 1], {}, "3 nodes and the hosts have room for 2"),
        ([1, 2], {"0": "h0", "1": "h0"}, "room for 1 of the 2 nodes pinned"),
        ([3], {"9": "h0"}, "no node '9'"),
        ([3], {"0": "h00"}, "no host 'h00'; did you mean 'h0'"),
    ],
)
def test_what_cannot_be_placed_is_refused(capacities, pins, message):
    with pytest.raises(InputError, match=message):
        place(network([(0, 1, 1), (1, 2, 1)]), racks(capacities), pins)


def test_the_first_file_format_is_still_read_and_written(checkout, tmp_path):
    fixture, placement = (
        checkout / "tests/fixtures/format1.placement.json",
        {"client": "h1", "router": "h1", "server": "h2"},
    )
    assert read_placement(fixture) == placement
    write_placement(placement, tmp_path / "new.json")
    assert (tmp_path / "new.json").read_bytes() == fixture.read_bytes()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{", "in JSON"),
        ("[]", "not a placement"),
        ('{"format_version": 2}', "newer nettwin"),
        ('{"format_version": 1, "placement": {"a": 1}}', "node 'a' is on 1"),
    ],
)
def test_bad_placement_files(tmp_path, text, message):
    (tmp_path / "bad.json").write_text(text)
    with pytest.raises(InputError, match=message):
        read_placement(tmp_path / "bad.json")


@pytest.mark.parametrize("seed", range(40))
def test_rates_are_kept_whenever_brute_force_can(seed):
    rng = random.Random(seed)
    pairs = rng.sample(list(combinations(range(7), 2)), 9)
    topology = network([(*ends, rng.choice([1, 10, 100])) for ends in pairs])
    underlay = racks([rng.randint(3, 4) for _ in range(3)], [rng.choice([30, 150, 1000]) for _ in range(3)])

    def fits(at):
        return all(
            sum(e.link.rate_mbps for e in topology.edges if crosses(at[e.a], at[e.b], [link.name]))
            <= link.rate_mbps
            for link in underlay.links[:-1]
        )

    every = list(every_placement(topology, underlay))
    at = place(topology, underlay)
    assert at in every
    assert fits(at) == any(map(fits, every)) == (not rate_warnings(topology, underlay, at))
    result = remap(topology, underlay, at, ["trunk"])
    valid = [one for one in every if not any(crosses(one[e.a], one[e.b], ["trunk"]) for e in topology.edges)]
    if valid:
        best = min((len(at.items() - one.items()), not fits(one)) for one in valid)
        assert (len(result.moved), bool(result.warnings)) == best
