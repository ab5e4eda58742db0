"""Arrival times for packets that are only known to have arrived no later than some other."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nettwin._io.transfer.arrays import Ints, Mask
from nettwin._trace.packets import Floats


@dataclass(frozen=True, eq=False)
class Arrivals:
    """Packets as sent. `recv_s` is NaN for a loss, exact where `timed`, and elsewhere an upper bound."""

    send_s: Floats
    recv_s: Floats
    size_bytes: NDArray[np.int32]
    timed: Mask

    def __getitem__(self, chosen: Mask | Ints | slice) -> "Arrivals":
        if isinstance(chosen, np.ndarray) and chosen.dtype == bool and chosen.all():
            return self
        return Arrivals(self.send_s[chosen], self.recv_s[chosen], self.size_bytes[chosen], self.timed[chosen])


def merge(parts: list[Arrivals]) -> Arrivals:
    """The packets of several flows, in order of sending."""
    if len(parts) == 1:
        return parts[0]
    columns = zip(*((part.send_s, part.recv_s, part.size_bytes, part.timed) for part in parts), strict=True)
    merged = Arrivals(*(np.concatenate(column) for column in columns))
    return merged[np.argsort(merged.send_s, kind="stable")]


def missing_data_note(source: str, missing_bytes: int, packets: Arrivals) -> list[str]:
    """A warning, if the sender's capture has gaps in its TCP data that could change a result."""
    if missing_bytes <= 0.001 * packets.size_bytes.sum():
        return []
    return [
        f"{source}: it lacks {missing_bytes:,} bytes of the data, which the capture or the sending host "
        "dropped, so the trace omits them; give tcpdump `-s 128`, and a larger buffer with -B"
    ]


def fill_in(packets: Arrivals) -> Floats:
    """`recv_s` with each bound replaced by an estimate from the timed packets around it.

    A busy link delivers evenly, byte for byte. One that was idle for part of the time cannot have
    delivered a packet with less delay than its neighbours suggest, so the later estimate holds.
    """
    arrived = ~np.isnan(packets.recv_s)
    known, vague = np.flatnonzero(arrived & packets.timed), np.flatnonzero(arrived & ~packets.timed)
    if len(known) < 2 or len(vague) == 0:
        return packets.recv_s
    total_bytes = np.cumsum(packets.size_bytes * arrived, dtype=np.float64)
    known_s, known_bytes = packets.recv_s[known], total_bytes[known]
    delay_s = known_s - packets.send_s[known]
    pace = max(float(np.median(np.diff(known_s) / np.diff(known_bytes))), 0.0)

    place = np.searchsorted(known, vague)
    before, after = np.maximum(place - 1, 0), np.minimum(place, len(known) - 1)
    lead_s = (known_bytes[after] - total_bytes[vague]) * pace
    least_s = np.maximum(np.minimum(delay_s[before], delay_s[after] - lead_s), delay_s.min())
    even_s = np.interp(total_bytes[vague], known_bytes, known_s, left=-np.inf)
    even_s = np.where(place == len(known), even_s - lead_s, even_s)
    recv_s = packets.recv_s.copy()
    recv_s[vague] = np.minimum(np.maximum(even_s, packets.send_s[vague] + least_s), recv_s[vague])
    return recv_s
