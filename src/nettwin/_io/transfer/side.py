"""Which end of a TCP connection a capture was taken at: the one that answers sooner."""

from typing import Final

import numpy as np

from nettwin._io.capture.frames import ACK, SYN
from nettwin._io.transfer.arrays import Ints
from nettwin._io.transfer.connection import Connection
from nettwin._trace.packets import Floats

_SAME_HOST_S: Final = 0.0002  # a host answers its own packets within this, and few paths are shorter
SOONER: Final = 2.0  # two hosts' own times to answer differ by less
_PROMPT_SHARE: Final = 0.25  # of the ACKs; the others may have waited for a timer or the application


def taken_at_receiver(connection: Connection) -> bool:
    sender_s, lags_s = far_turn_s(connection), _ack_lags_s(connection)
    if len(lags_s) == 0:
        return bool(np.isfinite(sender_s) and sender_s > SOONER * _handshake_turn_s(connection, sender=False))
    if np.isinf(sender_s):
        return bool(lags_s.min() < _SAME_HOST_S)
    return bool(sender_s > max(SOONER * lags_s.min(), np.quantile(lags_s, _PROMPT_SHARE)))


def far_turn_s(connection: Connection) -> float:
    """The least time in which the data's sender answered: at the receiver, the least round trip."""
    rows, asked_s = echoes(connection)
    waits_s = connection.frames.time_s[rows] - asked_s
    return min(_handshake_turn_s(connection, sender=True), float(waits_s.min(initial=np.inf)))


def echoes(connection: Connection) -> tuple[Ints, Floats]:
    """The sender's packets that echo a timestamp, and when the receiver first sent that one."""
    frames, out, back = connection.frames, connection.out, connection.back
    stamps, first = np.unique(frames.tsval[back], return_index=True)
    if not stamps.any():
        return out[:0], np.empty(0)
    place = np.minimum(np.searchsorted(stamps, frames.tsecr[out]), len(stamps) - 1)
    asked_s = frames.time_s[back[first[place]]]
    known = (stamps[place] == frames.tsecr[out]) & (frames.tsecr[out] != 0) & (asked_s <= frames.time_s[out])
    return out[known], asked_s[known]


def _handshake_turn_s(connection: Connection, sender: bool) -> float:
    """From the other end's last SYN to this end's answer."""
    frames = connection.frames
    ours, theirs = (connection.out, connection.back) if sender else (connection.back, connection.out)
    answers = ours[frames.flags[ours] & ACK != 0][:1]
    asked_s = frames.time_s[theirs[frames.flags[theirs] & SYN != 0]]
    waits_s = np.subtract.outer(frames.time_s[answers], asked_s)
    return float(waits_s[waits_s >= 0].min(initial=np.inf))


def _ack_lags_s(connection: Connection) -> Floats:
    """From a segment to the first ACK that names its end."""
    data = connection.captured()
    if len(data.end) == 0:
        return np.empty(0)
    ends, first = np.unique(data.end, return_index=True)
    acked, ack = np.unique(connection.acked, return_index=True)
    place = np.minimum(np.searchsorted(ends, acked), len(ends) - 1)
    lags_s = connection.frames.time_s[connection.acks[ack]] - data.time_s[first[place]]
    return np.asarray(lags_s[(ends[place] == acked) & (lags_s >= 0)])
