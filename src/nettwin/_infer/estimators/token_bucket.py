"""Shapers and policers, found by passing the flow's own packets through token buckets of many rates.

A bucket's debt is the tokens that it lacks to be full. A shaper delays a packet by the debt beyond its
depth, and a policer drops it. The right rate is the one whose debt foretells the delays or the losses.
"""

import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nettwin._infer.estimators.deliveries import JITTER_S, MIN_PACKETS, Deliveries, Indices
from nettwin._trace.packets import Floats, PacketTrace

_MAX_PACKETS = 30_000
_MIN_WAITING = 20
_MIN_DEPTH_PACKETS = 3
_MIN_EXPLAINED = 0.5
_MIN_LOSSES = 10
_MIN_LOSS_SPELLS = 3
_TIE = 0.01  # in separation
_MIN_SEPARATION = 0.7


@dataclass(frozen=True)
class Bucket:
    """A token bucket that is full when the trace begins."""

    bytes_per_s: float
    depth_bytes: float


def debt_bytes(elapsed_s: Floats, spent_bytes: Floats, bytes_per_s: float) -> Floats:
    """The debt that each packet finds (Lindley's recursion), from the time and the bytes before it."""
    balance: Floats = elapsed_s * -bytes_per_s
    balance += spent_bytes
    balance -= np.fmin.accumulate(balance)  # quicker than `minimum`, which looks out for NaN
    return balance


def find_shaper(
    packets: Deliveries, baseline: Bucket, dropper: Bucket | None, packet_bytes: int
) -> Bucket | None:
    """The bucket, several packets deep, that explains the delays clearly better than `baseline`, if any.

    `dropper` is the bucket that explains the losses, which has a shaper's rate if its buffer overflowed.
    """
    waits = _Waits(packets)
    if np.count_nonzero(waits.waiting) < _MIN_WAITING:
        return None
    hints = (waits.drain_rate(), baseline.bytes_per_s, dropper.bytes_per_s if dropper else 0.0)
    found = waits.bucket(_best_rate(lambda rate: waits.explained(waits.bucket(rate)), packets, hints))
    explained = waits.explained(found)
    if found.depth_bytes < _MIN_DEPTH_PACKETS * packet_bytes or explained < _MIN_EXPLAINED:
        return None
    better = 1 - explained < 0.7 * (1 - waits.explained(baseline))
    return found if better and waits.lets_bursts_pass(found) else None


def find_dropper(trace: PacketTrace, packets: Deliveries) -> Bucket | None:
    """The bucket that was empty at the losses and seldom otherwise, if there is one."""
    arrived = trace.delivered
    first = max(0, int(arrived.argmin()) - _MAX_PACKETS)
    part = slice(first, min(first + 2 * _MAX_PACKETS, len(trace) - int(arrived[::-1].argmax())))
    send_s, size_bytes, passed = trace.send_s[part], trace.size_bytes[part], arrived[part]
    every_loss = np.flatnonzero(~passed)
    # A rate shows only in what still got through. A transfer that ends in losses, as at a reset, shows none.
    if len(every_loss) < _MIN_LOSSES or np.count_nonzero(passed[every_loss[0] :]) < MIN_PACKETS:
        return None
    lost = _beside_shorter_queues(every_loss, send_s, packets, 0.5)
    spells = 1 + np.count_nonzero(np.diff(send_s[lost]) > packets.delay_s.min())
    if max(spells, np.count_nonzero(np.diff(lost) > 1) // _MIN_LOSSES) < _MIN_LOSS_SPELLS:
        return None
    separation, bucket = _fit_dropper(send_s, size_bytes, passed, lost, packets)

    # A policer's burst may overflow the line behind it. Those packets were lost, yet spent tokens.
    refused = _beside_shorter_queues(every_loss, send_s, packets, 0.9)
    if len(refused) < len(every_loss):
        spent_bytes = np.cumsum(size_bytes * passed, dtype=np.float64)
        owed_bytes = debt_bytes(send_s - send_s[0], spent_bytes, bucket.bytes_per_s)
        with_tokens_left = np.median(owed_bytes[np.setdiff1d(every_loss, refused)]) < 0.9 * bucket.depth_bytes
        passed = ~np.isin(np.arange(len(send_s)), refused)
        other_separation, other = _fit_dropper(send_s, size_bytes, passed, refused, packets)
        if other_separation > max(separation - (_TIE if with_tokens_left else 0.0), 1.0):
            return other
    return bucket if separation >= _MIN_SEPARATION else None


def _fit_dropper(
    send_s: Floats,
    size_bytes: NDArray[np.int32],
    passed: NDArray[np.bool_],
    lost: Indices,
    packets: Deliveries,
) -> tuple[float, Bucket]:
    """The bucket that best separates `lost` from `passed`, and how well: 0 by chance, 1.2 at best."""
    spent_bytes = np.concatenate(([0.0], np.cumsum(size_bytes * passed, dtype=np.float64)[:-1]))
    elapsed_s, sizes = send_s - send_s[0], size_bytes.astype(np.float64)
    lost_bytes = sizes[lost]
    mean_lost_bytes = float(lost_bytes.mean())

    def separation_and_depth(rate: float) -> tuple[float, float]:
        needed = debt_bytes(elapsed_s, spent_bytes, rate)
        needed += sizes
        granted, refused = needed[passed], needed[lost]
        usual = float(granted.mean())
        depth = _high_quantile(granted, 0.998)
        at_losses = float(np.minimum(refused, depth + lost_bytes).mean())
        nearness = (at_losses - usual) / (max(depth - usual, 0) + 0.25 * mean_lost_bytes)
        return min(nearness, 1.0) + 0.2 * float(np.mean(refused > depth)), depth

    hints = _rates_between_losses(send_s[lost], spent_bytes[lost], float(packets.delay_s.min()))
    rate = _best_rate(lambda rate: separation_and_depth(rate)[0], packets, hints)
    separation, depth = separation_and_depth(rate)
    return separation, Bucket(rate, depth)


def _high_quantile(values: Floats, share: float) -> float:
    """As `np.quantile`, in a third of the time for a `share` near 1. It reorders `values`."""
    rank, part = divmod(share * (len(values) - 1), 1)
    values.partition(int(rank))
    low, above = values[int(rank)], values[int(rank) + 1 :]
    return float(low + part * (above.min() - low) if part else low)


def _beside_shorter_queues(lost: Indices, send_s: Floats, packets: Deliveries, share: float) -> Indices:
    """The losses beside less than `share` of the longest queue; all losses if there are few such."""
    wait_s = packets.wait_s
    before = np.maximum(np.searchsorted(packets.send_s, send_s[lost], side="right") - 1, 0)
    others = lost[wait_s[before] < max(JITTER_S, share * float(np.quantile(wait_s, 0.995)))]
    return others if len(others) >= max(_MIN_LOSSES, 0.2 * len(lost)) else lost


def is_policer(dropper: Bucket, trace: PacketTrace, packets: Deliveries) -> bool:
    """Whether `dropper` held no queue. A buffer that fills drops just as a bucket of its size does."""
    before_drop = np.flatnonzero(np.diff(np.flatnonzero(trace.delivered)) > 1)
    if len(before_drop) == 0:
        return False
    wait_s = float(np.quantile(packets.delay_s[before_drop], 0.4) - packets.delay_s.min())
    if wait_s * dropper.bytes_per_s > 0.25 * (dropper.depth_bytes - float(packets.size_bytes.max())):
        return False
    return not 0 < _Waits(packets).drain_rate() < 1.15 * dropper.bytes_per_s


def least_depth(packets: Deliveries, bytes_per_s: float) -> float:
    """The bucket that packets which passed at once must have drawn on, whatever else shared it."""
    waits = _Waits(packets)
    # A rate that is a little too low would let debt grow without end.
    drawn_bytes = waits.debt_bytes(1.005 * bytes_per_s) - waits.wait_s * bytes_per_s
    prompt = drawn_bytes[waits.wait_s < JITTER_S]
    return float(np.sort(prompt)[-3]) if len(prompt) >= _MIN_WAITING else 0.0


def least_line_rate(packets: Deliveries, depth_bytes: float) -> float:
    """The slowest link on which the flow's own bursts would have waited no longer than they did."""
    waits = _Waits(packets)

    def too_slow(rate: float) -> bool:
        foretold_s = (waits.debt_bytes(rate) - depth_bytes) / rate
        return bool(np.mean(foretold_s > 1.1 * waits.wait_s + JITTER_S / 4) > 0.002)

    low = _mean_rate(packets)
    high = 1e4 * low
    while high > 1.002 * low:
        middle = (low * high) ** 0.5
        low, high = (middle, high) if too_slow(middle) else (low, middle)
    return high


class _Waits:
    """The queueing delays of the first packets, to be compared with those that a bucket would cause."""

    def __init__(self, packets: Deliveries) -> None:
        part = slice(_MAX_PACKETS)
        self._send_s, self._size_bytes = packets.send_s[part], packets.size_bytes[part]
        self._spent_bytes = packets.total_bytes[part] - self._size_bytes
        # A packet that arrived after a later one was held up elsewhere.
        recv_s = np.fmin.accumulate(packets.recv_s[::-1])[::-1][part]
        self.wait_s: Floats = recv_s - self._send_s - packets.delay_s.min()
        # A queue delays neighbours too; a lone late packet tells of a delayed ACK or a stall.
        beside_s = np.maximum(np.roll(self.wait_s, 1), np.roll(self.wait_s, -1))
        self._lone = (self.wait_s > 5 * JITTER_S) & (beside_s < self.wait_s / 4)
        self.waiting = (self.wait_s > JITTER_S) & ~self._lone
        self._waited_s = float(self.wait_s[self.waiting].sum())
        self._elapsed_s = self._send_s - self._send_s[0]
        waiting = np.flatnonzero(self.waiting)
        self._sample = waiting[:: 1 + len(waiting) // 2000]
        self._last: tuple[float, Floats] | None = None

    def debt_bytes(self, rate: float) -> Floats:
        """Each packet's debt, its own bytes included. The last is kept, as a rate is asked for twice."""
        if self._last is None or self._last[0] != rate:
            self._last = rate, debt_bytes(self._elapsed_s, self._spent_bytes, rate) + self._size_bytes
        return self._last[1]

    def bucket(self, rate: float) -> Bucket:
        """The bucket of this rate whose depth best suits the packets that waited."""
        depths = self.debt_bytes(rate)[self._sample] - self.wait_s[self._sample] * rate
        return Bucket(rate, max(0.0, float(np.median(depths))))

    def explained(self, bucket: Bucket) -> float:
        """1 if the bucket causes just the waits that were seen, 0 if it does no better than no queue."""
        foretold_s = self.debt_bytes(bucket.bytes_per_s) - bucket.depth_bytes
        foretold_s.clip(0.0, np.inf, out=foretold_s)
        foretold_s /= bucket.bytes_per_s
        judged = self.waiting | ((foretold_s > JITTER_S) & ~self._lone)
        return 1 - float((np.abs(foretold_s - self.wait_s) * judged).sum()) / self._waited_s

    def lets_bursts_pass(self, bucket: Bucket) -> bool:
        """Whether packets that drew deep on the bucket were spared the wait that a plain link imposes."""
        debt = self.debt_bytes(bucket.bytes_per_s)
        deep = (debt > bucket.depth_bytes / 2) & (debt <= bucket.depth_bytes)
        spared = self.wait_s[deep] * bucket.bytes_per_s < (debt - self._size_bytes)[deep] / 2
        return bool(2 * np.count_nonzero(spared) > len(spared))

    def drain_rate(self) -> float:
        """The rate at which packets left while the next one was waiting; 0 if that was seldom."""
        gaps_s = np.diff(self._send_s + self.wait_s)
        queued = self.waiting[1:] & self.waiting[:-1] & (self.wait_s[1:] > gaps_s)
        busy_s = float(gaps_s[queued].sum())
        if np.count_nonzero(queued) < _MIN_WAITING or busy_s <= 0:
            return 0.0
        return float(self._size_bytes[1:][queued].sum()) / busy_s


def _mean_rate(packets: Deliveries) -> float:
    return float(packets.total_bytes[-1] / np.ptp(packets.recv_s))


def _rates_between_losses(send_s: Floats, spent_bytes: Floats, apart_s: float) -> list[float]:
    """Typical rates of delivery from one spell of losses to the next, when a policer is empty at both."""
    ends = np.flatnonzero(np.diff(send_s, append=np.inf) > apart_s)
    if len(ends) < 2:
        ends = np.array([0, len(send_s) - 1])
    rates = np.diff(spent_bytes[ends]) / np.maximum(np.diff(send_s[ends]), 1e-9)
    overall = (spent_bytes[-1] - spent_bytes[0]) / max(send_s[-1] - send_s[0], 1e-9)
    return [float(overall), *np.quantile(rates, [0.25, 0.5, 0.75, 0.9]).tolist()]


def _best_rate(score: Callable[[float], float], packets: Deliveries, hints: Iterable[float]) -> float:
    """The rate with the highest score: the best of a grid and the `hints`, then refined.

    Debt adds up over a long trace, so the peak can be far narrower than the grid; hints land on it.
    """
    scored = functools.cache(score)
    grid = (_mean_rate(packets) * np.geomspace(0.5, 40, 30)).tolist()
    starts = (max(grid, key=scored), max((hint for hint in hints if hint > 0), key=scored, default=grid[0]))
    return max((_climb(scored, start) for start in starts), key=scored)


def _climb(score: Callable[[float], float], rate: float) -> float:
    """The peak near `rate`, to about 0.003 %."""
    for step in 1 + 0.08 / 2.0 ** np.arange(12):
        rate = max((rate, rate * float(step), rate / float(step)), key=score)
    return rate
