"""Distributions over a whole trace: of waits, of the wait at each drop, of gaps, of losses and of windows.

The edges and quantiles here only say where a distribution is looked at. Nothing is decided by them.
"""

from typing import Final

import numpy as np

from nettwin._infer.features.packets import Packets
from nettwin._infer.features.scales import SHORT_S, Scales, quantiles, sample
from nettwin._infer.features.timeline import Timeline, Windows
from nettwin._trace.packets import Floats

# In packet times. A link leaves gaps of one, and a fair queue or other packets gaps of a whole number.
_GAP_EDGES: Final = np.array((0.1, 0.5, 0.85, 0.97, 1.03, 1.15, 1.5, 1.9, 2.1, 2.9, 3.1, 3.9, 4.1, 8.0))
_SEND_EDGES: Final = np.array((0.2, 0.85, 1.15, 1.9, 2.1, 3.8, 4.2, 8.0, 16.0))
_SILENCE_EDGES_S: Final = np.array((0.5, 1, 2, 3, 4.2, 6, 8, 10.5, 15, 21, 30, 50, 100, 200)) / 1e3
HEADLINES: Final = 3  # the first of the totals: throughput, mean delay and p95 delay
_TAILS: Final = (0.1, 0.5, 0.9)
_CODEL_INTERVAL_S: Final = 0.1
FEW: Final = 2.0  # added to a count before its logarithm is taken
_MOST_EPISODES: Final = 300
_OPENING_ROUNDS: Final = 12  # slow start and its repair
_CUT: Final = -0.08  # of the window in a round trip; Cubic's cut of 0.3 is spread over two or three


def waits(packets: Packets, scales: Scales) -> Floats:
    shares = (0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99)
    found = np.append(quantiles(packets.wait_s[sample(len(packets.wait_s))], shares), packets.wait_s.max())
    return np.log(found + scales.packet_s + SHORT_S)


def totals(packets: Packets, scales: Scales) -> Floats:
    """What users ask for: throughput, mean and p95 delay, and loss."""
    sampled = packets.wait_s[sample(len(packets.wait_s))]
    delays_s = np.array((sampled.mean(), quantiles(sampled, (0.95,))[0])) + scales.rtt_s / 2 + SHORT_S
    share = float(packets.size_bytes.sum(dtype=np.int64)) / (scales.bytes_per_s * scales.duration_s)
    return np.log((share, *delays_s, len(packets.lost) + 3))


def arrival_gaps(packets: Packets, scales: Scales) -> Floats:
    chosen = sample(len(packets.gap_s))
    gaps, together = packets.gap_s[chosen] / scales.packet_s, packets.together[chosen]
    queued = packets.queued[chosen] & ~together
    means = [(gaps[kind].sum() + 1) / (np.count_nonzero(kind) + 1) for kind in (together, queued)]
    counted = (_shares(gaps[kind], _GAP_EDGES) for kind in (together, queued))
    return np.concatenate((*counted, np.log(means), _silences(packets.gap_s[chosen])))


def send_gaps(packets: Packets, scales: Scales) -> Floats:
    """The sender answers ACKs at once, so these show the way back."""
    gaps_s = packets.send_gap_s[sample(len(packets.gap_s))]
    starts = np.flatnonzero(~packets.together)
    bursts = np.diff(starts[: len(starts) // 2 * 2].reshape(-1, 2)[sample(len(starts) // 2)]).ravel()
    sizes = np.log1p(np.append(quantiles(bursts, (0.9, 0.99)), len(packets.gap_s) / (len(starts) + 1)))
    return np.concatenate((_shares(gaps_s / scales.packet_s, _SEND_EDGES), _silences(gaps_s), sizes))


def roughness(packets: Packets, scales: Scales) -> Floats:
    """How far the wait moves within a packet's burst, a few packets, and one and four round trips."""
    chosen = sample(len(packets.wait_s))[::4]
    wait_s, last = packets.wait_s, len(packets.wait_s) - 1
    later = [np.minimum(chosen + count, last) for count in (2, 8)]
    for rounds in (1, 4):
        then_s = packets.send_s[chosen] + rounds * (scales.rtt_s + wait_s[chosen])
        later.append(np.minimum(np.searchsorted(packets.send_s, then_s), last))
    moves_s = (quantiles(wait_s[other] - wait_s[chosen], (0.03, 0.25, 0.75, 0.97)) for other in later)
    return np.asarray(np.arcsinh(np.concatenate(list(moves_s)) / (scales.packet_s + SHORT_S / 2)))


def drops(packets: Packets, scales: Scales) -> tuple[Floats, Floats]:
    """The queue at the first loss of each episode, and how the losses lie in time."""
    wait_s, lost_s, unit_s = packets.wait_s, packets.lost_s, scales.packet_s + SHORT_S
    last = len(wait_s) - 1
    before = np.clip(packets.lost - np.arange(len(lost_s)) - 1, 0, last)
    apart_s = np.diff(lost_s, prepend=-np.inf)
    opens = apart_s > scales.rtt_s + wait_s[before]
    firsts = np.flatnonzero(opens)
    at = before[firsts[:: 1 + len(firsts) // _MOST_EPISODES]]
    after = np.minimum(at + 1, last)

    def near(reduce: np.ufunc, from_s: Floats, to_s: Floats) -> Floats:
        low = np.minimum(np.searchsorted(packets.send_s, from_s), at)
        high = np.minimum(np.searchsorted(packets.send_s, to_s), last)
        return np.asarray(reduce.reduceat(wait_s, np.column_stack((low, high)).ravel())[::2])

    at_s, met_s = packets.send_s[at], np.maximum(wait_s[at], wait_s[after])
    round_s = scales.rtt_s + met_s
    lows_s = near(np.minimum, at_s - _CODEL_INTERVAL_S, at_s)
    earlier_lows_s = near(np.minimum, at_s - 2 * _CODEL_INTERVAL_S, at_s)
    peaks_s = near(np.maximum, at_s - round_s, at_s + 2 * round_s)
    ranks = np.searchsorted(np.sort(wait_s[sample(last + 1)[::8]]), met_s) / len(sample(last + 1)[::8])
    queue = (
        *(np.log(quantiles(some_s, _TAILS) + unit_s) for some_s in (met_s, lows_s, earlier_lows_s)),
        np.log(quantiles(peaks_s + unit_s, (0.5,)) + SHORT_S),
        quantiles((met_s + unit_s) / (peaks_s + unit_s), _TAILS),
        quantiles(ranks, _TAILS),
        np.log(quantiles(wait_s[before[sample(len(before))]], _TAILS) + unit_s),
    )
    sizes = np.diff(firsts, append=len(lost_s))
    between_s = np.diff(lost_s[firsts])
    within_s = apart_s[~opens]
    opening = lost_s < _OPENING_ROUNDS * (scales.rtt_s + scales.wait_s / 2)
    in_time = (
        np.log(np.array((len(firsts), opening.sum(), len(lost_s) - opening.sum())) + FEW),
        np.log(quantiles(between_s, _TAILS) + scales.rtt_s),
        np.log(quantiles(within_s, (0.25, 0.75)) + unit_s),
        np.log1p(quantiles(sizes, (0.5, 0.9))),
        [np.count_nonzero(kind) / (len(firsts) + 1) for kind in (sizes == 1, sizes > 3)],
        [np.count_nonzero(np.diff(packets.lost) == 1) / (len(lost_s) + 1)],
    )
    return np.concatenate(queue), np.concatenate(in_time)


def loss_episodes(losses: Floats) -> int:
    """Their number, from the features of losses in time."""
    return round(float(np.exp(losses[0])) - FEW)


def own_window(windows: Windows, timeline: Timeline, scales: Scales) -> Floats:
    """Its levels, how long it stays at its top, how it grows, and how often it is cut, with a loss or not."""
    levels = quantiles(windows.own, (0.1, 0.3, 0.5, 0.7, 0.9, 0.98))
    change = windows.own_growth / (windows.own + 1)
    cut = (change < _CUT).reshape(scales.steps, -1).any(axis=1)
    lossy = np.convolve(timeline.losses, (1, 1, 1), "same") > 0
    return np.concatenate(
        (
            np.log((levels + 2) / (scales.pipe_packets + 2)),
            [np.mean(windows.own > share * levels[-1]) for share in (0.9, 0.97)],
            np.arcsinh(quantiles(windows.own_growth, (0.1, 0.3, 0.5, 0.7, 0.9))),
            quantiles(change, (0.005, 0.03)),
            np.sqrt([np.mean(cut & lossy), np.mean(cut & ~lossy)]),
        )
    )


def _shares(values: Floats, edges: Floats, weights: Floats | None = None) -> Floats:
    """Square roots, whose noise is the same for a rare class as for a common one."""
    counts = np.bincount(np.searchsorted(edges, values), weights, len(edges) + 1)
    return np.asarray(np.sqrt(counts / max(float(counts.sum()), 1e-12)))


def _silences(gaps_s: Floats) -> Floats:
    """The length of the gap that a random moment falls in."""
    return _shares(gaps_s, _SILENCE_EDGES_S, np.minimum(gaps_s, 2 * _SILENCE_EDGES_S[-1]))
