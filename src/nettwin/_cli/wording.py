"""Errors of the library in the words of the command line."""

import re

# An argument or field that a message may start with: the flag that sets it, and the unit of its numbers.
_FLAGS = {
    "forward.rate_mbps": "--rate (in Mbit/s)",
    "forward.rate_series.mbps": "--rate (in Mbit/s)",
    "forward.delay_ms": "--delay (in ms)",
    "forward.jitter_ms": "--jitter (in ms)",
    "forward.buffer_bytes": "--buffer (in bytes)",
    "forward.buffer_packets": "--buffer (in packets)",
    "forward.loss_rate": "--loss (as a share)",
    "duration_s": "--duration (in s)",
    "size_bytes": "--size (in bytes)",
    "send_rate_mbps": "--send-rate (in Mbit/s)",
    "receive_window_bytes": "--receive-window (in bytes)",
    "send_buffer_bytes": "--send-buffer (in bytes)",
}
_FIRST_NAME = re.compile(r"(?:hops\[\d+\]\.)?([a-z_.]+)(?:\[\d+\])?(?= (?:is|must) )")


def with_flag_names(message: str) -> str:
    """Name the flag that the user typed. A fault in a file starts with the file's name, and is left alone."""
    if message.startswith("cross_flows["):
        return f"--cross: {message}"
    first = _FIRST_NAME.match(message)
    return _FLAGS[first[1]] + message[first.end() :] if first and first[1] in _FLAGS else message
