"""Flows out of a placed model (Li 2014, section 5.6), a batch at a time.

Sizes are heavy-tailed, so independent draws would leave a link's load far from its mean for hours. Within
a batch, each pair of clusters therefore takes one size from each equal slice of its distribution, and
deals them in order of size over the pairs of routers by the golden ratio. Each flow alone still has the
model's distribution, and the batch is shuffled before it gets its Poisson start times.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Final

import numpy as np
from numpy.typing import NDArray

from nettwin._errors import InputError
from nettwin._trace.packets import Floats
from nettwin._traffic.model import TrafficModel
from nettwin._traffic.placement import Placement
from nettwin._traffic.sizes import sizes_at

MAX_FLOWS: Final = 2_000_000_000
_BATCH_FLOWS: Final = 1 << 19
_KEPT_CELLS: Final = 32_000_000  # of the tables over pairs of routers; eight bytes each
_GOLDEN: Final = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class FlowBatch:
    """Flows in order of start. `src` and `dst` index the placement's routers, `pair` the model's pairs."""

    start_s: Floats
    src: NDArray[np.int32]
    dst: NDArray[np.int32]
    bytes: NDArray[np.int64]
    pair: NDArray[np.int32]

    def __len__(self) -> int:
        return len(self.start_s)


def generate_flows(
    model: TrafficModel, placement: Placement, duration_s: float, *, scale: float = 1.0, seed: int = 0
) -> Iterator[FlowBatch]:
    """The flows that start in the first `duration_s`. Too many are refused here, before the first batch."""
    for name, value in (("duration", duration_s), ("scale", scale)):
        if not (isinstance(value, int | float) and 0 < value < math.inf):
            raise InputError(f"the {name} is {value!r}; give a number above 0")
    dealer = _Dealer(model, placement)
    expected = dealer.flows_per_s * scale * duration_s
    if expected > MAX_FLOWS:
        raise InputError(
            f"this would be about {expected:,.0f} flows, and the limit is {MAX_FLOWS:,}; "
            "shorten the duration or lower the scale"
        )
    return _batches(dealer, expected, duration_s, np.random.default_rng(seed))


def _batches(
    dealer: "_Dealer", expected: float, duration_s: float, rng: np.random.Generator
) -> Iterator[FlowBatch]:
    spans = math.ceil(expected / _BATCH_FLOWS)
    for span in range(spans):
        if count := int(rng.poisson(expected / spans)):
            # Normalised sums of exponentials are sorted uniform times, without the sort.
            sums = rng.standard_exponential(count + 1).cumsum()
            yield dealer.deal((span + sums[:-1] / sums[-1]) * (duration_s / spans), rng)


class _Dealer:
    """Gives ends and sizes to flows."""

    def __init__(self, model: TrafficModel, placement: Placement) -> None:
        self._pairs, self._placement = model.pairs, placement
        self._kept: dict[int, Floats] = {}
        self._running = np.cumsum([0.0, *(self._table(pair)[-1] for pair in range(len(model.pairs)))])
        self.flows_per_s = float(self._running[-1])

    def deal(self, start_s: Floats, rng: np.random.Generator) -> FlowBatch:
        total = len(start_s)
        # One offset rounds every pair's share up or down, without bias.
        edges = np.minimum(self._running / self.flows_per_s * total + rng.random(), total).astype(np.int64)
        cells, sizes = np.empty(total, np.int32), np.empty(total, np.int64)
        counts = np.diff(edges)
        for pair in map(int, np.flatnonzero(counts)):
            part, ranks = slice(edges[pair], edges[pair + 1]), np.arange(counts[pair], dtype=np.float64)
            levels = (ranks + rng.random(len(ranks))) / len(ranks)
            sizes[part] = sizes_at(self._pairs[pair], levels)
            turns, table = ranks * _GOLDEN + rng.random(), self._table(pair)
            cells[part] = table.searchsorted((turns - np.floor(turns)) * table[-1], side="right")
        order = rng.permutation(total)
        src, dst = np.divmod(cells[order], np.int32(len(self._placement.routers)))
        pairs = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
        return FlowBatch(start_s, src, dst, sizes[order], pairs[order])

    def _table(self, pair: int) -> Floats:
        """The running sum of the pair's rates over the pairs of routers."""
        if (table := self._kept.get(pair)) is None:
            table = self._placement.rates(pair).cumsum()
            if (len(self._kept) + 1) * len(table) <= _KEPT_CELLS:
                self._kept[pair] = table
        return table
