"""How far a sender cuts its window after a loss: a mark of its protocol that cross traffic cannot mimic."""

from typing import Final

import numpy as np

from nettwin._trace.packets import PacketTrace

_FEWEST_EPISODES: Final = 4
_LEAST_WINDOW_PACKETS: Final = 20  # in a smaller one, two or three packets more hide the cut
# A loss is noticed one round trip later, and repaired in another.
_RECOVERED_AFTER_ROUNDS: Final = 2.2


def window_kept(trace: PacketTrace) -> float | None:
    """The median share of its window that the sender keeps after a loss; None if too few losses tell.

    The window is the packets sent in one round trip, taken as the delay there and the least delay back.
    """
    arrived = trace.delivered
    if not arrived.any():
        return None
    sent_s = trace.send_s[arrived]
    delay_s = trace.recv_s[arrived] - sent_s
    rtt_s = delay_s + max(float(delay_s.min()), 0.0)

    def round_from(start_s: float) -> tuple[float, int]:
        length_s = max(float(rtt_s[min(int(np.searchsorted(sent_s, start_s)), len(sent_s) - 1)]), 1e-4)
        first, last = np.searchsorted(trace.send_s, (start_s, start_s + length_s))
        return length_s, int(last - first)

    lost_s = trace.send_s[~arrived]
    shares, index = [], 0
    while index < len(lost_s):
        length_s, before = round_from(lost_s[index])
        recovered_s = lost_s[index] + _RECOVERED_AFTER_ROUNDS * length_s
        if before >= _LEAST_WINDOW_PACKETS and recovered_s + length_s < trace.send_s[-1]:
            shares.append(round_from(recovered_s)[1] / before)
        index = max(int(np.searchsorted(lost_s, recovered_s + length_s)), index + 1)
    return float(np.median(shares)) if len(shares) >= _FEWEST_EPISODES else None
