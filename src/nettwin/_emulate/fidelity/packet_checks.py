"""What a link must get right besides delay: loss, order and rate."""

import numpy as np
from numpy.typing import NDArray

from nettwin._emulate.fidelity.delay_checks import window_sums
from nettwin._emulate.fidelity.link_log import LinkLog
from nettwin._emulate.fidelity.thresholds import Thresholds

# Stamps taken on different cores can disagree by this much about order.
_ORDER_SLACK_S = 50e-6
_RATE_WINDOW_S = 1.0
_SAMPLING_SIGMAS = 6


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


def peak_rate(log: LinkLog, thresholds: Thresholds) -> tuple[float | None, bool]:
    """The most delivered in any second, in Mbit/s, and whether that is surely more than the link allows."""
    rows = np.flatnonzero(~np.isnan(log.received_s))
    if not len(rows):
        return None, False
    rows = rows[np.argsort(log.received_s[rows], kind="stable")]
    at_s, sizes, every = log.received_s[rows], log.size_bytes[rows].astype(np.float64), log.sample_every
    window_s = float(np.clip(at_s[-1] - at_s[0], 0.01, _RATE_WINDOW_S))
    carried = window_sums(at_s, sizes, window_s)[0] * every
    peak_mbps = float(carried.max() * 8e-6 / window_s)
    if log.rate_mbps is None:
        return peak_mbps, False
    doubt = _SAMPLING_SIGMAS * np.sqrt(window_sums(at_s, sizes**2, window_s)[0] * every * (every - 1.0))
    # Packets that a pause held up come out together, and the delay checks answer for that.
    allowed_s = window_s * (1 + thresholds.rate_percent / 100) + thresholds.window_error_ms / 1e3
    allowed = log.rate_mbps / 8e-6 * allowed_s + log.burst_bytes + sizes.max()
    return peak_mbps, bool((carried - doubt).max() > allowed)


def too_many(count: int, packets: int, limit_percent: float, what: str) -> list[str]:
    """A reason, if `count` is over its limit. One stray packet fails only a limit of 0."""
    if count < (2 if limit_percent else 1) or 100 * count <= limit_percent * packets:
        return []
    return [f"{count:,} of {packets:,} packets {what} (limit {limit_percent:g}%)"]
