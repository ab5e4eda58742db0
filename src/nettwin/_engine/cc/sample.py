"""What the transport tells a controller about each ACK."""

from typing import final


@final
class AckSample:
    """What one ACK showed. The same object is refilled for each ACK: copy the values that you keep.

    Times are in seconds, sizes in IP bytes, and `delivery_rate` in bytes a second.
    """

    def __init__(self) -> None:
        self.now_s = 0.0
        self.rtt_s = 0.0
        self.min_rtt_s = 0.0
        self.smoothed_rtt_s = 0.0
        self.one_way_delay_s = 0.0
        self.acked_bytes = 0.0
        self.lost_bytes = 0.0
        self.marked_bytes = 0.0
        self.in_flight_bytes = 0.0
        self.prior_in_flight_bytes = 0.0
        self.delivered_bytes = 0.0
        self.prior_delivered_bytes = 0.0
        self.delivery_rate = 0.0
        self.round_start = False
        self.app_limited = False
        self.cwnd_limited = False
        self.in_recovery = False
        self.in_order = False
        self.has_holes = False
