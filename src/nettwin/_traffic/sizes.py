"""The law of flow sizes between two clusters: fitting it, and drawing from it."""

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from nettwin._io.flows import MAX_FLOW_BYTES
from nettwin._trace.packets import Floats
from nettwin._traffic.model import Pair

# Even steps, then ever finer ones into the tail, where most of the bytes are.
_LEVELS = np.concatenate([np.linspace(0, 1, 65), 1 - 0.5 ** np.arange(6.5, 26, 0.5)])
_FEWEST_TO_COMPARE = 20
_WORST_LOGNORMAL = 0.04


def sizes_at(pair: Pair, levels: Floats) -> NDArray[np.int64]:
    """The pair's quantile function, in whole bytes. Over uniform `levels` its mean is `pair.mean_bytes`."""
    levels = levels.clip(1e-15, 1 - 1e-15)
    if pair.quantiles_bytes:
        sizes = np.interp(levels, pair.quantile_levels, pair.quantiles_bytes)
    else:
        from scipy.special import ndtri

        sizes = np.exp(pair.log_mean + pair.log_deviation * ndtri(levels))
    return np.asarray(np.rint(sizes.clip(1, MAX_FLOW_BYTES)), dtype=np.int64)


def fit_sizes(src: int, dst: int, sizes: Floats, rng: np.random.Generator) -> Pair:
    """The pair whose flows had these `sizes`, with the law that fits them better."""
    sizes = np.sort(sizes)
    pair = Pair(src, dst, len(sizes), float(sizes.mean()), *_lognormal(sizes))
    if _is_lognormal(sizes, rng):
        return pair
    levels, quantiles = _quantiles(sizes)
    return replace(pair, quantile_levels=tuple(levels.tolist()), quantiles_bytes=tuple(quantiles.tolist()))


def ks_distance(one: NDArray[np.number], other: NDArray[np.number]) -> float:
    """The Kolmogorov-Smirnov distance of two samples. Equal values make one step."""
    one, other = np.sort(one), np.sort(other)
    at = np.union1d(one, other)
    gaps = np.searchsorted(one, at, "right") / len(one) - np.searchsorted(other, at, "right") / len(other)
    return float(np.abs(gaps).max())


def _lognormal(sizes: Floats) -> tuple[float, float]:
    """By moments, which keeps the mean, and with it the load."""
    variance = np.log1p(sizes.var() / sizes.mean() ** 2)
    return float(np.log(sizes.mean()) - variance / 2), float(np.sqrt(variance))


def _is_lognormal(sizes: Floats, rng: np.random.Generator) -> bool:
    """A sample always fits itself best, so both laws are learnt on one half and judged on the other."""
    if len(sizes) < _FEWEST_TO_COMPARE or _lognormal_distance(sizes, sizes) > _WORST_LOGNORMAL:
        return False
    learnt, held = np.array_split(rng.permutation(sizes), 2)
    return _lognormal_distance(learnt, held) <= ks_distance(learnt, held)


def _lognormal_distance(learnt: Floats, held: Floats) -> float:
    from scipy.special import ndtr

    mean, deviation = _lognormal(learnt)
    values, counts = np.unique(held, return_counts=True)
    through = counts.cumsum() / len(held)
    low, high = (ndtr((np.log(values + half) - mean) / max(deviation, 1e-12)) for half in (-0.5, 0.5))
    return float(max(np.abs(high - through).max(), np.abs(low - through + counts / len(held)).max()))


def _quantiles(sizes: Floats) -> tuple[Floats, Floats]:
    """The corners of a quantile function that has the mean of the sorted `sizes`.

    A size that is kept has a flat stretch as wide as its share, so that ties, such as the many flows of 40
    bytes, stay ties. The flows between two such sizes get one corner, placed so as to keep their mean.
    """
    kept = np.unique(sizes[np.rint(_LEVELS * (len(sizes) - 1)).astype(np.int64)])
    firsts, ends = np.searchsorted(sizes, kept, "left"), np.searchsorted(sizes, kept, "right")
    corners: list[tuple[float, float]] = []
    end, below = 0, 0.0
    for size, first, next_end in zip(kept, firsts, ends, strict=True):
        if first > end:
            mean = sizes[end:first].mean()
            corners.append((end + (first - end) * (size - mean) / (size - below), mean))
        corners += [(first, size), (next_end, size)]
        end, below = next_end, size
    ranks, quantiles = np.array(corners).T
    return (ranks / len(sizes)).round(12), quantiles.round(3)
