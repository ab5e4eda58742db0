"""Decode the samples of Linux's `struct tcp_info` that the guest takes at the sender."""

import numpy as np

from tools.lab.capture import Table
from tools.lab.guest.plan import TCP_INFO_BYTES

# Each column's offset and type in include/uapi/linux/tcp.h, and the factor to its unit here.
_COLUMNS = {
    "ca_state": (1, "u1", 1),
    "cwnd_packets": (80, "u4", 1),
    "ssthresh_packets": (76, "u4", 1),
    "unacked_packets": (24, "u4", 1),
    "sacked_packets": (28, "u4", 1),
    "lost_packets": (32, "u4", 1),
    "retrans_packets": (36, "u4", 1),
    "total_retrans_packets": (100, "u4", 1),
    "delivered_packets": (192, "u4", 1),
    "delivered_ce_packets": (196, "u4", 1),
    "srtt_ms": (68, "u4", 1e-3),
    "rttvar_ms": (72, "u4", 1e-3),
    "min_rtt_ms": (148, "u4", 1e-3),
    "rto_ms": (8, "u4", 1e-3),
    "pacing_mbps": (104, "u8", 8e-6),
    "delivery_mbps": (160, "u8", 8e-6),
    "rwnd_bytes": (228, "u4", 1),
    "rwnd_limited_ms": (176, "u8", 1e-3),
    "sndbuf_limited_ms": (184, "u8", 1e-3),
}
_SAMPLE = np.dtype([("unix_s", "f8"), ("info", "u1", TCP_INFO_BYTES)])


def decode(samples: bytes, zero_s: float) -> Table:
    """A row for each sample. `time_s` counts from the Unix time `zero_s`."""
    raw = np.frombuffer(samples, _SAMPLE)
    types = [(name, int if factor == 1 else float) for name, (_, _, factor) in _COLUMNS.items()]
    table = np.empty(len(raw), [("time_s", float), *types])
    table["time_s"] = raw["unix_s"] - zero_s
    for name, (offset, code, factor) in _COLUMNS.items():
        table[name] = raw["info"][:, offset : offset + np.dtype(code).itemsize].view(code)[:, 0] * factor
    return table
