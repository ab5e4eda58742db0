"""Traces reduced to a few hundred points, so that a figure's size does not grow with its data."""

from typing import Final

import numpy as np

from nettwin._trace.packets import Floats, PacketTrace

MOST_POINTS: Final = 400

_THROUGHPUT_STEPS: Final = 60
_PACKETS_PER_STEP: Final = 10


def delay_band(send_s: Floats, delay_s: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Times, and the least, mean and greatest delay in ms around each. Steps without a delay are left out."""
    known = ~np.isnan(delay_s)
    send_s, delay_ms = send_s[known], delay_s[known] * 1e3
    if len(send_s) <= MOST_POINTS:
        return send_s, delay_ms, delay_ms, delay_ms
    edges_s = np.linspace(send_s[0], send_s[-1], MOST_POINTS, endpoint=False)
    starts = np.unique(np.searchsorted(send_s, edges_s))
    counts = np.diff(starts, append=len(send_s))
    return (
        np.add.reduceat(send_s, starts) / counts,
        np.minimum.reduceat(delay_ms, starts),
        np.add.reduceat(delay_ms, starts) / counts,
        np.maximum.reduceat(delay_ms, starts),
    )


def throughput(trace: PacketTrace) -> tuple[Floats, Floats]:
    """The edges of equal steps of time, and the Mbit/s delivered in each."""
    arrived = trace.delivered
    steps = int(np.clip(arrived.sum() // _PACKETS_PER_STEP, 1, _THROUGHPUT_STEPS))
    sizes = trace.size_bytes[arrived].astype(np.float64)
    step_bytes, edges_s = np.histogram(trace.recv_s[arrived], steps, weights=sizes)
    return edges_s, step_bytes * 8e-6 / np.diff(edges_s)


def rate_steps(step_s: float, mbps: tuple[float, ...], most: int = 120) -> tuple[Floats, Floats]:
    """A series of rates in at most `most` steps that carry the same bits: their edges and rates."""
    cuts = np.r_[np.arange(0, len(mbps), -(-len(mbps) // most)), len(mbps)]
    return cuts * step_s, np.add.reduceat(np.array(mbps), cuts[:-1]) / np.diff(cuts)


def distribution(delay_s: Floats) -> tuple[Floats, Floats]:
    """Delays in ms, and the percentage of the known delays that are no greater."""
    known = delay_s[~np.isnan(delay_s)]
    shares = np.linspace(0, 0.999, MOST_POINTS if len(known) else 0)
    return (np.quantile(known, shares) * 1e3 if len(known) else shares), shares * 100


def autocorrelation(delay_s: Floats, most_lag: int) -> tuple[Floats, Floats]:
    """Lags in probes, spaced by ratio from 1 to `most_lag`, and the correlation at each.

    Lost probes keep their place in time, and pairs that hold one are left out.
    """
    known = ~np.isnan(delay_s)
    lags = np.unique(np.geomspace(1, max(most_lag, 1), 60).round().astype(np.int64))
    if not known.any() or (spread_s := delay_s[known].std()) < 1e-9:
        return lags.astype(np.float64), np.zeros(len(lags))
    scaled = np.where(known, delay_s - delay_s[known].mean(), 0.0) / spread_s
    values = [
        scaled[lag:] @ scaled[:-lag] / max(np.count_nonzero(known[lag:] & known[:-lag]), 1) for lag in lags
    ]
    return lags.astype(np.float64), np.array(values)
