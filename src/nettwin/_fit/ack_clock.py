"""How long ACKs take to return, read from the way that each delivery releases new packets."""

import numpy as np

from nettwin._fit.deliveries import Deliveries
from nettwin._trace.packets import Floats

_BINS = 1 << 17
_BIN_S = 0.0002
_MIN_LAGS = 20
_OVER_TYPICAL = 6
_OVER_NEXT_BEST = 1.75


def ack_return_s(packets: Deliveries, longest_s: float, packet_s: float) -> float | None:
    """The lag, up to `longest_s`, at which sends echo deliveries; None if no lag stands out."""
    lags = min(int(longest_s / _BIN_S) + 2, _BINS // 4)
    if lags < _MIN_LAGS:
        return None
    start_s = float(packets.send_s[0])
    # Deliveries fall on multiples of the transmission time, and so would false echoes. A moving sum of
    # that length erases them, and leaves the pattern in which this flow and others took turns.
    width = max(1, round(packet_s / _BIN_S))
    sent, received = (_spectrum(times_s - start_s) for times_s in (packets.send_s, packets.recv_s))
    echo = np.fft.irfft(sent * received.conj())
    margin = 4 * width + _MIN_LAGS
    echo = np.concatenate((echo[-margin:], echo[: lags + margin]))
    smooth = np.convolve(echo, np.ones(width), "same")
    ridge = (smooth - (np.roll(smooth, 2 * width) + np.roll(smooth, -2 * width)) / 2)[margin:-margin]
    # A stall of a host that is both sender and receiver echoes at no lag at all.
    ridge[: _MIN_LAGS // 2 + width] = 0
    best = int(ridge.argmax())
    others = ridge[np.abs(np.arange(lags) - best) > 3 * width]
    if len(others) < width:
        return None
    if ridge[best] <= max(_OVER_TYPICAL * np.median(np.abs(others)), _OVER_NEXT_BEST * others.max()):
        return None
    first = max(0, best - width)
    return (first + int(echo[margin + first : margin + best + width + 1].argmax())) * _BIN_S


def _spectrum(times_s: Floats) -> np.typing.NDArray[np.complex128]:
    """Fourier transform of the packet counts in the first `_BINS` bins."""
    bins = times_s[(times_s >= 0) & (times_s < _BINS * _BIN_S)] // _BIN_S
    return np.fft.rfft(np.bincount(bins.astype(np.intp), minlength=_BINS)[:_BINS])
