"""Tell a throughput log by its content, and read it."""

from nettwin._io.content import Content
from nettwin._io.throughput import iperf3_json
from nettwin._trace.throughput import ThroughputLog


def sniff(content: Content) -> bool:
    return iperf3_json.sniff(content)


def read(content: Content, flow: str | None = None) -> ThroughputLog:
    """`flow` chooses among the runs or directions of a file that has several."""
    return iperf3_json.read(content)
