"""How the link served the flow: for each delivery, how long it had been working towards it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nettwin._infer.estimators.deliveries import Deliveries
from nettwin._trace.packets import Floats


@dataclass(frozen=True, eq=False)
class Service:
    """Packets in order of sending, with times at the link itself.

    `left_s` is when each left the link. `busy_s` is its wait since it reached the head of the flow's
    queue. It was `queued` if the packet before it had not yet left when it came.
    """

    left_s: Floats
    busy_s: Floats
    size_bytes: Floats
    send_gap_s: Floats
    queued: NDArray[np.bool_]


def service_of(packets: Deliveries) -> Service:
    # Sorting undoes reordering after the link, which would otherwise show as negative service time.
    left_s = np.maximum(packets.sorted_recv_s - packets.delay_s.min(), packets.send_s)
    previous_s = np.concatenate(([-np.inf], left_s[:-1]))
    return Service(
        left_s=left_s,
        busy_s=left_s - np.maximum(previous_s, packets.send_s),
        size_bytes=packets.size_bytes,
        send_gap_s=np.diff(packets.send_s, prepend=-np.inf),
        queued=previous_s > packets.send_s,
    )
