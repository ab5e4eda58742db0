"""A fluid sender, which stands for some of the flows of its class."""

import math
from typing import Final, final

from librt.random import Random

from nettwin._engine.core.events import NEVER
from nettwin._engine.fluid.path import PACKET_BYTES, Path
from nettwin._engine.fluid.pipe import Pipe
from nettwin._engine.fluid.window import Window
from nettwin._engine.transport.rtt import INITIAL_TIMEOUT_S, LONGEST_TIMEOUT_S

_TIMEOUT_MARGIN_S: Final = 0.2
_NEGLIGIBLE_PACKETS: Final = 1e-6


@final
class FlowParameters:
    """What the flows of a class have in common. Zero means no limit, for the size and for the rate."""

    def __init__(self, cc: str, size_bytes: float, rate: float, receive_window_bytes: float) -> None:
        self.cubic = cc == "cubic"
        self.controlled = cc != "none"
        self.size_packets = size_bytes / PACKET_BYTES if size_bytes > 0.0 else NEVER
        self.packets_per_s = rate / PACKET_BYTES
        self.receive_packets = max(receive_window_bytes / PACKET_BYTES, 1.0)


@final
class Cohort:
    """Amounts are in packets, for one flow. It sends as ACKs return, to keep its window in flight."""

    def __init__(
        self, parameters: FlowParameters, start_s: float, end_s: float, path: Path, random: Random
    ) -> None:
        self.end_s = end_s
        self.completed_at = NEVER
        self._parameters = parameters
        self._start_s = start_s
        self._random = random
        self._window = Window(parameters.cubic)
        self._feedback = Pipe()
        self._sending = 0.0
        self._in_flight = 0.0
        self._sent = 0.0  # less what is known to be lost, and so must be sent again
        self._window_limited = True
        self._recovers_at = 0.0
        self._backoff = 1.0
        self._until_loss = self._draw()
        self.silent_until = start_s + self._handshake_s(path) if parameters.controlled else start_s

    def send(self, now: float, step_s: float, path: Path) -> float:
        """What the flow sends in the step that begins now."""
        parameters = self._parameters
        ready = parameters.size_packets - self._sent
        if parameters.packets_per_s > 0.0:
            ready = min(
                ready, (min(now + step_s, self.end_s) - self._start_s) * parameters.packets_per_s - self._sent
            )
        room = self._hear(now, step_s, path) if parameters.controlled else NEVER
        self._window_limited = ready >= room
        self._sending = max(min(ready, room), 0.0)
        self._sent += self._sending
        self._in_flight += self._sending
        return self._sending

    def settle(self, path: Path, begin: float, end: float) -> None:
        """The step is over, and news of what was sent in it will return between `begin` and `end`."""
        if not self._parameters.controlled:
            if self._sent >= self._parameters.size_packets - _NEGLIGIBLE_PACKETS:
                self.completed_at = end
        elif self._sending > _NEGLIGIBLE_PACKETS:
            self._feedback.put(self._sending, 1.0 - path.survival, begin, end)
        self._sending = 0.0

    def _hear(self, now: float, step_s: float, path: Path) -> float:
        """Take in this step's ACKs and losses, and return how much the window lets out."""
        window, parameters = self._window, self._parameters
        heard = self._feedback.take(now + step_s)
        lost = self._feedback.marked
        self._in_flight -= heard
        self._lose(lost, heard, now, path.rtt_s)
        if self._feedback.is_empty() and self._sent >= parameters.size_packets - _NEGLIGIBLE_PACKETS:
            self.completed_at = self._feedback.last_end()
        if now + step_s / 2.0 < self.silent_until:
            return 0.0
        window.observe(now, path.rtt_s, path.capacity / PACKET_BYTES)
        recovering = now < self._recovers_at
        ceiling = parameters.receive_packets * (2.0 if window.packets < window.threshold else 1.0)
        if heard > lost and not recovering and self._window_limited and window.packets < ceiling:
            window.grow(heard - lost, now, step_s)
        room = window.packets - self._in_flight
        if recovering:  # proportional rate reduction spreads the cut over a round trip
            room = max(room, (heard - lost) * window.beta)
        return max(min(room, parameters.receive_packets - self._in_flight), 0.0)

    def _lose(self, lost: float, heard: float, now: float, rtt_s: float) -> None:
        """Lost fluid becomes whole packets at random, and the first in a round trip cuts the window."""
        self._until_loss -= lost
        if self._until_loss > 0.0:
            return
        while self._until_loss <= 0.0:
            self._until_loss += self._draw()
            self._sent = max(self._sent - 1.0, 0.0)
        if now < self._recovers_at or now < self.silent_until:
            return
        window = self._window
        # Without a later packet that gets through, only the timer can reveal the loss.
        if self._random.random() < math.pow(min(lost / heard, 1.0), window.packets - 1.0):
            self._backoff = 2.0 * self._backoff if window.packets < 2.0 else 1.0
            self.silent_until = now + min((rtt_s + _TIMEOUT_MARGIN_S) * self._backoff, LONGEST_TIMEOUT_S)
            window.time_out()
        else:
            self._recovers_at = now + rtt_s
            window.cut()

    def _handshake_s(self, path: Path) -> float:
        waited_s = 0.0
        while waited_s < LONGEST_TIMEOUT_S and self._random.random() > path.handshake_survival:
            waited_s = 2.0 * waited_s + INITIAL_TIMEOUT_S
        return waited_s + path.rtt_s

    def _draw(self) -> float:
        return -math.log(1.0 - self._random.random())
