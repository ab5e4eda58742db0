"""The limit that a transmitter of a varying rate puts on a wire."""

import math
from dataclasses import dataclass, replace
from typing import Final, Self

# The rate check looks past a packet by its window of a second, and by the pause that it forgives.
_LOOKAHEAD_S: Final = 2.0


@dataclass(frozen=True)
class VaryingLimit:
    """Each of `mbps` holds for `step_s`, and they start again after the last.

    What the transmitter sends as the first step begins arrives from `start_s` to `spread_s` after that.
    In a log that is on the source's clock, and before then on the engine's. `burst_bytes` may come on top.
    """

    step_s: float
    mbps: tuple[float, ...]
    start_s: float = 0.0
    spread_s: float = 0.0
    burst_bytes: int = 0

    def in_run(self, began_s: float, until_s: float) -> Self:
        """On a clock that read `began_s` at the engine's time 0, without the steps long after `until_s`."""
        start_s = began_s + self.start_s
        steps = max(math.ceil((until_s + _LOOKAHEAD_S - start_s) / self.step_s), 1)
        return replace(self, start_s=start_s, mbps=self.mbps[:steps])
