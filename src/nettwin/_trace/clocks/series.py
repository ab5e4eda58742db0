"""One direction's delays, as two clocks measured them."""

from dataclasses import dataclass

from nettwin._trace.packets import Floats


@dataclass(frozen=True, eq=False)
class Delays:
    """Packets that arrived, in order of sending. `at_s` is on the near clock, which is taken as right.

    That is the send time in the forward direction, and the arrival time in the reverse direction.
    """

    at_s: Floats
    delay_s: Floats

    def __len__(self) -> int:
        return len(self.at_s)

    def less(self, error_s: Floats | float) -> "Delays":
        """The same packets with `error_s` taken off their delays."""
        return Delays(self.at_s, self.delay_s - error_s)
