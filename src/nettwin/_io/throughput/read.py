"""Tell a throughput log by its content, and read it."""

from collections.abc import Callable
from typing import Final

import numpy as np

from nettwin._io.content import Content
from nettwin._io.throughput import flent, iperf2_csv, iperf3_json, iperf_text, qlog, ss, tcp_info
from nettwin._io.throughput.choice import Choice, choose
from nettwin._io.throughput.finish import finished
from nettwin._trace.throughput import ThroughputLog

_FORMATS: Final[tuple[tuple[Callable[[Content], bool], Callable[[Content], list[Choice]]], ...]] = (
    (iperf3_json.sniff, iperf3_json.choices),
    (flent.sniff, flent.choices),
    (qlog.sniff, qlog.choices),
    (iperf_text.sniff, iperf_text.choices),
    (iperf2_csv.sniff, iperf2_csv.choices),
    (ss.sniff, ss.choices),
    (tcp_info.sniff, tcp_info.choices),
)


def sniff(content: Content) -> bool:
    return any(fits(content) for fits, _ in _FORMATS)


def read(content: Content, flow: str | None = None) -> ThroughputLog:
    """`flow` chooses among the runs or directions of a file that has several."""
    choices = next(choices for fits, choices in _FORMATS if fits(content))
    with np.errstate(all="ignore"):  # what a damaged figure leads to is refused in the last step
        return finished(choose(choices(content), flow, content.source))
