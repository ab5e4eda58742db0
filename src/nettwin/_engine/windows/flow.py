"""A flow that sends one rate window a round trip, at the cost of one event."""

import math
from typing import Final, final

from nettwin._engine.core.events import NEVER, Event, Scheduler
from nettwin._engine.core.tally import Tally
from nettwin._engine.transport.rtt import INITIAL_TIMEOUT_S, LONGEST_TIMEOUT_S
from nettwin._engine.windows.law import Law
from nettwin._engine.windows.path import PACKET_BYTES, Route, WindowPath, waiting_s

_LEAST_TIMEOUT_S: Final = 0.2
_STREAM_ROUND_S: Final = 0.02
_LEAST_SPAN_S: Final = 1e-6
_ROUNDING_BYTES: Final = 1e-3


@final
class WindowFlow(Event):
    """Sends from `start_s` to `end_s`; at most `size_bytes` in all, and `rate` bytes a second.

    NEVER means no limit, for both. Without a `law` it is a stream at `rate` that repeats nothing.
    """

    def __init__(
        self,
        scheduler: Scheduler,
        route: Route,
        law: Law | None,
        start_s: float,
        end_s: float,
        size_bytes: float,
        rate: float,
        receive_window_bytes: float,
    ) -> None:
        super().__init__()
        self._tally = Tally()
        self._random = scheduler.random
        self._route = route
        self._law = law
        self._start_s = start_s
        self._end_s = end_s
        self._size_bytes = size_bytes
        self._rate = rate
        self._receive_window_bytes = receive_window_bytes
        self._path: WindowPath | None = None  # only while the flow is open, which keeps idle flows small
        self._connected = law is None
        self._backoff = 1.0
        self._train_rate = route.forward[0].queue.rate or NEVER
        # The window under way, if its size is above zero.
        self._window_bytes = 0.0
        self._sent_at = 0.0
        self._span_s = 0.0
        self._rtt_s = 0.0
        self._full = False
        self._last = False
        if start_s < end_s:
            scheduler.wake(self, start_s)

    def fire(self, now: float) -> float:
        if not self._connected:
            return self._connect(now)
        path = self._path
        if path is None:
            path = self._path = WindowPath(self._route)
        resume_at = self._update(path, now) if self._window_bytes > 0.0 else now
        if self._unsent_bytes() < _ROUNDING_BYTES:
            if self._law is not None:
                self._tally.completed_at = now
                self._tally.delivered_bytes = self._size_bytes
        elif resume_at + _LEAST_SPAN_S < self._end_s:
            return resume_at if resume_at > now else self._send(path, now)
        self._path = None
        return NEVER

    def tally(self, now: float) -> Tally:
        """The results up to `now`, without the bytes that are still on their way."""
        path, past = self._path, self._tally
        if path is None or self._window_bytes == 0.0:
            return past
        elapsed_s = now - self._sent_at
        part = min(elapsed_s / self._span_s, 1.0)
        queued = path.peek(part, now)
        sent = self._window_bytes * part
        on_wire_s = self._route.one_way_s - max(elapsed_s - path.train_s, 0.0)
        on_wire = self._window_bytes * min(max(on_wire_s, 0.0) / path.train_s, 1.0)
        if elapsed_s > self._span_s + path.tail_wait_s:
            queued = 0.0
        tally = Tally()
        tally.sent_bytes = past.sent_bytes + sent
        tally.lost_bytes = past.lost_bytes + min(path.lost_bytes, sent)
        tally.delivered_bytes = max(tally.sent_bytes - tally.lost_bytes - queued - on_wire, 0.0)
        delay_s = self._route.one_way_s + path.mean_wait_s
        if tally.delivered_bytes < past.delivered_bytes:
            delay_s = past.delay_byte_s / past.delivered_bytes
        tally.delay_byte_s = past.delay_byte_s + (tally.delivered_bytes - past.delivered_bytes) * delay_s
        return tally

    def _connect(self, now: float) -> float:
        """START: a round trip, or a timeout and another try."""
        route = self._route
        if now >= self._end_s:
            return NEVER
        if self._random.random() >= route.opening_survival(now):
            return now + self._back_off(INITIAL_TIMEOUT_S)
        self._connected = True
        self._backoff = 1.0
        return now + route.opening_s + waiting_s(route.forward, now) + waiting_s(route.reverse, now)

    def _back_off(self, timeout_s: float) -> float:
        wait_s = min(timeout_s * self._backoff, LONGEST_TIMEOUT_S)
        self._backoff = 2.0 * wait_s / timeout_s
        return wait_s

    def _unsent_bytes(self) -> float:
        return self._size_bytes - self._done_bytes()

    def _done_bytes(self) -> float:
        return self._tally.sent_bytes if self._law is None else self._tally.delivered_bytes

    def _send(self, path: WindowPath, now: float) -> float:
        """DATA: send a window, and return when its UPDATE is due."""
        route, law = self._route, self._law
        empty_rtt_s = route.one_way_s + route.way_back_s + waiting_s(route.reverse, now)
        self._rtt_s = round_s = empty_rtt_s + waiting_s(route.forward, now)
        if law is None:
            round_s = max(_STREAM_ROUND_S, PACKET_BYTES / self._rate)
            rate, span_s = self._rate, round_s
        else:
            size = min(law.window * PACKET_BYTES, self._receive_window_bytes)
            ready = NEVER
            if self._rate < NEVER:
                round_s = max(round_s, PACKET_BYTES / self._rate)
                ready = max(self._rate * (now + round_s - self._start_s) - self._done_bytes(), 1.0)
            self._full = law.window * PACKET_BYTES <= min(size, ready)
            span_s = round_s
            if self._full and law.in_slow_start():
                span_s = min(max(size / self._train_rate, _LEAST_SPAN_S), round_s)
            rate = min(size, ready) / span_s
        left_s = min((self._unsent_bytes() - _ROUNDING_BYTES / 2.0) / rate, self._end_s - now)
        self._last = left_s <= span_s
        self._window_bytes = min(rate * min(span_s, self._end_s - now), self._unsent_bytes())
        self._span_s = max(self._window_bytes / rate, _LEAST_SPAN_S) if self._last else span_s
        self._sent_at = now
        path.send(self._window_bytes, self._span_s, round_s, self._last, now)
        if self._last:  # END comes back with the last packet's ACK
            sending_s = self._span_s * max(1.0 - PACKET_BYTES / self._window_bytes, 0.0)
            round_s = max(sending_s + path.tail_wait_s + empty_rtt_s, path.train_s)
        return now + round_s

    def _update(self, path: WindowPath, now: float) -> float:
        """UPDATE: count the window and let the law react. Returns when the next may be sent."""
        path.settle(now)
        size, law, tally = self._window_bytes, self._law, self._tally
        self._window_bytes = 0.0
        lost = min(path.lost_bytes, size)
        whole = self._last and law is not None
        if whole and lost > 0.0:  # a fraction of a packet must not cost every flow another round trip
            packets = float(math.ceil(size / PACKET_BYTES - 1e-9)) or 1.0
            lost = size * min(float(math.floor(packets * lost / size + self._random.random())) / packets, 1.0)
        tally.sent_bytes += size
        tally.lost_bytes += lost
        tally.delivered_bytes += size - lost
        tally.delay_byte_s += (size - lost) * (self._route.one_way_s + path.mean_wait_s)
        if law is None:
            return now
        self._train_rate = 2.0 * size / path.train_s
        if lost > 0.0:
            luck = self._random.random()
            silence = 0.0 if whole and lost < size else math.pow(lost / size, max(size / PACKET_BYTES, 1.0))
            if luck < silence:
                law.on_timeout()
                return now + self._back_off(_LEAST_TIMEOUT_S + self._rtt_s) - self._rtt_s
            if whole or luck < 1.0 - math.exp(-path.exposed_bytes / PACKET_BYTES):
                # A loss shows after a round trip: on average, half a round after its window's end.
                law.on_loss(lost / PACKET_BYTES, self._random.random() < 0.5)
        self._backoff = 1.0
        law.on_round(now, self._rtt_s, path.train_s, self._full)
        return now
