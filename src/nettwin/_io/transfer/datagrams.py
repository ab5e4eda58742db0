"""A trace from one capture of QUIC or other UDP, whose acknowledgements cannot be read."""

from typing import Final

import numpy as np

from nettwin._errors import InputError
from nettwin._io.capture.frames import Frames
from nettwin._io.transfer.arrays import Ints, commonest, run_starts, spread
from nettwin._io.transfer.choose import Transfer
from nettwin._io.transfer.receiver_side import NO_RTT
from nettwin._io.transfer.rows import Capture
from nettwin._io.transfer.side import SOONER
from nettwin._io.transfer.totals import goodput_mbps
from nettwin._trace.packets import Floats, PacketTrace
from nettwin._units import FULL_PACKET_BYTES

_LONG, _FIXED, _SPIN = 0x80, 0x40, 0x20  # RFC 9000, section 17
_INITIAL_BYTES: Final = 1200  # the least that a QUIC client's first datagram holds
_QUIC_SHARE: Final = 0.9  # of datagrams with the fixed bit, which random bytes have half the time
_MOST_EDGES: Final = 0.25  # of the packets; a spin bit that is turned off may flip at random, on half
_LEAST_EDGES: Final = 3


def from_datagrams(capture: Capture, transfer: Transfer) -> PacketTrace:
    """Arrivals, with the round trip of QUIC's handshake or spin bit where it shows."""
    frames, main = capture.frames, transfer.flows[:1]
    out, back = capture.rows(main), capture.rows(capture.opposite(main))
    opened = _opened(frames, out, back)
    quic = opened or bool(len(back) and np.mean(frames.first_byte[out] & _FIXED != 0) > _QUIC_SHARE)
    handshake_s = _handshake_turns_s(frames, out, back) if opened else (np.inf, np.inf)
    edges_s = [_spin_edges_s(frames, rows if quic else rows[:0]) for rows in (out, back)]
    spins_s = _answers_s(edges_s[0], edges_s[1])
    far_s = min(handshake_s[0], float(spins_s.min(initial=np.inf)))
    near_s = min(handshake_s[1], float(_answers_s(edges_s[1], edges_s[0]).min(initial=np.inf)))
    rows = capture.rows(transfer.flows)
    if len(rows) < 2 or (np.isfinite(near_s) and near_s > SOONER * far_s):
        raise InputError(
            f"{capture.source}: its transfer ({transfer.words}) has no readable acknowledgements, and "
            f"{'is one packet' if len(rows) < 2 else 'was captured at its sender'}, so it shows neither "
            "rate, delay nor loss; add the other end's capture with --receiver, or choose a TCP transfer "
            "with --flow"
        )
    rtt_s = far_s if np.isfinite(far_s) else 0.0
    recv_s, size_bytes = _wire_packets(frames, rows, quic)
    wait_s = np.zeros(len(recv_s))
    if len(spins_s):
        wait_s = np.interp(recv_s, edges_s[0][-len(spins_s) :], spins_s - rtt_s)
    send_s = np.minimum.accumulate((recv_s - wait_s)[::-1])[::-1] - rtt_s / 2
    lasted_s = float(recv_s[-1] - recv_s[0])
    notes = [
        f"{'QUIC' if quic else 'UDP'} has no readable acknowledgements, so its packets are taken for "
        "arrivals, which holds only at their receiver; losses are not in the file, "
        f"{'and the queue is read from the spin bit' if len(spins_s) else 'nor is the queue'}; to measure "
        "both, fit the sender's capture with the receiver's as --receiver",
        *([] if rtt_s else [NO_RTT]),
    ]
    return PacketTrace(
        send_s - send_s[0],
        recv_s - send_s[0],
        size_bytes.astype(np.int32),
        capture.source,
        (*frames.warnings, *(f"{capture.source}: {note}" for note in notes)),
        transfer=transfer.words,
        transport="udp",
        least_rtt_s=rtt_s or None,
        one_clock=True,
        goodput_mbps=goodput_mbps(int(frames.payload_bytes[rows].sum()), lasted_s),
        mean_rtt_s=rtt_s + float(wait_s.mean()) if len(spins_s) else None,
        at_receiver=True,
        quic=quic,
        queue_unseen=len(spins_s) == 0,
    )


def _opened(frames: Frames, out: Ints, back: Ints) -> bool:
    """Whether the capture begins with QUIC's handshake."""
    firsts = np.append(out[:1], back[:1])
    if len(firsts) < 2 or (frames.first_byte[firsts] & _LONG == 0).any():
        return False
    first = firsts[frames.time_s[firsts].argmin()]
    return bool(frames.first_byte[first] & _FIXED and frames.payload_bytes[first] >= _INITIAL_BYTES)


def _handshake_turns_s(frames: Frames, out: Ints, back: Ints) -> tuple[float, float]:
    """How long the data's sender took over its first answer, and how long its receiver did."""
    out_s, back_s = frames.time_s[out], frames.time_s[back]

    def turn_s(asked_s: Floats, answers_s: Floats) -> float:
        return float((answers_s[answers_s > asked_s[0]] - asked_s[0]).min(initial=np.inf))

    return turn_s(back_s, out_s), turn_s(out_s, back_s)


def _spin_edges_s(frames: Frames, rows: Ints) -> Floats:
    rows = rows[frames.first_byte[rows] & _LONG == 0]
    edges = rows[run_starts(frames.first_byte[rows] & _SPIN)][1:]
    spins = _LEAST_EDGES <= len(edges) < _MOST_EDGES * len(rows)
    return np.asarray(frames.time_s[edges] if spins else [], np.float64)


def _answers_s(edges_s: Floats, asked_s: Floats) -> Floats:
    """For the edges that follow one of the other direction, the time since the last."""
    last = np.searchsorted(asked_s, edges_s) - 1
    return np.asarray(edges_s[last >= 0] - asked_s[last[last >= 0]])


def _wire_packets(frames: Frames, rows: Ints, quic: bool) -> tuple[Floats, Ints]:
    """QUIC never outgrows the path's packets, so a larger datagram is several that offload joined."""
    payload = frames.payload_bytes[rows]
    headers = frames.ip_bytes[rows] - payload
    joined = frames.ip_bytes[rows] > FULL_PACKET_BYTES
    if not quic or not joined.any():
        return frames.time_s[rows], frames.ip_bytes[rows]
    full = payload[~joined & (payload >= _INITIAL_BYTES)]
    room = commonest(full) if len(full) else _INITIAL_BYTES
    item, place = spread(np.where(joined, -(-payload // room), 1))
    size_bytes = np.where(joined[item], np.minimum(payload[item] - place * room, room), payload[item])
    return frames.time_s[rows][item], size_bytes + headers[item]
