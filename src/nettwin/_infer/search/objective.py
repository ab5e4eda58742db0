"""How alike two traces of the same path are, over time and in total.

iBox compares delay alone, but a full buffer looks the same behind one competing flow or four. The flow's
share of the link, its losses and the movement of the cross window tell them apart, so all are scored.
"""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import Final

import numpy as np

from nettwin._infer.search.cross_window import CrossWindow
from nettwin._model.twin.model import Twin
from nettwin._trace.packets import Floats, PacketTrace
from nettwin._units import BYTES_PER_MBIT

_BIN_S: Final = 1.0
_FEWEST_BINS: Final = 10
_MOST_BINS: Final = 120
_BINS_PER_SPELL: Final = 5
_SAMPLES_PER_SPELL: Final = 250

# The share of the link counts for little, because it turns on which flow happened to lose a packet.
_SHARE_WEIGHT: Final = 0.3
_TOTAL_SHARE_WEIGHT: Final = 0.55
_DELAY_WEIGHT: Final = 0.75
_LOSS_WEIGHT: Final = 0.06
_USUAL_GROWTH_WEIGHT: Final = 0.4
_TOTAL_GROWTH_WEIGHT: Final = 0.35
_CUT_TIME_WEIGHT: Final = 0.7
_CUT_DEPTH_WEIGHT: Final = 1.2

_CHANCE_DROPS: Final = 10.0  # a handful more or less says nothing
_CHANCE_PACKETS: Final = 5.0
# In packets a round trip. Faster growth is a slow start, or a stall of the hosts.
_FASTEST_GROWTH: Final = 6.0
_CUTTING: Final = -0.5
_USUAL_GROWTH: Final = slice(_SAMPLES_PER_SPELL * 45 // 100, _SAMPLES_PER_SPELL * 75 // 100)  # by rank


class Objective:
    """Turns traces into vectors of features, scaled so that the distance between two is their misfit."""

    def __init__(self, measured: PacketTrace, twin: Twin) -> None:
        assert twin.forward.limit_mbps is not None
        bytes_per_s = twin.forward.limit_mbps * BYTES_PER_MBIT
        bins = min(max(round(measured.duration_s / _BIN_S), _FEWEST_BINS), _MOST_BINS)
        self._edges_s = np.linspace(0.0, measured.duration_s, bins + 1)
        self._bin_bytes = bytes_per_s * measured.duration_s / bins
        self._delay_scale_s = max(float(np.nanquantile(measured.recv_s - measured.send_s, 0.95)), 1e-4)
        self._spells = bins // _BINS_PER_SPELL
        self._cross_window = CrossWindow(
            twin, np.linspace(0.0, measured.duration_s, self._spells * _SAMPLES_PER_SPELL)
        )
        self._measured = self.features(measured)

    def features(self, trace: PacketTrace) -> Floats:
        cuts = np.searchsorted(trace.send_s, self._edges_s)
        delay_s = trace.recv_s - trace.send_s
        lost = np.flatnonzero(np.isnan(delay_s))
        delay_s[lost] = 0.0
        lost_cuts = np.searchsorted(lost, cuts)
        arrived = np.diff(cuts) - np.diff(lost_cuts)
        sizes = trace.size_bytes
        share = (_bin_sums(sizes, cuts) - _bin_sums(sizes[lost], lost_cuts)) / self._bin_bytes
        delay = _bin_sums(delay_s, cuts) / np.maximum(arrived, 1) / self._delay_scale_s
        per_bin = 1 / math.sqrt(len(share))
        drops = float(lost_cuts[-1])
        totals = [_TOTAL_SHARE_WEIGHT * share.mean(), _LOSS_WEIGHT * math.log(drops + _CHANCE_DROPS)]
        over_time = share * (_SHARE_WEIGHT * per_bin), delay * (_DELAY_WEIGHT * per_bin)
        return np.concatenate((*over_time, totals, self._cross_features(trace)))

    def _cross_features(self, trace: PacketTrace) -> Floats:
        """For each spell: the cross window's usual and total growth, and how often and deeply it is cut."""
        movement = self._cross_window.movement(trace)
        packets, growth = (values.reshape(self._spells, -1) for values in movement[:2])
        rise = np.clip(growth, 0.0, _FASTEST_GROWTH)
        cut_share = np.clip(-growth / (np.maximum(packets, 0.0) + _CHANCE_PACKETS), 0.0, 0.5)
        features = (
            _USUAL_GROWTH_WEIGHT * np.log1p(np.sort(rise)[:, _USUAL_GROWTH].mean(1)),
            _TOTAL_GROWTH_WEIGHT * np.log1p(rise.mean(1)),
            _CUT_TIME_WEIGHT * (growth < _CUTTING).mean(1),
            _CUT_DEPTH_WEIGHT * np.sqrt((cut_share**2).mean(1)),
        )
        return np.asarray(np.concatenate(features) / math.sqrt(self._spells))

    def misfit(self, runs: Sequence[Floats]) -> float:
        """The energy score of the runs of one model; for a single run, its distance from the measurement.

        The runs' own spread is taken off, so that a model is not punished for varying as the path does.
        """
        distance = np.mean([np.linalg.norm(run - self._measured) for run in runs])
        spreads = [np.linalg.norm(a - b) for a, b in combinations(runs, 2)]
        return float(distance - (np.mean(spreads) / 2 if spreads else 0.0))


def _bin_sums(values: np.ndarray, cuts: np.ndarray) -> Floats:
    sums = np.zeros(len(cuts) - 1)
    filled = np.flatnonzero(np.diff(cuts))
    if len(filled):
        sums[filled] = np.add.reduceat(values[: cuts[-1]], cuts[filled])
    return sums
