"""Delivery-rate samples (the IETF delivery rate estimation draft)."""

from typing import final

from mypy_extensions import i64

from nettwin._engine.cc.sample import AckSample
from nettwin._engine.transport.segment import Segment


@final
class DeliveryMeter:
    """`delivered` counts packets."""

    def __init__(self, mss: float) -> None:
        self.delivered: i64 = 0
        self._mss = mss
        self._delivered_at = 0.0
        self._flight_began_at = 0.0
        self._app_limited_until: i64 = 0

    def stamp(self, segment: Segment, now: float, after_idle: bool) -> None:
        """Note in a departing segment how far delivery had come."""
        if after_idle:
            self._delivered_at = now
            self._flight_began_at = now
        segment.delivered = self.delivered
        segment.delivered_at = self._delivered_at
        segment.flight_began_at = self._flight_began_at
        segment.app_limited = self._app_limited_until > 0

    def mark_app_limited(self, in_flight: i64) -> None:
        """Samples say nothing of the path's limit until what is now in flight is delivered."""
        self._app_limited_until = max(self.delivered + in_flight, 1)

    def measure(self, sample: AckSample, newest: Segment, packets: i64, now: float) -> None:
        """Count `packets` as delivered, and fill in the sample from the newest of them."""
        self.delivered += packets
        self._delivered_at = now
        self._flight_began_at = newest.sent_at
        if self.delivered > self._app_limited_until:
            self._app_limited_until = 0
        sample.delivered_bytes = float(self.delivered) * self._mss
        sample.prior_delivered_bytes = float(newest.delivered) * self._mss
        sample.app_limited = newest.app_limited
        # The longer of the two spans, so that compressed ACKs cannot overstate the rate.
        span_s = max(newest.sent_at - newest.flight_began_at, now - newest.delivered_at)
        bytes_over_span = sample.delivered_bytes - sample.prior_delivered_bytes
        sample.delivery_rate = bytes_over_span / span_s if span_s > 0.0 else 0.0
