"""All features of one trace, in named groups."""

from collections.abc import Mapping
from typing import Final, NamedTuple

import numpy as np

from nettwin._infer.features import shapes
from nettwin._infer.features.packets import Packets
from nettwin._infer.features.scales import Scales
from nettwin._infer.features.timeline import Timeline, timeline_of, windows_of
from nettwin._trace.packets import Floats, PacketTrace


class Lens(NamedTuple):
    """A kind of measurement, by the `rows` of its timeline. Each kind has its own proposer, of this `name`.

    The proposer sees how every row moves with those `followed`. `over_time` has the groups of rows that the
    contest compares, and the steps over which each is averaged: runs agree on a level, not on each tooth.
    """

    name: str
    rows: tuple[str, ...]
    followed: tuple[str, ...]
    over_time: Mapping[str, tuple[tuple[str, ...], int]]


PACKETS: Final = Lens(
    "packets",
    Timeline._fields,
    ("share", "mean_wait", "cross_window"),
    {
        "share over time": (("share", "busy_share"), 5),
        "wait over time": (("mean_wait", "longest_wait", "shortest_wait"), 3),
        "sending over time": (("send_silence", "own_window"), 5),
        "growth over time": (("usual_growth", "total_growth", "cut_depth"), 11),
    },
)


class Description(NamedTuple):
    """`shapes` have the same length for any measurement of a kind. `timeline` has a column for each step."""

    shapes: dict[str, Floats]
    timeline: Floats
    lens: Lens

    def places(self, rows: tuple[str, ...]) -> list[int]:
        return [self.lens.rows.index(row) for row in rows]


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
    return Description(groups, np.array(timeline), PACKETS)
