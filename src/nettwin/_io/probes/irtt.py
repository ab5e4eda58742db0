"""irtt's JSON: round trips, with the one-way delay and the loss of each direction."""

import msgspec
import numpy as np
from numpy.typing import NDArray

from nettwin._errors import InputError
from nettwin._io.content import Content
from nettwin._trace.packets import Floats
from nettwin._trace.probes import ProbeSeries

_FATES = {"false": 0, False: 0, "true_up": 1, "true_down": 2, "true": 3, True: 3}
_UP, _UNKNOWN = 1, 3


class _Stamp(msgspec.Struct, gc=False):
    wall: int | None = None
    monotonic: int | None = None


class _Client(msgspec.Struct, gc=False):
    send: _Stamp


class _Stamps(msgspec.Struct, gc=False):
    client: _Client


class _Delay(msgspec.Struct, gc=False):
    rtt: float = np.nan
    send: float = np.nan
    receive: float = np.nan


class _Trip(msgspec.Struct, gc=False):
    lost: str | bool
    timestamps: _Stamps
    delay: _Delay = msgspec.field(default_factory=_Delay)


class _Params(msgspec.Struct):
    length: int = 0


class _Config(msgspec.Struct):
    params: _Params = msgspec.field(default_factory=_Params)
    ip_version: str = "IPv4"


class _Stats(msgspec.Struct):
    server_packets_received: int = 0
    duplicates: int = 0


class _Result(msgspec.Struct):
    round_trips: list[_Trip] | None
    config: _Config = msgspec.field(default_factory=_Config)
    stats: _Stats = msgspec.field(default_factory=_Stats)


def sniff(content: Content) -> bool:
    return content.is_json and (b'"irtt"' in content.text[:4096] or b'"round_trips"' in content.text)


def is_printout(content: Content) -> bool:
    """Whether this is the text that irtt shows while it runs."""
    return any(line.startswith("seq=") and " rtt=" in line and " ipdv=" in line for line in content.head)


def read(content: Content) -> ProbeSeries:
    """Both directions keep the time at which the client sent, and delays as the two clocks gave them."""
    source = content.source
    try:
        result = msgspec.json.decode(content.text, type=_Result)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"{source}: irtt's JSON is damaged ({error}); record it again with -o") from None
    trips = result.round_trips
    if not trips:
        raise InputError(f"{source}: irtt recorded no round trip; check that it reached its server")
    if odd := [trip.lost for trip in trips if trip.lost not in _FATES]:
        raise InputError(f"{source}: lost is {odd[0]!r}; expected false, true, true_up or true_down")
    fate = np.array([_FATES[trip.lost] for trip in trips])
    delays_s = np.array([(trip.delay.rtt, trip.delay.send, trip.delay.receive) for trip in trips]) / 1e9
    rtt_s, up_s, down_s = np.where(fate == 0, delays_s.T, np.nan)
    send_s, length = _sends_s(trips, source), result.config.params.length
    size = length + (48 if result.config.ip_version == "IPv6" else 28) if length else None
    if np.isnan(up_s + down_s).all():
        note = f"{source}: it has no one-way delays, so only its round trips were read"
        return ProbeSeries(send_s, rtt_s, fate > 0, True, size, source, (note,))
    lost_up, notes = _lost_on_the_way_out(fate, result.stats, source)
    up = ProbeSeries(send_s, up_s, lost_up, False, size, source)
    down = ProbeSeries(send_s[~lost_up], down_s[~lost_up], fate[~lost_up] > 0, False, size, source)
    return ProbeSeries(send_s, rtt_s, fate > 0, True, size, source, notes, (up, down))


def _sends_s(trips: list[_Trip], source: str) -> Floats:
    """By the monotonic clock if possible. Wall times lose digits as floats, so the origin goes first."""
    for clock in ("monotonic", "wall"):
        times_ns = [getattr(trip.timestamps.client.send, clock) for trip in trips]
        if None not in times_ns:
            return np.maximum.accumulate(np.array([(at - times_ns[0]) / 1e9 for at in times_ns]))
    raise InputError(f"{source}: a round trip has no time of sending; record it again with irtt client -o")


def _lost_on_the_way_out(
    fate: NDArray[np.int64], stats: _Stats, source: str
) -> tuple[NDArray[np.bool_], tuple[str, ...]]:
    """Losses of unknown direction go back as far as the server's count demands, and otherwise out."""
    lost_up, unknown = (fate == _UP) | (fate == _UNKNOWN), np.flatnonzero(fate == _UNKNOWN)
    if not len(unknown):
        return lost_up, ()
    unexplained = stats.server_packets_received - stats.duplicates - int((~lost_up).sum())
    back = min(max(unexplained, 0), len(unknown))
    lost_up[unknown[:back]] = False
    return lost_up, (
        f"{source}: the direction of {len(unknown):,} of the losses was not recorded; "
        + "by the server's count, " * bool(stats.server_packets_received)
        + f"{len(unknown) - back:,} were put on the way out and {back:,} on the way back",
    )
