"""`nettwin.emulate_network`: run, check, and with `heal` locate, remap and run again."""

import asyncio
import os
import sys
from collections import Counter
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Final

from nettwin._emulate.cluster.diagnosis import Diagnosis, overloaded_hosts, priors_of
from nettwin._emulate.cluster.result import NetworkEmulation
from nettwin._emulate.cluster.run import ClusterRun, OnOutput, Setup
from nettwin._emulate.fidelity.judge import judge
from nettwin._emulate.fidelity.rounds import Round
from nettwin._emulate.fidelity.thresholds import Thresholds, find_thresholds
from nettwin._emulate.locate.locating import Location
from nettwin._emulate.locate.priors import read_history, write_history
from nettwin._emulate.placement.hosts import Underlay, read_hosts
from nettwin._emulate.placement.placement import Remap, check_placement, place, rate_warnings, remap
from nettwin._emulate.placement.store import read_placement
from nettwin._errors import InputError
from nettwin._files import StrPath, check_output
from nettwin._model.network import keys
from nettwin._model.network.model import Level, Scenario, Topology
from nettwin._model.network.scenario import read_scenario
from nettwin._sim.network.running import with_overrides

MOST_HEALS: Final = 20


def emulate_network(
    scenario: StrPath,
    *,
    hosts: StrPath | None = None,
    heal: int = 0,
    placement: Mapping[str, str] | StrPath | None = None,
    background: Level | None = None,
    thresholds: Thresholds | str = "strict",
    history: StrPath | None = None,
    logs: StrPath | None = None,
    seed: int = 0,
    on_output: OnOutput | None = None,
) -> NetworkEmulation:
    """Run the commands of a scenario's nodes over its emulated links, here or on the machines of `hosts`.

    After a failed verdict, nodes are moved off the links to blame and the run is repeated, up to `heal`
    times. `on_output` is called with the node, "stdout" or "stderr", and each line; the default prints them.
    """
    network = with_overrides(read_scenario(scenario), background, None)
    underlay = None if hosts is None else read_hosts(hosts)
    setup = Setup(network, underlay, seed, logs, on_output or _print_line)
    return emulate_setup(setup, heal, placement, find_thresholds(thresholds), history, [scenario])


def emulate_setup(
    setup: Setup,
    heal: int,
    placement: Mapping[str, str] | StrPath | None,
    thresholds: Thresholds,
    history: StrPath | None,
    inputs: list[StrPath],
    on_retry: Callable[[Round], None] = lambda _: None,
) -> NetworkEmulation:
    """`emulate_network` with its files read. `on_retry` gets each round that another will follow."""
    _check(setup, heal, placement, history, inputs)
    rounds = _Rounds(setup, thresholds, history)
    job = rounds.play(_first_placement(setup.scenario.topology, setup.underlay, placement), heal, on_retry)
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        pass
    else:  # as in a notebook, whose own loop cannot be entered again
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(asyncio.run, job).result()
    return asyncio.run(job)


def input_files(scenario: Scenario, underlay: Underlay | None) -> list[StrPath]:
    """The files that these two were read from or refer to, which no output may replace."""
    files: list[StrPath] = [scenario.topology.source, *(scenario.traffic.files() if scenario.traffic else ())]
    return files + ([underlay.source, *filter(None, [underlay.ssh_config])] if underlay else [])


class _Rounds:
    def __init__(self, setup: Setup, thresholds: Thresholds, history: StrPath | None) -> None:
        self._setup, self._thresholds, self._history_path = setup, thresholds, history
        self._history = {} if history is None else read_history(history)
        self._topology = setup.scenario.topology
        self._avoided: list[str] = []

    async def play(
        self, placement: Mapping[str, str], heal: int, on_retry: Callable[[Round], None]
    ) -> NetworkEmulation:
        rounds: list[Round] = []
        while True:
            run = ClusterRun(self._setup, placement)
            await run.play()
            verdict = judge(run.logs, self._thresholds)
            one = Round(placement, verdict, run.logs, commands=run.commands)
            one = replace(one, location=await self._locate(one))
            if len(rounds) < heal and one.location and one.location.overloaded:
                one = replace(one, remap=self._remap(placement, one.location))
            rounds.append(one)
            if one.remap is None or one.remap.placement is None or not one.remap.moved:
                warnings = [*self._setup.scenario.warnings, *run.warnings, *self._advice(one, heal)]
                return NetworkEmulation(tuple(rounds), tuple(dict.fromkeys(warnings)))
            placement = one.remap.placement
            on_retry(one)

    async def _locate(self, one: Round) -> Location | None:
        """A run that passed blames nothing, but the history learns from it too."""
        underlay, failed = self._setup.underlay, one.verdict.faithful is False
        if underlay is None or not (failed or self._history_path):
            return None
        location = await Diagnosis(
            self._topology, underlay, one.placement, one.verdict, self._history
        ).settle()
        if self._history_path is not None:
            write_history(self._history_path, read_history(self._history_path), location.probability)
            self._history = read_history(self._history_path)
        return location if failed else None

    def _remap(self, placement: Mapping[str, str], location: Location) -> Remap:
        """Avoid the links that may be to blame if that can be done, and else those that are."""
        assert self._setup.underlay is not None
        self._avoided += location.overloaded
        doubtful = {link for group in location.ambiguous for link in group}
        args, pins = (self._topology, self._setup.underlay, placement), _pins(self._topology)
        if doubtful - set(self._avoided):
            careful = remap(*args, doubtful.union(self._avoided), pins)
            if careful.placement is not None:
                return careful
        return remap(*args, self._avoided, pins)

    def _advice(self, last: Round, heal: int) -> list[str]:
        advice, underlay = list(last.verdict.warnings), self._setup.underlay
        if underlay is not None:
            advice += rate_warnings(self._topology, underlay, last.placement)
        if last.verdict.faithful is not False:
            return advice
        if underlay is None or last.location is None:
            return [
                *advice,
                "this machine is overloaded: stop its other work, lower the rates, or use --hosts",
            ]
        busy = overloaded_hosts(last.verdict, last.placement)
        advice += [
            f"host {host} is overloaded, since a link within it failed: stop its other work, "
            "or lower its `capacity`"
            for host in busy
        ]
        if last.remap is not None:
            advice.append(f"cannot heal: {last.remap.reason or 'no overlay link crosses the links to blame'}")
        elif not last.location.overloaded and not busy:
            advice.append("no underlay link explains the failure; a host may have paused, so run it again")
        elif last.location.overloaded and heal:
            advice.append(f"still not faithful after --heal {heal}; allow more, or mend the links named")
        return advice + last.location.warnings


def _check(
    setup: Setup, heal: int, placement: object, history: StrPath | None, inputs: list[StrPath]
) -> None:
    for name, value, most in (("heal", heal, MOST_HEALS), ("seed", setup.seed, 2**32 - 1)):
        if not (isinstance(value, int) and 0 <= value <= most):
            raise InputError(f"{name} must be a whole number from 0 to {most:,}, not {value!r}")
    if setup.underlay is not None:
        with keys.place(setup.underlay.source):
            priors_of(setup.underlay)
    else:
        for name, given in (("heal", heal), ("placement", placement), ("history", history)):
            if given:
                raise InputError(f"--{name} is for several machines; give --hosts too, or leave it out")
    inputs = [*inputs, *input_files(setup.scenario, setup.underlay)]
    inputs += [placement] if isinstance(placement, str | os.PathLike) else []
    outputs = [path for path in (setup.logs_path, history) if path is not None]
    for path in outputs:
        check_output(path, inputs)
    if len(set(map(os.path.realpath, outputs))) < len(outputs):
        raise InputError(f"{history}: the logs and the history would share this file; give each its own")


def _pins(topology: Topology) -> dict[str, str]:
    return {node.name: node.machine for node in topology.nodes if node.machine is not None}


def _first_placement(
    topology: Topology, underlay: Underlay | None, given: Mapping[str, str] | StrPath | None
) -> Mapping[str, str]:
    if underlay is None:
        return {}
    if given is None:
        return place(topology, underlay, _pins(topology))
    source = "placement" if isinstance(given, Mapping) else str(given)
    placement = dict(given) if isinstance(given, Mapping) else read_placement(given)
    check_placement(topology, underlay, placement, source)
    counts = Counter(placement.values())
    for host in underlay.hosts:
        if counts[host.name] > host.capacity:
            raise InputError(
                f"{source}: {counts[host.name]:,} nodes are on {host.name}, whose `capacity` is "
                f"{host.capacity:,}; move some, or raise it"
            )
    for node, machine in _pins(topology).items():
        if placement[node] != machine:
            raise InputError(
                f"{source}: {node} is on {placement[node]}, but the scenario pins it to {machine}; change one"
            )
    return placement


def _print_line(node: str, stream: str, line: str) -> None:
    print(f"[{node}] {line}", file=sys.stderr if stream == "stderr" else sys.stdout, flush=True)
