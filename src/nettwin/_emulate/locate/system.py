"""The measurements as sparse equations, in which links that lie on the same paths are one unknown."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from nettwin._emulate.locate.problem import Problem

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]


@dataclass(frozen=True)
class System:
    """Entry k says that path `rows[k]` crosses group `columns[k]`. Entries are sorted by path.

    `excess` is in units of the threshold. A path that crosses a group twice has two entries.
    """

    groups: list[list[str]]
    rows: Indices
    columns: Indices
    excess: Floats

    @classmethod
    def of(cls, problem: Problem, threshold_ms: float) -> "System":
        """The equations of the measured paths that cross any link."""
        measured = [pair for _, pair in sorted(problem.measured.items()) if pair[0]]
        crossed: dict[str, list[int]] = {}
        for row, (route, _) in enumerate(measured):
            for link in route:
                crossed.setdefault(link, []).append(row)
        alike: dict[tuple[int, ...], list[str]] = {}
        for link in sorted(crossed):
            alike.setdefault(tuple(crossed[link]), []).append(link)
        entries = sorted((row, column) for column, rows in enumerate(alike) for row in rows)
        rows, columns = np.array(entries, dtype=np.intp).reshape(-1, 2).T.copy()
        excess = np.array([excess_ms for _, excess_ms in measured]) / threshold_ms
        return cls(list(alike.values()), rows, columns, excess)

    def along_paths(self, by_group: Floats) -> Floats:
        """For each path, the sum over its groups."""
        return np.asarray(np.bincount(self.rows, by_group[self.columns], len(self.excess)), dtype=float)

    def over_paths(self, by_path: Floats) -> Floats:
        """For each group, the sum over its paths."""
        return np.asarray(np.bincount(self.columns, by_path[self.rows], len(self.groups)), dtype=float)

    def gram(self, weights: Floats) -> Floats:
        """AᵀWA, where A is the routing matrix and W has `weights` on its diagonal."""
        size = len(self.groups)
        rows, cells = self._pairs
        return np.asarray(np.bincount(cells, weights[rows], size * size), dtype=float).reshape(size, size)

    @cached_property
    def _pairs(self) -> tuple[Indices, Indices]:
        """The path, and the cell of the Gram matrix, of every two entries of one path."""
        lengths = np.bincount(self.rows)[self.rows]
        first = np.repeat(np.arange(len(self.rows)), lengths)
        offset = np.arange(len(first)) - np.repeat(np.cumsum(lengths) - lengths, lengths)
        second = np.searchsorted(self.rows, self.rows)[first] + offset
        return self.rows[first], self.columns[first] * len(self.groups) + self.columns[second]
