"""When packets were sent, as the sender's TCP timestamps tell its receiver."""

from typing import Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nettwin._io.transfer.connection import Connection, unwrap
from nettwin._io.transfer.side import echoes
from nettwin._trace.packets import Floats

# Linux's microseconds and milliseconds, and the jiffies of older kernels at 300, 250 and 100 Hz.
_UNITS_S: Final = np.array([1e-6, 1e-3, 1 / 300, 4e-3, 1e-2])
_COARSEST_S: Final = 0.016  # Windows' timer; the 100 ms and more of old stacks would hide a queue
_MOST_DRIFT: Final = 500e-6  # the most that NTP corrects
_NOISE_S: Final = 0.001  # an echo is known only to a tick of the receiver's clock
_NEAR_WRAP: Final = 1 << 26  # a minute of microseconds, or a day of milliseconds
_LEAST_TICKS: Final = 4  # fewer cannot tell one unit from the next


class Stamped(NamedTuple):
    """Send times by the receiver's clock, but for an offset. Each is up to `tick_s` early."""

    send_s: Floats
    tick_s: float


def all_stamped(tsval: NDArray[np.uint32]) -> bool:
    """A 0 stands for no timestamp, unless the clock is just wrapping."""
    near_wrap = np.abs(tsval.view(np.int32).astype(np.int64)) < _NEAR_WRAP
    return bool(tsval.all() or (tsval.any() and near_wrap.all()))


def stamped_sends(connection: Connection, tsval: NDArray[np.uint32], recv_s: Floats) -> Stamped | None:
    """None if the timestamps are absent, too coarse, or not those of a clock."""
    origin = int(tsval[0])
    counts = unwrap(tsval, origin)
    if np.ptp(counts) < _LEAST_TICKS or not all_stamped(tsval):
        return None
    ticks = counts.astype(np.float64)
    rows, asked_s = echoes(connection)
    data = connection.frames.payload_bytes[rows] > 0
    rows, asked_s = rows[data], asked_s[data]
    unit_s = _unit_s(ticks, recv_s, unwrap(connection.frames.tsval[rows], origin).astype(np.float64), asked_s)
    tick_s = unit_s * int(np.diff(np.unique(counts)).min())
    if not 0 < unit_s <= _COARSEST_S:
        return None
    # A sender that is seldom busy skips ticks, which makes its clock no coarser.
    return Stamped(ticks * unit_s, tick_s if tick_s <= _COARSEST_S else unit_s)


def _unit_s(ticks: Floats, recv_s: Floats, echo_ticks: Floats, asked_s: Floats) -> float:
    """The length of one count by the receiver's clock, and so with the drift between the two.

    A packet left before it arrived and after the ACK that it echoes. The ACKs' way seldom has a queue, so
    their bound is the straighter: a queue that grows on the data's way looks just like drift.
    """
    forward_s = _floor_slope(ticks, recv_s)
    back_s = -_floor_slope(echo_ticks, -asked_s)
    rough_s = back_s if back_s > 0 else forward_s
    if not 0 < rough_s < 2 * _COARSEST_S:
        return 0.0
    usual_s = float(_UNITS_S[np.abs(np.log(_UNITS_S / rough_s)).argmin()])
    noise_s = 2 * (usual_s + _NOISE_S)

    def corridor_s(unit_s: float) -> float:
        return float((recv_s - unit_s * ticks).min() + (unit_s * echo_ticks - asked_s).min())

    if back_s > 0 and corridor_s(back_s) > corridor_s(usual_s) + noise_s:  # a clock of another frequency
        return back_s
    for unit_s in (back_s, forward_s):
        if abs(unit_s / usual_s - 1) < _MOST_DRIFT:
            return unit_s if abs(unit_s - usual_s) * np.ptp(ticks) > usual_s else usual_s
    return usual_s


def _floor_slope(x: Floats, y: Floats) -> float:
    """Of the line below all points that is highest at their middle (Moon, Skelly and Towsley, 1999)."""
    if len(x) == 0 or np.ptp(x) == 0:
        return 0.0
    middle, order = (x.min() + x.max()) / 2, np.argsort(x, kind="stable")
    x, y = x[order], y[order]
    cut = int(np.searchsorted(x, middle, "right"))
    left, slope = 0, -np.inf
    for _ in range(64):  # each end of the line moves to its tangent in turn; a few steps settle it
        right = cut + int(((y[cut:] - y[left]) / (x[cut:] - x[left])).argmin())
        slopes = (y[right] - y[:cut]) / (x[right] - x[:cut])
        left, before, slope = int(slopes.argmax()), slope, float(slopes.max())
        if slope == before:
            break
    return slope
