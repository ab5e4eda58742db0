"""All features of one trace, in named groups."""

from typing import NamedTuple

import numpy as np

from nettwin._infer.features import shapes
from nettwin._infer.features.packets import Packets
from nettwin._infer.features.scales import Scales
from nettwin._infer.features.timeline import timeline_of, windows_of
from nettwin._trace.packets import Floats, PacketTrace


class Description(NamedTuple):
    """`shapes` have the same length for any trace. `timeline` has a row for each field of `Timeline`."""

    shapes: dict[str, Floats]
    timeline: Floats


def describe(trace: PacketTrace, scales: Scales) -> Description:
    packets = Packets(trace, scales)
    windows = windows_of(packets, scales)
    timeline = timeline_of(packets, windows, scales)
    at_drops, losses = shapes.drops(packets, scales)
    groups = {
        "totals": shapes.totals(packets, scales),
        "waits": shapes.waits(packets, scales),
        "roughness": shapes.roughness(packets, scales),
        "arrival gaps": shapes.arrival_gaps(packets, scales),
        "send gaps": shapes.send_gaps(packets, scales),
        "queue at drops": at_drops,
        "losses": losses,
        "own window": shapes.own_window(windows, timeline, scales),
    }
    return Description(groups, np.array(timeline))
