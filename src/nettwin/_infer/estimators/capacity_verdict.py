"""When the flow was served more slowly, had the link slowed or were others using it?

Others' packets can only come between two of ours if time passed between sending them. So packets sent
together keep their spacing under cross traffic in a FIFO, and spread out with the rest when capacity falls.
A fair queue spreads them too, so this only earns a moving rate its place in the contest.
"""

from typing import Final

import numpy as np
from numpy.typing import NDArray

from nettwin._infer.estimators.deliveries import Deliveries

_WINDOW_S: Final = 0.5  # longer than a radio's bunches, and shorter than its fades
_WINDOW_PACKETS: Final = 40  # one packet more or less is then small beside a slowdown
_FEWEST_WINDOWS: Final = 6
_LEAST_SLOWDOWN: Final = 1.2  # of the slow windows against the fast; busy hosts cause less
_FEWEST_PAIRS: Final = 20
_SHORTEST_OUTAGE_S: Final = 0.1  # hosts stall for less
_OUTAGE_SHARE: Final = 0.02


def rate_seems_to_move(packets: Deliveries, bytes_per_s: float) -> bool:
    """`bytes_per_s` is the rate of the best constant link for the trace."""
    service = packets.service
    queued = np.flatnonzero(service.queued)
    busy_s, size_bytes = service.busy_s[queued], service.size_bytes[queued]
    if len(queued) < _FEWEST_WINDOWS * _WINDOW_PACKETS or busy_s.sum() <= 0:
        return False
    send_gap_s = service.send_gap_s[queued]
    mean_gap_s = float(busy_s.mean())
    # No senders could fill a gap so much longer than the time that they had to get between two packets.
    outage = busy_s > np.maximum(_SHORTEST_OUTAGE_S, 10 * (send_gap_s + mean_gap_s))
    if busy_s[outage].sum() > _OUTAGE_SHARE * busy_s.sum():
        return True

    per_window = max(_WINDOW_PACKETS, min(int(_WINDOW_S / mean_gap_s), len(queued) // _FEWEST_WINDOWS))
    window = np.minimum(np.arange(len(queued)) // per_window, len(queued) // per_window - 1)
    pace = (np.bincount(window, busy_s) / np.bincount(window, size_bytes))[window]
    fast = pace <= np.quantile(pace, 0.3)
    slow = pace >= _LEAST_SLOWDOWN * max(
        pace[fast].mean(), 1 / bytes_per_s
    )  # a bucket's bursts beat the link
    together = send_gap_s < 0.1 * pace[fast].mean() * size_bytes
    pairs = min(np.count_nonzero(together & slow), np.count_nonzero(together & fast))
    if busy_s[slow].sum() < 0.1 * busy_s.sum() or pairs < _FEWEST_PAIRS:
        return False

    def slowdown(among: NDArray[np.bool_] | bool) -> float:
        """In seconds a byte."""
        late, early = slow & among, fast & among
        return float(
            busy_s[late].sum() / size_bytes[late].sum() - busy_s[early].sum() / size_bytes[early].sum()
        )

    return slowdown(together) > slowdown(True) / 2
