"""One run of ping, whichever system printed it, and the times at which its probes left."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from nettwin._trace.packets import Floats

# The time of day in whatever date a script put before a line. No part of an IPv6 address matches.
CLOCK = rb"(?<![\d:a-fA-F])(\d\d?):([0-5]\d):([0-5]\d(?:[.,]\d+)?)(?![\da-fA-F]|:\S)"
_CLOCK = re.compile(CLOCK)
_EPOCH = re.compile(rb"(?<![\d.])\d{10}(?:[.,]\d+)?(?!\d)")
_DAY_S = 86_400
_LEAST_COARSE_SPAN_S = 10


@dataclass
class PingRun:
    """One entry for each probe sent. `stamp_s` is when the reply was printed; both are NaN if unknown."""

    host: str
    address: str
    rtt_s: Floats
    stamp_s: Floats
    packet_bytes: int | None = None
    elapsed_s: float | None = None  # from the first probe to the last, by ping's summary
    warnings: list[str] = field(default_factory=list)

    def stamped_sends_s(self) -> Floats | None:
        """When each probe left, if the replies have stamps finer than a second."""
        known = np.flatnonzero(~np.isnan(self.stamp_s + self.rtt_s))
        if len(known) < 2 or not (self.stamp_s[known] % 1).any():
            return None
        sends_s = (self.stamp_s - self.rtt_s)[known]
        gaps_s, steps = np.diff(sends_s), np.diff(known)
        usual_s = float(np.median(gaps_s / steps))
        if usual_s <= 0:
            return None
        # A clock that was set back must not reorder the probes.
        sends_s = np.append(0.0, np.cumsum(np.where(gaps_s > 0, gaps_s, usual_s * steps)))
        index = np.arange(len(self.rtt_s))
        beyond = index - index.clip(known[0], known[-1])
        return np.asarray(np.interp(index, known, sends_s) + (beyond + known[0]) * usual_s)

    def mean_interval_s(self) -> float | None:
        """By the summary, or else by stamps in whole seconds."""
        if self.elapsed_s and len(self.rtt_s) > 1:
            return self.elapsed_s / (len(self.rtt_s) - 1)
        known = np.flatnonzero(~np.isnan(self.stamp_s))
        span_s = float(self.stamp_s[known[-1]] - self.stamp_s[known[0]]) if len(known) else 0.0
        return span_s / int(known[-1] - known[0]) if span_s >= _LEAST_COARSE_SPAN_S else None


def stamps_s(prefixes: Sequence[bytes]) -> Floats:
    """The time in what stands before each line: seconds since 1970, or a time of day. NaN for neither."""
    if not any(prefixes):
        return np.full(len(prefixes), np.nan)
    try:
        return np.array([float(prefix.strip(b"[] ")) for prefix in prefixes])
    except ValueError:
        times_s = np.array([_stamp_s(prefix) for prefix in prefixes])
    known = ~np.isnan(times_s)
    times_s[known] = np.unwrap(times_s[known], period=_DAY_S)
    return times_s


def _stamp_s(prefix: bytes) -> float:
    if clock := _CLOCK.search(prefix):
        hours = int(clock[1])
        if half := re.search(rb"\b([AP])M\b", prefix):
            hours = hours % 12 + (12 if half[1] == b"P" else 0)
        return hours * 3600 + int(clock[2]) * 60 + float(clock[3].replace(b",", b"."))
    epoch = _EPOCH.search(prefix)
    return float(epoch[0].replace(b",", b".")) if epoch else np.nan
