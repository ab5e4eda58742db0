"""When the flow was served more slowly, had the link slowed or were others using it?

Others' packets can only come between two of ours if time passed between sending them. So packets sent
together keep their spacing under cross traffic, and spread out with the rest when capacity falls.
"""

from typing import Final, Literal

import numpy as np
from numpy.typing import NDArray

from nettwin._infer.estimators.deliveries import Deliveries
from nettwin._infer.estimators.service import Service, service_of
from nettwin._model.twin.model import Link
from nettwin._trace.packets import Floats, PacketTrace
from nettwin._units import BYTES_PER_MBIT

Verdict = Literal["constant", "varying", "unclear"]

_WINDOW_S: Final = 0.5
_WINDOW_PACKETS: Final = 40
_FEWEST_WINDOWS: Final = 6
_LEAST_SLOWDOWN: Final = 1.2  # of the slow windows against the fast; busy hosts cause less
_FEWEST_PAIRS: Final = 20
_SHORTEST_OUTAGE_S: Final = 0.1
_OUTAGE_SHARE: Final = 0.02
_VARYING_ABOVE: Final = 0.5  # the part of the slowdown that pairs share


def judge_capacity(trace: PacketTrace, packets: Deliveries, constant: Link) -> Verdict:
    """`constant` is the best link of constant rate for the trace."""
    if trace.capacity is not None:
        return "varying" if _moves(trace.capacity.mbps, trace.capacity.step_s) else "constant"
    if constant.policer is not None or constant.rate_mbps is None:
        return "constant"
    return _judge_service(service_of(packets), 1 / (constant.rate_mbps * BYTES_PER_MBIT))


def _moves(mbps: Floats, step_s: float) -> bool:
    steps = max(min(round(_WINDOW_S / step_s), len(mbps)), 1)
    means = mbps[: len(mbps) // steps * steps].reshape(-1, steps).mean(axis=1)
    return bool(means.std() > 0.05 * means.mean())


def _judge_service(service: Service, link_pace: float) -> Verdict:
    queued = np.flatnonzero(service.queued)
    busy_s, size_bytes = service.busy_s[queued], service.size_bytes[queued]
    if len(queued) < _FEWEST_WINDOWS * _WINDOW_PACKETS or busy_s.sum() <= 0:
        return "constant"
    send_gap_s = service.send_gap_s[queued]
    mean_gap_s = float(busy_s.mean())
    # No senders could fill a gap so much longer than the time that they had to get between two packets.
    outage = busy_s > np.maximum(_SHORTEST_OUTAGE_S, 10 * (send_gap_s + mean_gap_s))
    if busy_s[outage].sum() > _OUTAGE_SHARE * busy_s.sum():
        return "varying"

    per_window = max(_WINDOW_PACKETS, min(int(_WINDOW_S / mean_gap_s), len(queued) // _FEWEST_WINDOWS))
    window = np.minimum(np.arange(len(queued)) // per_window, len(queued) // per_window - 1)
    pace = (np.bincount(window, busy_s) / np.bincount(window, size_bytes))[window]
    fast = pace <= np.quantile(pace, 0.3)
    slow = pace >= _LEAST_SLOWDOWN * max(pace[fast].mean(), link_pace)  # bursts from a bucket beat the link
    if busy_s[slow].sum() < 0.1 * busy_s.sum():
        return "constant"

    def pace_of(chosen: NDArray[np.bool_]) -> tuple[float, float]:
        """Seconds a byte, and the variance of that mean."""
        total = size_bytes[chosen].sum()
        mean = busy_s[chosen].sum() / total
        return float(mean), float(((busy_s[chosen] - mean * size_bytes[chosen]) ** 2).sum() / total**2)

    together = send_gap_s < 0.1 * pace[fast].mean() * size_bytes
    if min(np.count_nonzero(together & slow), np.count_nonzero(together & fast)) < _FEWEST_PAIRS:
        return "unclear"
    (slow_pairs, slow_variance), (fast_pairs, fast_variance) = (
        pace_of(together & slow),
        pace_of(together & fast),
    )
    slowdown = pace_of(slow)[0] - pace_of(fast)[0]
    shared, error = (slow_pairs - fast_pairs) / slowdown, np.sqrt(slow_variance + fast_variance) / slowdown
    if abs(shared - _VARYING_ABOVE) < max(error, 0.15):
        return "unclear"
    return "varying" if shared > _VARYING_ABOVE else "constant"
