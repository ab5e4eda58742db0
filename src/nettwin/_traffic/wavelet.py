"""How bursty traffic is at each time scale: the energy of its Haar wavelet coefficients."""

import numpy as np
from numpy.typing import NDArray

from nettwin._trace.packets import Floats

_FINEST, _COARSEST = -11, 6  # powers of two, in seconds
_FEWEST_COEFFICIENTS = 4


def wavelet_energy(
    times_s: Floats, sizes_bytes: NDArray[np.number], duration_s: float
) -> tuple[tuple[float, float], ...]:
    """(scale in seconds, base-2 logarithm of the energy), finest first, for bytes that come at `times_s`.

    At each scale, time is cut into bins that wide, from 0. The energy is the mean square of the difference
    within a pair of bins, over the pair's length in seconds, so Poisson arrivals give a level line. Only bins
    with traffic are held, so a long trace costs no more than a short one.
    """
    order = np.argsort(times_s)
    bins = np.floor(times_s[order] * 2.0**-_FINEST).astype(np.int64)
    volume = sizes_bytes[order].astype(np.float64)
    energies = []
    for power in range(_FINEST, _COARSEST + 1):
        scale_s = 2.0**power
        pairs = int(duration_s / (2 * scale_s))
        if pairs < _FEWEST_COEFFICIENTS or not len(bins):
            break
        signed = np.where(bins & 1, -volume, volume)
        bins >>= 1
        firsts = np.flatnonzero(np.diff(bins, prepend=bins[0] - 1))
        bins, volume = bins[firsts], np.add.reduceat(volume, firsts)
        details = np.add.reduceat(signed, firsts)[(bins >= 0) & (bins < pairs)]
        if energy := float(details @ details) / (pairs * 2 * scale_s):
            energies.append((scale_s, float(np.log2(energy))))
    return tuple(energies)
