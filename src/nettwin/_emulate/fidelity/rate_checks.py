"""Hold what a link delivered in each second against its rate, whether that is fixed or varies."""

from typing import Final, NamedTuple

import numpy as np

from nettwin._emulate.fidelity.delay_checks import window_sums
from nettwin._emulate.fidelity.link_log import LinkLog
from nettwin._emulate.fidelity.thresholds import Thresholds
from nettwin._emulate.fidelity.varying_limit import VaryingLimit
from nettwin._trace.packets import Floats
from nettwin._units import BYTES_PER_MBIT

_WINDOW_S: Final = 1.0  # long beside the pause that is forgiven, which would hide an error in a shorter one
_LEAST_WINDOW_S: Final = 0.01  # for a log of one burst
_SAMPLING_SIGMAS: Final = 6  # a window begins at every packet, so a rare draw has many chances


class _Windows(NamedTuple):
    """One begins at each arrival. `due_s` is when the model had that packet arrive, on the source's clock.

    `sure_bytes` is what it carried, less the doubt of sampling and a packet that was begun before it.
    """

    length_s: float
    due_s: Floats
    mbps: Floats
    sure_bytes: Floats


def check_rates(log: LinkLog, start_s: float, thresholds: Thresholds) -> tuple[float | None, list[str]]:
    """The most delivered in any second, in Mbit/s, and a reason for each limit that it surely broke."""
    if np.isnan(log.received_s).all():
        return None, []
    windows, reasons = _windows(log), []
    peak_mbps = float(windows.mbps.max())
    # Packets that a pause held up come out together, and the delay checks answer for that.
    pause_s, share = thresholds.window_error_ms / 1e3, 1 + thresholds.rate_percent / 100
    if log.rate_mbps is not None:
        allowed = log.rate_mbps * BYTES_PER_MBIT * (windows.length_s * share + pause_s) + log.burst_bytes
        if windows.sure_bytes.max() > allowed:
            reasons.append(
                f"it carried {peak_mbps:,.2f} Mbit/s, more than its rate of {log.rate_mbps:g} Mbit/s"
            )
    for limit in log.varying_limits:
        reasons += _above_varying(windows, limit, start_s, pause_s, share)
    return peak_mbps, reasons


def _windows(log: LinkLog) -> _Windows:
    rows = np.flatnonzero(~np.isnan(log.received_s))
    rows = rows[np.argsort(log.received_s[rows], kind="stable")]
    at_s, sizes, every = log.received_s[rows], log.size_bytes[rows].astype(np.float64), log.sample_every
    length_s = float(np.clip(at_s[-1] - at_s[0], _LEAST_WINDOW_S, _WINDOW_S))
    carried = window_sums(at_s, sizes, length_s)[0] * every
    doubt = _SAMPLING_SIGMAS * np.sqrt(window_sums(at_s, sizes**2, length_s)[0] * every * (every - 1.0))
    due_s = (log.sent_s + log.expected_s)[rows]
    return _Windows(length_s, due_s, carried * 8e-6 / length_s, carried - doubt - sizes.max())


def _above_varying(
    windows: _Windows, limit: VaryingLimit, start_s: float, pause_s: float, share: float
) -> list[str]:
    """A window's place in the series is where its first packet was due, so the clocks need not agree."""
    known = np.flatnonzero(~np.isnan(windows.due_s))
    if not len(known):
        return []
    from_s, length_s = windows.due_s[known] - limit.start_s, windows.length_s
    allowed = _capacity_bytes(limit, from_s - limit.spread_s, from_s + length_s + pause_s)
    excess = windows.sure_bytes[known] - allowed * share - limit.burst_bytes
    if excess.max() <= 0:
        return []
    worst = [int(excess.argmax())]
    rate_mbps = _capacity_bytes(limit, from_s[worst], from_s[worst] + length_s)[0] / BYTES_PER_MBIT / length_s
    row = known[worst[0]]
    at_s = windows.due_s[row] - start_s
    return [
        f"from {at_s:,.2f} to {at_s + length_s:,.2f} s it carried {windows.mbps[row]:,.2f} Mbit/s, "
        f"more than its varying rate, which averaged {rate_mbps:,.2f} Mbit/s then"
    ]


def _capacity_bytes(limit: VaryingLimit, from_s: Floats, to_s: Floats) -> Floats:
    """What the series allows between times that count from its start. The engine's sum is not used."""
    totals = np.concatenate(([0.0], np.cumsum(limit.mbps))) * limit.step_s * BYTES_PER_MBIT
    cycles, steps = np.divmod(np.maximum((from_s, to_s), 0.0) / limit.step_s, len(limit.mbps))
    before, after = cycles * totals[-1] + np.interp(steps, np.arange(len(totals)), totals)
    between: Floats = after - before
    return between
