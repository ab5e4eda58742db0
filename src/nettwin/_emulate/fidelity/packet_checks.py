"""What a link must get right besides delay: loss, order and ECN marks."""

import numpy as np
from numpy.typing import NDArray

from nettwin._emulate.fidelity.link_log import LinkLog
from nettwin._emulate.fidelity.thresholds import Thresholds

# Stamps taken on different cores can disagree by this much about order.
_ORDER_SLACK_S = 50e-6


def host_dropped(log: LinkLog, thresholds: Thresholds) -> NDArray[np.bool_]:
    """The packets that vanished although the model kept them, apart from those in flight at the end."""
    missing = np.isnan(log.received_s) & ~log.model_dropped
    if not missing.any():
        return missing
    end_s = np.nanmax(np.concatenate((log.sent_s, log.received_s)) if log.one_clock else log.sent_s)
    due_s = log.sent_s + np.nan_to_num(log.expected_s)
    last_delivered_s = log.sent_s[~np.isnan(log.received_s)].max(initial=-np.inf)
    in_flight = (log.sent_s > last_delivered_s) & (due_s + thresholds.window_error_ms / 1e3 > end_s)
    dropped: NDArray[np.bool_] = missing & ~in_flight
    return dropped


def count_reordered(log: LinkLog) -> int:
    """Packets that overtook the one before them, where the model did not tell them to."""
    kept = ~np.isnan(log.received_s + log.expected_s)
    if log.model_order is not None:
        received_s = log.received_s[kept][np.argsort(log.model_order[kept], kind="stable")]
        return int(np.count_nonzero(np.diff(received_s) < -_ORDER_SLACK_S))
    overtook = np.diff(log.received_s[kept]) < -_ORDER_SLACK_S
    return int(np.count_nonzero(overtook & (np.diff((log.sent_s + log.expected_s)[kept]) >= 0)))


def count_marks(log: LinkLog) -> tuple[int, int, int]:
    """Packets that had to arrive marked CE, those of them that did not, and others that did."""
    if log.expected_ce is None or log.received_ce is None:
        return 0, 0, 0
    expected, received = log.expected_ce, log.received_ce
    return int(expected.sum()), int((expected & ~received).sum()), int((received & ~expected).sum())


def too_many(count: int, packets: int, limit_percent: float, what: str) -> list[str]:
    """A reason, if `count` is over its limit. One stray packet fails only a limit of 0."""
    if count < (2 if limit_percent else 1) or 100 * count <= limit_percent * packets:
        return []
    return [f"{count:,} of {packets:,} packets {what} (limit {limit_percent:g}%)"]
