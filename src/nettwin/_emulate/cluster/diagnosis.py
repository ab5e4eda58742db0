"""From a verdict to the underlay links that are to blame, with probes where the run leaves doubt."""

import itertools
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Final

from nettwin._emulate.agent import messages
from nettwin._emulate.cluster.agent_pool import PATIENCE_S, AgentPool, crew_of
from nettwin._emulate.fidelity.verdict import LinkVerdict, Verdict
from nettwin._emulate.locate.locating import Location, locate
from nettwin._emulate.locate.priors import Record, prior_of, with_history
from nettwin._emulate.locate.probes import choose_probes
from nettwin._emulate.locate.problem import Problem
from nettwin._emulate.placement.hosts import Underlay
from nettwin._emulate.placement.placement import overlay_name, overlay_paths
from nettwin._errors import NettwinError
from nettwin._model.network.model import Node, Scenario, Topology

MOST_PROBES: Final = 12
TRAIN_S: Final = 0.25
MOST_PROBE_MBPS: Final = 200.0
_PROBE_BYTES: Final = 1400
_LEAST_TRAIN: Final = 20
_LOSSY: Final = 0.1
_ECHO_MS: Final = 1.0  # allowed for the agents themselves, which send and echo probes in user space
_CLEARLY: Final = 5  # times the threshold: what a path counts as if it fails by loss rather than by delay


def priors_of(underlay: Underlay) -> dict[str, float]:
    """Each link's chance of overload before any run."""
    return {link.name: link.prior or prior_of(link.rate_mbps, link.type) for link in underlay.links}


def overloaded_hosts(verdict: Verdict, placement: Mapping[str, str]) -> list[str]:
    """The hosts on which a link failed that never left the machine."""
    failed = [link for link in verdict.links if link.faithful is False]
    return sorted({placement[one.source] for one in failed if placement[one.source] == placement[one.target]})


class Diagnosis:
    """The search for what spoiled one run."""

    def __init__(
        self,
        topology: Topology,
        underlay: Underlay,
        placement: Mapping[str, str],
        verdict: Verdict,
        history: Mapping[str, Record],
    ) -> None:
        self._underlay = underlay
        self._threshold_ms = min(max(verdict.thresholds.error_ms, 0.1), 1e4)
        paths = {name: path for name, path in overlay_paths(topology, underlay, placement).items() if path}
        judged: dict[frozenset[str], list[LinkVerdict]] = {}
        for link in verdict.links:
            judged.setdefault(frozenset((link.source, link.target)), []).append(link)
        excess_ms, load_mbps = {}, Counter[str]()
        for edge in topology.edges:
            if (name := overlay_name(edge)) in paths:
                excess = self._excess_ms(judged.get(frozenset((edge.a, edge.b)), []), verdict)
                if excess is not None:
                    excess_ms[name] = excess
                    links = [edge.link, *(hop.forward for hop in (edge.twin.hops if edge.twin else ()))]
                    rate_mbps = min(1e9, *(link.rate_mbps or 1e9 for link in links))
                    load_mbps.update(dict.fromkeys(paths[name], math.ceil(rate_mbps)))
        self._slow = [(paths[name], ms) for name, ms in excess_ms.items() if ms > self._threshold_ms]
        demand_mbps = max((load_mbps[link] for path, _ in self._slow for link in path), default=0)
        self._probe_mbps = min(demand_mbps, MOST_PROBE_MBPS)
        measured = {name: paths[name] for name in excess_ms}
        self._problem = with_history(Problem(measured, excess_ms, priors_of(underlay)), history)

    def locate(self) -> Location:
        """From all that has been measured so far."""
        location = locate(self._problem, threshold_ms=self._threshold_ms)
        # Links that no overlay link crossed are no concern of this run.
        kept = [text for text in location.warnings if not text.startswith(("on no measured", "no measured"))]
        return replace(location, warnings=kept)

    async def settle(self) -> Location:
        """Probe until nothing is in doubt. A host that cannot be probed leaves doubt, and a warning."""
        location = self.locate()
        if not self._slow:
            return location
        names = [host.name for host in self._underlay.hosts]
        pairs = {f"probe {a} to {b}": (a, b) for a, b in itertools.combinations(names, 2)}
        routes = {name: self._underlay.route(*pair) for name, pair in pairs.items()}
        # A pair that the run has measured already would only repeat it.
        known = {frozenset(path) for path in self._problem.paths.values()}
        routes = {name: route for name, route in routes.items() if frozenset(route) not in known}
        left = MOST_PROBES
        while left and (chosen := choose_probes(self._problem, location, routes, left)):
            machines = {machine for name in chosen for machine in pairs[name]}
            idle = Scenario(Topology(tuple(map(Node, sorted(machines))), ()))
            try:
                async with crew_of(self._underlay, machines, idle, {one: one for one in machines}) as pool:
                    for name in chosen:
                        self._add(name, routes.pop(name), await self._probe(pool, *pairs[name]))
            except NettwinError as error:
                location = self.locate()
                return replace(location, warnings=[*location.warnings, f"probing stopped early: {error}"])
            left -= len(chosen)
            location = self.locate()
        return location

    def _excess_ms(self, directions: Sequence[LinkVerdict], verdict: Verdict) -> float | None:
        """Of a round trip. A link that passed is clear, whatever excess its thresholds allow."""
        failed = [one for one in directions if one.faithful is False]
        if not failed:
            return 0.0 if any(one.faithful for one in directions) else None
        excess_ms = max(one.mean_excess_ms or 0.0 for one in failed)
        most_lost = verdict.thresholds.extra_loss_percent / 100
        if any(one.host_drops > max(1, most_lost * one.packets) for one in failed):
            return max(excess_ms, _CLEARLY * self._threshold_ms)
        return excess_ms

    async def _probe(self, pool: AgentPool, source: str, target: str) -> list[float | None]:
        """A short train at the rate that the overlay asks for, since a throttled link is quick when idle."""
        gap_s = min(_PROBE_BYTES * 8e-6 / self._probe_mbps, TRAIN_S / _LEAST_TRAIN)
        channel = pool.channels[source]
        channel.send(messages.Probe((target,), round(TRAIN_S / gap_s), _PROBE_BYTES, gap_s))
        while not isinstance(answer := await channel.receive(PATIENCE_S), messages.Probed):
            pass
        return answer.round_trips_s[target]

    def _add(self, name: str, route: list[str], round_trips_s: Sequence[float | None]) -> None:
        """A quick path clears its links. A slow one is left out: its train filled the queues to other depths
        than the run did, and the difference would be put on innocent links."""
        if not is_slow(round_trips_s, self._threshold_ms):
            old = self._problem
            self._problem = replace(
                old, candidates={**old.candidates, name: route}, excess_ms={**old.excess_ms, name: 0.0}
            )


def is_slow(round_trips_s: Sequence[float | None], threshold_ms: float) -> bool:
    """Whether a train's second half was lossy, or mostly late. A pause in an agent delays only a part."""
    half = round_trips_s[len(round_trips_s) // 2 :]
    back_s = sorted(one for one in half if one is not None)
    if len(back_s) <= (1 - _LOSSY) * len(half):
        return True
    return back_s[len(back_s) // 4] * 1e3 > threshold_ms + _ECHO_MS
