"""What a series of probes says of each direction of the path, with the far clock's error removed."""

from dataclasses import replace

import numpy as np

from nettwin._errors import InputError
from nettwin._trace.clocks.error import clock_error
from nettwin._trace.clocks.series import Delays
from nettwin._trace.probes import ProbeSeries

Directions = tuple[ProbeSeries, ProbeSeries | float | None, tuple[str, ...]]


def split_directions(series: ProbeSeries, base_delay_s: float | None = None) -> Directions:
    """The way out; the way back, as a series, a constant in seconds or None; and notes for the user.

    `base_delay_s` is the least delay on the way out, where the user knows it.
    """
    if np.isnan(series.delay_s).all():
        return replace(series, round_trip=False, directions=None), None, ()
    if not series.round_trip:
        return _one_way(series, base_delay_s)
    least_s = float(np.nanmin(series.delay_s))
    if base_delay_s is not None and base_delay_s > least_s:
        raise InputError(
            f"{series.source}: --base-delay is more than the least round trip of {least_s * 1e3:.3f} ms; "
            "give the delay of the way out alone"
        )
    if series.directions:
        return _both_ways(series, *series.directions, base_delay_s)
    back_s = least_s / 2 if base_delay_s is None else least_s - base_delay_s
    share = "half the least round trip" if base_delay_s is None else "the least round trip less --base-delay"
    note = (
        f"round trips do not tell the directions apart; the way back was given {back_s * 1e3:.1f} ms, "
        f"{share}; all variation and loss were put on the way out"
    )
    return replace(series, delay_s=series.delay_s - back_s, round_trip=False), back_s, (note,)


def _one_way(series: ProbeSeries, base_delay_s: float | None) -> Directions:
    known = ~np.isnan(series.delay_s)
    delays = Delays(series.send_s[known], series.delay_s[known])
    error = clock_error(delays, base_delay_s=base_delay_s, one_clock=series.one_clock)
    delay_s = series.delay_s.copy()
    delay_s[known] = np.maximum(delay_s[known] - error.error_s, 0.0)
    return replace(series, delay_s=delay_s), None, error.notes


def _both_ways(
    series: ProbeSeries, out: ProbeSeries, back: ProbeSeries, base_delay_s: float | None
) -> Directions:
    """The round trip was timed on one clock, so the way back is what the repaired way out leaves of it."""
    known = ~np.isnan(out.delay_s + series.delay_s)
    if not known.any():
        return split_directions(replace(series, directions=None), base_delay_s)
    send_s, rtt_s, out_s = series.send_s[known], series.delay_s[known], out.delay_s[known]
    error = clock_error(
        Delays(send_s, out_s),
        reverse=Delays(np.maximum.accumulate(send_s + rtt_s), rtt_s - out_s),
        least_rtt_s=float(rtt_s.min()),
        base_delay_s=base_delay_s,
        one_clock=series.one_clock,
    )
    forward_s = np.full(len(series), np.nan)
    forward_s[known] = (out_s - error.error_s).clip(0.0, rtt_s.clip(0.0))
    reverse_s = (series.delay_s - forward_s)[~out.lost].clip(0.0)
    return replace(out, delay_s=forward_s), replace(back, delay_s=reverse_s), error.notes
