"""How the link served the flow: for each delivery, how long it had been working towards it."""

import numpy as np

from nettwin._trace.packets import Floats


class Service:
    """Packets in order of sending, with times at the link itself.

    `left_s` is when each left the link. `busy_s` is its wait since it reached the head of the flow's
    queue. It was `queued` if the packet before it had not yet left when it came.
    """

    def __init__(self, send_s: Floats, left_s: Floats, size_bytes: Floats) -> None:
        previous_s = np.concatenate(([-np.inf], left_s[:-1]))
        self.left_s, self.size_bytes = left_s, size_bytes
        self.busy_s: Floats = left_s - np.maximum(previous_s, send_s)
        self.send_gap_s: Floats = np.diff(send_s, prepend=-np.inf)
        self.queued = previous_s > send_s
