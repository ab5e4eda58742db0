"""The twin that a recorded path really is."""

import numpy as np

import nettwin
from benchmarks.common import KernelPath

_STEP_S = 0.1  # on which every recorded stream starts and ends


def true_twin(path: KernelPath) -> nettwin.Twin:
    truth = path.truth
    link = nettwin.Link(truth["mbps"], truth["delay_ms"], buffer_packets=truth["buffer_packets"])
    duration_s, flows = truth.get("duration_s", 30.0), truth["cross_flows"]
    if any(flow[0] == "udp" for flow in flows):
        middles_s = np.arange(_STEP_S / 2, duration_s, _STEP_S)
        mbps = sum(rate * ((start <= middles_s) & (middles_s < end)) for _, start, end, rate in flows)
        series = nettwin.RateSeries(_STEP_S, tuple(np.asarray(mbps).tolist()))
        return nettwin.Twin(link, duration_s=duration_s, cross_series=series)
    return nettwin.Twin(link, duration_s=duration_s, cross_flows=tuple(nettwin.CrossFlow(*f) for f in flows))
