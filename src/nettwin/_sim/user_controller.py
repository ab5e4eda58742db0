"""The base of a user's controller. It stays uncompiled, so that it is an ordinary class to subclass."""

from nettwin._engine.cc.sample import AckSample


class CongestionControl:
    """Base of a user's controller. Override the calls that you need, and set `cwnd` in them.

    `cwnd` is the window in bytes, ten packets unless you set it. `pacing_rate` is in bytes a second,
    or None to send as the window allows. `mss`, the size of a full packet, is set before `on_start`.
    The transport finds and repairs losses. With `uses_prr` it spreads the cut that `on_loss` makes over
    a round trip; without, `cwnd` applies at once.
    """

    mss: float = 1500.0
    cwnd: float = 15000.0
    pacing_rate: float | None = None
    uses_prr: bool = True

    def on_start(self, now_s: float, rtt_s: float) -> None:
        """The handshake is done, and took `rtt_s`."""

    def on_sent(self, now_s: float, size_bytes: float, in_flight_bytes: float) -> None:
        """A packet leaves; `in_flight_bytes` does not count it yet."""

    def on_ack(self, sample: AckSample) -> None:
        """An ACK arrived. Called during recovery too."""

    def on_loss(self, sample: AckSample) -> None:
        """Recovery begins: called once for all the losses of one window, before that ACK's `on_ack`."""

    def on_ecn(self, sample: AckSample) -> None:
        """A queue marked a packet: called in place of `on_loss`, at most once a window. It counts as a loss.

        A controller that weighs every mark reads `marked_bytes` in `on_ack`.
        """
        self.on_loss(sample)

    def on_recovered(self, sample: AckSample) -> None:
        """All that was outstanding at the loss, mark or timeout has been acknowledged."""

    def on_timeout(self, now_s: float) -> None:
        """The retransmission timer ran out. If that proves spurious, the transport restores `cwnd`."""
        self.cwnd = self.mss
