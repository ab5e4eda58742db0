"""The ACKs on their last stretch to the sender."""

from typing import Final, cast, final

from mypy_extensions import i64

from nettwin._engine.core.events import NEVER
from nettwin._engine.core.packet import Packet, PacketQueue
from nettwin._engine.transport.segment import Segment

_NOISE_STATES: Final = 1 << 32


@final
class AckInbox:
    """Holds each for `delay_s`, and in order for up to `noise_s` more. `next_at` is the first's."""

    def __init__(self, delay_s: float, noise_s: float, seed: i64) -> None:
        self.next_at = NEVER
        self._delay_s = delay_s
        self._noise_step_s = noise_s / _NOISE_STATES
        self._noise = seed
        self._last_at = 0.0
        self._acks: Final = PacketQueue()

    def put(self, ack: Packet, now: float) -> None:
        # A congruential generator: good enough here, and a call to the scheduler's shows in profiles.
        self._noise = (self._noise * 1664525 + 1013904223) & (_NOISE_STATES - 1)
        arrival = max(now + self._delay_s + self._noise_step_s * float(self._noise), self._last_at)
        self._last_at = ack.arrives_at = arrival
        self.next_at = min(self.next_at, arrival)
        self._acks.push(ack)

    def take(self) -> Segment:
        ack = self._acks.pop()
        self.next_at = self._acks.next_arrival()
        return cast(Segment, ack)
