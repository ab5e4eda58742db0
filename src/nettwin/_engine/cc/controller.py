"""The compiled interface between the transport and a controller."""

from typing import Final

from librt.random import Random
from mypy_extensions import i64

from nettwin._engine.cc.sample import AckSample
from nettwin._engine.core.events import NEVER

INITIAL_WINDOW_PACKETS: Final = 10.0  # RFC 6928

_SINGLE_PACKET_RATE: Final = 1.2e6 / 8  # bytes a second
BURST_S: Final = 1 / 1024
LARGEST_BURST_BYTES: Final = 65536.0


def burst_packets(pacing_rate: float, mss: float) -> i64:
    """BBR's send quantum: about a millisecond's worth."""
    least: i64 = 1 if pacing_rate < _SINGLE_PACKET_RATE else 2
    return max(i64(min(pacing_rate * BURST_S, LARGEST_BURST_BYTES) / mss), least)


class Controller:
    """The calls and fields of `CongestionControl`, on a class that compiled code reaches directly.

    A `pacing_rate` of zero is no pacing. While `holds_back` is set, the controller sends less than it
    could on purpose, so that its rate samples count as application-limited.

    Two fields spare the transport work. Without `reads_all`, a sample has only `now_s`, `rtt_s`,
    `acked_bytes`, `round_start`, `cwnd_limited`, `in_recovery`, `in_order` and `has_holes`. Without
    both it and `hears_sends`, `on_sent` is not called.
    """

    def __init__(self) -> None:
        self.mss = 1500.0
        self.cwnd = 0.0
        self.ssthresh = NEVER
        self.pacing_rate = 0.0
        self.next_send_at = 0.0  # by the pacer; set for `reads_all`
        self.uses_prr = True
        self.heeds_ecn = True
        self.joins_recoveries = False  # it takes two with no ACK between them for one
        self.holds_back = False
        self.reads_all = True
        self.hears_sends = False

    def start(self, mss: float, now_s: float, rtt_s: float, random: Random) -> None:
        self.mss = mss
        self.cwnd = INITIAL_WINDOW_PACKETS * mss

    def on_sent(self, now_s: float, size_bytes: float, in_flight_bytes: float) -> None:
        pass

    def on_first_in_flight(self, now_s: float, last_sent_at: float) -> None:
        """A packet leaves while no other is in flight."""

    def on_ack(self, sample: AckSample) -> None:
        pass

    def on_loss(self, sample: AckSample) -> None:
        pass

    def on_ecn(self, sample: AckSample) -> None:
        """RFC 3168, section 6.1.2: a mark counts as a loss."""
        self.on_loss(sample)

    def on_recovered(self, sample: AckSample) -> None:
        pass

    def on_timeout(self, now_s: float) -> None:
        self.cwnd = self.mss

    def on_idle(self, timeouts: float) -> None:
        """Sending resumes after a silence as long as that many retransmission timeouts."""

    def restore(self, cwnd: float, ssthresh: float) -> None:
        """Undo a cut that proved spurious."""
        self.cwnd = max(self.cwnd, cwnd)
        self.ssthresh = max(self.ssthresh, ssthresh)
