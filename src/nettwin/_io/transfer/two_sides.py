"""A trace from the captures of both ends."""

from dataclasses import replace

import numpy as np

from nettwin._errors import InputError
from nettwin._io.assemble import assemble
from nettwin._io.transfer.arrivals import Arrivals, fill_in, missing_data_note
from nettwin._io.transfer.choose import Transfer, choose_transfer, describe
from nettwin._io.transfer.directions import Directions, match_tcp, match_udp
from nettwin._io.transfer.pairing import pair_tcp, pair_udp
from nettwin._io.transfer.rows import Capture
from nettwin._io.transfer.totals import bulk_flows, goodput_mbps, side_by_side
from nettwin._trace.packets import Floats, PacketTrace

_EDGE_PACKETS = 100
_LEAST_TRIPS = 10  # the least of fewer round trips says little of the path


def from_both(sender: Capture, receiver: Capture, flow: str | None) -> PacketTrace:
    """The transfer that `flow` names in `sender`. Arrivals stay on the receiver's clock."""
    transfer = choose_transfer(sender, flow)
    matched = _matched(sender, receiver, transfer)
    notes = [*sender.frames.warnings, *receiver.frames.warnings]
    if _swapped(matched, _offset_s(sender, receiver)):
        sender, receiver = receiver, sender
        transfer = _seen_from(sender, receiver, transfer)
        matched = _matched(sender, receiver, transfer)
        notes.append(
            f"{sender.source} was given as the receiver's capture, but the data was sent from there, "
            "so the two files were exchanged"
        )
    notes += _doubts(matched, sender, receiver)
    offset_s = _offset_s(sender, receiver)
    forward, reverse = _covered(matched.forward, receiver), _covered(matched.reverse, sender)
    sizes = forward.size_bytes.astype(np.float64)
    trips_s = _round_trips_s(matched)
    trips_s = trips_s[trips_s > 0]
    timed = len(trips_s) >= _LEAST_TRIPS
    # To the last acknowledgement, as from one capture, and on the sender's clock alone.
    elapsed_s = np.ptp(forward.send_s) + (trips_s[-1] if timed and transfer.transport == "tcp" else 0.0)
    return replace(
        assemble(forward.send_s, fill_in(forward) + offset_s, sizes, sender.source, notes),
        transfer=transfer.words,
        transport=transfer.transport,
        least_rtt_s=float(trips_s.min()) if timed else None,
        mean_rtt_s=float(trips_s.mean()) if timed else None,
        goodput_mbps=goodput_mbps(matched.arrived_bytes, float(elapsed_s)),
        connections=side_by_side(sender, transfer.flows) if transfer.transport == "tcp" else 1,
        reverse=_reverse_trace(reverse, float(forward.send_s[0]), offset_s, receiver, transfer),
    )


def _offset_s(sender: Capture, receiver: Capture) -> float:
    return (receiver.frames.origin_ns - sender.frames.origin_ns) / 1e9


def _matched(sender: Capture, receiver: Capture, transfer: Transfer) -> Directions:
    if transfer.transport == "tcp":
        matched = match_tcp(sender, bulk_flows(sender, transfer.flows), receiver)
    else:
        matched = match_udp(sender, transfer.flows, receiver)
    if matched is None or not matched.forward.timed.any():
        raise InputError(
            f"{receiver.source}: it holds no packet of the transfer in {sender.source} ({transfer.words}); "
            "give captures of the same run, or choose another transfer with --flow; "
            "if a proxy splits the connection, leave out --receiver"
        )
    delay_s = matched.forward.recv_s + _offset_s(sender, receiver) - matched.forward.send_s
    if np.abs(delay_s).max(where=matched.forward.timed, initial=0) < 1.5e-6:
        raise InputError(
            f"{receiver.source}: its packets have the same times as those in {sender.source}, so the two "
            "are one capture; give the capture from the other end, or leave out --receiver"
        )
    return matched


def _seen_from(sender: Capture, receiver: Capture, transfer: Transfer) -> Transfer:
    """The flows of `sender` that `receiver` knows as `transfer`."""
    if transfer.transport == "udp":
        return describe(sender, pair_udp(receiver, transfer.flows, sender))
    return describe(sender, list(pair_tcp(receiver, transfer.flows, sender).values()))


def _round_trips_s(matched: Directions) -> Floats:
    """Each reply's return, less the sending of the last packet to arrive before it and the wait between.

    Both differences are taken on one clock, so no offset enters.
    """
    there, back = matched.forward, matched.reverse[matched.reverse.timed]
    order = np.flatnonzero(there.timed)
    order = order[np.argsort(there.recv_s[order], kind="stable")]
    cause = order[np.maximum(np.searchsorted(there.recv_s[order], back.send_s, "right") - 1, 0)]
    wait_s = back.send_s - there.recv_s[cause]
    # Over a long wait, a clock's drift or step would enter.
    return np.asarray((back.recv_s - there.send_s[cause] - wait_s)[np.abs(wait_s) < 5])


def _swapped(matched: Directions, offset_s: float) -> bool:
    """Round trips come out negative. With no replies, the sign is packets that arrive without being sent."""
    if len(trips_s := _round_trips_s(matched)):
        return bool(np.median(trips_s) < 0)
    unsent, lost = _unsent_and_lost(matched)
    if unsent != lost:
        return unsent > lost
    # Queues add delay above a floor, so delays that hang from a ceiling are seen backwards.
    timed = matched.forward[matched.forward.timed]
    low_s, middle_s, high_s = np.quantile(timed.recv_s + offset_s - timed.send_s, [0.01, 0.5, 0.99])
    return bool(-1 < high_s < 0 and middle_s - low_s > 2 * (high_s - middle_s))


def _unsent_and_lost(matched: Directions) -> tuple[int, int]:
    """Packets that only the receiver saw and that only the sender saw, while both were capturing."""
    arrived = np.flatnonzero(~np.isnan(matched.forward.recv_s))
    recv_s = matched.forward.recv_s[arrived]
    unsent = np.count_nonzero((matched.unsent_s > recv_s.min()) & (matched.unsent_s < recv_s.max()))
    return int(unsent), int(arrived[-1] - arrived[0] + 1 - len(arrived))


def _covered(packets: Arrivals, target: Capture) -> Arrivals:
    """Without the packets at either end that would have arrived while `target` was not capturing."""
    arrived = np.flatnonzero(~np.isnan(packets.recv_s))
    if len(arrived) == 0:
        return packets[:0]
    head, tail = packets[arrived[:_EDGE_PACKETS]], packets[arrived[-_EDGE_PACKETS:]]
    from_s = target.frames.time_s.min() - (head.recv_s - head.send_s).min()
    until_s = target.frames.time_s.max() - (tail.recv_s - tail.send_s).max()
    first = min(arrived[0], np.searchsorted(packets.send_s, from_s + 1e-6))
    return packets[first : max(arrived[-1] + 1, np.searchsorted(packets.send_s, until_s - 1e-6))]


def _reverse_trace(
    packets: Arrivals, origin_s: float, offset_s: float, receiver: Capture, transfer: Transfer
) -> PacketTrace | None:
    if len(packets.send_s) == 0:
        return None
    send_s, recv_s = packets.send_s + (offset_s - origin_s), packets.recv_s - origin_s
    return PacketTrace(send_s, recv_s, packets.size_bytes, receiver.source, transport=transfer.transport)


def _doubts(matched: Directions, sender: Capture, receiver: Capture) -> list[str]:
    notes = []
    if matched.unpaired_flows:
        notes.append(
            f"{receiver.source}: it lacks {matched.unpaired_flows:,} of the transfer's flows, "
            "which are left out and so count as cross traffic"
        )
    if unsent := _unsent_and_lost(matched)[0]:
        notes.append(
            f"{sender.source}: it lacks {unsent:,} packets that arrived, so the capture dropped some; "
            "give tcpdump a larger buffer with -B"
        )
    arrived = ~np.isnan(matched.forward.recv_s)
    notes += missing_data_note(sender.source, matched.unsent_bytes, matched.forward)
    if matched.uncaptured:
        notes.append(
            f"{receiver.source}: it lacks {matched.uncaptured:,} packets that were acknowledged, so the "
            "capture dropped some; their arrival times are interpolated; give tcpdump a larger buffer with -B"
        )
    untimed = np.count_nonzero(arrived & ~matched.forward.timed) - matched.uncaptured
    if (joined := untimed / np.count_nonzero(arrived)) > 0.05:
        notes.append(
            f"{receiver.source}: receive offload joined {joined:.0%} of the packets to others, so their "
            "arrival times are interpolated; for exact ones, first run `ethtool -K DEVICE gro off lro off`"
        )
    return notes
