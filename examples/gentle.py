"""A controller of your own. Try it with: nettwin simulate TWIN.json --cc examples/gentle.py:Gentle"""

from nettwin import AckSample, CongestionControl


class Gentle(CongestionControl):
    """Grow as Reno does, but back off once a round trip while more than 15 ms is queued."""

    starting = True

    def on_ack(self, sample: AckSample) -> None:
        if sample.rtt_s - sample.min_rtt_s > 0.015:
            self.starting = False
            if sample.round_start:
                self.cwnd = max(0.9 * self.cwnd, 2 * self.mss)
        elif sample.cwnd_limited and not sample.in_recovery:
            self.cwnd += sample.acked_bytes * (1 if self.starting else self.mss / self.cwnd)

    def on_loss(self, sample: AckSample) -> None:
        self.starting = False
        self.cwnd = max(0.5 * self.cwnd, 2 * self.mss)
