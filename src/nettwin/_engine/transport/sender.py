"""The sending end: what to send and when, loss recovery, and the calls to the controller."""

from collections.abc import Sequence
from typing import Final, final

from mypy_extensions import i64

from nettwin._engine.apps.source import Source
from nettwin._engine.cc.controller import Controller, burst_packets
from nettwin._engine.cc.sample import AckSample
from nettwin._engine.core.events import NEVER, Scheduler
from nettwin._engine.core.log import FlowLog
from nettwin._engine.core.packet import Packet, Sink
from nettwin._engine.link.link import Link, route
from nettwin._engine.transport.delivery import DeliveryMeter
from nettwin._engine.transport.host import FarHost
from nettwin._engine.transport.prr import RateReduction
from nettwin._engine.transport.receiver import ACK_BYTES, Receiver
from nettwin._engine.transport.rtt import INITIAL_TIMEOUT_S, LONGEST_TIMEOUT_S, RttEstimator
from nettwin._engine.transport.scoreboard import Scoreboard
from nettwin._engine.transport.segment import Segment

RECEIVE_WINDOW_BYTES: Final = 32 << 20  # the most that current Linux grows it to

_CONNECTING: Final = 0
_OPEN: Final = 1
_RECOVERY: Final = 2  # repairing losses that ACKs revealed
_TIMED_OUT: Final = 3  # waiting for the first ACK after a timeout, which shows whether it was spurious
_RESTARTING: Final = 4  # repairing losses after a real timeout

_DUPLICATE_ACKS: Final = 3
_UNPACED_PACKETS: Final = 10  # Linux sends the initial window at once
_MOST_TIMEOUTS: Final = 15  # in a row; then Linux gives the connection up
_LEAST_RTT_S: Final = 1e-6
# Windows a round trip, by which Linux sizes the bursts of a flow that is not paced.
_NOMINAL_PACE: Final = 1.2


@final
class Sender(Sink):
    """One connection over `forward` links, acknowledged over `reverse` links.

    It opens with a handshake at the source's start, unless `known_rtt_s` stands in for one.
    `completed_at` is when the last byte of a source of fixed size was acknowledged, or NEVER.
    """

    def __init__(
        self,
        scheduler: Scheduler,
        forward: Sequence[Link],
        reverse: Sequence[Link],
        controller: Controller,
        source: Source,
        log: FlowLog,
        receive_window_bytes: i64 = RECEIVE_WINDOW_BYTES,
        known_rtt_s: float = 0.0,
        far_host: FarHost | None = None,
    ) -> None:
        super().__init__()
        self.controller: Final = controller
        self.log: Final = log
        self.completed_at = NEVER
        self.timeouts: i64 = 0
        self.filled_receive_window = False
        self._scheduler: Final = scheduler
        self._source: Final = source
        self._mss = float(source.packet_bytes)
        self._receive_window: i64 = max(receive_window_bytes // source.packet_bytes, 1)
        self._known_rtt_s = known_rtt_s
        self._receiver: Final = Receiver(scheduler, log, far_host)
        self._route: Final = route(forward, self._receiver)
        self._board: Final = Scoreboard()
        self._rtt: Final = RttEstimator()
        self._meter: Final = DeliveryMeter(self._mss)
        self._reduction: Final = RateReduction()
        self._sample: Final = AckSample()
        self._state: i64 = _CONNECTING
        self._window: i64 = 0
        self._cwnd_seen = 0.0
        self._cwnd_packets: i64 = 1
        self._next_sequence: i64 = 0
        self._round_ends: i64 = 0
        self._recovered_by: i64 = 0  # recovery ends when all below this sequence number is acknowledged
        self._window_full_until: i64 = 0
        self._opened_at = 0.0
        self._last_sent_at = 0.0
        self._paced_until = 0.0
        self._send_at = NEVER
        self._timer_at = source.start_s
        self._may_probe = True
        self._timeouts_in_a_row: i64 = 0
        self._sent_before_timeout: i64 = 0
        self._cwnd_before_timeout = 0.0
        self._ssthresh_before_timeout = 0.0
        self._receiver.route = route(reverse, self)
        scheduler.wake(self, source.start_s)

    def accept(self, packet: Packet, now: float) -> None:
        """Take an ACK."""
        if self._state == _CONNECTING:
            self._open(now, now - self._opened_at)
        elif packet.number > self._board.newest_acked:
            self._on_ack(self._board.segment(packet.number), now)
        self._send(now)
        self._scheduler.wake(self, self._next_due())

    def fire(self, now: float) -> float:
        if self._state == _CONNECTING:
            self._connect(now)
        elif now >= self._board.recheck_at:
            self._on_reorder_timer(now)
        elif now >= self._timer_at:
            self._on_silence(now)
        elif self._board.in_flight == 0 and now >= self._send_at:
            self._resume(now)
        if self._state != _CONNECTING:
            self._send(now)
        return self._next_due()

    def _next_due(self) -> float:
        return min(self._send_at, min(self._timer_at, self._board.recheck_at))

    # Opening

    def _connect(self, now: float) -> None:
        if self._known_rtt_s > 0.0:
            self._open(now, self._known_rtt_s)
        elif now >= self._source.end_s or self._timeouts_in_a_row >= _MOST_TIMEOUTS:
            self._timer_at = NEVER
        else:
            self._opened_at = now
            self._back_off(now, INITIAL_TIMEOUT_S)
            self._route.accept(Packet(ACK_BYTES), now)

    def _open(self, now: float, rtt_s: float) -> None:
        self._state = _OPEN
        self._timer_at = NEVER
        self._timeouts_in_a_row = 0
        self._rtt.update(max(rtt_s, _LEAST_RTT_S))
        self.controller.start(self._mss, now, self._rtt.latest_s, self._scheduler.random)
        self._window = self._controller_window()

    # Acknowledgements

    def _on_ack(self, newest: Segment, now: float) -> None:
        prior_in_flight = self._board.in_flight
        prior_cumulative = self._board.acked.cumulative
        delivered = self._board.acknowledge(newest.number)
        self._rtt.update(max(now - newest.sent_at, _LEAST_RTT_S))
        lost: i64 = 0
        if self._board.has_gaps():
            lost = self._detect_losses(now)
        self._fill_sample(newest, delivered, now)
        if self.controller.reads_all:
            self._fill_rest(newest, delivered, lost, prior_in_flight, now)
        if self._state != _OPEN:
            self._advance_recovery(newest.number, lost)
        if lost > 0 and self._state == _OPEN:
            self._begin_recovery()
        self._sample.in_recovery = self._state == _RECOVERY
        self.controller.on_ack(self._sample)
        self._set_window(delivered, lost == 0 and self._board.acked.cumulative > prior_cumulative)
        self._may_probe = True
        self._timeouts_in_a_row = 0
        self._arm_timer(now)
        if self._board.acked.cumulative == self._source.packets and self.completed_at >= NEVER:
            self.completed_at = now

    def _fill_sample(self, newest: Segment, delivered: i64, now: float) -> None:
        self._sample.now_s = now
        self._sample.rtt_s = self._rtt.latest_s
        self._sample.acked_bytes = float(delivered) * self._mss
        self._sample.cwnd_limited = newest.number < self._window_full_until
        self._sample.round_start = newest.number >= self._round_ends
        if self._sample.round_start:
            self._round_ends = self._board.sent

    def _fill_rest(self, newest: Segment, delivered: i64, lost: i64, in_flight: i64, now: float) -> None:
        sample = self._sample
        sample.min_rtt_s = self._rtt.least_s
        sample.smoothed_rtt_s = self._rtt.smoothed_s
        sample.one_way_delay_s = newest.received_at - newest.sent_at
        sample.lost_bytes = float(lost) * self._mss
        sample.in_flight_bytes = float(self._board.in_flight) * self._mss
        sample.prior_in_flight_bytes = float(in_flight) * self._mss
        self._meter.measure(sample, newest, delivered, now)

    def _controller_window(self) -> i64:
        if self.controller.cwnd != self._cwnd_seen:  # most ACKs leave it alone, and a division is slow
            self._cwnd_seen = self.controller.cwnd
            self._cwnd_packets = max(i64(self._cwnd_seen / self._mss + 1e-6), 1)
        return self._cwnd_packets

    def _set_window(self, delivered: i64, progress: bool) -> None:
        self._window = self._controller_window()
        if self._state == _RECOVERY and self.controller.uses_prr:
            self._window = self._reduction.window(self._window, self._board.in_flight, delivered, progress)

    # Loss recovery

    def _detect_losses(self, now: float) -> i64:
        certain = self._state != _OPEN or self._board.acked.beyond >= _DUPLICATE_ACKS
        reordering_s = 0.0 if certain else self._rtt.least_s * 0.25
        return self._board.detect_losses(now, self._rtt.latest_s + reordering_s)

    def _begin_recovery(self) -> None:
        self._state = _RECOVERY
        self._recovered_by = self._next_sequence
        self._reduction.begin(self._controller_window())
        self._sample.in_recovery = True
        self.controller.on_loss(self._sample)

    def _advance_recovery(self, newest_number: i64, lost: i64) -> None:
        spurious = self._state == _TIMED_OUT and newest_number < self._sent_before_timeout
        if spurious:  # the old packets were only late (RFC 5682)
            self.controller.restore(self._cwnd_before_timeout, self._ssthresh_before_timeout)
        if spurious or self._board.acked.cumulative >= self._recovered_by:
            # What a real timeout showed to be lost belongs to that timeout, not to a new recovery.
            if self._state == _TIMED_OUT and not spurious and lost > 0:
                self._state = _RESTARTING
                return
            self._state = _OPEN
            self._sample.in_recovery = False
            self.controller.on_recovered(self._sample)
        elif self._state == _TIMED_OUT:
            self._state = _RESTARTING

    def _on_reorder_timer(self, now: float) -> None:
        lost = self._detect_losses(now)
        if lost == 0:
            return
        if self._state == _OPEN:
            self._sample.now_s = now
            self._sample.acked_bytes = 0.0
            self._sample.lost_bytes = float(lost) * self._mss
            self._sample.in_flight_bytes = float(self._board.in_flight) * self._mss
            self._begin_recovery()
        self._set_window(0, False)

    def _arm_timer(self, now: float) -> None:
        if self._board.acked.cumulative == self._next_sequence:
            self._timer_at = NEVER
        elif self._may_probe and self._state == _OPEN:
            self._timer_at = now + self._rtt.probe_timeout_s(self._board.in_flight == 1)
        else:
            self._timer_at = now + self._rtt.timeout_s()

    def _on_silence(self, now: float) -> None:
        """No ACK for too long: first a tail loss probe, then timeouts.

        Neither marks anything as lost. The ACK of the one packet sent here does, if it overtakes others.
        """
        if self._may_probe and self._state == _OPEN:
            self._may_probe = False
            sequence = self._take_new_data() if self._has_new_data(now) else self._next_sequence - 1
            self._transmit(sequence, now, False)
            self._arm_timer(now)
            return
        if self._timeouts_in_a_row >= _MOST_TIMEOUTS:
            self._timer_at = NEVER
            return
        self.timeouts += 1
        if self._state != _TIMED_OUT:
            self._state = _TIMED_OUT
            self._recovered_by = self._next_sequence
            self._sent_before_timeout = self._board.sent
            self._cwnd_before_timeout = self.controller.cwnd
            self._ssthresh_before_timeout = self.controller.ssthresh
            self.controller.on_timeout(now)
        self._window = 0
        self._transmit(self._board.acked.cumulative, now, False)
        self._back_off(now, 2.0 * self._rtt.timeout_s())

    def _back_off(self, now: float, first_wait_s: float) -> None:
        self._timer_at = now + min(first_wait_s * float(1 << self._timeouts_in_a_row), LONGEST_TIMEOUT_S)
        self._timeouts_in_a_row += 1

    # Sending

    def _send(self, now: float) -> None:
        """Send what the window, the pacer, the receiver and the application allow."""
        self._send_at = NEVER
        rate = self.controller.pacing_rate
        burst: i64 = 0
        joined: i64 = 0
        while self._board.in_flight < self._window:
            if rate > 0.0 and burst == 0 and self._board.sent >= _UNPACED_PACKETS:
                if now < self._paced_until:
                    self._send_at = self._paced_until
                    return
                self._paced_until = now
                burst = burst_packets(rate, self._mss)
            sequence = self._board.take_retransmission()
            if sequence < 0:
                if not self._has_new_data(now):
                    self._wait_for_data(now)
                    return
                sequence = self._take_new_data()
            joined += 1
            pushed = joined > 1 and self._ends_burst(joined, burst)
            if pushed or burst == 1:
                joined = 0
            self._transmit(sequence, now, pushed)
            if burst > 0:
                burst -= 1
                self._paced_until += self._mss / rate
        self._window_full_until = self._board.sent

    def _ends_burst(self, joined: i64, paced: i64) -> bool:
        """Whether the last of `joined` packets is the last that Linux would hand down in one piece.

        It sets PSH on that one, and the receiver answers at once. `paced` is what is left of a paced burst.
        """
        if paced == 1 or self._board.in_flight + 1 == self._window:
            return True
        rate = _NOMINAL_PACE * self.controller.cwnd / self._rtt.smoothed_s
        return paced == 0 and joined >= burst_packets(rate, self._mss)

    def _resume(self, now: float) -> None:
        timeouts = (now - self._sample.now_s + self._rtt.latest_s) / self._rtt.timeout_s()
        if timeouts > 1.0 and self._board.sent > 0:
            self.controller.on_idle(timeouts)
            self._window = self._controller_window()

    def _has_new_data(self, now: float) -> bool:
        if self._next_sequence - self._board.acked.cumulative >= self._receive_window:
            self.filled_receive_window = True
            return False
        return self._source.has(self._next_sequence, now)

    def _take_new_data(self) -> i64:
        self._next_sequence += 1
        return self._next_sequence - 1

    def _wait_for_data(self, now: float) -> None:
        ready_at = self._source.ready_at(self._next_sequence, now)
        if ready_at > now:
            self._send_at = ready_at
            self._meter.mark_app_limited(self._board.in_flight)
        # In slow start a window that is half used counts as used.
        if self.controller.cwnd < self.controller.ssthresh and 2 * self._board.in_flight > self._window:
            self._window_full_until = self._board.sent

    def _transmit(self, sequence: i64, now: float, pushed: bool) -> None:
        in_flight = self._board.in_flight
        segment = self._board.record(sequence)
        segment.size = self._source.size_of(sequence)
        segment.pushed = pushed or sequence == self._source.packets - 1
        if self.controller.reads_all:
            if self.controller.holds_back:
                self._meter.mark_app_limited(in_flight)
            self._meter.stamp(segment, now, in_flight == 0)
        self.log.sent(segment, now)
        self._reduction.sent += 1
        if in_flight == 0:
            self.controller.on_first_in_flight(now, self._last_sent_at)
        if self.controller.hears_sends:
            self.controller.on_sent(now, segment.size, float(in_flight) * self._mss)
        self._last_sent_at = now
        if self._timer_at >= NEVER:
            self._arm_timer(now)
        self._route.accept(segment, now)
