"""Shortest paths by weight, found when asked for.

A node with one link has no choice of route, so only the others enter the search. A tree is made for
each of those that traffic starts from, and there is never a table over pairs of hosts.
"""

from collections import Counter
from functools import lru_cache
from typing import Final

import numpy as np
from numpy.typing import NDArray

from nettwin._errors import InputError
from nettwin._model.network.model import Topology

_TREE_ENTRIES: Final = 50_000_000  # kept in all; four bytes each


class Routes:
    """Routes are lists of directions: 2n is edge n from `a` to `b`, and 2n + 1 is the way back."""

    def __init__(self, topology: Topology) -> None:
        from scipy.sparse import csr_array

        self._topology = topology
        self._names = {node.name for node in topology.nodes}
        self._hosts = {node.name for node in topology.nodes if node.host}
        degree = Counter(name for edge in topology.edges for name in (edge.a, edge.b))
        self._uplinks: dict[str, tuple[str, int]] = {}
        lightest: dict[tuple[str, str], int] = {}
        for number, edge in enumerate(topology.edges):
            if degree[edge.a] == 1:
                self._uplinks[edge.a] = (edge.b, 2 * number)
            elif degree[edge.b] == 1:
                self._uplinks[edge.b] = (edge.a, 2 * number + 1)
            elif (known := lightest.get((edge.a, edge.b))) is None or edge.weight < self._weight(known):
                lightest[edge.a, edge.b], lightest[edge.b, edge.a] = 2 * number, 2 * number + 1
        self._core = [node.name for node in topology.nodes if node.name not in self._uplinks]
        self._numbers = {name: number for number, name in enumerate(self._core)}
        self._directions = {(self._numbers[a], self._numbers[b]): way for (a, b), way in lightest.items()}
        # Leaving a host costs more than any path through routers, so no route passes one if it need not.
        toll = sum(map(self._weight, lightest.values())) + 1.0
        weights = [self._weight(way) + toll * (a in self._hosts) for (a, _), way in lightest.items()]
        pairs = np.array(list(self._directions), dtype=np.int32).reshape(-1, 2)
        self._graph = csr_array((weights, (pairs[:, 0], pairs[:, 1])), shape=(len(self._core),) * 2)
        self._tree = lru_cache(max(_TREE_ENTRIES // max(len(self._core), 1), 1))(self._search)

    def between(self, src: str, dst: str) -> list[int]:
        """The route from `src` to `dst`. ACKs take the same links back."""
        for name in (src, dst):
            if name not in self._names:
                raise InputError(f"{self._topology.source} has no node {name!r}; check the name")
        if src == dst:
            raise InputError(f"a flow goes from {src!r} to itself; give it two different nodes")
        first, up = self._uplinks.get(src, (src, None))
        last, down = self._uplinks.get(dst, (dst, None))
        middle = self._through_core(first, last)
        if middle is None or not self._hosts.isdisjoint({first, last, *middle[1]} - {src, dst}):
            raise InputError(
                f"{self._topology.source} has no route from {src!r} to {dst!r}; add a link that joins them"
            )
        return [*([] if up is None else [up]), *middle[0], *([] if down is None else [down ^ 1])]

    def _through_core(self, first: str, last: str) -> tuple[list[int], list[str]] | None:
        start, at = self._numbers[first], self._numbers[last]
        directions, passed = [], []
        while at != start:
            before = int(self._tree(start)[at])
            if before < 0:
                return None
            directions.append(self._directions[before, at])
            passed.append(self._core[before])
            at = before
        return directions[::-1], passed

    def _search(self, start: int) -> NDArray[np.int32]:
        from scipy.sparse.csgraph import dijkstra

        return np.asarray(dijkstra(self._graph, indices=[start], return_predecessors=True)[1][0], np.int32)

    def _weight(self, direction: int) -> float:
        return self._topology.edges[direction // 2].weight


def way_back(route: list[int]) -> list[int]:
    return [direction ^ 1 for direction in reversed(route)]
