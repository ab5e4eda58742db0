"""Where a recorded sender departed from stock Linux: in how it began, and how it resumed after a pause."""

from typing import Final, NamedTuple

from nettwin._engine.cc.controller import INITIAL_WINDOW_PACKETS
from nettwin._engine.core.alarm import Alarm
from nettwin._engine.core.events import NEVER, Scheduler
from nettwin._engine.transport.sender import Sender

Pauses = tuple[tuple[float, float], ...]

_INSTANT_S: Final = 1e-7  # orders a change before or after the sender's own event


class Habits(NamedTuple):
    """One packet greets the receiver, if the bulk data begins only at `bulk_s`."""

    bulk_s: float = 0.0
    initial_packets: int | None = None
    keeps_window: bool = False  # through a pause, as with tcp_slow_start_after_idle=0

    def holds(self) -> Pauses:
        """Pauses in which the window can be set before anything leaves."""
        if self.bulk_s:
            return (0.0, 2 * _INSTANT_S), (3 * _INSTANT_S, self.bulk_s)
        return ((0.0, 2 * _INSTANT_S),) if self.initial_packets else ()


def impose(habits: Habits, pauses: Pauses, sender: Sender, scheduler: Scheduler) -> None:
    """`sender` must have the habits' holds among its pauses."""
    controller = sender.controller

    def open_with(packets: float, at_s: float) -> None:
        def change(_now: float) -> float:
            controller.cwnd = packets * controller.mss
            sender.window = sender.recovery.cwnd_packets()
            return NEVER

        scheduler.wake(Alarm(change), at_s)

    def keep_until(end_s: float) -> None:
        kept: list[float] = []

        def change(now: float) -> float:
            if not kept:
                kept.extend((controller.cwnd, controller.ssthresh))
                return end_s + _INSTANT_S
            if controller.cwnd < kept[0]:
                controller.cwnd, controller.ssthresh = kept
                sender.window = sender.recovery.cwnd_packets()
                sender._send(now)
                scheduler.wake(sender, now)
            return NEVER

        scheduler.wake(Alarm(change), end_s - _INSTANT_S)

    if habits.bulk_s:
        open_with(1, _INSTANT_S)
    if habits.holds():
        open_with(habits.initial_packets or INITIAL_WINDOW_PACKETS, max(habits.bulk_s - _INSTANT_S, _INSTANT_S))
    for _, end_s in pauses if habits.keeps_window else ():
        keep_until(end_s)
